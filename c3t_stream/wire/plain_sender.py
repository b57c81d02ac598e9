"""The compiled path of a sink: plain messages, which have no tags and follow no gap."""

from typing import Any

import numpy as np

from c3t_stream.jit.intrinsics import now
from c3t_stream.jit.kernel import Kernel, compiled, interrupt
from c3t_stream.jit.state import State
from c3t_stream.wire import zeromq
from c3t_stream.wire.backlog import count_sent
from c3t_stream.wire.compiled_formats import encode, format_constants
from c3t_stream.wire.datagram_headers import write_header
from c3t_stream.wire.endpoint import Endpoint
from c3t_stream.wire.header import HEADER_BYTES, write_plain_header
from c3t_stream.wire.system_calls import WOULD_BLOCK, send
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams
from c3t_stream.wire.writing import DatagramWriter, Writer
from c3t_stream.wire.zeromq_calls import send_message, zeromq_socket

_OUTBOX = 2**22


class PlainSender:
    """What `kernel` cannot send at once interrupts it, and is left to Python.

    The writer keeps the place in the stream, but for the time from `hand_over` to `take_over`. What
    the kernel sends counts in the `tally` of a `SinkBacklog`.
    """

    def __init__(self, endpoint: Endpoint, writer: Writer, tally: State, width: int) -> None:
        self._endpoint, self._writer, converter = endpoint, writer, writer.converter
        socket = zeromq_socket(0)
        if isinstance(endpoint, zeromq.Push):
            socket = zeromq_socket(endpoint.handle, endpoint.key)
        self._is_usable = bool(socket.handle) or isinstance(endpoint, Connection | Datagrams)
        self._item_size = converter.size * width
        self._state = State(
            outbox=np.zeros(_OUTBOX + HEADER_BYTES, np.uint8),
            tally=tally,
            descriptor=-1,
            has_way=False,
            index=-1,  # Of the next item, while the kernel has the place in the stream.
            clipped=0,
            items_done=0,
            result=0,
        )
        constants = {
            "socket": socket,
            "format": format_constants(converter),
            "header_size": writer.header_size,
            "overhead": endpoint.overhead,
            "item_size": self._item_size,
            "datagram": writer.count if isinstance(writer, DatagramWriter) else 0,
        }
        self.kernel = Kernel(
            _send_plain, width, 0, constants=constants, state=self._state, dtype_in=converter.dtype
        )

    @property
    def clipped(self) -> int:
        return int(self._state.clipped + self._writer.converter.clipped)

    def take_over(self) -> tuple[int, bool]:
        """How many items of the last message have gone, and whether a part of the rest has."""
        state, writer = self._state, self._writer
        index, done, result = state.index, state.items_done, state.result
        state.index, state.items_done, state.result = -1, 0, 0
        if index >= 0 and isinstance(writer, DatagramWriter):
            held = state.outbox[writer.header_size :][: index % writer.count * self._item_size]
            writer.resume(index, held.tobytes())
        if result > 0 and isinstance(self._endpoint, Connection):
            self._endpoint.sent = result
        elif result < 0 and result != WOULD_BLOCK:
            self._endpoint.fail(-result)
        return done, result > 0

    def hand_over(self, index: int) -> None:
        """Let the kernel go on with the item at `index`."""
        state, writer = self._state, self._writer
        if isinstance(writer, DatagramWriter):
            state.outbox[writer.header_size :][: len(writer.held)] = bytearray(writer.held)
        state.index = index
        self.follow_endpoint()

    def follow_endpoint(self) -> None:
        """Call it after anything that may have changed the connection."""
        state, endpoint = self._state, self._endpoint
        is_open = isinstance(endpoint, zeromq.Push) or endpoint.descriptor >= 0
        state.descriptor = endpoint.descriptor
        state.has_way = self._is_usable and is_open and endpoint.is_plain


@compiled
def _send_plain(items: Any, out: Any, constants: Any, state: Any) -> int:
    tally, header, size = state.tally, constants.header_size, len(items) * constants.item_size
    if state.index < 0 or not state.has_way or tally.sent >= tally.until or size > _OUTBOX:
        return interrupt(0)
    if constants.datagram:
        return 0 if _send_datagrams(items, constants, state) else interrupt(0)
    outbox: Any = np.int64(state.outbox.ctypes.data)
    clipped = encode(constants.format, int(items.ctypes.data), outbox + header, size)
    if header:
        write_plain_header(outbox, state.index)
    if constants.socket.handle:
        if not send_message(constants.socket, outbox, header + size):
            return interrupt(0)
    else:
        sent = send(state.descriptor, outbox, size)
        if sent != size:
            state.result = sent
            return interrupt(0)
    state.index += len(items)
    state.clipped += clipped
    count_sent(tally, constants.overhead + header + size, len(items), now())
    return 0


@compiled
def _send_datagrams(items: Any, constants: Any, state: Any) -> bool:
    """The outbox holds the datagram that is being filled."""
    each, header, item_size = constants.datagram, constants.header_size, constants.item_size
    outbox: Any = np.int64(state.outbox.ctypes.data)
    done = 0
    while done < len(items):
        whole, held = divmod(state.index, each)
        count, place = min(each - held, len(items) - done), outbox + header + held * item_size
        first = np.int64(items.ctypes.data) + done * items.shape[1] * items.itemsize
        clipped = encode(constants.format, first, place, count * item_size)
        if held + count == each:
            write_header(outbox, header, whole + 1, header + each * item_size)
            sent = send(state.descriptor, outbox, header + each * item_size)
            if sent < 0:
                state.items_done, state.result = done, sent
                return False
        state.index += count
        state.clipped += clipped
        done += count
    return True
