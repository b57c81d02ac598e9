"""The compiled side of an express: it takes messages over each socket and through each kernel."""

from typing import Any

import numpy as np
from numba import carray
from numba.extending import register_jitable
from numpy import float32, float64, int64

from c3t_stream.jit.intrinsics import call_kernel, call_zmq, now, pointer
from c3t_stream.jit.kernel import without_gil
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.header import HEADER, PREFIX
from c3t_stream.wire.sockets import LARGEST_MESSAGE, NO_WAIT

# A route has a leg for each edge: the buffer that holds its items, the sockets that they cross, if
# any, and the kernel that then takes them. The last leg has no kernel.
LEG = np.dtype(
    [
        (name, int64)
        for name in (
            *("buffer", "width", "push", "pull", "send", "receive", "kernel"),
            *("width_in", "width_out", "table", "table_size", "state", "state_size"),
        )
    ]
)
# The times have a row a message: its index, its count, and when it reached and left each kernel.
ROWS = 512

_HEADER_SIZE = HEADER.size
# A header with no tags is the end of three words: the signature, the index, and 0.
_WORDS_SIZE = 24
_SIGNATURE_WORD = int.from_bytes(PREFIX.rjust(8, b"\0"), "little", signed=True)
_ALIGNMENT = 64


def buffer_for(stream: Stream, count: int) -> Items:
    """Aligned room for `count` items, and for a header just before them."""
    size = count * stream.width * stream.dtype.itemsize
    memory = np.zeros(size + 2 * _ALIGNMENT, np.uint8)
    start = _ALIGNMENT + -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(float32).reshape(count, *stream.item_shape)


def new_inbox() -> Items:
    """Room for any message, since ZeroMQ would cut one short. Only what is used takes up memory."""
    return np.zeros(_WORDS_SIZE + LARGEST_MESSAGE, np.uint8)[_WORDS_SIZE - _HEADER_SIZE :]


@without_gil("int64, int64, int64, int64, int64, int64")
def carry(address: int, row: int, index: int, count: int, size: int, not_before: int) -> bool:
    """Take `count` items from the first buffer to the last, in messages of `size`."""
    route, times = _unfold(address)
    while now() < not_before:
        pass
    for first in range(0, count, size):
        if not _pass_along(route, times[row + first // size], index + first, first, size):
            return False
    return True


@without_gil("int64, int64, int64, int64, int64, int64, int64, int64")
def relay(
    address: int, row: int, index: int, most: int, pull: int, flags: int, inbox: int, push: int
) -> tuple[int, int, bool]:
    """Receive a message at `inbox`, and if it is just items from `index` on, carry and send them.

    Return its size or -1, how many items were carried, and whether they were sent.
    """
    route, times = _unfold(address)
    first, last = route[0], route[-1]
    size = call_zmq(first.receive, pull, inbox, LARGEST_MESSAGE, flags)
    count, rest = divmod(size - _HEADER_SIZE, 4 * first.width)
    header = _header_before(inbox + _HEADER_SIZE)
    plain = header[0] == _SIGNATURE_WORD and header[1] == index and not header[2]
    if not plain or rest or not 0 < count <= most:
        return size, 0, False
    received = carray(pointer(inbox + _HEADER_SIZE), count * first.width, float32)
    entrance = carray(pointer(first.buffer), len(received), float32)
    for i in range(len(received)):
        entrance[i] = received[i]
    if not _pass_along(route, times[row], index, 0, count):
        return size, 0, False
    return size, count, _send(last, push, index, last.buffer, count)


@register_jitable
def _unfold(address: int) -> tuple[Any, Any]:
    """One number stands for both arrays, since each array in a call from Python costs time."""
    route, legs, times = carray(pointer(address), 3, int64)
    return carray(pointer(route), int(legs), LEG), carray(pointer(times), (ROWS, 2 * legs), int64)


@register_jitable
def _pass_along(route: Any, times: Any, index: int, first: int, count: int) -> bool:
    """One message: the `count` items that lie in each buffer from item `first` on."""
    times[0], times[1] = index, count
    for number in range(len(route)):
        leg = route[number]
        items = leg.buffer + 4 * first * leg.width
        if leg.push and not _hop(leg, index, items, count):
            return False
        if leg.kernel:
            onward, rows = route[number + 1], count * leg.width // leg.width_in
            out = onward.buffer + 4 * first * onward.width
            times[2 + 2 * number] = now()
            call_kernel(
                leg.kernel,
                carray(pointer(items), (rows, leg.width_in), float32),
                carray(pointer(out), (rows, leg.width_out), float32),
                carray(pointer(leg.table), leg.table_size, float32),
                carray(pointer(leg.state), leg.state_size, float64),
            )
            times[3 + 2 * number] = now()
    return True


@register_jitable
def _hop(leg: Any, index: int, items: int, count: int) -> bool:
    header, size = _header_before(items), _HEADER_SIZE + 4 * count * leg.width
    earlier_items = header[0], header[1], header[2]
    crossed = _send(leg, leg.push, index, items, count) and (
        call_zmq(leg.receive, leg.pull, items - _HEADER_SIZE, size, NO_WAIT) == size
    )
    header[0], header[1], header[2] = earlier_items
    return crossed


@register_jitable
def _send(leg: Any, socket: int, index: int, items: int, count: int) -> bool:
    header, size = _header_before(items), _HEADER_SIZE + 4 * count * leg.width
    header[0], header[1], header[2] = _SIGNATURE_WORD, index, 0
    return call_zmq(leg.send, socket, items - _HEADER_SIZE, size, NO_WAIT) == size


@register_jitable
def _header_before(items: int) -> Any:
    return carray(pointer(items - _WORDS_SIZE), 3, int64)
