"""What sets a worker's messages going: sources, listeners, edges from other workers, and loops.

A driver's `serve` passes on what is there to be sent, and returns whether its stream goes on. If
`may_block`, no other driver is waiting, and it may wait for a moment. While all of a worker's
drivers are `compiled`, drivers_jit.py serves them in the same way.
"""

import ctypes
from collections.abc import Sequence
from time import monotonic_ns
from typing import Any

import numpy as np
import zmq

from c3t_stream.errors import C3TError
from c3t_stream.jit.intrinsics import call_c, libzmq, now
from c3t_stream.jit.kernel import without_gil
from c3t_stream.measure.trace_rows import LATE
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import MAX_WAIT, Source
from c3t_stream.runtime.graph.kernel_block import as_items_of
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Edge
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler import records
from c3t_stream.runtime.scheduler.bound_kernel import rows_in
from c3t_stream.runtime.scheduler.node import Inlet, Node, items_a_message
from c3t_stream.runtime.scheduler.queue import Queue
from c3t_stream.runtime.scheduler.records import NEVER, DriverRecord, GraphRecord
from c3t_stream.wire.header import Tag, unpack
from c3t_stream.wire.sockets import NO_WAIT

_MAX_WAIT_NS = int(MAX_WAIT * 1e9)
_READ_AHEAD = 5_000_000
_HEAD_START = 10_000
_GLANCE = 1e-4
_LAST_INDEX = 2**60
_PR_SET_TIMERSLACK = 29


class Driver(DriverRecord):
    outlets: list[Inlet]

    @property
    def ended(self) -> bool:
        raise NotImplementedError

    @property
    def compiled(self) -> bool:
        raise NotImplementedError

    @property
    def due(self) -> int:
        """When it next wants to be served, whatever its waitables say."""
        return NEVER

    def waitables(self) -> Sequence[Any]:
        return ()

    def serve(self, may_block: bool) -> bool:
        raise NotImplementedError


class Pacer(Driver):
    """Asks a source for what is due, on absolute deadlines, and never waits to fill a message."""

    def __init__(self, node: Node, source: Source, yields: bool, realtime: bool) -> None:
        """One that `yields` lets other workers have its core while it spins."""
        stream = source.output_stream
        self.kind, self.node_at = records.PACER, node.address
        self.node, self.outlets, self._source, self._yields = node, node.outlets, source, yields
        self.spin = int(source.spin_us * 1000)
        self.period = node.period = 1e9 / stream.rate if source.paced and stream.rate else 0.0
        if realtime:  # A real-time thread that never sleeps is throttled.
            self.spin = min(self.spin, int(self.period / 2))
        self.chunk = min(source.chunk or NEVER, node.most)
        self._samples = NEVER if source.samples is None else source.samples
        self._wait_until = _wait_until.compile()
        self._batch, self.lead = 0, self.spin + _READ_AHEAD
        if _reads_ahead(source):
            in_time = 1 + int(_READ_AHEAD / self.period) if self.period else NEVER
            self._batch = min(in_time, node.most // self.chunk * self.chunk)
        self._ahead = np.empty(0)
        # Compiled code can do the last of the waiting, with its call from Python already made.
        self.hands_over_to: GraphRecord | None = None

    def start_clock(self, origin: int) -> None:
        self.origin = origin
        # Linux otherwise lets each of this thread's sleeps run 50 us over.
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)

    @property
    def ended(self) -> bool:
        return bool(self.node.ended)

    @property
    def compiled(self) -> bool:
        return self._batch > 0

    @property
    def due(self) -> int:
        """Among unpaced sources, the one that lags comes first."""
        return self.origin + int(self.node.sent * self.period) if self.period else self.node.sent

    def refill(self) -> bool:
        """Read ahead, and say whether the stream goes on."""
        node = self.node
        items = node.call(self._fetch, self._batch)
        if items is not None:
            self._ahead = np.ascontiguousarray(node.call(node.conformed, items))
            node.held, self.next_item = len(items), self._ahead.ctypes.data
            if node.sent + node.held >= self._samples:
                self.lead = NEVER  # The end need not wait for its turn.
        return items is not None

    def serve(self, may_block: bool) -> bool:
        node, period, count = self.node, self.period, self.chunk
        if self._batch and not node.held:
            soon = self.due - monotonic_ns() <= self.lead + _MAX_WAIT_NS
            if soon and not self.refill():
                return False
        index = node.sent
        try:
            if period:
                due = self.origin + int(index * period)
                ahead = due - monotonic_ns()
                if ahead > self.spin + _MAX_WAIT_NS and index < self._samples:
                    self._wait_until(due - ahead + _MAX_WAIT_NS, 0, False)
                    self._note_waking(due - ahead + _MAX_WAIT_NS)
                    return True
                count = 1 if ahead > 0 else min(count, 1 + int(-ahead / period))
            elif index < self._samples and not (
                node.held or self._source.ready(MAX_WAIT if may_block else _GLANCE)
            ):
                return True
            else:
                due, ahead = monotonic_ns(), 0
            # The items are fetched before they are due, so that fetching does not delay them.
            items = self._take_held(count) if node.held else self._fetch(count)
            if items is None:
                return False
            if ahead > 0:
                self._wait_for(due, ahead)
            node.emit(items, due)
        except (Exception, SystemExit) as error:
            raise Failure(node.name, error) from error
        return True

    def _fetch(self, count: int) -> Items | None:
        """Up to `count` items from the source. If it has none, its stream is ended."""
        node = self.node
        node.position = index = node.sent
        count = min(count, self._samples - index)
        items = self._source.work(count) if count > 0 else None
        if items is None or not len(items):
            node.end()
            return None
        if len(items) > count:
            raise C3TError(f"it was asked for {count} items, and gave {len(items)}")
        return items

    def _take_held(self, count: int) -> Items:
        items = self._ahead[-self.node.held :][:count]
        self.node.held -= len(items)
        self.next_item += items.nbytes
        return items

    def _wait_for(self, due: int, ahead: int) -> None:
        early = 0
        if self.hands_over_to and not self.node.tags_waiting:
            early, self.hands_over_to.not_before = min(self.spin, _HEAD_START), due
        if ahead > early:
            self._wait_until(due - early, self.spin - early, self._yields)
            self._note_waking(due)

    def _note_waking(self, wanted: int) -> None:
        late = monotonic_ns() - wanted
        self.overslept += late if late > LATE else 0


