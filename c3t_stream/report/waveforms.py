"""Charts of a stream's values, in time and in frequency. A NaN is a value that is missing."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from c3t_stream.jit.kernel import Doubles
from c3t_stream.labels import Label
from c3t_stream.report.charts import Axis, Line, chart
from c3t_stream.report.markup import Markup
from c3t_stream.runtime.graph.stream import Items, Stream

# The sizes of transform to try, and the most transforms to average.
_SEGMENT_SIZES, _MOST_SEGMENTS = (512, 256, 128, 64, 32), 512
_FEWEST_SEGMENTS = 12
# A spectrum reaches this many dB below its highest peak, and so many below each line's own.
_BELOW_THE_HIGHEST, _BELOW_EACH = 100, 40


def window(stream: Stream) -> int:
    """How many items make a waveform that can be read."""
    return 200 if stream.labels.get(Label.SOUND) else 50


def first_values(items: Items) -> Items:
    """The first value of each item in double precision, which is complex if the item is."""
    values = (items if items.ndim == 1 else items[:, 0]).astype(np.result_type(items, float))
    return np.where(np.isfinite(values), values, np.nan)


def part_shown(stream: Stream, real: bool = True) -> str:
    first = f", first of {stream.width} values" * (stream.width > 1)
    return first + ", real part" * (real and stream.dtype.kind == "c")


def waveforms(across: str, values: Mapping[str, Items], up: Axis | None = None) -> list[Markup]:
    """`values` has what was "sent", what was "received", or both."""
    styles = {"sent": "sent.broad" if len(values) > 1 else "sent", "received": "received.thin"}
    lines = [
        Line(name, styles[name], np.arange(len(each)), each.real) for name, each in values.items()
    ]
    return chart(Axis(across), up or Axis("Value"), lines)


def spectra(stream: Stream, values: Mapping[str, Items]) -> list[Line]:
    """A line for each of "sent", "received" and "error" in `values` that has any power."""
    found = {name: power_density(each, stream.rate or 1) for name, each in values.items()}
    found = {name: each for name, each in found.items() if each[1].any()}
    peaks = [10 * np.log10(density.max()) for _, density in found.values()] or [0]
    floor = 10 ** (min(max(peaks) - _BELOW_THE_HIGHEST, min(peaks) - _BELOW_EACH) / 10)
    lines = []
    for name, (frequencies, density) in found.items():
        levels = 10 * np.log10(np.where(density > floor, density, np.nan))
        lines.append(Line(name, name if name == "sent" else f"{name}.thin", frequencies, levels))
    return lines


def spectrum(stream: Stream, lines: list[Line], span: tuple[float, ...] = ()) -> list[Markup]:
    across = Axis("Frequency (Hz)" if stream.rate else "Cycles a sample", label=_kilo, tight=True)
    up = Axis("Power density (dB/Hz)" if stream.rate else "Power density (dB)", span=span)
    return chart(across, up, lines)


def power_density(values: Items, rate: float) -> tuple[Items, Doubles]:
    """Frequencies, and the power in each hertz there, by Welch's method with a Hann window.

    The mean is left out. Real values have one side, which holds all their power. Only segments
    with no value missing are used; if there are too few, both arrays are empty.
    """
    missing = np.append(0, np.cumsum(np.isnan(values)))
    for size in _SEGMENT_SIZES:
        starts = np.arange(0, len(values) - size + 1, size // 2)
        starts = starts[missing[starts + size] == missing[starts]]
        if len(starts) >= _FEWEST_SEGMENTS:
            break
    else:
        return np.zeros(0), np.zeros(0)
    starts = starts[:: -(-len(starts) // _MOST_SEGMENTS)]
    segments, taper = sliding_window_view(values, size)[starts], np.hanning(size + 1)[:-1]
    powers = np.abs(np.fft.fft((segments - segments.mean()) * taper)) ** 2
    density = powers.mean(axis=0) / (rate * np.sum(taper**2))
    if np.iscomplexobj(values):
        return np.fft.fftshift(np.fft.fftfreq(size, 1 / rate)), np.fft.fftshift(density)
    return np.fft.rfftfreq(size, 1 / rate), 2 * density[: size // 2 + 1]


def _kilo(hertz: float) -> str:
    for prefix, size in ("M", 1e6), ("k", 1e3):
        if abs(hertz) >= size:
            return f"{hertz / size:g}{prefix}"
    return f"{hertz:g}"
