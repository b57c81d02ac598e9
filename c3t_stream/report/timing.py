"""The figures about delay."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from c3t_stream.jit.kernel import Doubles
from c3t_stream.measure.formatting import duration, stage_times
from c3t_stream.measure.histogram import Percentiles
from c3t_stream.measure.result import Result
from c3t_stream.report.charts import Axis, Line, bar, chart, legend
from c3t_stream.report.markup import Markup, figure, table
from c3t_stream.runtime.graph.plan import Plan

# An offset between two hosts' clocks can make a delay negative, which no log scale shows.
_SHORTEST_US = 0.1


def _round_duration(microseconds: float) -> str:
    number, unit = duration(microseconds).split()
    return f"{float(number):g} {unit}"


_DELAY = Axis("Delay (log)", True, _round_duration)
_SHARE = Axis("Share that came later (log)", True, lambda share: f"{100 * share:g} %")
SINCE_THE_START = Axis("Time since the first sample (s)", span=[0], tight=True)
_STYLES = "first", "second.thin", "third.thin"


def delays(result: Result) -> Iterator[Markup]:
    if not result.latency or not result.details.tail:
        return
    since = "they were due" if result.offered_sps else "they left the source"
    yield figure(
        "The tail",
        tails({"measured": result.details.tail}, result.deadline_us),
        f"The share of the samples that took longer than each delay, from when {since}."
        + " Lost samples are not counted." * bool(result.samples_lost),
    )
    if len(result.details.timeline) < 2:
        return
    seconds, means, worst = np.transpose(result.details.timeline)
    yield figure(
        "Over time",
        over_time(seconds, {"mean": means, "worst": worst}, result.deadline_us),
        "The mean and the worst delay in each slice of the run. A lone spike is a stall, and a "
        "steady climb is a queue that fills.",
    )


def tails(named: Mapping[str, Sequence[tuple[float, float]]], deadline_us: float) -> list[Markup]:
    """One or two tails, each of (share that came later, delay in us)."""
    lines, rarest = [], 1.0
    for (name, tail), style in zip(named.items(), _STYLES, strict=False):
        later, delay = np.transpose(tail)
        lines.append(Line(name, style, delay.clip(_SHORTEST_US), later))
        rarest = min(rarest, later.min())
    foot = 10 ** np.floor(np.log10(rarest * 0.99))
    deadline = Line(_deadline(deadline_us), "limit", [deadline_us] * 2, [1, foot])
    return chart(_DELAY, _SHARE, [*reversed(lines), deadline])


def over_time(
    seconds: Doubles, named: dict[str, Doubles], deadline_us: float, across: Axis = SINCE_THE_START
) -> list[Markup]:
    """Up to three series of delays in us, the most typical first."""
    lines = [
        Line(name, style, seconds, delay.clip(_SHORTEST_US))
        for (name, delay), style in zip(named.items(), _STYLES, strict=False)
    ]
    deadline = Line(_deadline(deadline_us), "limit", seconds[[0, -1]], [deadline_us] * 2)
    return chart(across, _DELAY, [*reversed(lines), deadline])


def _deadline(microseconds: float) -> str:
    return f"deadline, {duration(microseconds)}"


def rounds(result: Result) -> dict[str, str]:
    """A headline for each loop."""
    return {
        f"p99 round to {loop.closed_by}": duration(loop.latency_us.p99 if loop.latency_us else None)
        for loop in result.loops
    }


def shares(plan: Plan, result: Result) -> Markup | None:
    """Means are used because they add up, which percentiles do not."""
    if not result.latency:
        return None
    stages = [result.stage(step.name) for step in plan.path_to(result.sink)[1:]]
    times = {stage.name: (_mean(stage.transit_us), _mean(stage.work_us)) for stage in stages}
    # A sample has arrived before the sink works on it.
    times[result.sink] = times[result.sink][0], 0.0
    accounted = sum(map(sum, times.values()))
    total = max(result.latency.mean, accounted)
    if total <= 0:
        return None
    rest = total - accounted
    name = f"{result.source}: waking late, and the rest" if result.offered_sps else "the rest"
    bars = [bar(name, _part(rest, total), {"faint": rest / total})]
    for name, (transit, work) in times.items():
        pieces = {"second": transit / total, "first": work / total}
        bars.append(bar(name, _part(transit + work, total), pieces))
    return figure(
        "Each stage's share of the mean delay",
        [legend({"on the way to it": "key.second", "in the block": "key.first"}), bars],
        f"The mean delay is {duration(result.latency.mean)}. The hatched bar is the part of it "
        "that no stage's own time explains.",
    )


def stages(result: Result) -> Markup:
    headings = "block", "transit p50", "transit p99", "work p50", "work p99", "load", "items"
    rows = [(stage.name, *stage_times(stage), f"{stage.items:,}") for stage in result.stages]
    return figure(
        "Times of every block",
        table(headings, rows),
        "Transit is the time on the edge into a block. For a paced source, work is how late it "
        "woke, and for a device its round trip.",
        wide=True,
    )


def _mean(times: Percentiles | None) -> float:
    return max(0, times.mean) if times else 0.0


def _part(microseconds: float, total: float) -> str:
    return f"{duration(microseconds)}, {100 * microseconds / total:.1f} %"
