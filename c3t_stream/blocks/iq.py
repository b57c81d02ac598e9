"""Codewords as complex samples, and back. A (cos, sin) pair of a codeword is one IQ sample."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Items, Stream


def _pairs_in(width: int) -> int:
    return (width + 1) // 2


def paired(items: Items) -> Items:
    """The values of float32 items as one run of complex samples."""
    rows = items.reshape(len(items), -1)
    if rows.shape[1] % 2:
        rows = np.concatenate([rows, np.zeros((len(rows), 1), np.float32)], axis=1)
    return rows.ravel().view(np.complex64)


def unpaired(samples: Items, width: int) -> Items:
    """The reverse of `paired`, for samples that make whole items."""
    rows = samples.ravel().view(np.float32).reshape(-1, 2 * _pairs_in(width))
    return np.ascontiguousarray(rows[:, 0] if width == 1 else rows[:, :width])


@dataclass
class ToIQ(Block):
    """Send each item's values in pairs, as complex samples.

    An odd last value pairs with zero, so no item waits for the next.
    """

    def output_type(self, stream: Stream) -> Stream:
        return stream.require(np.float32).carrying(np.complex64).resampled(_pairs_in(stream.width))

    def work(self, items: Items) -> Items:
        return paired(items)


@dataclass
class FromIQ(Block):
    """Gather complex samples into items of `width` values: the reverse of ToIQ.

    An item that a gap cuts into is lost whole, so the later ones stay aligned.
    """

    width: int = setting(doc="The values in one item: n times the channels.", limit=WIDTH)

    def output_type(self, stream: Stream) -> Stream:
        stream.require(np.complex64, width=1)
        return stream.carrying(np.float32, self.width).resampled(Fraction(1, _pairs_in(self.width)))

    def start(self) -> None:
        self._pairs = _pairs_in(self.width)
        self._held: Items = np.empty(0, np.complex64)

    def skip(self, count: int) -> None:
        self._held = self._held[:0]

    def work(self, samples: Items) -> Items:
        if len(self._held):
            samples = np.concatenate([self._held, samples])
        elif broken := -self.index % self._pairs:
            # The runtime counts the items that end inside a gap. This one ends after it.
            self.lose(int(len(samples) >= broken))
            samples = samples[broken:]
        whole = len(samples) - len(samples) % self._pairs
        self._held = samples[whole:].copy()
        return unpaired(samples[:whole], self.width)

    def flush(self) -> None:
        if len(self._held):
            self.warn(f"the stream ends {len(self._held)} of {self._pairs} samples into an item")
