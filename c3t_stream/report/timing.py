"""The figures about delay."""

from collections.abc import Iterator

import numpy as np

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


def delays(result: Result) -> Iterator[Markup]:
    if not result.latency or not result.details.tail:
        return
    deadline, at_deadline = f"deadline, {duration(result.deadline_us)}", [result.deadline_us] * 2
    since = "they were due" if result.offered_sps else "they left the source"
    shares, tail = np.transpose(result.details.tail)
    lines = [
        Line("measured", "first", tail.clip(_SHORTEST_US), shares),
        Line(deadline, "limit", at_deadline, [1, 10 ** np.floor(np.log10(shares.min() * 0.99))]),
    ]
    yield figure(
        "The tail",
        chart(_DELAY, _SHARE, lines),
        f"The share of the samples that took longer than each delay, from when {since}."
        + " Lost samples are not counted." * bool(result.samples_lost),
    )
    if len(result.details.timeline) < 2:
        return
    seconds, means, worst = np.transpose(result.details.timeline)
    lines = [
        Line("worst", "second", seconds, worst.clip(_SHORTEST_US)),
        Line("mean", "first.thin", seconds, means.clip(_SHORTEST_US)),
        Line(deadline, "limit", [0, seconds[-1]], at_deadline),
    ]
    yield figure(
        "Over time",
        chart(Axis("Time since the first sample (s)"), _DELAY, lines),
        "The mean and the worst delay in each slice of the run. A lone spike is a stall, and a "
        "steady climb is a queue that fills.",
    )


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
