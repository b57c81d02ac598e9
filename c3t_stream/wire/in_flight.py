"""Matches what a device returns with what it was sent, by their places in the two streams."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.wire.reading import Arrival


class Batch(NamedTuple):
    """Items that left at `time`. The `gap` before them was lost upstream, and so never sent."""

    items: NDArray[Any]
    time: int
    gap: int = 0
    padding: bool = False  # It only wakes or flushes the device, and its answers are dropped.


class InFlight:
    def __init__(self) -> None:
        self.sent = 0
        self.returned = 0  # It counts those that are known to be lost, too.
        self.matched = 0
        self.wanted = 0  # How far the answers matter: only padding was sent after that.
        self._batches: deque[Batch] = deque()
        self._arrivals: deque[Arrival] = deque()
        self._signal = self._noise = self._overlap = 0.0
        self._values = 0

    @property
    def in_flight(self) -> int:
        return self.sent - self.returned

    @property
    def owed(self) -> int:
        return max(0, self.wanted - self.matched)

    def note_sent(self, batch: Batch) -> None:
        self._batches.append(batch)
        self.sent += len(batch.items)
        if not batch.padding:
            self.wanted = self.sent

    def note_returned(self, arrival: Arrival) -> None:
        if arrival.lost or len(arrival.items):
            self._arrivals.append(arrival)
            self.returned += arrival.lost + len(arrival.items)

    def matches(self) -> Iterator[tuple[Batch, Arrival]]:
        """Pairs of one length, each arrival either all lost or all there.

        What comes back early, as from a delay line full of zeros, waits until its turn is sent.
        """
        while self._batches and self._arrivals:
            items, lost, tags = self._arrivals.popleft()
            batch = self._take(lost or len(items))
            count = len(batch.items)
            if lost:
                answer = Arrival(items[:0], count)
                rest = Arrival(items, lost - count, tags)
            else:
                answer = Arrival(items[:count], 0, [tag for tag in tags if tag.index < count])
                later = [
                    tag._replace(index=tag.index - count) for tag in tags if tag.index >= count
                ]
                rest = Arrival(items[count:], 0, later)
                self._compare(batch, answer.items)
            if rest.lost or len(rest.items):
                self._arrivals.appendleft(rest)
            self.matched += count
            yield batch, answer

    @property
    def snr_db(self) -> float | None:
        """The power sent over that of the difference, if the answers are the same kind of item."""
        if self._signal and self._noise:
            return 10 * math.log10(self._signal / self._noise)
        return None

    @property
    def misaligned(self) -> bool:
        """Whether the gain from items to answers is off 1 by a tenth more than noise explains."""
        chance = 5 * math.sqrt(self._signal * self._noise / max(self._values, 1))
        return abs(self._overlap) > self._signal / 10 + chance

    def _take(self, most: int) -> Batch:
        """The oldest items in flight, as far as they are of one kind and have no gap among them."""
        first = self._batches.popleft()
        parts, count, last = [first.items], len(first.items), first
        while count < most and self._batches and self._continues(first):
            last = self._batches.popleft()
            parts.append(last.items)
            count += len(last.items)
        if count > most:
            parts[-1], rest = last.items[: most - count], last.items[most - count :]
            self._batches.appendleft(last._replace(items=rest, gap=0))
        return first._replace(items=parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _continues(self, batch: Batch) -> bool:
        return self._batches[0].padding == batch.padding and not self._batches[0].gap

    def _compare(self, batch: Batch, returned: NDArray[Any]) -> None:
        if not batch.padding and returned.shape == batch.items.shape:
            with np.errstate(all="ignore"):
                difference = returned - batch.items
            signal = float(np.vdot(batch.items, batch.items).real)
            noise = float(np.vdot(difference, difference).real)
            if math.isfinite(signal + noise):
                self._signal += signal
                self._noise += noise
                self._overlap += float(np.vdot(batch.items, difference).real)
                self._values += returned.size
