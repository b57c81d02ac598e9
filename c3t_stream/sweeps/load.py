"""Delay against offered rate: where a link saturates, and how it behaves on the way there."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from c3t_stream.measure.histogram import Percentiles
from c3t_stream.measure.result import Result

# 1, 2, 5, 10, ... thousand samples a second.
RATES = [digit * 10**power for power in range(3, 9) for digit in (1, 2, 5)]
_KEEPING_UP = 0.95


@dataclass(frozen=True)
class LoadPoint:
    layout: str
    offered_sps: float
    throughput_sps: float
    saturated: bool
    latency_us: Percentiles


def sweep_load(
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


def plot_load(points: Sequence[LoadPoint], path: Path) -> None:
    from matplotlib.figure import Figure

    layouts = list(dict.fromkeys(point.layout for point in points))
    figure = Figure(figsize=(0.8 + 3.2 * len(layouts), 3.6), layout="constrained")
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
    figure.savefig(path, format=path.suffix[1:].lower(), dpi=100)
