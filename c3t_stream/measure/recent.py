"""The last items of a stream, for a scope."""

from collections import deque

import numpy as np

from c3t_stream.measure.distortion import Runs, Values
from c3t_stream.measure.histogram import Integers
from c3t_stream.measure.trace_rows import COUNT, INDEX

_MOST_ITEMS, _MOST_BYTES, _MOST_STRETCHES = 4096, 2**16, 256


def kept_items(item_bytes: int) -> int:
    return max(1, min(_MOST_ITEMS, _MOST_BYTES // item_bytes))


class Recent:
    """Adding copies nothing: it holds on to stretches, each with the index of its first item."""

    def __init__(self) -> None:
        self._stretches: deque[tuple[int, Values]] = deque(maxlen=_MOST_STRETCHES)
        self._start = 0

    def add(self, index: int, items: Values) -> None:
        if len(items):
            self._stretches.append((index, items))
            self._start = index + len(items) - kept_items(items[:1].nbytes)
            while self._stretches[0][0] + len(self._stretches[0][1]) <= self._start:
                self._stretches.popleft()

    def add_trace(self, departures: Integers, items: Values) -> None:
        """`items` are those of the `departures`, as far as the trace had room for them."""
        ends = np.cumsum(departures[: len(items), COUNT]).clip(0, len(items))
        counts, runs = np.diff(ends, prepend=0), Runs()
        runs.add(departures[: len(ends), INDEX][counts > 0], counts[counts > 0], items)
        for index, stretch in runs:
            self.add(index, stretch)

    def items(self) -> Values:
        """In floating point, with NaN where one is missing."""
        if not self._stretches:
            return np.zeros(0)
        (first, _), (last, items) = self._stretches[0], self._stretches[-1]
        start, kind = (
            min(max(first, self._start), last + len(items)),
            np.result_type(items, np.float32),
        )
        window = np.full((last + len(items) - start, *items.shape[1:]), np.nan, kind)
        for index, stretch in self._stretches:
            place = window[max(0, index - start) :]
            inside = stretch[max(0, start - index) :][: len(place)]
            place[: len(inside)] = inside
        return window
