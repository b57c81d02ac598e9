"""A row of kernel blocks, run in one compiled call.

A Python call costs more than a kernel does. So plain messages take this way round the nodes: the
same kernels, the same sockets between them and the same times for the meter, with no return to
Python in between. A message with tags, or after a gap, goes from node to node as any other.
"""

from collections.abc import Sequence
from time import monotonic_ns

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit import intrinsics
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler import kernel_chain_jit
from c3t_stream.runtime.scheduler.edges import Hop, Incoming, Outgoing, behind
from c3t_stream.runtime.scheduler.node import Inlet, Node, items_a_message
from c3t_stream.wire.header import Tag
from c3t_stream.wire.sockets import NO_WAIT

BURST = 64  # The most messages in one call of `accept_singly`.


class Express:
    """Stands in for `edges[0]`. `edges[i]` leads into `nodes[i]`, and the last edge beyond them."""

    def __init__(self, nodes: list[Node], edges: list[Inlet]) -> None:
        self._nodes, self.slow_way, self.onward = nodes, edges[0], behind(edges[-1])
        streams = [nodes[0].block.input_stream, *(node.block.output_stream for node in nodes)]
        self.most = min(map(items_a_message, streams))
        self._buffers = [kernel_chain_jit.buffer_for(stream, self.most) for stream in streams]
        self._route = route = np.zeros(len(edges), kernel_chain_jit.LEG)
        route["send"], route["receive"] = intrinsics.libzmq() or (0, 0)
        for leg, edge, buffer, stream in zip(route, edges, self._buffers, streams, strict=True):
            leg["buffer"], leg["width"] = buffer.ctypes.data, stream.width
            if isinstance(edge, Hop):
                leg["push"], leg["pull"] = edge.push.underlying, edge.pull.underlying
        self._times = np.zeros((kernel_chain_jit.ROWS, 2 * len(edges)), np.int64)
        self._addresses = np.array([route.ctypes.data, len(edges), self._times.ctypes.data])
        self.address = self._addresses.ctypes.data
        self._entrance = self._exit = self._buffers[0][:0]
        self.not_before = 0  # A paced source's deadline for the next message.
        self._carry = kernel_chain_jit.carry.compile()
        self.rows = 0  # Of times that the nodes have yet to get.
        self.position = 0  # Of the one item with which a message can go this way.
        self._keeping = False
        self.resume()

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        count = len(items)
        if tags or index != self.position or count > self.most:
            while monotonic_ns() < self.not_before:
                pass
            self.settle()
            self.slow_way.accept(index, items, tags)
            self.resume()
            return
        if count != len(self._exit):
            self._entrance, self._exit = self._buffers[0][:count], self._buffers[-1][:count]
        self._entrance[...] = items
        if not self._carry(self.address, self.rows, index, count, count, self.not_before):
            raise _lost()
        self.onward.accept(index, self._exit.copy(), ())
        self.note_carried(count, 1)

    def accept_singly(self, index: int, items: Items) -> None:
        """As `accept` for each item in turn, if `index` is the `position`."""
        count, deliver = len(items), self.onward.accept
        self._buffers[0][:count] = items
        if not self._carry(self.address, self.rows, index, count, 1, 0):
            raise _lost()
        for place, item in enumerate(self.carried(count)[:, None], index):
            deliver(place, item, ())
        self.note_carried(count, count)

    def accept_end(self, index: int) -> None:
        self.settle()
        self.slow_way.accept_end(index)

    def carried(self, count: int) -> Items:
        return self._buffers[-1][:count].copy()

    def note_carried(self, count: int, messages: int) -> None:
        self.position += count
        self.rows += messages
        if self._keeping:
            self._keep_values(count)
        if self.rows > kernel_chain_jit.ROWS - BURST:
            self.settle()

    def settle(self) -> None:
        """Bring the nodes up to date with the messages that went round them."""
        times, self.rows = self._times[: self.rows], 0
        for number, node in enumerate(self._nodes if len(times) else ()):
            departures = times.take((0, 1, 2 + 2 * number, 3 + 2 * number), axis=1)
            node.trace.arrivals += departures[:, :3].tobytes()
            node.trace.departures += departures.tobytes()
            node.position = node.sent = int(times[-1, 0] + times[-1, 1])

    def resume(self) -> None:
        """Take up whatever has changed in the settled nodes: their kernels, tags and positions."""
        for leg, node in zip(self._route, self._nodes, strict=False):
            assert isinstance(node.block, KernelBlock)
            kernel = node.block.kernel
            leg["kernel"] = intrinsics.address_of(kernel)
            leg["width_in"], leg["width_out"] = kernel.width_in, kernel.width_out
            leg["table"], leg["table_size"] = kernel.table.ctypes.data, kernel.table.size
            leg["state"], leg["state_size"] = kernel.state.ctypes.data, kernel.state.size
        tags_wait = any(node.waiting_tags for node in self._nodes)
        self.position = -1 if tags_wait else self._nodes[0].position
        self._keeping = any(node.trace.room for node in self._nodes)

    def _keep_values(self, count: int) -> None:
        self._keeping = False
        for node, buffer in zip(self._nodes, self._buffers[1:], strict=True):
            if node.trace.room:
                node.trace.values += buffer[:count].tobytes()
                self._keeping = True


class Relay(Incoming):
    """Drives an express between two other workers, with no Python from one socket to the next."""

    def __init__(self, incoming: Incoming, express: Express, outgoing: Outgoing) -> None:
        super().__init__(incoming.socket, incoming.edge, express)
        self._express, self._relay = express, kernel_chain_jit.relay.compile()
        self._pull, self._push = self.socket.underlying, outgoing.socket.underlying
        self._inbox = kernel_chain_jit.new_inbox()
        self._inbox_address = self._inbox.ctypes.data

    def serve(self, may_block: bool) -> bool:
        express, index = self._express, self._express.position
        size, count, sent = self._relay(
            express.address,
            express.rows,
            index,
            express.most if index >= 0 else 0,
            self._pull,
            0 if may_block else NO_WAIT,
            self._inbox_address,
            self._push,
        )
        if not count:
            return size < 0 or self._take(self._inbox[:size].tobytes())
        if not sent:
            express.onward.accept(index, express.carried(count), ())
        self._position = index + count
        express.note_carried(count, 1)
        return True


def _lost() -> C3TError:
    return C3TError("a message was lost on a socket within the worker")
