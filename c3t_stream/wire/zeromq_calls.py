"""Sending and receiving on a ZeroMQ socket from compiled code. Nothing here blocks."""

import ctypes
import errno as error_numbers
from functools import cache
from typing import Any

import numpy as np
import zmq
from llvmlite import ir
from numba import types

from c3t_stream.jit.intrinsics import call_zmq, errno, intrinsic, libzmq
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State

_NO_WAIT, _SEND_MORE, _HAS_MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.RCVMORE)
_EINTR = error_numbers.EINTR


def zeromq_socket(handle: int, key: bytes = b"") -> State:
    """What the functions here take. Its `handle` is 0 without a socket or a way to libzmq."""
    functions, get_option = libzmq(), _get_option_address()
    send, receive = functions or (0, 0)
    return State(
        handle=handle if functions and get_option else 0,
        key=np.frombuffer(bytearray(key), np.uint8),
        send=send,
        receive=receive,
        get_option=get_option,
        option=np.zeros(2, np.int64),  # Its value, and the size of that.
    )


@cache
def _get_option_address() -> int:
    try:
        from zmq.backend.cython import _zmq

        return ctypes.cast(ctypes.CDLL(_zmq.__file__).zmq_getsockopt, ctypes.c_void_p).value or 0
    except (ImportError, OSError, AttributeError):
        return 0


@intrinsic
def _call_get_option(_: Any, function: Any, socket: Any, name: Any, value: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [each.type for each in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.int32(types.int64, types.int64, types.int32, types.int64, types.int64), generate


@inlined
def send_message(socket: Any, address: int, size: int) -> bool:
    """After the key, if there is one. ZeroMQ takes the second frame whenever it took the first."""
    key: Any = np.int64(socket.key.ctypes.data)
    length = len(socket.key)
    if length and call_zmq(socket.send, socket.handle, key, length, _NO_WAIT | _SEND_MORE) < 0:
        return False
    return call_zmq(socket.send, socket.handle, address, size, _NO_WAIT) >= 0


@inlined
def receive_frame(socket: Any, address: int, size: int) -> int:
    """The size of the frame, or -1 if there is none."""
    return call_zmq(socket.receive, socket.handle, address, size, _NO_WAIT)


@inlined
def has_more_frames(socket: Any) -> bool:
    option = socket.option
    at = np.int64(option.ctypes.data)
    while True:
        option[0], option[1] = 0, 4
        failed = _call_get_option(socket.get_option, socket.handle, _HAS_MORE, at, at + 8)
        if not failed or errno() != _EINTR:
            return option[0] != 0
