"""The compiled path of a source: plain messages, which hold whole items and come in their turn."""

from typing import Any

import numpy as np
from numba import carray

from c3t_stream.jit.intrinsics import now, pointer
from c3t_stream.jit.kernel import Kernel, compiled, interrupt
from c3t_stream.jit.state import State
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import zeromq
from c3t_stream.wire.compiled_formats import decode, format_constants
from c3t_stream.wire.datagram_headers import plain_number
from c3t_stream.wire.endpoint import Endpoint
from c3t_stream.wire.header import HEADER_BYTES, MAGIC, plain_index
from c3t_stream.wire.reading import Reader
from c3t_stream.wire.system_calls import WOULD_BLOCK, new_receipt, receive
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams
from c3t_stream.wire.zeromq_calls import has_more_frames, receive_frame, zeromq_socket

_MOST_ITEMS, _MOST_BYTES = 4096, 2**22
_OTHER_KEYS_A_CALL = 64


class PlainReceiver:
    """Any other message, and any error, interrupts `kernel`, and `take_over` hands that to Python.

    The reader keeps the place in the stream, but for the time from `hand_over` to `take_over`.
    """

    def __init__(
        self, endpoint: Endpoint, reader: Reader, converter: Converter, width: int
    ) -> None:
        self._endpoint, self._reader = endpoint, reader
        item_size = converter.size * width
        most = max(1, min(_MOST_ITEMS, _MOST_BYTES // (converter.dtype.itemsize * width)))
        socket = zeromq_socket(0)
        room = most * item_size if isinstance(endpoint, Connection) else 2**16
        if isinstance(endpoint, zeromq.Pull):
            socket, room = zeromq_socket(endpoint.handle, endpoint.key), int(zeromq.MESSAGE.high)
        self.is_usable = bool(socket.handle) or isinstance(endpoint, Connection | Datagrams)
        self._state = State(
            inbox=np.zeros(room, np.uint8),  # Only what is used of it takes up memory.
            receipt=new_receipt(),
            descriptor=-1,
            expected=-1,
            dropped=0,
            items=0,
            items_allowed=0,
            looked=0,
            behind_after=0,
            python_is_due=True,
            size=WOULD_BLOCK,
            after_key=False,
        )
        constants = {
            "socket": socket,
            "format": format_constants(converter),
            "header_size": reader.header_size,
            "item_size": item_size,
            "is_datagrams": isinstance(endpoint, Datagrams),
        }
        self.kernel = Kernel(
            _receive_plain,
            width_out=width,
            constants=constants,
            state=self._state,
            dtype_out=converter.dtype,
            spare=most,
        )

    def take_over(self) -> tuple[int, int]:
        """How many items the kernel has given, and when it last found nothing to read."""
        state, endpoint = self._state, self._endpoint
        items, size = state.items, state.size
        state.items, state.size = 0, WOULD_BLOCK
        if items:
            self._reader.resume(state.expected)
        if size > 0 or (size == 0 and not isinstance(endpoint, Connection)):
            frames = [self.kernel.constants.socket.key.tobytes()] * state.after_key
            endpoint.hand_back([*frames, state.inbox[:size].tobytes()])
            if isinstance(endpoint, Datagrams):
                endpoint.note_drops(state.receipt.dropped)
                endpoint.note_stamp(state.receipt.arrived)
        elif size < 0 and size != WOULD_BLOCK:
            endpoint.fail(-size)
        return items, state.looked

    def hand_over(
        self, items_allowed: int, looked: int, behind_after: int, python_is_due: bool
    ) -> None:
        """Python is to see a message that comes `behind_after` after the socket was last empty."""
        state, expected = self._state, self._reader.expected
        is_plain = expected is not None and expected < 2**62 and self._endpoint.is_plain
        state.expected = expected if is_plain else -1
        state.descriptor, state.dropped = self._endpoint.descriptor, self._endpoint.overflowed
        state.items_allowed, state.looked, state.behind_after = items_allowed, looked, behind_after
        state.python_is_due = python_is_due

    def stand_back(self) -> None:
        """The socket is about to be closed."""
        self._state.python_is_due = True


@compiled
def _receive_plain(items: Any, out: Any, constants: Any, state: Any) -> int:
    if state.python_is_due:
        return interrupt(0)
    inbox, socket = np.int64(state.inbox.ctypes.data), constants.socket
    if socket.handle:
        size = _receive_message(socket, inbox, state)
    elif state.descriptor >= 0:
        size = receive(state.descriptor, inbox, len(state.inbox), state.receipt)
    else:
        size = WOULD_BLOCK
    if size == WOULD_BLOCK:
        if state.python_is_due:
            return interrupt(0)
        state.looked = now()
        return 0
    count, rest = divmod(size - constants.header_size, constants.item_size)
    fits = not rest and 0 < count <= min(len(out), state.items_allowed - state.items)
    if not (fits and _is_next(inbox, size, constants, state)):
        state.size = size
        return interrupt(0)
    state.items += count
    if constants.header_size:
        state.expected += 1 if constants.is_datagrams else count
    header = constants.header_size
    decode(constants.format, inbox + header, int(out.ctypes.data), size - header)
    return count


@compiled
def _receive_message(socket: Any, inbox: int, state: Any) -> int:
    """The size of its frame of items. Messages under a longer key are passed over."""
    state.after_key = False
    for _ in range(_OTHER_KEYS_A_CALL):
        size = receive_frame(socket, inbox, len(state.inbox))
        if size < 0:
            return WOULD_BLOCK
        if not len(socket.key) or state.expected < 0:
            return size
        if size == len(socket.key) and has_more_frames(socket):
            state.after_key = True
            return receive_frame(socket, inbox, len(state.inbox))
        while has_more_frames(socket):
            receive_frame(socket, inbox, len(state.inbox))
    state.python_is_due = True
    return WOULD_BLOCK


@compiled
def _is_next(inbox: int, size: int, constants: Any, state: Any) -> bool:
    if state.expected < 0 or now() - state.looked > state.behind_after:
        return False
    if constants.is_datagrams:
        header = constants.header_size
        in_turn = not header or plain_number(inbox, header, size) == state.expected
        return in_turn and state.receipt.dropped <= state.dropped & 0xFFFFFFFF
    if not constants.socket.handle:
        return True
    if has_more_frames(constants.socket):
        return False
    if constants.header_size == HEADER_BYTES:
        return plain_index(inbox) == state.expected
    return carray(pointer(inbox), 1, np.uint16)[0] != MAGIC
