"""End-to-end delay, joined by index: when each sample was due, and when it reached the sink."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numba.extending import register_jitable

from c3t_stream.jit.kernel import Doubles, without_gil
from c3t_stream.measure.histogram import ROWS, Histogram, Integers, record

# The most messages that wait for their other end. Beyond it the oldest are forgotten.
BACKLOG = 2**20

_BINS = 512
_BIN_WIDTH, _IN_TIME, _JOINED, _SAMPLES, _THINNED = range(5)

# Is given a row for each sample: its index, and its due time and its delay in nanoseconds.
DelayWriter = Callable[[Integers], None]


class DelayMeter:
    """It reads the departures of the source and of the sink; see stages.py for their rows.

    `period` is the time between samples if the source is paced, and else 0. A paced sample is due
    at its time, and any other when it leaves the source. It has arrived once the sink has the last
    of the items that stand for it.
    """

    def __init__(
        self, period: float, per_sample: Fraction, deadline: float, write: DelayWriter | None = None
    ) -> None:
        self.histogram = Histogram()
        self.origin: int | None = None  # When the first sample was due.
        self._period, self._deadline, self._write = period, deadline, write
        self._items, self._samples = per_sample.as_integer_ratio()
        self._sent = self._arrived = np.zeros((0, 4), np.int64)
        self._state = np.array([10**6, 0, 0, 0, per_sample.denominator > 1])
        # For each bin of time: the count, the sum and the worst of its delays.
        self._timeline = np.zeros((_BINS, 3))

    @staticmethod
    def compile() -> None:
        _join.compile()

    @property
    def samples(self) -> int:
        return int(self._state[_SAMPLES])

    @property
    def in_time(self) -> int:
        return int(self._state[_IN_TIME])

    def add_sent(self, rows: Integers) -> None:
        self._sent = extended(self._sent, rows)
        if self.origin is None and len(rows):
            self.origin = int(rows[0, 2 if self._period else 3])

    def add_arrived(self, rows: Integers) -> None:
        if self._items != self._samples:
            rows = rows.copy()
            ends = (rows[:, 0] + rows[:, 1]) * self._samples // self._items
            rows[:, 0] = rows[:, 0] * self._samples // self._items
            rows[:, 1] = ends - rows[:, 0]
        self._arrived = extended(self._arrived, rows)

    def join(self) -> None:
        room = min(self._sent[:, 1].sum(), self._arrived[:, 1].sum()) if self._write else 0
        log, before = np.empty((room, 3), np.int64), self.histogram.count
        tables = self._state, self.histogram.table, self._timeline, log
        sent, arrived = _join(
            self._sent, self._arrived, self._period, self._deadline, self.origin or 0, *tables
        )
        self._sent, self._arrived = self._sent[sent:], self._arrived[arrived:]
        if self._write:
            self._write(log[: self.histogram.count - before])

    def timeline(self) -> list[tuple[float, float, float]]:
        """Seconds from the start, and the mean and the worst delay there in microseconds."""
        width = int(self._state[_BIN_WIDTH])
        return [
            ((number + 0.5) * width / 1e9, total / count / 1000, worst / 1000)
            for number, (count, total, worst) in enumerate(self._timeline.tolist())
            if count
        ]


def extended(waiting: Integers, rows: Integers) -> Integers:
    return np.concatenate([waiting, rows])[-BACKLOG:] if len(waiting) else rows


@without_gil(
    f"{ROWS}, {ROWS}, float64, float64, int64, "
    "int64[::1], float64[::1], float64[:, ::1], int64[:, ::1]"
)
def _join(
    sent: Integers,
    arrived: Integers,
    period: float,
    deadline: float,
    origin: int,
    state: Integers,
    histogram: Doubles,
    timeline: Doubles,
    log: Integers,
) -> tuple[int, int]:
    """Record the samples that are in both, and return how many rows of each are used up."""
    left = came = logged = 0
    while left < len(sent) and came < len(arrived):
        first = max(sent[left, 0], arrived[came, 0], state[_JOINED])
        sent_end, arrived_end = sent[left, 0] + sent[left, 1], arrived[came, 0] + arrived[came, 1]
        end = min(sent_end, arrived_end)
        # Unpaced samples that left together and came together have one delay.
        count = 1 if period or len(log) else max(1, end - first)
        for index in range(first, end, count):
            due = sent[left, 2] + int((index - sent[left, 0]) * period) if period else sent[left, 3]
            delay = arrived[came, 2] - due
            state[_SAMPLES] += count
            state[_IN_TIME] += count * (delay <= deadline)
            if delay < 0 and state[_THINNED]:
                continue  # A decimator has sent its item without waiting for this sample.
            record(histogram, float(delay), count)
            _add_to_timeline(timeline, state, min(max(0, due - origin), 2**60), delay, count)
            if logged < len(log):
                log[logged, 0], log[logged, 1], log[logged, 2] = index, due - origin, delay
                logged += 1
        state[_JOINED] = max(first, end)
        left += sent_end == end
        came += arrived_end == end
    return left, came


@register_jitable
def _add_to_timeline(timeline: Doubles, state: Integers, time: int, delay: int, count: int) -> None:
    while time >= state[_BIN_WIDTH] * _BINS:
        state[_BIN_WIDTH] *= 2
        for number in range(_BINS):
            samples, total, worst = timeline[number, 0], timeline[number, 1], timeline[number, 2]
            timeline[number] = 0
            _add_to_bin(timeline, number // 2, samples, total, worst)
    _add_to_bin(timeline, time // state[_BIN_WIDTH], count, float(delay) * count, delay)


@register_jitable
def _add_to_bin(timeline: Doubles, number: int, count: float, total: float, worst: float) -> None:
    timeline[number, 0] += count
    timeline[number, 1] += total
    timeline[number, 2] = max(timeline[number, 2], worst)
