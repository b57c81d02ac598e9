"""The signal-to-distortion ratio of what a sink got to what a source sent, joined by index."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Doubles, Floats, without_gil
from c3t_stream.measure.histogram import Integers

Values = NDArray[Any]

# The most bytes that wait for their other end. Beyond it the oldest are forgotten.
_BACKLOG_BYTES = 2**28


class Runs(deque[tuple[int, Values]]):
    """Stretches of a stream with no gap in them, each with the index of its first item."""

    def add(self, index: Integers, count: Integers, values: Values) -> None:
        if not len(index):
            return
        if index[-1] + count[-1] - index[0] == len(values):
            self.append((int(index[0]), values))
        else:
            after_gap = np.flatnonzero(index[1:] != (index + count)[:-1]) + 1
            pieces = np.split(values, np.cumsum(count)[after_gap - 1])
            self.extend(zip(index[np.append(0, after_gap)].tolist(), pieces, strict=True))
        waiting = sum(piece.nbytes for _, piece in self)
        while waiting > _BACKLOG_BYTES:
            waiting -= self.popleft()[1].nbytes

    def take(self, count: int) -> Values:
        index, values = self.popleft()
        if count < len(values):
            self.appendleft((index + count, values[count:]))
        return values[:count]


class DistortionMeter:
    """The source's variance over the mean squared error, each summed over the channels.

    A value that was not finite when sent is left out, and one that is not on arrival counts as 0.
    `on_pair` is shown each stretch that is compared: its index, as sent and as it arrived.
    """

    def __init__(self, on_pair: Callable[[int, Values, Values], None] | None = None) -> None:
        self.sent, self.arrived, self._on_pair = Runs(), Runs(), on_pair
        self._sums = np.zeros((0, 5))

    @staticmethod
    def compile() -> None:
        _accumulate.compile()

    def join(self) -> None:
        while self.sent and self.arrived:
            (first, sent), (second, arrived) = self.sent[0], self.arrived[0]
            if first == second:
                count = min(len(sent), len(arrived))
                pair = self.sent.take(count), self.arrived.take(count)
                self._add(*pair)
                if self._on_pair:
                    self._on_pair(first, *pair)
            else:
                (self.sent if first < second else self.arrived).take(abs(first - second))

    @property
    def flawless(self) -> bool:
        counts, *_, errors = self._sums.T
        return bool(counts.any() and not errors.any())

    @property
    def energies(self) -> tuple[float, float]:
        """Of the source about its mean, and of the error."""
        counts, _, sums, squares, errors = self._sums.T
        return float(np.sum(squares - sums**2 / counts.clip(1))), float(errors.sum())

    @property
    def sdr_db(self) -> float | None:
        """None where the ratio is not a number: with no error at all, or a constant source."""
        spread, error = self.energies
        return 10 * math.log10(spread / error) if spread > 0 and error > 0 else None

    def channel_sdrs_db(self, width: int) -> list[float | None]:
        """For each of `width` channels. It is infinite for one that arrived with no error."""
        if not len(self._sums):
            return [None] * width
        counts, _, sums, squares, errors = self._sums.T
        spreads = squares - sums**2 / counts.clip(1)
        each = np.stack([counts, spreads, errors]).reshape(3, width, -1).sum(axis=2)
        return [_decibels(spread, error) if count else None for count, spread, error in each.T]

    def _add(self, sent: Values, arrived: Values) -> None:
        # The two parts of a complex value count as two channels.
        narrow = np.complex64 if sent.dtype.kind == "c" else np.float32
        shape = len(sent), math.prod(sent.shape[1:])
        sent, arrived = (
            np.ascontiguousarray(each, narrow).reshape(shape).view(np.float32)
            for each in (sent, arrived)
        )
        if not len(self._sums):
            self._sums = np.zeros((sent.shape[1], 5))
        _accumulate(sent, arrived, self._sums)


def _decibels(spread: float, error: float) -> float | None:
    return math.inf if not error else 10 * math.log10(spread / error) if spread > 0 else None


@without_gil(2 * "Array(float32, 2, 'C', readonly=True), " + "float64[:, ::1]")
def _accumulate(sent: Floats, arrived: Floats, sums: Doubles) -> None:
    for channel in range(sent.shape[1]):
        count, centre, total, squares, errors = sums[channel]
        for row in range(len(sent)):
            value, estimate = np.float64(sent[row, channel]), np.float64(arrived[row, channel])
            if math.isfinite(value):
                # Sums about a value of the source's own stay exact for a sensor far from zero.
                centre = centre if count else value
                count += 1
                total += value - centre
                squares += (value - centre) ** 2
                errors += (value - estimate if math.isfinite(estimate) else value) ** 2
        for column, each in enumerate((count, centre, total, squares, errors)):
            sums[channel, column] = each
