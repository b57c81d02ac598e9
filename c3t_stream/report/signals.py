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
    ends = {f"Sent by {result.source}": (source, sent)}
    ends[f"Received by {result.sink}"] = sink, received
    aligned = received[round(result.algorithmic_delay_samples) :]
    count = min(len(sent), len(aligned))
    if count and is_comparable(path) and not result.samples_lost:
        yield from _together(source, _trace(sent[:count]), _trace(aligned[:count]))
    else:
        why = "samples were lost" if result.samples_lost else "they do not match item for item"
        apart = f"The two ends are drawn apart, because {why}."
        for title, (stream, items) in ends.items():
            if len(items):
                trace = _trace(items[: _window(stream)])
                line = Line(str(stream), "first", np.arange(len(trace)), trace)
                explanation = f"The first {len(trace)} items{_part_shown(stream)}. {apart}"
                yield figure(title, chart(Axis("Item"), Axis("Value"), [line]), explanation)
    for title, (stream, items) in ends.items():
        if _is_sound(stream) and len(items):
            yield _player(title, round(stream.rate or 0), items)


def _together(stream: Stream, sent: Doubles, received: Doubles) -> Iterator[Markup]:
    size = min(_window(stream), len(sent))
    start = size * int(_mean_squares(sent - _mean(sent), size).argmax())
    shown = slice(start, start + size)
    lines = [
        Line("sent", "broad", np.arange(size), sent[shown]),
        Line("received", "first.thin", np.arange(size), received[shown]),
    ]
    yield figure(
        "Sent against received",
        chart(Axis(f"Samples after number {start:,}"), Axis("Value"), lines),
        f"The {size} samples where the signal is strongest{_part_shown(stream)}.",
    )
    size = max(32, len(sent) // _SLICES)
    if len(sent) < 2 * size:
        return
    powers = [_mean_squares(each, size) for each in (sent - _mean(sent), received - sent)]
    if not np.any(powers):
        return
    signal, error = (10 * np.log10(np.where(each > 0, each, np.nan)) for each in powers)
    times = (np.arange(len(signal)) + 0.5) * size / (stream.rate or 1)
    lines = [Line("signal", "first", times, signal), Line("error", "second", times, error)]
    across = Axis("Time in the stream (s)" if stream.rate else "Sample")
    yield figure(
        "Signal and error",
        chart(across, Axis("Power (dB, 0 is an RMS of 1)"), lines),
        f"Over the first {len(sent):,} samples{_part_shown(stream)}. "
        + ("The gap between the lines is the SDR." if powers[1].any() else "There is no error."),
    )


def _window(stream: Stream) -> int:
    return 200 if stream.labels.get(Label.SOUND) else 50


def _trace(items: Items) -> Doubles:
    values = items.reshape(len(items), -1)[:, 0].real.astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def _part_shown(stream: Stream) -> str:
    first = f", first of {stream.width} values" * (stream.width > 1)
    return first + ", real part" * (stream.dtype.kind == "c")


def _mean(values: Doubles) -> float:
    return float(np.nansum(values)) / max(1, int(np.isfinite(values).sum()))


def _mean_squares(values: Doubles, size: int) -> Doubles:
    """One for each whole slice of `size`."""
    slices = values[: len(values) // size * size].reshape(-1, size)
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
