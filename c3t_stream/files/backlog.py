"""What waits in the pipes on either side of a run, where the meter cannot see it."""

import math
import time
from collections import deque

from c3t_stream.files.base import Reader, Writer
from c3t_stream.files.streams import Wait

_NOTABLE_MS = 100
_SETTLING_SECONDS = 0.005  # In which a writer that the full pipe held up catches up.
_STALLED_SECONDS = 1.0


class InputBacklog:
    """The items that wait to be read. With a `bound_ms`, those that are older are dropped."""

    def __init__(self, reader: Reader, rate: float, bound_ms: float | None) -> None:
        self._reader, self._rate = reader, rate
        self._bound = None if bound_ms is None else max(1, int(bound_ms * rate / 1000))
        self._most = self._taken = self.dropped = self._dropped_first = 0
        self._began: float | None = None

    @property
    def most_ms(self) -> float:
        return 1000 * self._most / self._rate

    def settle(self, wait: Wait) -> bool:
        """Drop what came before the run, if that is too much. Say whether the run can begin."""
        if self._began or not self._bound or (waiting := self._waiting()) <= self._bound:
            return True
        self._dropped_first += self._drop(waiting)
        wait((), min(_SETTLING_SECONDS, self._bound / self._rate / 2), ())
        return False

    def before_read(self) -> int:
        """How many items have just been dropped from the stream."""
        self._began = self._began or time.monotonic()
        waiting = self._waiting()
        if not self._bound or waiting <= self._bound:
            return 0
        # To half the bound, so that a slow graph leaves a few gaps and not one at each read.
        return self._drop(waiting - (self._bound + 1) // 2)

    def count(self, taken: int) -> None:
        self._taken += taken

    def warning(self, seconds: float) -> str | None:
        """None before the pipe has been read for so many `seconds`."""
        if self.dropped:
            later = self.dropped - self._dropped_first
            return (
                f"{self.dropped:,} samples had waited too long in the pipe, and were dropped: "
                f"{self._dropped_first:,} from before the run, and {later:,} that count as lost"
            )
        elapsed = time.monotonic() - (self._began or math.inf)
        # What is fed from a file comes far faster than its rate, and has no time to be late for.
        is_live = elapsed > seconds and 0 < self._taken - self._most < 4 * self._rate * elapsed
        if self.most_ms < _NOTABLE_MS or not is_live:
            return None
        return (
            f"a backlog of {self.most_ms:,.0f} ms or more waited in the pipe, which the delay "
            f"leaves out. If it is live, drop that with --max-backlog MS, or max_backlog_ms"
        )

    def _waiting(self) -> int:
        waiting = self._reader.waiting
        self._most = max(self._most, waiting)
        return waiting

    def _drop(self, count: int) -> int:
        left = count
        while left and (items := self._reader.read(left)) is not None:
            left -= len(items)
        self.dropped += count - left
        return count - left


class OutputBacklog:
    """The items that the pipe's reader has yet to take, of which `bound_ms` may wait."""

    def __init__(self, writer: Writer, rate: float | None, bound_ms: float | None) -> None:
        self._writer, self._stream = writer, writer.stream
        self._bound = max(1, int(bound_ms * rate / 1000)) if bound_ms and rate else math.inf
        self._writes = deque[tuple[int, int, int, float]]()  # From and to which byte, items, when.
        self._items = 0  # In those writes.
        self._written = self._read = self._stream.written
        self._counted, self._moved = writer.count, time.monotonic()
        self.most_ms = 0.0

    def room(self) -> float:
        """How many more items the bound allows."""
        now, stream = time.monotonic(), self._stream
        if fresh := self._writer.count - self._counted:
            self._writes.append((self._written, stream.written, fresh, now))
            self._written, self._counted = stream.written, self._writer.count
            self._items += fresh
        read = stream.written - stream.unread()
        if read > self._read or not self._writes:
            self._read, self._moved = read, now
        while self._writes and self._writes[0][1] <= read:
            self._items -= self._writes.popleft()[2]
        if not self._writes:
            return self._bound
        start, end, count, when = self._writes[0]
        self.most_ms = max(self.most_ms, 1000 * (now - when))
        return self._bound - self._items + count * max(0, read - start) // (end - start)

    def wait_for_room(self, wait: Wait) -> float:
        """A reader that has stalled may be waiting for our end, so its pipe is left to fill."""
        pause = 5e-5
        while (room := self.room()) < 1:
            if time.monotonic() - self._moved > _STALLED_SECONDS:
                return math.inf
            wait((), pause, ())
            pause = min(2 * pause, 0.002)
        return room

    @property
    def is_notable(self) -> bool:
        return self.most_ms > _NOTABLE_MS