class ListenerDriver(Driver):
    """Lets a listener take what has come from outside."""

    def __init__(self, node: Node, listener: Listener) -> None:
        self.kind, self.node_at = records.RECEIVER, node.address
        self.node, self.outlets, self._listener = node, node.outlets, listener
        self.spin = int(getattr(listener, "spin_us", 0) * 1000)

    @property
    def ended(self) -> bool:
        return bool(self.node.ended)

    @property
    def compiled(self) -> bool:
        return bool(self.node.receiver_at)

    def waitables(self) -> Sequence[Any]:
        return self.node.call(self._listener.waitables)

    def serve(self, may_block: bool) -> bool:
        node = self.node
        try:
            if not (node.ended or node.finishing):
                self._listener.listen(may_block)
        except (Exception, SystemExit) as error:
            raise Failure(node.name, error) from error
        node.catch_up()
        return not node.ended

    def finish_receiver(self, memory: Items, result: int) -> None:
        """Pass on what the receiver has written to `memory`, in a call from compiled code."""
        node, receiver = self.node, self._listener.receiver
        assert receiver
        rows = node.call(rows_in, memory, receiver, result, receiver.spare)
        node.call(self._listener._pass_on, node.call(as_items_of, node.output, rows), result < 0)
        node.catch_up()


class Incoming(Driver):
    """The receiving end of an edge from another worker."""

    def __init__(self, socket: zmq.Socket, edge: Edge, target: Inlet) -> None:
        self.kind, self.pull = records.INCOMING, socket.underlying
        self.socket, self.stream, self.outlets = socket, edge.stream, [target]
        self.chunk = items_a_message(edge.stream)
        self._label, self._ended = edge.label, False
        socket.rcvtimeo = int(MAX_WAIT * 1000)

    @property
    def ended(self) -> bool:
        return self._ended

    @property
    def compiled(self) -> bool:
        return bool(libzmq())

    def waitables(self) -> Sequence[zmq.Socket]:
        return (self.socket,)

    def serve(self, may_block: bool) -> bool:
        try:
            message = self.socket.recv(0 if may_block else NO_WAIT)
        except zmq.Again:
            return True
        return self.take(message)

    def take(self, message: bytes) -> bool:
        try:
            index, tags, offset = unpack(message)
            items = self.stream.items_from(message, offset)
            if not self.position <= index < _LAST_INDEX:
                raise C3TError(f"item {index} came where item {self.position} was next")
        except C3TError as error:
            raise Failure(f"the edge {self._label}", error) from error
        self.position = index + len(items)
        if len(items):
            self.outlets[0].accept(index, items, tags)
        else:
            self._ended = True
            self.outlets[0].accept_end(index)
        return not self._ended


class ReturnQueue(Queue):
    """Takes the output of a loop's delay. Tags end here, or they would go round for ever."""

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        self.put(index, items, ())

    def accept_end(self, index: int) -> None:
        self.close(index)


class Feedback(Driver):
    """Starts a round of a loop once the last has ended, so no block is called within itself."""

    def __init__(self, stream: Stream, outlets: list[Inlet]) -> None:
        self.queue, self.outlets, self._ended = ReturnQueue(stream), outlets, False
        self.kind, self.queue_at = records.FEEDBACK, self.queue.address
        self.chunk = items_a_message(stream)

    @property
    def ended(self) -> bool:
        return self._ended

    @property
    def compiled(self) -> bool:
        return True

    @property
    def due(self) -> int:
        return -1 if self.queue.waiting or self.queue.closed else NEVER

    def serve(self, may_block: bool) -> bool:
        if self.queue.waiting:
            index, count, _ = self.queue.head()
            items = self.queue.take(min(count, self.chunk))
            for outlet in self.outlets:
                outlet.accept(index, items, ())
        elif self.queue.end is not None:
            self._ended = True
            for outlet in self.outlets:
                outlet.accept_end(self.queue.end)
        return not self._ended


def _reads_ahead(source: Source) -> bool:
    """The promise holds for the `work` and `ready` that it was made for, not for a subclass's."""
    owners = [vars(each) for each in (source, *type(source).__mro__)]
    first = next(each for each in owners if each.keys() & {"work", "ready", "reads_ahead"})
    return "reads_ahead" in first and bool(source.reads_ahead)


@without_gil("int64, int64, boolean")
def _wait_until(deadline: int, spin: int, yields: bool) -> None:
    while now() < deadline - spin:
        call_c("usleep", max(0, deadline - spin - now()) // 1000)
    while now() < deadline:
        if yields:
            call_c("sched_yield")
