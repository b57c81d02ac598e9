"""Finding the place of a transmitter of version 1, in samples of an unknown channel.

A cheap scan stops wherever the last samples look like a frame's mark. `_identify` then reads the
frame's number, and believes it only on evidence that noise or payload would not give in years.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, compiled
from c3t_stream.limits import Limit
from c3t_stream.radio.frames import FRAME, IQ, Framing
from c3t_stream.radio.tracking import OUTLIER, Channel, surprise

OFFSET = Limit("a radio's frequency offset", -0.002, 0.002, "cycles a sample")

_FORMAT = Framing(2)  # Pilots lie in the same places for every n.
PREAMBLE, SPACING, FRAME_SPAN = _FORMAT.preamble, _FORMAT.spacing, _FORMAT.frame_span
# The pilots over which a weak signal may prove itself, and the samples that hold the most of them.
_WINDOWS = (FRAME, 2 * FRAME, 4 * FRAME, 8 * FRAME)
HISTORY = _WINDOWS[-1] * SPACING

_MARK = FRAME // 2
_REACH = 2 * math.pi * OFFSET.high
# The share of their energy that samples must have in common with the mark to get a closer look.
_RESEMBLANCE = 0.3
# In nats. One wrong guess in e^32 gets this far.
PROOF = 32.0
# In nats. Payload passes for a pilot now and then, so the first pilots that fit are not trusted.
CAUTION = 6.0
_FEWEST_TRUSTED = 16


class Fix(NamedTuple):
    """The sample at `start` among those searched is the pilot at `position`, through `channel`."""

    start: int
    position: int
    channel: Channel
    in_preamble: bool


class Search:
    """Keeps nothing between calls: the caller brings the last HISTORY samples each time."""

    def __init__(self, framing: Framing) -> None:
        self._pilots = framing.pilots
        frames = self._pilots.reshape(-1, FRAME).conj()
        self._mark, self._numbers = frames[0, ::2], np.ascontiguousarray(frames[:, 1::2])
        # The mark at each trial frequency, in steps of half a turn over a frame.
        steps = math.ceil(2 * OFFSET.high * FRAME_SPAN)
        angles = np.outer(np.arange(_MARK), np.arange(-steps, steps + 1)) * np.pi / _MARK
        marks = self._mark[:, None] * np.exp(-1j * angles)
        self._marks = np.array([marks.real, marks.imag], np.float32)

    def find(self, heard: IQ, fresh: int, expected: int) -> Fix | None:
        """The first fix from a frame that ends at `fresh` or later.

        Frame numbers repeat, and are taken so that heard[0] lies nearest to position `expected`.
        """
        while True:
            end, spacing = _scan(heard, fresh, self._marks)
            if end == len(heard):
                return None
            if fix := self._identify(heard, end, spacing, expected):
                return fix
            fresh = end + 1

    def _identify(self, heard: IQ, end: int, spacing: int, expected: int) -> Fix | None:
        """Test the guess that a frame of pilots `spacing` apart ends at heard[end]."""
        times = spacing * np.arange(1 - FRAME, 1)
        frame = known(heard[end + times])
        rough = fit_channel(frame[::2] * self._mark, times[::2], 0.0, _REACH)
        spelt = frame[1::2] * rough.at(times[1::2]).conj()
        last = FRAME * (self._read_number(spelt, spacing, expected + end) + 1) - 1

        numbers = np.arange(max(last + 1 - _WINDOWS[-1], 0), last + 1)
        times = _FORMAT.pilot_position(numbers) - _FORMAT.pilot_position(last)
        numbers, times = numbers[times >= -end], times[times >= -end]
        gains = known(heard[end + times]) * self._pilots[numbers % len(self._pilots)].conj()
        channel = _prove(gains, times, rough.frequency)
        if channel is None:
            return None
        trusted = _trusted(gains, times, channel)
        if len(trusted) < _FEWEST_TRUSTED:
            return None
        first = trusted[0]
        channel = fit_channel(gains[trusted], times[trusted] - times[first], channel.frequency, 0.0)
        position = _FORMAT.pilot_position(numbers[first])
        return Fix(end + int(times[first]), int(position), channel, spacing == 1)

    def _read_number(self, spelt: NDArray[Any], spacing: int, expected: int) -> int:
        """The likeliest frame, given its odd pilots and the position near which it should end."""
        opening, period = PREAMBLE // FRAME, len(self._numbers)
        spelt = (spelt / max(np.abs(spelt).max(), 1e-300)).astype(np.complex64)
        # Not a matrix product, which would wake BLAS's threads.
        likeness = np.einsum("fp,p->f", self._numbers[: opening if spacing == 1 else None], spelt)
        number = int(likeness.real.argmax())
        if spacing == 1:
            return number
        near = opening + (expected - PREAMBLE) / FRAME_SPAN
        return number + period * max(round((near - number) / period), int(number < opening))


def known(samples: IQ) -> NDArray[np.complex128]:
    return np.where(np.isfinite(samples), samples, 0).astype(np.complex128)


def fit_channel(gains: NDArray[Any], times: NDArray[Any], centre: float, reach: float) -> Channel:
    """The steady channel that best explains `gains`, at a frequency within `reach` of `centre`."""
    span = int(times[-1] - times[0])
    trials = centre + np.linspace(-reach, reach, 2 * math.ceil(2 * reach * span) + 1)
    means = np.mean(gains * np.exp(-1j * np.outer(trials, times)), axis=1)
    best = np.abs(means).argmax()
    gain, frequency = means[best], trials[best]
    # Between the trials, follow the slope of the phase that is left.
    offsets = times - times.mean()
    for _ in range(2 if gain else 0):
        left = (gains * np.exp(-1j * frequency * times) / gain).imag
        frequency += np.clip(np.sum(left * offsets) / np.sum(offsets**2), -0.5 / span, 0.5 / span)
        gain = np.mean(gains * np.exp(-1j * frequency * times))
    noise = np.mean(np.abs(gains - gain * np.exp(1j * frequency * times)) ** 2)
    return Channel(complex(gain), float(frequency), float(noise), len(times), span)


def evidence_of(gains: NDArray[Any]) -> float:
    """In nats, that `gains` have a mean and are not noise."""
    share = abs(gains.mean()) ** 2 / max(np.mean(np.abs(gains) ** 2), 1e-300)
    return -(len(gains) - 1) * math.log(max(1 - share, 1e-9))


def _prove(gains: NDArray[Any], times: NDArray[Any], frequency: float) -> Channel | None:
    """The channel over the window that speaks most for the guess, if that is enough."""
    proven, most = None, PROOF
    for window in _WINDOWS:
        recent, when = gains[-window:], times[-window:]
        channel = fit_channel(recent, when, frequency, min(_REACH, 4 / (when[-1] - when[0])))
        frequency = channel.frequency
        # The mark fits under any frame number, so only the other pilots count.
        spelt = recent[::-2] * np.exp(-1j * frequency * when[::-2])
        if (evidence := evidence_of(spelt)) > most:
            proven, most = channel, evidence
        if window >= len(gains):
            break
    return proven


def _trusted(gains: NDArray[Any], times: NDArray[Any], channel: Channel) -> NDArray[np.intp]:
    """The sound pilots, from where they begin to fit: what lies before belongs to a gap."""
    power = abs(channel.gain) ** 2
    pairs = zip(gains, channel.at(times), strict=True)
    against = np.array([surprise(*pair, power, channel.noise) for pair in pairs])
    came = gains != 0
    support = -np.cumsum((against * came)[::-1])[::-1]
    first = np.flatnonzero(support >= support.max() - CAUTION)[-1]
    return first + np.flatnonzero((came & (against < OUTLIER))[first:])


@compiled
def _scan(heard: IQ, fresh: int, marks: Floats) -> tuple[int, int]:
    """The first sample at which a frame seems to end, if any, and the spacing of its pilots."""
    sums = np.empty((2, marks.shape[2]), np.float32)
    for end in range(fresh, len(heard)):
        for spacing in (1, SPACING):
            first = end - (FRAME - 1) * spacing
            if first >= 0 and _resembles_mark(heard, first, 2 * spacing, marks, sums):
                return end, spacing
    return len(heard), 0


@compiled
def _resembles_mark(heard: IQ, first: int, step: int, marks: Floats, sums: Floats) -> bool:
    sums[:] = 0
    energy = np.float32(0)
    for k in range(_MARK):
        x, y = heard[first + k * step].real, heard[first + k * step].imag
        if np.isfinite(x * x + y * y):
            energy += x * x + y * y
            for trial in range(marks.shape[2]):
                sums[0, trial] += x * marks[0, k, trial] - y * marks[1, k, trial]
                sums[1, trial] += x * marks[1, k, trial] + y * marks[0, k, trial]
    needed = _RESEMBLANCE * _MARK * energy
    for trial in range(marks.shape[2]):
        if sums[0, trial] ** 2 + sums[1, trial] ** 2 > needed:
            return True
    return False
