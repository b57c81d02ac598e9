"""Sending and receiving on a plain socket from compiled code. Nothing here blocks."""

import errno as error_numbers
import os
import socket
from typing import Any

import numpy as np

from c3t_stream.jit.intrinsics import call_c, errno, now
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State

# A call returns a count of bytes, or minus an error number, such as this.
WOULD_BLOCK = -error_numbers.EAGAIN

# Linux's numbers, which the socket module lacks in part.
_SOL_SOCKET, _SO_TIMESTAMPNS, _SO_RXQ_OVFL = 1, 35, 40
_MSG_DONTWAIT, _MSG_NOSIGNAL = 0x40, 0x4000
_CLOCK_REALTIME = 0
_EINTR = error_numbers.EINTR

# Words of 8 bytes in one array: a msghdr, its iovec, a timespec, and the control messages.
_IOV, _IOV_COUNT, _CONTROL, _CONTROL_SIZE = 2, 3, 4, 5
_BUFFER, _BUFFER_SIZE, _CLOCK, _MESSAGES, _WORDS = 7, 8, 9, 11, 27

# An older timestamp says that the wall clock, by which the kernel stamps, has been set.
_OLDEST = 60 * 10**9


def new_receipt() -> State:
    """What `receive` learns of a message, besides its bytes.

    `arrived` is when the kernel got it, by the monotonic clock, and `stamped` whether the kernel
    said so: if not, it is when we read it. `dropped` is the count of datagrams that had found the
    socket's buffer full by then.
    """
    return State(words=np.zeros(_WORDS, np.int64), arrived=0, stamped=False, dropped=0)


def ask_for_receipts(descriptor: int) -> None:
    """Have the kernel stamp what this socket receives, and count what it drops."""
    with socket.socket(fileno=os.dup(descriptor)) as twin:
        for option in (_SO_TIMESTAMPNS, _SO_RXQ_OVFL):
            try:
                twin.setsockopt(_SOL_SOCKET, option, 1)
            except OSError:
                continue  # Some sandboxes have neither.


@inlined
def send(descriptor: int, address: int, size: int) -> int:
    while True:
        sent = call_c("send", descriptor, address, size, _MSG_DONTWAIT | _MSG_NOSIGNAL)
        if sent >= 0:
            return sent
        if errno() != _EINTR:
            return -errno()


@inlined
def receive(descriptor: int, address: int, size: int, receipt: Any) -> int:
    """Read up to `size` bytes. The rest of a longer datagram is lost."""
    words = receipt.words
    start = np.int64(words.ctypes.data)
    words[_IOV], words[_IOV_COUNT] = start + 8 * _BUFFER, 1
    words[_BUFFER], words[_BUFFER_SIZE] = address, size
    words[_CONTROL], words[_CONTROL_SIZE] = start + 8 * _MESSAGES, 8 * (_WORDS - _MESSAGES)
    got = call_c("recvmsg", descriptor, start, _MSG_DONTWAIT)
    if got < 0:
        return WOULD_BLOCK if errno() == _EINTR else -errno()
    # In this order, a pause between the two readings makes the arrival later, never earlier.
    call_c("clock_gettime", _CLOCK_REALTIME, start + 8 * _CLOCK)
    receipt.arrived, receipt.stamped = now(), False
    at, end = _MESSAGES, _MESSAGES + words[_CONTROL_SIZE] // 8
    while at + 2 < end:
        length, kind = words[at], words[at + 1]
        if kind == _SOL_SOCKET | _SO_TIMESTAMPNS << 32:
            age = (words[_CLOCK] - words[at + 2]) * 10**9 + words[_CLOCK + 1] - words[at + 3]
            if 0 <= age < _OLDEST:
                receipt.arrived, receipt.stamped = receipt.arrived - age, True
        elif kind == _SOL_SOCKET | _SO_RXQ_OVFL << 32:
            receipt.dropped = words[at + 2] & 0xFFFFFFFF
        at += max(2, (length + 7) // 8)
    return got
