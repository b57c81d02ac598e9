"""What drives a worker's sources and listeners.

A driver's `serve` passes on what is there to be sent, and returns whether its stream goes on. If
`may_block`, no other driver is waiting, and it may block for a moment.
"""

import ctypes
from collections.abc import Sequence
from time import monotonic_ns
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.jit.intrinsics import give_way, now, sleep_until
from c3t_stream.jit.kernel import without_gil
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import MAX_WAIT, Listener, Source
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.kernel_chain import BURST, Express
from c3t_stream.runtime.scheduler.node import Node, items_a_message
from c3t_stream.runtime.scheduler.trace import DEPARTURE

_MAX_WAIT_NS = int(MAX_WAIT * 1e9)
_ENDLESS = 2**62
_HEAD_START = 10_000
_BRIEF_BURST = 2_000_000
_GLANCE = 1e-4
_PR_SET_TIMERSLACK = 29

_departure = DEPARTURE.pack


class Pacer:
    """Asks a source for what is due, on absolute deadlines, and never waits to fill a message."""

    def __init__(self, node: Node, source: Source, polite: bool) -> None:
        """A `polite` one lets other workers have its core while it spins."""
        self._polite = polite
        stream = source.output_stream
        self.node, self._source, self._work = node, source, source.work
        self.spin = int(source.spin_us * 1000)
        self._far_ahead = self.spin + _MAX_WAIT_NS
        self._period = 1e9 / stream.rate if source.paced and stream.rate else 0.0
        node.period = self._period
        self._chunk = min(source.chunk or _ENDLESS, items_a_message(stream))
        self._samples = _ENDLESS if source.samples is None else source.samples
        self._wait_until = _wait_until.compile()
        self._origin = 0
        # An express can do the last of the waiting, with its call from Python already made.
        first, *others = node.outlets
        self._express = first if isinstance(first, Express) and not others else None
        self._head_start = min(self.spin, _HEAD_START) if self._express else 0
        # It can also take several overdue messages of one item in one call.
        self._singly = bool(self._express and self._period and source.chunk == 1)
        if self._express and self._singly:
            self._chunk = min(BURST, self._express.most)
        self._burst, self._burst_began = 1, 0

    def start_clock(self, origin: int) -> None:
        self._origin = origin
        # Linux otherwise lets each of this thread's sleeps run 50 us over.
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)

    @property
    def ended(self) -> bool:
        return self.node.ended

    @property
    def due(self) -> int:
        """When it next wants to be served. Among unpaced sources, the one that lags comes first."""
        sent = self.node.sent
        return self._origin + int(sent * self._period) if self._period else sent

    def waitables(self) -> Sequence[Any]:
        return ()

    def serve(self, may_block: bool) -> bool:
        node, period, count = self.node, self._period, self._chunk
        node.position = index = node.sent
        try:
            if period:
                due = self._origin + int(index * period)
                ahead = due - monotonic_ns()
                if ahead > self._far_ahead and index < self._samples:
                    self._wait_until(due - ahead + _MAX_WAIT_NS, 0, False)
                    return True
                if count > 1:
                    count = 1 if ahead > 0 else min(count, 1 + int(-ahead / period))
                    if count > 1 and self._singly:
                        count = min(count, self._next_burst(due - ahead))
            elif index < self._samples and not self._source.ready(
                MAX_WAIT if may_block else _GLANCE
            ):
                return True
            else:
                due, ahead = monotonic_ns(), 0
            if index + count > self._samples:
                count = self._samples - index
            # The items are fetched before they are due, so that fetching does not delay them.
            items = self._work(count) if count > 0 else None
            if items is None or not 0 < len(items) <= count:
                self._end_on(items, count)
                return False
            if ahead > self._head_start:
                self._wait_until(due - self._head_start, self.spin - self._head_start, self._polite)
            if self._express:
                self._express.not_before = due
            if self._singly and len(items) > 1:
                self._catch_up(node.conformed(items), due)
            else:
                node.emit(items, due)
        except (Exception, SystemExit) as error:
            raise Failure(node.step.name, error) from error
        return True

    def _next_burst(self, began: int) -> int:
        """Bursts grow only while they are brief, since the worker hears no orders during one."""
        brief = began - self._burst_began < _BRIEF_BURST
        self._burst, self._burst_began = min(2 * self._burst, BURST) if brief else 1, began
        return self._burst

    def _catch_up(self, items: Items, since: int) -> None:
        """Send overdue items, still one a message."""
        node, express, first, left = self.node, self._express, self.node.sent, monotonic_ns()
        assert express
        if node.waiting_tags or first != express.position:
            for number, item in enumerate(items[:, None]):
                node.emit(item, since + int(number * self._period))
            return
        express.accept_singly(first, items)
        node.sent += len(items)
        rows, origin, period = node.trace.departures, self._origin, self._period
        for index in range(first, node.sent):
            rows += _departure(index, 1, origin + int(index * period), left)
        if node.trace.room:
            node.trace.values += items.tobytes()

    def _end_on(self, items: Items | None, count: int) -> None:
        if items is not None and len(items):
            raise C3TError(f"it was asked for {count} items, and gave {len(items)}")
        self.node.end()


class ListenerDriver:
    """Lets a listener take what has come from outside."""

    def __init__(self, node: Node, listener: Listener) -> None:
        self.node, self._listener = node, listener

    @property
    def ended(self) -> bool:
        return self.node.ended

    def waitables(self) -> Sequence[Any]:
        return self.node.call(self._listener.waitables)

    def serve(self, may_block: bool) -> bool:
        try:
            self._listener.listen(may_block)
        except (Exception, SystemExit) as error:
            raise Failure(self.node.step.name, error) from error
        return not self.node.ended


@without_gil("int64, int64, boolean")
def _wait_until(deadline: int, spin: int, polite: bool) -> None:
    while now() < deadline - spin:
        sleep_until(deadline - spin)
    while now() < deadline:
        if polite:
            give_way()
