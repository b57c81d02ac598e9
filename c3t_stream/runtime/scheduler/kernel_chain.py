"""The compiled path, seen from Python: the way in, and the steps that it leaves to Python.

A Python call costs more than a kernel does. So plain messages go from kernel to kernel in compiled
code: over the same sockets, and with the same counters and traces as on the Python path.
"""

import ctypes
import select
from collections.abc import Sequence
from itertools import pairwise
from time import monotonic_ns
from typing import Any

import numpy as np
import zmq

from c3t_stream.errors import C3TError
from c3t_stream.jit import intrinsics
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler import drivers_jit
from c3t_stream.runtime.scheduler import kernel_chain_jit as events
from c3t_stream.runtime.scheduler.alignment import Input
from c3t_stream.runtime.scheduler.drivers import Driver, Feedback, Incoming, ListenerDriver, Pacer
from c3t_stream.runtime.scheduler.edges import Hop, Outgoing, behind
from c3t_stream.runtime.scheduler.node import MESSAGE_BYTES, Inlet, Node, items_a_message
from c3t_stream.runtime.scheduler.queue import Queue
from c3t_stream.runtime.scheduler.records import GraphRecord, LinkRecord
from c3t_stream.wire.header import HEADER_BYTES, Tag
from c3t_stream.wire.sockets import LARGEST_MESSAGE

NO_LIBZMQ = (
    "libzmq's functions were not found in pyzmq, so every ZeroMQ edge is crossed in Python, which "
    "makes the delay about ten times as long; the fused layout has no such edges"
)

_ALIGNMENT = 64
_POLLED = np.dtype([("descriptor", np.int32), ("events", np.int16), ("ready", np.int16)])


class Link(LinkRecord):
    """An edge on the compiled path. To Python it is an inlet that leads on to that path."""

    def __init__(self, graph: "CompiledGraph", edge: Inlet, stream: Stream, memory: Items) -> None:
        self.graph, self.edge, self.target = graph, edge, behind(edge)
        self.memory, self.buffer, self.item_bytes = memory, memory.ctypes.data, stream.item_bytes
        self.items = _items_in(memory, stream, items_a_message(stream))
        self._entrance, self.at = self.items[:0], self.address
        self.taker: Node | None = None
        if isinstance(edge, Hop | Outgoing) and not graph.send:
            self.target = edge
        elif isinstance(edge, Outgoing):
            self.push, self.outgoing = edge.socket.underlying, edge.address
        else:
            if isinstance(edge, Hop):
                self.push, self.pull = edge.push.underlying, edge.pull.underlying
            self._lead_to(self.target)

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        count = len(items)
        if tags or count > len(self.items):
            self.edge.accept(index, items, tags)
            return
        if count != len(self._entrance):
            self._entrance = self.items[:count]
        self._entrance[...] = items
        self.graph.carry(self.at, index, count)

    def accept_end(self, index: int) -> None:
        self.edge.accept_end(index)

    def _lead_to(self, target: Inlet) -> None:
        node = target.node if isinstance(target, Input) else target
        if isinstance(node, Node) and node.kernel_at and (node is target or node.first_queue):
            self.taker, self.node = node, node.address
        if isinstance(target, Queue) and (self.taker or not isinstance(target, Input)):
            self.queue = target.address


