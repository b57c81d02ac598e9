"""Results side by side. The first is the baseline, against which the others may have regressed."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import Limit
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.measure.formatting import amount, decibels, duration, percent, printable
from c3t_stream.measure.legends import add_legend
from c3t_stream.measure.plotting import PLOTS, check_suffix, new_figure
from c3t_stream.measure.result import Result
from c3t_stream.storage import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS = Limit("the number of results to compare", 2, 32)
TOLERANCE = Limit("the tolerance of a comparison", 0, 1e6, "%")
SDR_TOLERANCE = Limit("the tolerance of a comparison for SDR", 0, 1000, "dB")

_VERSION = 1
# Each percentile, with its attribute and the share of the samples that came later.
_PERCENTILES = {
    "min": ("min", 1.0),
    "p50": ("p50", 0.5),
    "p90": ("p90", 0.1),
    "p99": ("p99", 0.01),
    "p99.9": ("p999", 1e-3),
    "p99.99": ("p9999", 1e-4),
    "max": ("max", 0.0),
}
_DELAYS = (*_PERCENTILES, "mean", "jitter")
_FIGURES = (*_DELAYS, "throughput", "sdr", "lost")
# An offset between two hosts' clocks can make a delay negative, which no log scale shows.
_SHORTEST_US = 0.1


@dataclass(frozen=True, repr=False)
class Comparison(Tabulated):
    """It prints as a table. `regressions` has a sentence for each, and is empty if all is well."""

    results: dict[str, Result]
    regressions: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `c3t compare --json` prints."""
        results = [
            {"name": name, **{each: _finite(_figure(result, each)) for each in _FIGURES}}
            for name, result in self.results.items()
        ]
        body = {"results": results, "regressions": self.regressions, "notes": list(self._notes())}
        return {"format": "c3t-comparison", "version": _VERSION, **body}

    def plot(self) -> "Figure":
        """The tails, overlaid: the share of the samples that took longer than each delay."""
        tails = {name: _tail(result) for name, result in self.results.items() if result.latency}
        if not tails:
            raise C3TError("none of the results has a delay to plot")
        figure = new_figure(7, 4.6)
        axes, lines = figure.subplots(), []
        for name, tail in tails.items():
            shares, delays = zip(*tail, strict=True)
            style = "-" if self.results[name].details.tail else "o--"
            delays = tuple(max(each, _SHORTEST_US) for each in delays)
            lines += axes.loglog(delays, [100 * each for each in shares], style, markersize=4)
        axes.set(xlabel="delay (us)", ylabel="share of the samples that took longer (%)")
        axes.grid(alpha=0.3)
        add_legend(axes, lines, map(printable, tails), fontsize="small")
        return figure

    def save(self, path: str | Path) -> None:
        """Write the plot as .png, .svg or .pdf, or the figures as .json."""
        check_suffix(path := Path(path), "a comparison's output", (*PLOTS, ".json"))
        with replacing(path) as draft:
            if (kind := path.suffix[1:].lower()) == "json":
                draft.write_text(json.dumps(self.to_dict(), indent=2) + "\n")
            else:
                self.plot().savefig(draft, format=kind, dpi=120)

    def _tables(self) -> list[Table | str]:
        results = list(self.results.values())
        labels = {name: f"delay {name}" for name in (*_PERCENTILES, "mean")} | {
            "throughput": "samples a second",
            "sdr": "signal-to-distortion ratio",
            "lost": "share of samples lost",
        }
        rows = []
        for name in _FIGURES:
            base, *others = (_figure(result, name) for result in results)
            cells = [
                cell for each in others for cell in (_shown(name, each), _change(name, base, each))
            ]
            rows.append([labels.get(name, name), _shown(name, base), *cells])
        first, *names = self.results
        headings = ["", first, *(cell for name in names for cell in (name, "change"))]
        notes = [("Note", each) for each in self._notes()]
        return [
            Table(rows, headings),
            Table(notes + [("Worse", each) for each in self.regressions]),
        ]

    def _notes(self) -> Iterator[str]:
        """What makes a comparison unfair."""
        facts = {name: _facts(result) for name, result in self.results.items()}
        for fact in next(iter(facts.values())):
            if len({each[fact] for each in facts.values()}) > 1:
                listed = "; ".join(f"{each[fact]} in {name}" for name, each in facts.items())
                yield f"The {fact} differs: {listed}."
        for name, result in self.results.items():
            if result.host and result.host.made_tail:
                yield f"The host, not the graph, made the tail of {name}."
            if result.warnings:
                yield f"{name} has {len(result.warnings)} warning(s): {result.warnings[0]}"


