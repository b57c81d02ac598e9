"""Where the time goes: in each block, and on the way to it.

It reads the rows of trace_rows.py. A message's times count once for each of its items.
"""

import numpy as np

from c3t_stream.jit.kernel import Doubles, without_gil
from c3t_stream.measure.delay import extended
from c3t_stream.measure.histogram import ROWS, Histogram, Integers, record
from c3t_stream.measure.trace_rows import (
    ARRIVAL_COLUMNS,
    BEGAN,
    CAME,
    COUNT,
    DEPARTURE_COLUMNS,
    INDEX,
    LEFT,
)


class StageMeter:
    """`period` is the time between items if the stage is a paced source, and else 0."""

    def __init__(self, period: float = 0.0) -> None:
        self.work, self.transit = Histogram(), Histogram()
        self.messages = self.single_messages = self.end = self.busy = self.last_time = 0
        self._period, self._longest = period, 0
        self.first_time: int | None = None
        self._left_upstream = np.zeros((0, DEPARTURE_COLUMNS), np.int64)
        self._arrived = np.zeros((0, ARRIVAL_COLUMNS), np.int64)

    @staticmethod
    def compile() -> None:
        _tally.compile()
        _pair.compile()

    @property
    def items(self) -> int:
        return self.work.count

    def add_departures(self, rows: Integers) -> None:
        if len(rows):
            busy, singles, longest = _tally(rows, self._period, self.work.table)
            self._longest = max(self._longest, longest)
            self.busy += busy
            self.single_messages += singles
            self.messages += len(rows)
            last = rows[-1].tolist()
            self.end, self.last_time = last[INDEX] + last[COUNT], max(last[BEGAN], last[LEFT])
            if self.first_time is None:
                self.first_time = int(rows[0, BEGAN])

    def take_longest(self) -> float:
        """By how much the longest work on a message since the last call was above the mean."""
        longest, self._longest = self._longest, 0
        # A paced source does not work, but waits.
        return 0 if self._period else longest - self.busy / max(1, self.messages)

    def add_upstream_departures(self, rows: Integers) -> None:
        self._left_upstream = extended(self._left_upstream, rows)

    def add_arrivals(self, rows: Integers) -> None:
        self._arrived = extended(self._arrived, rows)

    def join(self) -> None:
        """Pair the two ends of each message on the edge into this stage, by its index."""
        left, arrived = _pair(self._left_upstream, self._arrived, self.transit.table)
        self._left_upstream, self._arrived = self._left_upstream[left:], self._arrived[arrived:]


@without_gil(f"{ROWS}, float64, float64[::1]")
def _tally(departures: Integers, period: float, histogram: Doubles) -> tuple[int, int, int]:
    busy = singles = longest = 0
    for row in range(len(departures)):
        count, spent = departures[row, COUNT], departures[row, LEFT] - departures[row, BEGAN]
        # A paced message begins when its first item is due; the others have waited less. It may
        # be handed over a moment early, to be held until then.
        record(histogram, max(0.0, spent - (count - 1) * period / 2), count)
        busy += spent
        singles += count == 1
        longest = max(longest, spent)
    return busy, singles, longest


@without_gil(f"{ROWS}, {ROWS}, float64[::1]")
def _pair(departures: Integers, arrivals: Integers, histogram: Doubles) -> tuple[int, int]:
    left = arrived = 0
    while left < len(departures) and arrived < len(arrivals):
        ahead = departures[left, INDEX] - arrivals[arrived, INDEX]
        if ahead == 0:
            sent = max(departures[left, BEGAN], departures[left, LEFT])
            record(histogram, float(arrivals[arrived, CAME] - sent), arrivals[arrived, COUNT])
        left += ahead <= 0
        arrived += ahead >= 0
    return left, arrived