class CompiledGraph(GraphRecord):
    """The records of one worker's nodes, edges and drivers, joined by their addresses."""

    def __init__(self) -> None:
        self.send, self.receive = intrinsics.libzmq() or (0, 0)
        self._address, self._run = self.address, drivers_jit.run.compile()
        self._subjects: dict[int, Any] = {}
        self._out: dict[Node, Items] = {}
        self._gathered: dict[Node, Items] = {}
        self._polled = np.zeros(0, _POLLED)
        self._waits_changed = False

    def add_inputs(self, node: Node, inputs: Sequence[Input]) -> None:
        """Before any edge that leads to `node` is added."""
        if len(inputs) > 1 and node.kernel_at and node.output:
            for each, following in pairwise(inputs):
                each.next_queue = following.address
            node.first_queue = inputs[0].address
            node.most_gathered = most = max(1, min(node.most, MESSAGE_BYTES // node.bytes_in))
            memory = _memory(most * node.bytes_in)
            node.gathered = memory.ctypes.data
            self._gathered[node] = memory.view(inputs[0].stream.dtype).reshape(most, -1)

    def add_node(self, node: Node) -> None:
        node.out_bytes = 2 * node.most * node.bytes_out + node.spare_bytes
        self._out[node] = memory = _memory(node.out_bytes)
        node.out = memory.ctypes.data
        if node.output:
            node.last_link = self.add_edges(node.outlets, node.output, memory)

    def add_driver(self, driver: Driver) -> None:
        self._subjects[driver.address] = driver
        if isinstance(driver, Incoming):
            # Room for any message, since ZeroMQ would cut one short. Unused, it costs nothing.
            driver.last_link = self.add_edges(
                driver.outlets, driver.stream, _memory(LARGEST_MESSAGE)
            )
        elif isinstance(driver, Feedback):
            driver.last_link = self.add_edges(driver.outlets, driver.queue.stream)
        elif isinstance(driver, Pacer) and isinstance(driver.node.outlets[0], Link):
            driver.hands_over_to = self

    def add_edges(self, outlets: list[Inlet], stream: Stream, memory: Items | None = None) -> int:
        """Put a link in the place of each that leads to a kernel, and return the last's address."""
        if memory is None:
            memory = _memory(items_a_message(stream) * stream.item_bytes)
        last = 0
        for number, edge in enumerate(outlets):
            link = Link(self, edge, stream, memory)
            link.previous, last = last, link.address
            self._subjects[last] = link
            if link.taker:
                outlets[number] = link
        return last

    def carry(self, link: int, index: int, count: int, until: int = 0) -> bool:
        """Carry a message, or else serve the drivers. Say if Python has had to take a step."""
        base = self.top
        event = self._call(link, index, count, base, until)
        if event:
            self._finish(event, base)
        return bool(event)

    def pass_one(self, entrance: Link, index: int, item: Any, to: Link) -> Any:
        """Carry one item. If all that comes of it is one item on the link `to`, return that."""
        entrance.items[0] = item
        event = self._call(entrance.at, index, 1, 0, 0)
        if event == events.DELIVER and self.subject == to.at and self.count == 1:
            return to.items[0] if to.items.ndim == 1 else to.items[0].copy()
        return self._finish(event, 0)

    def link_at(self, address: int) -> Link:
        return self._subjects[address]

    def _call(self, link: int, index: int, count: int, base: int, until: int) -> int:
        try:
            return self._run(self._address, link, index, count, base, until)
        except Exception as error:
            subject = self._subjects[self.subject]
            node: Any = subject.taker if isinstance(subject, Link) else subject.node
            raise Failure(node.name, error) from error

    def _finish(self, event: int, base: int) -> None:
        """Take Python's steps, until the stack is down to `base`."""
        while event:
            subject = self._subjects[self.subject]
            if event == events.DELIVER:
                subject.target.accept(self.index, subject.items[: self.count].copy(), ())
            else:
                self._step(event, subject)
            event = self._call(0, 0, 0, base, 0) if self.top != base else events.DONE

    def serve(self, drivers: Sequence[Driver], until: int, queues: Sequence[Any]) -> None:
        """Serve `drivers` until then, or until one ends or one of `queues` is congested."""
        self._watch(drivers)
        while self.carry(0, 0, 0, until) and not self._waits_changed and monotonic_ns() < until:
            for queue in queues:
                if queue.congested:
                    return

    def _watch(self, drivers: Sequence[Driver]) -> None:
        for driver, following in zip(drivers, [*drivers[1:], drivers[0]], strict=True):
            driver.next_driver = following.address
        if self._subjects.get(self.driver) not in drivers:
            self.driver = drivers[0].address
        self.drivers, self._waits_changed = len(drivers), False
        self.spin = max(each.spin if isinstance(each, ListenerDriver) else 0 for each in drivers)
        polled = [(_descriptor(w), select.POLLIN, 0) for each in drivers for w in each.waitables()]
        self._polled = np.array(polled, _POLLED)
        self.polled, self.polled_count = self._polled.ctypes.data, len(polled)

    def _step(self, event: int, subject: Any) -> None:
        match event:
            case events.JOIN:
                subject.target.join()
            case events.KERNEL_RAN:
                node = subject.taker
                items = self._gathered.get(node, subject.items)[: self.count].copy()
                node.finish_kernel(self.index, items, self._out[node], self.rows, self.began)
            case events.LOST:
                raise C3TError("a message was lost on a socket within the worker")
            case events.REFILL:
                if subject.refill():
                    return
            case events.SERVE:
                subject.serve(False)
            case events.RECEIVER_RAN:
                subject.finish_receiver(self._out[subject.node], self.rows)
            case events.ODD_MESSAGE:
                start = self._subjects[subject.last_link].buffer - HEADER_BYTES
                subject.take(ctypes.string_at(start, self.count))
        # A block's own code has run, and may have ended its stream or changed its sockets.
        self._waits_changed = True


def _memory(size: int) -> Items:
    """Aligned bytes, with room for a header just before them."""
    memory = np.empty(size + 2 * _ALIGNMENT, np.uint8)
    start = _ALIGNMENT + -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size]


def _items_in(memory: Items, stream: Stream, count: int) -> Items:
    return memory[: count * stream.item_bytes].view(stream.dtype).reshape(-1, *stream.item_shape)


def _descriptor(waitable: Any) -> int:
    if isinstance(waitable, zmq.Socket):
        return int(waitable.getsockopt(zmq.FD))
    return waitable if isinstance(waitable, int) else int(waitable.fileno())