def compare_results(
    results: Sequence[Result | str | Path] | Mapping[str, Result | str | Path],
    *,
    judge: str | Sequence[str] = ("p50", "p99", "sdr", "lost"),
    tolerance_percent: float = 10.0,
    sdr_tolerance_db: float = 0.5,
) -> Comparison:
    """Set results, or their JSON files, beside the first. A dict gives them names.

    A figure among `judge` has regressed if it is worse than the first result's by more than the
    tolerance, or if only the first has it. The figures are min, p50, p90, p99, p99.9, p99.99, max,
    mean, jitter, throughput, sdr and lost.
    """
    if isinstance(results, str | Path | Result):
        results = [results]
    RESULTS.check(len(results))
    for each in results.values() if isinstance(results, Mapping) else results:
        if not isinstance(each, Result | str | Path):
            raise C3TError(f"compare results or the paths of their files, not {each!r:.40}")
    tolerances = TOLERANCE.check(tolerance_percent) / 100, SDR_TOLERANCE.check(sdr_tolerance_db)
    spellings = {attribute: name for name, (attribute, _) in _PERCENTILES.items()}
    words = judge.replace(",", " ").split() if isinstance(judge, str) else judge
    judged = [spellings.get(word.lower(), word.lower()) for word in words]
    for name in judged:
        if name not in _FIGURES:
            raise unknown("figure", name, _FIGURES)
    named = (
        results
        if isinstance(results, Mapping)
        else dict(zip(_names(results), results, strict=True))
    )
    loaded = {
        str(name): each if isinstance(each, Result) else Result.load(each)
        for name, each in named.items()
    }
    return Comparison(loaded, list(_regressions(loaded, judged, *tolerances)))


def _names(results: Sequence[Result | str | Path]) -> list[str]:
    """A file's own name where that tells them apart, or else its path, or else with a number."""
    paths = [
        f"result {number}" if isinstance(each, Result) else os.fspath(each)
        for number, each in enumerate(results, 1)
    ]
    for names in ([Path(path).name for path in paths], paths):
        if len(set(names)) == len(names):
            return names
    return [f"{number}: {path}" for number, path in enumerate(paths, 1)]


def _regressions(
    results: dict[str, Result], judged: list[str], tolerance: float, sdr_tolerance: float
) -> Iterator[str]:
    (first, baseline), *others = results.items()
    known = {name: base for name in judged if (base := _figure(baseline, name)) is not None}
    if not known:
        yield f"{first} has none of the figures to judge by: {', '.join(judged)}"
    for label, result in others:
        for name, base in known.items():
            value = _figure(result, name)
            if value is None:
                yield f"{name} was measured in {first}, but not in {label}"
            elif _is_worse(name, base, value, sdr_tolerance if name == "sdr" else tolerance):
                now, before = _shown(name, value), _shown(name, base)
                yield f"{name} is {now} in {label}, and {before} in {first}"


def _is_worse(name: str, base: float, value: float, tolerance: float) -> bool:
    if name == "sdr":
        return value < base - tolerance
    worse_by = base - value if name == "throughput" else value - base
    return worse_by > tolerance * abs(base) * (1 + 1e-9)


def _figure(result: Result, name: str) -> float | None:
    if name in _PERCENTILES or name == "mean":
        return getattr(result.latency, _PERCENTILES.get(name, [name])[0], None)
    if name == "lost":
        return result.samples_lost and result.samples_lost / max(1, result.samples_in)
    own = {"jitter": result.jitter_us, "throughput": result.throughput_sps, "sdr": result.sdr_db}
    return own[name]


def _shown(name: str, value: float | None) -> str:
    return {"throughput": amount, "sdr": decibels, "lost": percent}.get(name, duration)(value)


def _change(name: str, base: float | None, value: float | None) -> str:
    if base is None or value is None or not math.isfinite(value - base):
        return ""
    if name == "sdr":
        return f"{value - base:+.2f} dB"
    return f"{100 * (value - base) / base:+,.0f} %" if base > 0 else ""


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _facts(result: Result) -> dict[str, str]:
    conditions = result.conditions
    return {
        "offered rate": amount(result.offered_sps) if result.offered_sps else "unpaced",
        "layout": str(conditions.get("layout")),
        "machine": f"{conditions.get('cores')} cores of {conditions.get('cpu')}",
        "scheduling": "real-time" if result.realtime and result.realtime.priority else "ordinary",
        "code": result.code or "none",
        "decoder": result.decoder or "none",
    }


def _tail(result: Result) -> list[tuple[float, float]]:
    """The curve, or for a file that has none, its percentiles."""
    if result.details.tail:
        return result.details.tail
    one = 1 / max(1, result.samples_out or 0)
    points = [(share or one, _figure(result, name)) for name, (_, share) in _PERCENTILES.items()]
    return [(share, delay) for share, delay in points if delay is not None and share >= one]
