"""What drives a worker's sources and listeners.

A driver's `serve` passes on what is there to be sent, and returns whether its stream goes on. If
`may_block`, no other driver is waiting, and it may block for a moment.
"""

import ctypes
from collections.abc import Sequence
from time import monotonic_ns
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.jit.intrinsics import call_c, now
from c3t_stream.jit.kernel import without_gil
from c3t_stream.measure.trace_rows import DEPARTURE
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import MAX_WAIT, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.node import Node, items_a_message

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
            if ahead > 0:
                self._wait_until(due, self.spin, self._polite)
            node.emit(items, due)
        except (Exception, SystemExit) as error:
            raise Failure(node.step.name, error) from error
        return True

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
        call_c("usleep", max(0, deadline - spin - now()) // 1000)
    while now() < deadline:
        if polite:
            call_c("sched_yield")
