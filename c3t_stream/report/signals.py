"""What the source sent and the sink received, to look at and to listen to."""

import base64
import io
import wave
from collections.abc import Iterator

import numpy as np

from c3t_stream.jit.kernel import Doubles
from c3t_stream.labels import Label
from c3t_stream.limits import Limit
from c3t_stream.measure.result import Result
from c3t_stream.report.charts import Axis, Line, chart
from c3t_stream.report.markup import Markup, figure, tag
from c3t_stream.report.waveforms import (
    first_values,
    part_shown,
    spectra,
    spectrum,
    waveforms,
    window,
)
from c3t_stream.runtime.graph.plan import Plan
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.supervision.metering import is_comparable

PLAYER = Limit("the sound in one player of a report", 0, 10**6, "bytes")

_PLAYABLE_RATES = range(3000, 768_001)
_SLICES = 200


def figures(plan: Plan, result: Result) -> Iterator[Markup]:
    path = plan.path_to(result.sink)
    source, sink = path[0].stream, path[-1].stream
    sent, received = (
        result.details.excerpts.get(name, np.zeros(0)) for name in (result.source, result.sink)
    )
    ends = {
        "sent": (f"Sent by {result.source}", source, sent),
        "received": (f"Received by {result.sink}", sink, received),
    }
    aligned = received[round(result.algorithmic_delay_samples) :]
    count = min(len(sent), len(aligned))
    if count and is_comparable(path) and not result.samples_lost:
        yield from _together(source, first_values(sent[:count]), first_values(aligned[:count]))
    else:
        why = "samples were lost" if result.samples_lost else "they do not match item for item"
        for end, (title, stream, items) in ends.items():
            if len(items):
                yield from _alone(title, stream, end, first_values(items), why)
    for title, stream, items in ends.values():
        if _is_sound(stream) and len(items):
            yield _player(title, round(stream.rate or 0), items)


def _alone(title: str, stream: Stream, end: str, values: Items, why: str) -> Iterator[Markup]:
    shown = values[: window(stream)]
    explanation = (
        f"The first {len(shown)} items of {stream}{part_shown(stream)}. "
        f"The two ends are drawn apart, because {why}."
    )
    yield figure(title, waveforms("Item", {end: shown}), explanation)
    if lines := spectra(stream, {end: values}):
        explanation = f"Over the first {len(values):,} items{part_shown(stream, real=False)}."
        yield figure(f"Spectrum, {end}", spectrum(stream, lines), explanation)


def _together(stream: Stream, sent: Items, received: Items) -> Iterator[Markup]:
    size, varying = min(window(stream), len(sent)), sent - _mean(sent)
    start = size * int(_mean_squares(varying, size).argmax())
    shown = {"sent": sent[start : start + size], "received": received[start : start + size]}
    yield figure(
        "Sent against received",
        waveforms(f"Samples after number {start:,}", shown),
        f"The {size} samples where the signal is strongest{part_shown(stream)}.",
    )
    over = f"Over the first {len(sent):,} samples{part_shown(stream, real=False)}. "
    error = received - sent
    flawless = "" if np.nan_to_num(error).any() else "There is no error."
    if lines := spectra(stream, {"sent": sent, "error": error}):
        gap = "Where the lines are closest, the error is easiest to hear or see."
        yield figure(
            "Spectrum of signal and error", spectrum(stream, lines), over + (flawless or gap)
        )
    size = max(32, len(sent) // _SLICES)
    if len(sent) < 2 * size:
        return
    powers = [_mean_squares(each, size) for each in (varying, error)]
    if not np.any(powers):
        return
    levels = [10 * np.log10(np.where(each > 0, each, np.nan)) for each in powers]
    times = (np.arange(len(levels[0])) + 0.5) * size / (stream.rate or 1)
    lines = [Line("sent", "sent", times, levels[0]), Line("error", "error.thin", times, levels[1])]
    across = Axis("Time in the stream (s)" if stream.rate else "Sample")
    yield figure(
        "Signal and error",
        chart(across, Axis("Power (dB, 0 is an RMS of 1)"), lines),
        over + (flawless or "The gap between the lines is the SDR."),
    )


def _mean(values: Items) -> complex:
    return np.nansum(values) / max(1, int(np.isfinite(values).sum()))


def _mean_squares(values: Items, size: int) -> Doubles:
    """One for each whole slice of `size`."""
    slices = np.abs(values[: len(values) // size * size]).reshape(-1, size)
    return np.nansum(slices**2, axis=1) / np.sum(~np.isnan(slices), axis=1).clip(1)


def _is_sound(stream: Stream) -> bool:
    samples = stream.dtype.kind == "f" and not stream.labels.get(Label.CODE)
    playable = round(stream.rate or 0) in _PLAYABLE_RATES
    return bool(stream.labels.get(Label.SOUND)) and samples and playable


def _player(title: str, rate: int, items: Items) -> Markup:
    frames = items.reshape(len(items), -1)[:, :2]
    frames = frames[: int(PLAYER.high) // (2 * frames.shape[1])]
    pcm = (np.nan_to_num(frames).clip(-1, 32767 / 32768) * 32768).round().astype("<i2")
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((pcm.shape[1], 2, rate, len(pcm), "NONE", ""))
        writer.writeframes(pcm.tobytes())
    address = Markup(f"data:audio/wav;base64,{base64.b64encode(file.getvalue()).decode()}")
    channels = " of the first two channels" * (items[0].size > 2)
    explanation = f"The first {len(pcm) / rate:.3g} s{channels}, at {rate:,} Hz in 16 bits."
    return figure(title, tag("audio", controls="", src=address, aria_label=title), explanation)
