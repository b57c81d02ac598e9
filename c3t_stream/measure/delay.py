"""End-to-end delay, joined by index: when each sample was due, and when it reached the sink."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numba.extending import register_jitable

from c3t_stream.jit.kernel import Doubles, without_gil
from c3t_stream.measure.histogram import ROWS, Histogram, Integers, record
from c3t_stream.measure.host import Stalls
from c3t_stream.measure.trace_rows import BEGAN, CAME, COUNT, DEPARTURE_COLUMNS, INDEX, LEFT

# The most messages that wait for their other end. Beyond it the oldest are forgotten.
BACKLOG = 2**20

_BINS = 512
_BIN_WIDTH, _IN_TIME, _JOINED, _SAMPLES, _THINNED, _STALLED_UNTIL, _OVERDUE = range(7)
# The first delay, and the sums of the others' differences from it and of their squares; the usual
# delay; and the figures of `Stalls`.
_FIRST, _OFF, _OFF_SQUARED, _USUAL, _STALLED, _EXCESS, _WORST = range(7)
# A sample is in the tail if it took over twice the usual delay, and at least this much more, in ns.
_LEAST_EXCESS = 100_000.0

# Is given a row for each sample: its index, and its due time and its delay in nanoseconds.
DelayWriter = Callable[[Integers], None]


class DelayMeter:
    """It reads the departures of the source and of the sink; see trace_rows.py.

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
        self._sent = self._arrived = np.zeros((0, DEPARTURE_COLUMNS), np.int64)
        self._state = np.array([10**6, 0, 0, 0, per_sample.denominator > 1, 0, 0])
        self._sums = np.zeros(7)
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

    @property
    def jitter_us(self) -> float | None:
        """The standard deviation of the delay."""
        if not (count := self.histogram.count):
            return None
        variance = self._sums[_OFF_SQUARED] / count - (self._sums[_OFF] / count) ** 2
        return round(math.sqrt(max(0.0, variance)) / 1000, 3)

    @property
    def has_tail(self) -> bool:
        """One worth a word: more than one sample in a thousand, or one that missed the deadline."""
        if not (delay := self.histogram.percentiles()):
            return False
        edge = _edge_of_tail(1000 * delay.p50)
        return 1000 * delay.p999 > edge or 1000 * delay.max > max(edge, self._deadline)

    def take_stalls(self) -> Stalls:
        """Those since the last call."""
        stalls = Stalls._make([*self._sums[_STALLED:].tolist(), bool(self._state[_OVERDUE])])
        self._sums[_STALLED:] = 0
        if self.histogram.count:
            self._sums[_USUAL] = 1000 * self.histogram.quantiles(np.array([0.5]))[0]
        return stalls

    def add_sent(self, rows: Integers) -> None:
        self._sent = extended(self._sent, rows)
        if self.origin is None and len(rows):
            self.origin = int(rows[0, BEGAN if self._period else LEFT])

    def add_arrived(self, rows: Integers) -> None:
        if self._items != self._samples:
            rows = rows.copy()
            ends = (rows[:, INDEX] + rows[:, COUNT]) * self._samples // self._items
            rows[:, INDEX] = rows[:, INDEX] * self._samples // self._items
            rows[:, COUNT] = ends - rows[:, INDEX]
        self._arrived = extended(self._arrived, rows)

    def join(self) -> None:
        room = min(self._sent[:, COUNT].sum(), self._arrived[:, COUNT].sum()) if self._write else 0
        log, before = np.empty((room, 3), np.int64), self.histogram.count
        if not before:
            self._sums[_USUAL] = self._first_guess()
        tables = self._state, self._sums, self.histogram.table, self._timeline, log
        sent, arrived = _join(
            self._sent, self._arrived, self._period, self._deadline, self.origin or 0, *tables
        )
        self._sent, self._arrived = self._sent[sent:], self._arrived[arrived:]
        if self._write:
            self._write(log[: self.histogram.count - before])

    def _first_guess(self) -> float:
        """The usual delay, from the first messages to arrive: the histogram is still empty."""
        sent, arrived = self._sent, self._arrived
        if not len(sent) or not len(arrived):
            return 0.0
        rows = sent[(np.searchsorted(sent[:, INDEX], arrived[:, INDEX], "right") - 1).clip(0)]
        ahead = (arrived[:, INDEX] - rows[:, INDEX]) * self._period
        delays = arrived[:, CAME] - rows[:, BEGAN if self._period else LEFT] - ahead
        return float(np.sort(delays)[len(delays) // 2])

    def timeline(self) -> list[tuple[float, float, float]]:
        """Seconds from the start, and the mean and the worst delay there in microseconds."""
        width = int(self._state[_BIN_WIDTH])
        return [
            ((number + 0.5) * width / 1e9, total / count / 1000, worst / 1000)
            for number, (count, total, worst) in enumerate(self._timeline.tolist())
            if count
        ]


def as_played(departures: Integers, period: float) -> Integers:
    """A row for each item of a sink that puts them out a `period` apart, the last as it leaves."""
    counts = departures[:, COUNT]
    rows = np.repeat(departures, counts, axis=0)
    behind = np.repeat(np.cumsum(counts), counts) - 1 - np.arange(len(rows))
    rows[:, INDEX] += rows[:, COUNT] - 1 - behind
    rows[:, COUNT], rows[:, CAME] = 1, rows[:, LEFT] - behind * period
    return rows


def extended(waiting: Integers, rows: Integers) -> Integers:
    return np.concatenate([waiting, rows])[-BACKLOG:] if len(waiting) else rows


@without_gil(
    f"{ROWS}, {ROWS}, float64, float64, int64, "
    "int64[::1], float64[::1], float64[::1], float64[:, ::1], int64[:, ::1]"
)
def _join(
    sent: Integers,
    arrived: Integers,
    period: float,
    deadline: float,
    origin: int,
    state: Integers,
    sums: Doubles,
    histogram: Doubles,
    timeline: Doubles,
    log: Integers,
) -> tuple[int, int]:
    """Record the samples that are in both, and return how many rows of each are used up."""
    left = came = logged = 0
    while left < len(sent) and came < len(arrived):
        first = max(sent[left, INDEX], arrived[came, INDEX], state[_JOINED])
        sent_end = sent[left, INDEX] + sent[left, COUNT]
        arrived_end = arrived[came, INDEX] + arrived[came, COUNT]
        end = min(sent_end, arrived_end)
        # Unpaced samples that left together and came together have one delay.
        count = 1 if period or len(log) else max(1, end - first)
        for index in range(first, end, count):
            due = sent[left, BEGAN if period else LEFT] + int((index - sent[left, INDEX]) * period)
            delay = arrived[came, CAME] - due
            state[_SAMPLES] += count
            state[_IN_TIME] += count * (delay <= deadline)
            if delay < 0 and state[_THINNED]:
                continue  # A decimator has sent its item without waiting for this sample.
            _add_to_sums(sums, state, due, delay, count)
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
def _edge_of_tail(usual: float) -> float:
    return usual + max(usual, _LEAST_EXCESS)


@register_jitable
def _add_to_sums(sums: Doubles, state: Integers, due: int, delay: int, count: int) -> None:
    if not sums[_FIRST]:
        sums[_FIRST] = delay
    off = delay - sums[_FIRST]
    sums[_OFF] += off * count
    sums[_OFF_SQUARED] += off * off * count
    state[_OVERDUE] = delay > _edge_of_tail(sums[_USUAL])
    if state[_OVERDUE]:
        sums[_WORST] = max(sums[_WORST], delay - sums[_USUAL])
        overdue_from = max(due + int(sums[_USUAL]), state[_STALLED_UNTIL])
        sums[_STALLED] += max(0, due + delay - overdue_from)
        sums[_EXCESS] += (delay - sums[_USUAL]) * count
        state[_STALLED_UNTIL] = max(due + delay, overdue_from)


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
