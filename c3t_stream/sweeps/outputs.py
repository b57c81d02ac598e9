"""A sweep's results as CSV, JSON or a plot."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.codes.bounds import opta_upper_db
from c3t_stream.measure.legends import add_legend
from c3t_stream.measure.plotting import new_figure
from c3t_stream.storage import replacing
from c3t_stream.sweeps.linear import LINEAR_LINKS
from c3t_stream.sweeps.point import Measurement, Rule

_VERSION = 1
_MARKERS = "os^vDP"


def write_output(path: Path, rows: Sequence[Measurement], rule: Rule) -> None:
    """Write in the format that the suffix names."""
    with replacing(path) as draft:
        match path.suffix.lower():
            case ".csv":
                _write_csv(draft, rows)
            case ".json":
                draft.write_text(as_json(rows, rule) + "\n")
            case suffix:
                plot(rows).savefig(draft, format=suffix[1:], dpi=120)


def as_json(rows: Sequence[Measurement], rule: Rule) -> str:
    return json.dumps(as_document(rows, rule), indent=1)


def as_document(rows: Sequence[Measurement], rule: Rule) -> dict[str, Any]:
    document = {"format": "c3t-sweep", "version": _VERSION, "rule": asdict(rule)}
    return {**document, "points": [_fields(row) for row in rows]}


def _fields(row: Measurement) -> dict[str, Any]:
    """Only a source with memory is named."""
    return {name: value for name, value in asdict(row).items() if value is not None}


def _write_csv(path: Path, rows: Sequence[Measurement]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(_fields(rows[0]))
        writer.writerows(map(_inert, _fields(row).values()) for row in rows)


def _inert(cell: object) -> object:
    """Keep a spreadsheet from taking a name for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def plot(rows: Sequence[Measurement]) -> Any:
    figure = new_figure(7, 5.6)
    draw(figure.subplots(), rows)
    return figure


def draw(axes: Any, rows: Sequence[Measurement]) -> None:
    """SDR against SNR on matplotlib `axes`: a line for each code and decoder, and OPTA dotted."""
    series: dict[str, list[Measurement]] = {}
    for row in rows:
        name = f"{row.code}, n = {row.n}, {row.decoder} on {row.features}"
        series.setdefault(name, []).append(row)
    handles = []
    for index, line in enumerate(series.values()):
        snr, low, sdr, high = np.array(
            [(row.snr_db, row.sdr_low_db, row.sdr_db, row.sdr_high_db) for row in line]
        ).T
        marker = _MARKERS[index % len(_MARKERS)]
        dashes = "--" if line[0].source and line[0].code in LINEAR_LINKS else "-"
        style = {"marker": marker, "markersize": 3.5, "linestyle": dashes}
        bars = axes.errorbar(snr, sdr, (sdr - low, high - sdr), **style)
        bars.lines[2][0].set(alpha=0.35)
        handles.append(bars.lines[0])
    labels = [name.encode(errors="replace").decode() for name in series]
    axes.set(xlabel="SNR (dB)", ylabel="SDR (dB)", ylim=axes.get_ylim())
    snrs = np.linspace(min(row.snr_db for row in rows), max(row.snr_db for row in rows))
    if dimensions := sorted({row.n for row in rows if row.profile == "uniform" and not row.source}):
        bounds = [[opta_upper_db(n, snr) for n in dimensions] for snr in snrs]
        handles.append(axes.plot(snrs, bounds, ":", color="grey")[0])
        labels.append(f"OPTA, n = {', '.join(map(str, dimensions))}")
    axes.grid(alpha=0.3)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False}
    add_legend(axes, handles, labels, fontsize="x-small", ncols=2, **below)
