"""Finding the modem's signal in a stretch of samples, when nothing is known of the channel.

Each step narrows the next. The spectrum gives a rough frequency. The signal's power rises and falls
at the symbol rate, which gives the timing and the clock error; noise mostly ends the search there.
The marks give the place in the frame and a fine frequency, but for its aliases. The frame's number
settles those, and is believed only on evidence that noise would not give in years.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from c3t_stream.limits import Limit
from c3t_stream.radio.frames import FRAME, IQ, QUARTER_TURNS, Framing
from c3t_stream.radio.front_end import is_sound
from c3t_stream.radio.search import CAUTION, PROOF, evidence_of, fit_channel
from c3t_stream.radio.tracking import Channel, surprise
from c3t_stream.radio.waveform import REACH, ROLL_OFF, spectrum

CLOCK_ERROR = Limit("the difference between a modem's sample clocks", -1000, 1000, "ppm")

WINDOW = 3  # The frames that one search looks at.

_HALF = FRAME // 2
_CELLS = 32  # To a symbol rate, in the rough spectrum.
_ROUGHNESS = 0.3  # How far off the rough frequency may be, in symbol rates.
_BLOCK = 64  # The symbols over which the power's ripple is summed.
_RIPPLE = 7.0  # The least power of that ripple, over that of its neighbours.
_MARK_EVIDENCE = 14.0  # In nats.
_FEWEST_PILOTS = 3 * FRAME // 2  # With fewer, the timing and the equaliser would start badly.
_STEADY = 1.2  # The most that a steady gain may leave unexplained, over the noise.
_NEIGHBOURS = 12  # The pilots that tell the gain at one place, even if it fades.


class Fix(NamedTuple):
    """The symbol at `position`, but for whole periods, peaks at `time`, through `channel`.

    Times are in samples, and the frequency is in radians a sample. `power` is the signal's mean.
    """

    time: float
    position: int
    clock: float
    frequency: float
    channel: Channel
    power: float
    flag: int


class _Symbols(NamedTuple):
    values: IQ
    time: float  # of the first
    period: float
    frequency: float  # that was taken away, in cycles a sample, with a phase of 0 at sample 0


class Acquisition:
    """For symbols of `period` samples, at up to `reach` cycles a sample from the centre."""

    def __init__(self, framing: Framing, period: float, reach: float) -> None:
        self.window = math.ceil(WINDOW * framing.frame_span * period)
        self._framing, self._period, self._reach = framing, period, reach
        self._size = fft.next_fast_len(self.window + math.ceil(4 * REACH * period))
        half = math.floor((1 + ROLL_OFF) / 2 * self._size / period)
        self._bins = np.arange(-half, half + 1)
        self._filter = spectrum(self._bins * period / self._size).astype(np.float32)
        self._fine_size = 3 * _BLOCK * fft.next_fast_len(math.ceil(self._size / period / _BLOCK))
        self._times = np.arange(self._fine_size) * (self._size / self._fine_size)
        self._ripple = np.exp(-2j * np.pi * self._times / period).astype(np.complex64)
        self._marks = framing.pilots[:FRAME:2].conj()
        self._numbers = np.tile(framing.pilots[1::2].conj(), 2)

    def find(self, heard: IQ, last_chance: bool = False) -> Fix | None:
        """The fix at the first symbol of `heard` that the pilots vouch for, if any."""
        samples, scale = _cleaned(heard)
        if not scale:
            return None
        transform = fft.fft(samples, self._size)
        for rough in self._rough_frequencies(transform):
            symbols = self._symbols(transform, rough, len(samples), _RIPPLE)
            if symbols and (found := self._identify(symbols.values)):
                break
        else:
            return None
        position, frequency, flag = found
        gains, places = self._gains(symbols.values, position, frequency, flag)
        first = _first_trusted(gains)
        if len(gains) - first < (_HALF if last_chance else _FEWEST_PILOTS):
            return None
        # Once more, now that the filter can be centred and what is not the signal left out.
        start = symbols.time + symbols.period * places[first]
        samples[: max(int(start), 0)] = 0
        frequency = symbols.frequency + frequency / symbols.period
        again = self._symbols(fft.fft(samples, self._size), frequency, len(samples), 0)
        assert again
        middle = (places[first] + places[-1]) // 2
        moved = round((symbols.time + middle * symbols.period - again.time) / again.period) - middle
        return self._fix(again, position - moved, frequency, flag, start, scale)

    def _fix(
        self,
        symbols: _Symbols,
        position: int,
        frequency: float,
        flag: int,
        start: float,
        scale: float,
    ) -> Fix | None:
        left = (frequency - symbols.frequency) * symbols.period
        gains, places = self._gains(symbols.values, position, left, flag)
        kept = symbols.time + symbols.period * (places + 0.5) > start
        gains, places = scale * gains[kept], places[kept]
        if max(evidence_of(gains), evidence_of(gains[1:] * gains[:-1].conj())) < PROOF:
            return None
        times = places - places[0]
        fit = fit_channel(gains, times, 0.0, 1 / times[-1])
        gains = gains * np.exp(-1j * fit.frequency * times)
        noise = float(np.mean(np.abs(np.diff(gains)) ** 2) / 2)
        power = max(float(np.mean(np.abs(gains) ** 2)) - noise, noise / 10)
        time = symbols.time + symbols.period * places[0]
        # As an oscillator with a phase of 0 at that time sees it.
        turns = symbols.frequency * time + left * places[0]
        alike = gains if fit.noise < _STEADY * noise else gains[: 2 * _NEIGHBOURS]
        gain = complex(alike.mean() * np.exp(2j * np.pi * turns))
        channel = Channel(gain, 0.0, max(noise, 1e-6 * power), 8 * len(alike), int(times[-1]))
        frequency = 2 * np.pi * frequency + fit.frequency / symbols.period
        clock = symbols.period / self._period - 1
        return Fix(time, position + int(places[0]), clock, frequency, channel, power, flag)

    def _rough_frequencies(self, transform: IQ) -> list[float]:
        """Where the spectrum is most like the signal's. Medians keep tones out of it."""
        width = max(round(self._size / self._period / _CELLS), 1)
        reach = math.ceil(self._reach * self._size / width)
        half = math.ceil((1 + ROLL_OFF) / 2 * _CELLS)
        bins = np.arange(-(reach + half) * width, (reach + half + 1) * width) - width // 2
        cells = np.abs(transform.take(bins, mode="wrap")).reshape(-1, width)
        levels = np.partition(cells, 2 * width // 3, axis=1)[:, 2 * width // 3]
        likeness = np.convolve(levels, spectrum(np.arange(-half, half + 1) / _CELLS), "valid")
        best = [int(likeness.argmax())]
        # The strongest signal may be a neighbour.
        beside = np.where(np.abs(np.arange(len(likeness)) - best[0]) > 2 * half, likeness, 0)
        if beside.max() > 1.1 * likeness.min():
            best.append(int(beside.argmax()))
        return [(each - reach) * width / self._size for each in best]

    def _filtered(self, transform: IQ, centre: int, size: int) -> IQ:
        """The matched filter's output, as `size` samples over the same time."""
        band = np.zeros(size, np.complex64)
        band[self._bins] = transform.take(centre + self._bins, mode="wrap") * self._filter
        filtered: IQ = fft.ifft(band, overwrite_x=True) * np.float32(size / self._size)
        return filtered

    def _symbols(
        self, transform: IQ, frequency: float, count: int, least: float
    ) -> _Symbols | None:
        """The symbols in `count` samples, at the peaks of the ripple, if it is `least` strong."""
        centre = round(frequency * self._size)
        power = np.abs(self._filtered(transform, centre, self._fine_size)) ** 2
        sums = ((power - power.mean()) * self._ripple).reshape(-1, 3 * _BLOCK).sum(axis=1)
        lines = fft.fft(sums, 64 * len(sums))
        errors = fft.fftfreq(len(lines), self._times[3 * _BLOCK] / self._period)
        strengths = np.abs(lines) ** 2
        best = np.where(np.abs(errors) < 1.05e-6 * CLOCK_ERROR.high, strengths, 0).argmax()
        if strengths[best] < least * np.median(strengths[::16]) / math.log(2):
            return None
        period = self._period / (1 + errors[best])
        turns = np.angle(lines[best]) / (2 * np.pi) - errors[best] * _BLOCK / 2
        time = float(-turns % 1 * period)
        times = np.arange(time, count - REACH * period, period) * (4 * self._fine_size / self._size)
        filtered = self._filtered(transform, centre, 4 * self._fine_size)
        values = np.interp(times, np.arange(len(filtered)), filtered).astype(np.complex64)
        return _Symbols(values, time, float(period), centre / self._size)

    def _identify(self, symbols: IQ) -> tuple[int, float, int] | None:
        """The position of the first symbol, the frequency in cycles a symbol, and the flag."""
        framing, stride = self._framing, 2 * self._framing.spacing
        rows = len(symbols) // stride
        columns = symbols[: rows * stride].reshape(rows, stride).T
        marks = self._marks[(np.arange(_HALF)[:, None] + np.arange(rows)) % _HALF]
        likeness = np.abs(fft.fft(columns[:, None] * marks, 256))
        column, shift, line = np.unravel_index(likeness.argmax(), likeness.shape)
        marked = columns[column] * marks[shift] * np.exp(-2j * np.pi * line / 256 * np.arange(rows))
        if evidence_of(marked) < _MARK_EVIDENCE:
            return None
        position = int(shift * stride + framing.slots[0] - column) % framing.frame_span

        numbers, places = self._pilots_among(position, len(symbols))
        numbers, places = numbers[numbers % 2 == 1] // 2, places[numbers % 2 == 1]
        aliases = np.arange(-round(_ROUGHNESS * stride) - 1, round(_ROUGHNESS * stride) + 1)
        frequencies = (line / 256 + aliases) / stride
        spelt = symbols[places, None] * np.exp(-2j * np.pi * np.outer(places - column, frequencies))
        frames = sliding_window_view(self._numbers[numbers[0] :], len(numbers))[::_HALF]
        frames = np.ascontiguousarray(frames[: len(framing.pilots) // FRAME])
        # The phase is steady, which shows a weak signal best; or it fades, and the marks tell it.
        nearby = np.convolve(marked, np.hanning(7), "same")
        for reference in marked.sum(), np.interp(places, column + stride * np.arange(rows), nearby):
            turned = spelt * np.exp(-1j * np.angle(reference)).reshape(-1, 1)
            likeness = np.abs(frames @ turned.astype(np.complex64))
            frame, alias = np.unravel_index(likeness.argmax(), likeness.shape)
            numbered = frames[frame] * turned[:, alias]
            if evidence_of(numbered) >= PROOF:
                flag = round(np.angle(numbered.sum()) / (np.pi / 2)) % 4
                return position + int(frame) * framing.frame_span, float(frequencies[alias]), flag
        return None

    def _pilots_among(self, position: int, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """The numbers of the pilots in `count` symbols from `position`, and their places there."""
        spacing = self._framing.spacing
        numbers = np.arange(max(position, 0) // spacing, (position + count) // spacing + 1)
        places = self._framing.pilot_position(numbers) - position
        inside = (places >= 0) & (places < count)
        return numbers[inside], places[inside]

    def _gains(
        self, symbols: IQ, position: int, frequency: float, flag: int
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """What each pilot shows of the channel, and its place among the symbols."""
        period = self._framing.period  # One on, as the symbols may begin before a period does.
        numbers, places = self._pilots_among(position + period, len(symbols))
        pilots = (
            self._framing.pilots.take(numbers, mode="wrap") * QUARTER_TURNS[flag * (numbers % 2)]
        )
        return symbols[places] * pilots.conj() * np.exp(-2j * np.pi * frequency * places), places


def _cleaned(heard: IQ) -> tuple[IQ, float]:
    """The samples without DC, holes and impulses, at a power near 1; and the factor taken out."""
    sound = is_sound(heard)
    if sound.all():
        samples = heard - heard.mean()
    else:
        samples = np.where(sound, heard - heard[sound].sum() / max(sound.sum(), 1), 0).astype("c8")
    scale = float(np.abs(samples[::7]).mean())
    return (samples * np.float32(1 / scale), scale) if scale > 1e-18 else (samples, 0.0)


def _first_trusted(gains: NDArray[Any]) -> int:
    """Where the pilots begin to fit those after them: what lies before belongs to a gap."""
    support = max((_support(gains[::-1], memory) for memory in (_NEIGHBOURS / 2, 1.5)), key=max)
    return len(gains) - int(np.flatnonzero(support >= support.max() - CAUTION)[0])


def _support(gains: NDArray[Any], memory: float) -> NDArray[Any]:
    """For each count of the gains, the log-likelihood that so many follow their running mean."""
    expected = [complex(gains[: round(memory)].mean())]
    for gain in gains[:-1].tolist():
        expected.append(expected[-1] + (gain - expected[-1]) / memory)
    noise = float(np.median(np.abs(gains - expected)[:_HALF] ** 2)) / math.log(2) + 1e-12
    pairs = zip(gains.tolist(), expected, strict=True)
    return -np.cumsum([0, *(surprise(seen, mean, abs(mean) ** 2, noise) for seen, mean in pairs)])
