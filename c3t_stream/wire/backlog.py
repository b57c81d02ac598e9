"""What waits outside the graph, where the meter cannot see it: before a source, or after a sink."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic_ns
from typing import Any

import numpy as np
from numba.extending import register_jitable

from c3t_stream.jit.state import State
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.reading import Arrival, merged

USUAL_MS = 250.0  # A longer wait gets a warning, unless the user has set another bound.
# A source that has found its socket empty within this many nanoseconds is not behind.
_BEHIND = 50_000_000

_SECOND, _MS = 10**9, 10**6
_MANY_MESSAGES = 256
_TURN = 10 * _MS
_LEAST_ROOM = 1024  # Bytes.
_STALLED = 3 * _SECOND
_MARK_EVERY, _MARKS = 2 * _MS, 1024


@dataclass
class _Waiting:
    """Items that came evenly from `first` to `last`."""

    arrival: Arrival
    first: float
    last: float

    def cut(self, count: int) -> Arrival:
        """Remove the first `count` items, with the gap before them."""
        items, lost, tags = self.arrival
        later = [tag._replace(index=tag.index - count) for tag in tags if tag.index >= count]
        self.first += (self.last - self.first) * min(1, count / max(1, len(items) - 1))
        self.arrival = Arrival(items[count:], 0, later)
        return Arrival(items[:count], lost, [tag for tag in tags if tag.index < count])


class SourceBacklog:
    """Holds what a source has read and not yet passed on, and knows how long that has waited.

    The kernel stamps datagrams. What else was found in one go is taken to have come evenly since
    the source last looked. With `most_ms`, what is older than that is dropped.
    """

    def __init__(self, most_ms: float | None, rate: float | None, warn: Warn) -> None:
        self.dropped, self.longest = 0, 0.0
        self.looked = monotonic_ns()
        self._most, self._rate, self._warn = most_ms and most_ms * _MS, rate, warn
        self.behind_after = int(min(_BEHIND, self._most / 2) if self._most else _BEHIND)
        self.bytes_a_look = 2**22 if most_ms else 2**18
        self._waiting: deque[_Waiting] = deque()
        self._is_first_look = True
        self._start_up: _StartUp | None = None
        self._piece, self._taken_at = 1, 0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def is_overdue(self) -> bool:
        return monotonic_ns() - self.looked > self.behind_after

    def add(
        self, arrivals: Sequence[Arrival], stamps: tuple[int, int] | None, in_messages: bool
    ) -> None:
        """Take all that one look has found, and the kernel's times of its first and last items."""
        since, now, at_start = self.looked, monotonic_ns(), self._is_first_look
        self.looked, self._is_first_look = now, False
        total = sum(len(each.items) for each in arrivals)
        if at_start and total and not stamps:
            if self._rate:
                since = max(since, now - int(_SECOND * total / self._rate))
            elif not self._most:
                self._start_up, since = _StartUp(total, now - since, now), now
        # The items of one message came together.
        parts = len(arrivals) if in_messages else total
        first, last = stamps or (since + (now - since) / max(1, parts), now)
        step, place = (last - first) / max(1, total - 1), 0
        for arrival in merged(arrivals) if len(arrivals) > _MANY_MESSAGES else arrivals:
            began, place = first + step * place, place + len(arrival.items)
            self._waiting.append(_Waiting(arrival, began, max(began, first + step * (place - 1))))

    def take(self) -> Arrival:
        """The next items to pass on. Those dropped before them count as their gap."""
        now, head = monotonic_ns(), self._waiting[0]
        count = len(head.arrival.items)
        age = now - head.first if count else 0
        if self._most and age > self._most:
            return self._drop(head, now - self._most / 2)
        self._note(age)
        if self._most and age > min(_TURN, self._most / 4):
            # A slow graph gets small pieces, or the rest of a large one would age unseen.
            quick = now - self._taken_at < min(_TURN, self._most / 4)
            self._piece = max(1, min(2 * self._piece, 2**16) if quick else self._piece // 2)
            self._taken_at = now
            if self._piece < count:
                return head.cut(self._piece)
        return self._waiting.popleft().arrival

    def note_progress(self, items: int) -> None:
        """Learn how many items have come in all, which tells the rate of a peer."""
        if self._start_up and (waited := self._start_up.waited(items)) is not None:
            self._start_up = None
            self._note(waited)

    def figures(self) -> dict[str, float]:
        figures = {"backlog_ms": round(self.longest / _MS, 1)} if self.longest > _BEHIND else {}
        return figures | ({"dropped": self.dropped} if self._most else {})

    def _drop(self, head: _Waiting, before: float) -> Arrival:
        """Drop down to half the bound, so that there are few gaps."""
        nothing, lost = head.arrival.items[:0], 0
        while self._waiting and (head := self._waiting[0]).first < before:
            count = len(head.arrival.items)
            if head.last < before:
                gone = self._waiting.popleft().arrival
            else:
                share = (before - head.first) / (head.last - head.first)
                gone = head.cut(max(1, int(share * (count - 1))))
            self.dropped += len(gone.items)
            lost += gone.lost + len(gone.items)
            if len(gone.items) < count:
                break
        self._warn("it drops items that have waited for longer than max_backlog_ms")
        return Arrival(nothing, lost)

    def _note(self, age: float) -> None:
        self.longest = max(self.longest, age)
        if not self._most and age > USUAL_MS * _MS:
            self._warn(
                f"items waited more than {USUAL_MS:g} ms to be read, which the delay leaves out: "
                f"see its backlog_ms, and set max_backlog_ms to drop them"
            )


@dataclass
class _StartUp:
    """How long the `items` that a source found at its start had waited shows in the later rate."""

    items: int
    longest: int
    ended: int
    _mark: tuple[int, int] | None = None

    def waited(self, items: int) -> float | None:
        now = monotonic_ns()
        if not self._mark:
            # Not at once, for what was found may be the beginning of a burst.
            self._mark = (now, items) if now > self.ended + _SECOND / 4 else None
            return None
        elapsed, more = now - self._mark[0], items - self._mark[1]
        if elapsed < _SECOND / 4:
            return None
        return min(self.longest, self.items * elapsed / more) if more else 0


@register_jitable
def count_sent(tally: Any, size: int, items: int, time: int) -> None:
    if time >= tally.next_mark:
        mark = tally.marks[tally.marked % _MARKS]
        mark[0], mark[1] = time, tally.sent
        tally.marked += 1
        tally.next_mark = time + _MARK_EVERY
    tally.sent += size
    tally.items += items
    tally.messages += 1


class SinkBacklog:
    """Measures how long what a sink has sent waits for its peer, and says how much more may go.

    Whoever sends calls `count_sent` on `tally`, and may go on until its bytes `sent` reach `until`.
    Its ring of `marks` tells when each count of bytes was reached.
    """

    def __init__(
        self, endpoint: Endpoint, most_ms: float | None, bytes_a_second: float | None, warn: Warn
    ) -> None:
        self.age = self.longest = 0.0
        self.usual_items = 1  # In a message, while the peer kept up.
        self._endpoint, self._warn, self._bounded = endpoint, warn, most_ms is not None
        self._span = (most_ms or USUAL_MS) * _MS
        self._least = int(bytes_a_second * self._span / _SECOND) if bytes_a_second else _LEAST_ROOM
        self.tally = State(
            sent=0,
            until=max(1, self._least),
            items=0,
            messages=0,
            marks=np.zeros((_MARKS, 2), np.int64),
            marked=0,
            next_mark=0,
        )
        now = monotonic_ns()
        self._sends = deque([(now, 0)])  # When each count of bytes had been sent,
        self._reads = deque([(now, 0)])  # and read.
        self._marks_taken = 0
        self._last_read, self._lagged = now, -_STALLED

    @property
    def room(self) -> int:
        return int(self.tally.until - self.tally.sent)

    @property
    def peer_lags(self) -> bool:
        return monotonic_ns() < self._lagged + _STALLED

    def note_sent(self, size: int, items: int) -> None:
        count_sent(self.tally, size, items, monotonic_ns())

    def look(self) -> None:
        tally, now = self.tally, monotonic_ns()
        unread = min(self._endpoint.unread(), tally.sent) if self._endpoint.has_queue else 0
        read = tally.sent - unread
        oldest = self._time_of(read)
        self.age = now - oldest if unread else 0
        self.longest = max(self.longest, self.age)
        if not unread or read > self._reads[-1][1]:
            self._last_read = now
        allowed = max(1, self._least, self._read_in_a_span(now, read))
        # A peer that reads nothing at all may be waiting for the end, so its buffers may fill.
        is_reading = now < self._last_read + _STALLED
        # Among several peers, ZeroMQ itself passes over one that is stuck.
        holds = self._bounded and is_reading and not self._endpoint.has_several_peers()
        tally.until = read + allowed if holds else 2**62
        if self.age > self._span / (1 if self.room > 0 else 2):
            self._note_lag(now)

    def figures(self) -> dict[str, float]:
        return {"backlog_ms": round(self.longest / _MS, 1)} if self._endpoint.has_queue else {}

    def _time_of(self, byte: int) -> float:
        tally, sends = self.tally, self._sends
        new = np.arange(max(self._marks_taken, tally.marked - _MARKS), tally.marked)
        self._marks_taken = tally.marked
        sends += map(tuple, tally.marks[new % _MARKS].tolist())
        while len(sends) > 1 and sends[1][1] <= byte:
            sends.popleft()
        return sends[0][0]

    def _read_in_a_span(self, now: int, read: int) -> int:
        reads = self._reads
        reads.append((now, read))
        while reads[1][0] <= now - self._span:
            reads.popleft()
        then, before = reads[0]
        return int((read - before) * min(1, self._span / max(1, now - then)))

    def _note_lag(self, now: int) -> None:
        if self._lagged < 0:
            self.usual_items = max(1, round(self.tally.items / max(1, self.tally.messages)))
        self._lagged = now
        self._warn(
            f"the peer at {self._endpoint.address} does not keep up: items wait for it outside "
            f"the graph, which the delay leaves out; see its backlog_ms, and max_backlog_ms"
        )
