"""The ways from one block to the next: a call, a socket pair within a worker, or one between two.

Every socket carries GNU Radio's tagged stream format. A header with no items ends the stream.
"""

from collections import deque
from collections.abc import Sequence

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import MAX_WAIT
from c3t_stream.runtime.graph.plan import Edge
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.node import Inlet
from c3t_stream.wire.header import Tag, pack, unpack
from c3t_stream.wire.sockets import NO_WAIT, send

_LAST_INDEX = 2**60


class Call:
    def __init__(self, target: Inlet) -> None:
        self.target = target

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        # A copy, as a socket would give: a block may write to its input in any layout.
        self.target.accept(index, items.copy(), tags)

    def accept_end(self, index: int) -> None:
        self.target.accept_end(index)


class Outgoing:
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


class Incoming:
    """The receiving end. It drives the blocks downstream of it, as a source does."""

    def __init__(self, socket: zmq.Socket, edge: Edge, target: Inlet) -> None:
        self.socket, self.edge, self.target = socket, edge, target
        self.ended = False
        self._position = 0
        socket.rcvtimeo = int(MAX_WAIT * 1000)

    def waitables(self) -> Sequence[zmq.Socket]:
        return (self.socket,)

    def serve(self, may_block: bool) -> bool:
        try:
            message = self.socket.recv(0 if may_block else NO_WAIT)
        except zmq.Again:
            return True
        return self._take(message)

    def _take(self, message: bytes) -> bool:
        try:
            index, tags, offset = unpack(message)
            items = self.edge.stream.items_from(message, offset)
            if not self._position <= index < _LAST_INDEX:
                raise C3TError(f"item {index} came where item {self._position} was next")
        except C3TError as error:
            raise Failure(f"the edge {self.edge.label}", error) from error
        self._position = index + len(items)
        if len(items):
            self.target.accept(index, items, tags)
        else:
            self.ended = True
            self.target.accept_end(index)
        return not self.ended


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
