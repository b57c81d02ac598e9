"""A device's send and receive as kernels, for plain floats on a UDP or TCP socket.

Their constants are a port, and their state is that of an `InFlight`. All else is left to Python.
"""

from typing import Any

import numpy as np

from c3t_stream.devices.detector import FITS
from c3t_stream.devices.in_flight import match, note_returned, note_sent, room
from c3t_stream.jit.intrinsics import call_c, copy_bytes, now
from c3t_stream.jit.kernel import compiled, interrupt
from c3t_stream.jit.state import State
from c3t_stream.wire.system_calls import WOULD_BLOCK, new_receipt, receive, send

NUMBER_SIZE = 8
NOTHING_ODD = -(2**31)

_READ_SIZE = 2**16


def new_port(item_size: int, answer_size: int, datagrams: bool, numbered: bool, spin: int) -> State:
    """Sizes are in bytes, and `spin` in ns. A descriptor of -1 leaves that direction to Python."""
    return State(
        outlet=-1,
        inlet=-1,
        spin=spin,
        spin_left=0,
        datagrams=datagrams,
        header=NUMBER_SIZE if datagrams and numbered else 0,
        outgoing=np.zeros(2 + item_size // 8, np.int64),
        # When sending is interrupted: the items that have gone, the bytes of the others that have,
        # since when (0 if they were not tried), and minus the error number.
        items_gone=0,
        bytes_gone=0,
        since=0,
        error=0,
        incoming=np.zeros((answer_size + _READ_SIZE) // 8 + 1, np.int64),
        partial=0,  # The bytes of an answer that a stream has brought so far.
        number=-1,  # Of the datagram that is expected, or -1 while Python reads them all.
        odd=NOTHING_ODD,  # What a read gave that Python must see to: a size, or minus an error.
        receipt=new_receipt(),
    )


@compiled
def _make_room(port: Any, flight: Any, count: int) -> bool:
    """Read answers until `count` items may go, so that a backlog is caught up with no Python."""
    while room(flight) < count:
        is_full = flight.sent + count - flight.next > flight.most or count > flight.window
        if is_full or port.odd != NOTHING_ODD or port.inlet < 0:
            return False
        if not _read(port, flight):
            # Answers are not passed on meanwhile, so only a brief wait is made here.
            if port.spin_left <= 0:
                return False
            began = now()
            call_c("sched_yield")
            port.spin_left -= now() - began
    return True


@compiled
def _send(port: Any, flight: Any, address: int, count: int) -> bool:
    port.items_gone = port.bytes_gone = port.since = port.error = 0
    port.spin_left = port.spin
    if port.outlet < 0:
        return False
    size = 4 * flight.items.shape[1]
    # A stream takes all the items in one call, and a datagram one.
    step = 1 if port.datagrams else count
    for row in range(0, count, max(1, step)):
        if not _make_room(port, flight, step):
            port.items_gone = row
            return False
        start, length = address + row * size, port.header + step * size
        message = start
        if port.header:
            message, port.outgoing[0] = np.int64(port.outgoing.ctypes.data), flight.sent + 1
            copy_bytes(message + port.header, start, size)
        time = now()
        result = send(port.outlet, message, length)
        if result != length:
            port.items_gone, port.bytes_gone, port.since = row, max(0, result), time
            port.error = min(0, result)
            return False
        note_sent(flight, start, step, time)
    return True


@compiled
def send_items(items: Any, out: Any, port: Any, flight: Any) -> int:
    return 0 if _send(port, flight, np.int64(items.ctypes.data), len(items)) else interrupt(0)


@compiled
def _read(port: Any, flight: Any) -> bool:
    """Move one read from the socket into the ring, and say if there was one."""
    size, start = 4 * flight.answers.shape[1], np.int64(port.incoming.ctypes.data)
    # The ring must not be overrun by a device that says too much.
    most = _READ_SIZE if port.datagrams else min(_READ_SIZE, size * (flight.most // 4 + 1))
    got = receive(port.inlet, start + port.partial, most, port.receipt)
    if got == WOULD_BLOCK:
        return False
    usual = got > 0
    if port.datagrams:
        in_order = port.number >= 0 and (port.incoming[0] == port.number or not port.header)
        usual = in_order and got == port.header + size
    if not usual:
        port.odd = got
        return False
    count, rest = divmod(port.partial + got - port.header, size)
    note_returned(flight, start + port.header, count, port.receipt.arrived)
    copy_bytes(start, start + count * size, rest)
    port.partial, port.number = rest, port.number + 1
    return True


@compiled
def _receive(port: Any, flight: Any, address: int, most: int) -> int:
    while True:
        count = match(flight, address, most)
        if count:
            return count
        early = flight.received - flight.read // flight.answers.shape[1] - flight.sent + flight.next
        overrun = early > (flight.most // 2 if flight.drops_early else flight.window)
        if flight.event != FITS or port.odd != NOTHING_ODD or overrun:
            return interrupt(0)
        if port.inlet < 0 or not _read(port, flight):
            return 0 if port.odd == NOTHING_ODD else interrupt(0)


@compiled
def receive_answers(items: Any, out: Any, port: Any, flight: Any) -> int:
    return _receive(port, flight, np.int64(out.ctypes.data), len(out))
