"""The compiled path of a sink: plain messages, which hold floats as they are and have no tags."""

from typing import Any

import numpy as np

from c3t_stream.jit.intrinsics import copy_bytes, now
from c3t_stream.jit.kernel import Kernel, compiled, interrupt
from c3t_stream.jit.state import State
from c3t_stream.wire import zeromq
from c3t_stream.wire.backlog import count_sent
from c3t_stream.wire.datagram_headers import write_header
from c3t_stream.wire.endpoint import Endpoint
from c3t_stream.wire.header import HEADER_BYTES, write_plain_header
from c3t_stream.wire.system_calls import WOULD_BLOCK, send
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.writing import DatagramWriter, Writer
from c3t_stream.wire.zeromq_calls import send_message, zeromq_socket

_OUTBOX = 2**22


class PlainSender:
    """What `kernel` cannot send at once interrupts it, and `take_over` leaves the rest to Python.

    It counts what it sends in the `tally` of a `SinkBacklog`.
    """

    def __init__(
        self, endpoint: Endpoint, writer: Writer, tally: State, dtype: Any, width: int
    ) -> None:
        self._endpoint, self._writer = endpoint, writer
        self._socket = zeromq_socket(0)
        if isinstance(endpoint, zeromq.Push):
            self._socket = zeromq_socket(endpoint.handle, endpoint.key)
        self._state = State(
            outbox=np.zeros(_OUTBOX + HEADER_BYTES, np.uint8),
            tally=tally,
            descriptor=-1,
            index=-1,  # Of the next item; -1 leaves the next message to Python.
            items_done=0,
            result=0,
        )
        constants = {
            "socket": self._socket,
            "header_size": writer.header_size,
            "overhead": endpoint.overhead,
            "item_size": np.dtype(dtype).itemsize * width,
            "datagram": writer.count if isinstance(writer, DatagramWriter) else 0,
        }
        self.kernel = Kernel(
            _send_plain, width, 0, constants=constants, state=self._state, dtype_in=dtype
        )

    def take_over(self) -> tuple[int, bool]:
        """How many items of the message have gone, and whether a part of the rest has."""
        state = self._state
        done, result = state.items_done, state.result
        state.items_done = state.result = 0
        if result > 0 and isinstance(self._endpoint, Connection):
            self._endpoint.sent = result
        elif result < 0 and result != WOULD_BLOCK:
            self._endpoint.fail(-result)
        return done, result > 0

    def hand_over(self, index: int | None) -> None:
        """Let the kernel go on with the item at `index`, if it can. None has it stand back."""
        has_way = self._socket.handle or self._endpoint.descriptor >= 0
        is_plain = has_way and self._writer.is_plain and self._endpoint.is_plain
        self._state.index = index if is_plain and index is not None else -1
        self._state.descriptor = self._endpoint.descriptor

    def follow_endpoint(self) -> None:
        """Call it after anything that may have changed the connection."""
        self.hand_over(None if self._state.index < 0 else self._state.index)


@compiled
def _send_plain(items: Any, out: Any, constants: Any, state: Any) -> int:
    address, size = np.int64(items.ctypes.data), len(items) * constants.item_size
    tally = state.tally
    if state.index < 0 or tally.sent >= tally.until or size > _OUTBOX:
        return interrupt(0)
    if constants.datagram:
        has_gone = _send_datagrams(address, len(items), constants, state)
    elif not constants.socket.handle:
        sent = send(state.descriptor, address, size)
        has_gone = sent == size
        state.result = 0 if has_gone else sent
    elif constants.header_size:
        outbox = np.int64(state.outbox.ctypes.data)
        write_plain_header(outbox, state.index)
        copy_bytes(outbox + HEADER_BYTES, address, size)
        has_gone = send_message(constants.socket, outbox, HEADER_BYTES + size)
    else:
        has_gone = send_message(constants.socket, address, size)
    if not has_gone:
        return interrupt(0)
    state.index += len(items)
    count_sent(tally, constants.overhead + constants.header_size + size, len(items), now())
    return 0


@compiled
def _send_datagrams(address: int, count: int, constants: Any, state: Any) -> bool:
    each, header = constants.datagram, constants.header_size
    if count % each or state.index % each:
        return False
    outbox, size = np.int64(state.outbox.ctypes.data), each * constants.item_size
    for first in range(0, count, each):
        write_header(outbox, header, (state.index + first) // each + 1, header + size)
        copy_bytes(outbox + header, address + first * constants.item_size, size)
        sent = send(state.descriptor, outbox, header + size)
        if sent < 0:
            state.items_done, state.result = first, sent
            return False
    return True
