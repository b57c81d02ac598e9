"""The parts of the live page, drawn by the report's own code."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from c3t_stream.live import controls
from c3t_stream.live.history import PLOTTED_SECONDS, History, Interval
from c3t_stream.live.scene import Scene
from c3t_stream.measure import formatting
from c3t_stream.report import timing
from c3t_stream.report.charts import Axis, Line, chart
from c3t_stream.report.markup import Markup, asset, definitions, document, figure, notes, tag, tiles
from c3t_stream.report.pairs import MOST_DOTS, circles
from c3t_stream.report.waveforms import (
    first_values,
    part_shown,
    spectra,
    spectrum,
    waveforms,
    window,
)
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.supervision.snapshot import Snapshot

_PANELS = "controls", "pairs", "waves", "spectrum", "sdr", "delay", "tail", "graph", "blocks"
_STALLED_SECONDS, _MOST_WARNINGS = 2.0, 20

Frame = dict[str, Any]


def shell() -> str:
    """The page as it is served. Its script fills it with frames."""
    status = tag("p", "Connecting", id="status", role="status")
    header = tag("header", tag("h1", "c3t-stream", id="title"), status)
    panels = tag("section", (tag("div", id=name) for name in _PANELS))
    main = tag("main", tag("div", id="tiles"), tag("div", id="notes"), panels)
    body = [header, tag("noscript", "This page needs JavaScript."), main]
    style, icon = (
        tag("style", asset("live.css", __package__)),
        tag("link", rel="icon", href="data:,"),
    )
    return document("Live", body, style, icon, tag("script", src="live.js", defer=""))


class View:
    """One run."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self._history = scene, History()
        self._latest: Snapshot | None = None
        self._spans: dict[str, tuple[float, ...]] = {}

    def add(self, snapshot: Snapshot) -> None:
        self._latest = snapshot
        self._history.add(snapshot)

    def frame(self) -> Frame:
        """The markup of every part, and the value of every control."""
        scene, now = self.scene, self._latest
        parts: dict[str, Markup | None] = dict.fromkeys(("tiles", "notes", *_PANELS))
        parts |= {"controls": controls.panel(scene.controls), "graph": scene.diagram.figure()}
        if now:
            recent = self._history.recent()
            parts |= self._figures(now, recent) | self._signals(now) | self._in_time(now, recent)
        return {
            "title": formatting.printable(scene.title),
            "parts": {name: each or "" for name, each in parts.items()},
            "values": [controls.value_of(each, now) for each in scene.controls],
            "status": f"Running for {now.seconds if now else 0:,.0f} s",
        }

    def _figures(self, now: Snapshot, recent: Interval) -> dict[str, Markup | None]:
        result, delay, last = now.result, recent.delays.percentiles(), _last(recent)
        deadline = formatting.duration(result.deadline_us)
        values = {
            f"SDR, {last}": formatting.decibels(recent.sdr_db),
            "SDR, whole run": formatting.decibels(result.sdr_db),
            f"median delay, {last}": formatting.duration(delay.p50 if delay else None),
            f"p99 delay, {last}": formatting.duration(delay.p99 if delay else None),
            f"within {deadline}, whole run": formatting.percent(result.deadline_share),
            f"lost, of {result.samples_in:,}": formatting.amount(result.samples_lost),
        }
        if doubt := result.clock_uncertainty_us:
            values["between the hosts' clocks"] = f"+/- {formatting.duration(doubt)}"
        warnings, idle = result.warnings[-_MOST_WARNINGS:], now.seconds - self._history.last_arrival
        if idle > _STALLED_SECONDS + 2 / (self.scene.received.rate or math.inf):
            warnings = [f"Nothing has reached {result.sink} for {idle:.0f} s.", *warnings]
        rows = [(stage.name, formatting.figures(stage.figures)) for stage in result.stages]
        rows = [row for row in rows if row[1]]
        explanation = "Each block's own figures, over the whole run."
        return {
            "tiles": tiles(values | timing.rounds(result)),
            "notes": notes(warnings),
            "graph": self.scene.diagram.figure(recent.loads),
            "blocks": figure("Blocks", definitions(rows), explanation) if rows else None,
        }

    def _signals(self, now: Snapshot) -> dict[str, Markup | None]:
        scene, parts = self.scene, dict[str, Markup | None]()
        if scene.pairs and len(codewords := now.items.get(scene.pairs[1], ())):
            code, origin = scene.pairs
            rows = np.reshape(codewords, (-1, code.n))
            if len(rows := rows[~np.isnan(rows).all(axis=1)][-MOST_DOTS:]):
                parts["pairs"] = circles(code, rows, origin, steady=True)
        if now.paired:
            sent, received = map(first_values, now.paired)
            both = {"sent": sent, "received": received}
            parts["waves"] = self._waves("Sent against received", scene.sent, both)
            both = {"sent": sent, "error": received - sent}
            parts["spectrum"] = self._spectrum("Spectrum of signal and error", scene.sent, both)
            return parts
        # The two ends do not match item for item, or nothing has arrived yet.
        waves, spectrums = [], []
        ends = (
            ("sent", now.result.source, scene.sent),
            ("received", now.result.sink, scene.received),
        )
        for end, name, stream in ends:
            if len(now.items.get(name, ())):
                alone = {end: first_values(now.items[name])}
                waves.append(self._waves(f"{end.title()} by {name}", stream, alone))
                spectrums.append(self._spectrum(f"Spectrum, {end}", stream, alone) or "")
        return parts | {"waves": Markup("".join(waves)), "spectrum": Markup("".join(spectrums))}

    def _waves(self, title: str, stream: Stream, values: dict[str, Items]) -> Markup:
        first = next(iter(values.values())).real
        size = min(window(stream), len(first))
        start = _trigger(first, size)
        shown = {name: each[start : start + size] for name, each in values.items()}
        up = Axis("Value", span=self._span(title, first))
        explanation = f"{size} recent items{part_shown(stream)}. A gap is an item that is missing."
        return figure(title, waveforms("Item", shown, up), explanation)

    def _spectrum(self, title: str, stream: Stream, values: dict[str, Items]) -> Markup | None:
        if not (lines := spectra(stream, values)):
            return None
        span = self._span(title, np.concatenate([line.ys for line in lines]))
        count = len(next(iter(values.values())))
        explanation = f"Of the last {count:,} items{part_shown(stream, real=False)}."
        return figure(title, spectrum(stream, lines, span), explanation)

    def _in_time(self, now: Snapshot, recent: Interval) -> dict[str, Markup | None]:
        parts, deadline = dict[str, Markup | None](), now.result.deadline_us
        if not self._history.points:
            return parts
        seconds, median, p99, worst, sdr = np.transpose(np.array(self._history.points))
        start = max(0, now.seconds - PLOTTED_SECONDS)
        across = replace(timing.SINCE_THE_START, span=(start, max(now.seconds, 10)))
        if np.isfinite(sdr).any():
            level = sdr[np.isfinite(sdr)][-1]
            up = Axis("SDR (dB)", span=(level - 2, level + 2))
            drawn = chart(across, up, [Line("SDR", "first", seconds, sdr)])
            parts["sdr"] = figure("SDR over time", drawn, f"Each point covers the {_last(recent)}.")
        if now.delays.count:
            series = {"median": median, "p99": p99, "worst": worst}
            drawn = timing.over_time(seconds, series, deadline, across)
            explanation = "A lone spike is a stall, and a steady climb is a queue that fills."
            parts["delay"] = figure("Delay over time", drawn, explanation)
            tails = {"whole run": now.delays.tail(), _last(recent): recent.delays.tail()}
            drawn = timing.tails({name: each for name, each in tails.items() if each}, deadline)
            explanation = "The share of the samples that took longer than each delay."
            parts["tail"] = figure("The tail", drawn, explanation)
        return parts

    def _span(self, key: str, values: Items) -> tuple[float, ...]:
        """A range that grows at once, and shrinks only when it is mostly empty: axes keep still."""
        if len(values := values[np.isfinite(values)]):
            low, high = float(values.min()), float(values.max())
            before = self._spans.get(key, (low, high))
            wide = min(low, before[0]), max(high, before[1])
            self._spans[key] = wide if high - low > (wide[1] - wide[0]) / 4 else (low, high)
        return self._spans.get(key, ())


def _last(interval: Interval) -> str:
    return f"last {max(1, int(interval.seconds))} s"


def _trigger(values: Items, size: int) -> int:
    """As on a scope, start where the values rise through their middle, so a tone stands still."""
    latest = len(values) - size
    earliest = max(0, latest - 4 * size)
    near = values[earliest : latest + 1]
    if np.isnan(values).all():
        return latest
    middle = (np.nanmin(values) + np.nanmax(values)) / 2
    rises = np.flatnonzero((near[:-1] < middle) & (near[1:] >= middle))
    return earliest + int(rises[-1]) + 1 if len(rises) else latest
