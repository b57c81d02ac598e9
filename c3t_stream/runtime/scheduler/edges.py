"""The ways from one block to the next: a call, a socket pair within a worker, or one between two.

Every socket carries GNU Radio's tagged stream format. A header with no items ends the stream.
"""

from collections import deque
from collections.abc import Sequence

import zmq

from c3t_stream.runtime.graph.plan import Edge
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.node import Inlet
from c3t_stream.runtime.scheduler.records import OutgoingRecord
from c3t_stream.wire.header import Tag, pack, unpack
from c3t_stream.wire.sockets import NO_WAIT, send


class Call:
    def __init__(self, target: Inlet) -> None:
        self.target = target

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        # A copy, as a socket would give: a block may write to its input in any layout.
        self.target.accept(index, items.copy(), tags)

    def accept_end(self, index: int) -> None:
        self.target.accept_end(index)


class Outgoing(OutgoingRecord):
    """The sending end. It never blocks: while it is congested, the worker holds its feeder back."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.socket = socket
        self.congested: deque[bytes] = deque()

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        self.congested.append(pack(index, tags) + items.tobytes())
        self.drain()

    def accept_end(self, index: int) -> None:
        self.congested.append(pack(index))
        self.drain()

    def drain(self) -> None:
        try:
            while self.congested:
                send(self.socket, self.congested[0], NO_WAIT)
                self.congested.popleft()
        except zmq.Again:
            pass
        self.unsent = len(self.congested)


class Hop:
    """Both ends in one worker, which carries each message across at once."""

    def __init__(self, push: zmq.Socket, pull: zmq.Socket, edge: Edge, target: Inlet) -> None:
        self.push, self.pull, self.target = push, pull, target
        self._items_from = edge.stream.items_from

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        send(self.push, pack(index, tags) + items.tobytes())
        message = self.pull.recv()
        index, tags, offset = unpack(message)
        self.target.accept(index, self._items_from(message, offset), tags)

    def accept_end(self, index: int) -> None:
        send(self.push, pack(index))
        self.target.accept_end(unpack(self.pull.recv())[0])


def behind(inlet: Inlet) -> Inlet:
    """What an edge within the worker leads to. Any other inlet stands for itself."""
    return inlet.target if isinstance(inlet, Hop | Call) else inlet
