"""Delay against offered rate: where a link saturates, and how it behaves on the way there."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c3t_stream.blocks.link import link_stages
from c3t_stream.blocks.sinks import NullSink
from c3t_stream.blocks.sources import UniformSource
from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import RATE, Limit
from c3t_stream.measure.conditions import conditions
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.measure.formatting import amount, duration
from c3t_stream.measure.histogram import Percentiles
from c3t_stream.measure.plotting import PLOTS, check_suffix, new_figure
from c3t_stream.measure.result import Result
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.plan import LAYOUTS
from c3t_stream.storage import replacing
from c3t_stream.system import require_linux

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SECONDS = Limit("the time at each rate of a load sweep", 0.1, 3600, "s")

# 1, 2, 5, 10, ... thousand samples a second.
_RATES = [float(digit * 10**power) for power in range(3, 9) for digit in (1, 2, 5)]
_KEEPING_UP = 0.95
_VERSION = 1


@dataclass(frozen=True)
class LoadPoint:
    """One rate in one layout. It is `saturated` if the link achieved under 95 % of it."""

    layout: str
    offered_sps: float
    throughput_sps: float
    saturated: bool
    latency_us: Percentiles

    def __str__(self) -> str:
        line = "{:8}{:>12} offered {:>12} achieved   p50 {:>8}   p99 {:>8}   max {:>8}   {}"
        return line.format(*self._cells()).rstrip()

    def _cells(self) -> list[str]:
        delay = self.latency_us
        rates = map(amount, (self.offered_sps, self.throughput_sps))
        delays = map(duration, (delay.p50, delay.p99, delay.max))
        return [self.layout, *rates, *delays, "saturated" * self.saturated]


@dataclass(frozen=True, repr=False)
class LoadSweep(Tabulated):
    """What `sweep_load` measured, and the machine that it ran on. It prints as a table."""

    points: list[LoadPoint]
    conditions: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `c3t load --json` prints."""
        body = {"conditions": self.conditions, "points": list(map(asdict, self.points))}
        return {"format": "c3t-load", "version": _VERSION, **body}

    def plot(self) -> "Figure":
        """The percentiles against the offered rate, with a panel for each layout."""
        if not self.points:
            raise C3TError("the sweep has no point to plot")
        return _plot(self.points)

    @staticmethod
    def check_name(path: str | Path) -> None:
        """Refuse, before the long work, a name that `save` would refuse."""
        check_suffix(Path(path), "a load sweep's output", (*PLOTS, ".json"))

    def save(self, path: str | Path) -> None:
        """Write the plot as .png, .svg or .pdf, or the figures as .json."""
        self.check_name(path)
        with replacing(Path(path)) as draft:
            if (kind := Path(path).suffix[1:].lower()) == "json":
                draft.write_text(json.dumps(self.to_dict(), indent=2) + "\n")
            else:
                self.plot().savefig(draft, format=kind, dpi=100)

    def _tables(self) -> list[Table | str]:
        headings = "layout", "offered /s", "achieved /s", "delay p50", "p99", "max", ""
        return [Table([point._cells() for point in self.points], headings)]


def sweep_load(
    stages: Sequence[Block] | None = None,
    *,
    rates: float | Iterable[float] | None = None,
    layouts: str | Iterable[str] | None = None,
    seconds: float = 1.0,
    chunk: int | None = None,
    progress: Callable[[LoadPoint], object] = lambda point: None,
) -> LoadSweep:
    """Offer random samples to a row of blocks at rising rates, until it saturates, in each layout.

    The defaults are the stages of `c3t link`, rates from 1,000 a second, and all three layouts.
    Each rate lasts `seconds`, and `progress` is given each point as soon as it is measured.
    """
    SECONDS.check(seconds)
    listed = _RATES if rates is None else rates if isinstance(rates, Iterable) else [rates]
    offered = sorted(RATE.check(float(each)) for each in listed)
    names = list(dict.fromkeys([layouts] if isinstance(layouts, str) else layouts or LAYOUTS))
    for name in names:
        if name not in LAYOUTS:
            raise unknown("layout", name, LAYOUTS)
    stages = link_stages(Code.paper()) if stages is None else stages
    require_linux("running a flowgraph")
    sweep = LoadSweep([], conditions())
    for name in names:
        for point in _until_saturated(name, offered, partial(_offer, name, stages, seconds, chunk)):
            sweep.points.append(point)
            progress(point)
    return sweep


def _until_saturated(
    layout: str, rates: Iterable[float], run: Callable[[float], Result]
) -> Iterator[LoadPoint]:
    """Offer each rate in turn, up to the first that the link falls behind twice running."""
    for rate in rates:
        for _ in range(2):  # A single stall of the machine is not saturation.
            result = run(rate)
            if not (saturated := (result.throughput_sps or 0) < _KEEPING_UP * rate):
                break
        if result.latency:
            yield LoadPoint(layout, rate, result.throughput_sps or 0, saturated, result.latency)
        if saturated:
            return


def _offer(
    layout: Any, stages: Sequence[Block], seconds: float, chunk: int | None, rate: float
) -> Result:
    graph = Flowgraph(layout)
    source = UniformSource(rate=rate, samples=max(1, round(rate * seconds)), chunk=chunk)
    graph.connect(source, *stages, NullSink())
    graph.start()
    try:
        result = graph.wait(2 * seconds + 1)
    except TimeoutError:  # It is far behind, and has shown that.
        graph.stop()
        return graph.wait()
    if result.stopped:
        raise KeyboardInterrupt  # The graph took it for a stop, but it is meant for the sweep.
    return result


def _plot(points: Sequence[LoadPoint]) -> "Figure":
    layouts = list(dict.fromkeys(point.layout for point in points))
    figure = new_figure(0.8 + 3.2 * len(layouts), 3.6)
    panels = figure.subplots(1, len(layouts), sharex=True, sharey=True, squeeze=False)[0]
    for layout, axes in zip(layouts, panels, strict=True):
        line = [point for point in points if point.layout == layout]
        rates = [point.offered_sps for point in line]
        for name, marker in ("p50", "o"), ("p90", "s"), ("p99", "^"), ("p999", "v"):
            delays = [getattr(point.latency_us, name) for point in line]
            axes.loglog(
                rates, delays, marker=marker, markersize=3.5, label=name.replace("999", "99.9")
            )
        if line[-1].saturated:
            most = line[-1].throughput_sps
            axes.axvline(most, color="black", linestyle="--", linewidth=1)
            layout = f"{layout}: saturates at {most / 1e6:.3g} M/s"
        axes.set(title=layout, xlabel="offered rate (samples a second)")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="delay (us)")
    panels[0].legend(fontsize="small")
    return figure
