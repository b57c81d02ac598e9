"""Compiled code's way to the C library, to libzmq and to kernels known only by their address."""

import ctypes
import errno as error_numbers
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_jitable

from c3t_stream.jit.state import array_at

# Callers do not pass the first parameter of an intrinsic, which a type checker cannot know.
intrinsic: Callable[..., Any] = numba.extending.intrinsic

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_MONOTONIC = getattr(time, "CLOCK_MONOTONIC", 0)
_BILLION = _LONG(10**9)
_EINTR = error_numbers.EINTR
_BYTES = types.Array(types.uint8, 2, "C")


@cache
def libzmq() -> tuple[int, int] | None:
    """The addresses of zmq_send and zmq_recv in the libzmq that pyzmq uses, if they can be had."""
    try:
        from zmq.backend.cython import _zmq

        library = ctypes.CDLL(_zmq.__file__)
        send, receive = (
            ctypes.cast(f, ctypes.c_void_p) for f in (library.zmq_send, library.zmq_recv)
        )
    except (ImportError, OSError, AttributeError):
        return None
    return send.value or 0, receive.value or 0


def _call_c(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_LONG, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(builder.bitcast(function, kind.as_pointer()), arguments)


@intrinsic(prefer_literal=True)
def call_c(_: Any, name: Any, *arguments: Any) -> Any:
    """Call the C library with whole numbers and addresses. Take a C int with `np.int32`."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in given]
        return _call_c(builder, name.literal_value, *words)

    return types.int64(name, types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def errno(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.inttoptr(_call_c(builder, "__errno_location"), _INT.as_pointer())
        return builder.sext(builder.load(place), _LONG)

    return types.int64(), generate


@intrinsic
def now(_: Any) -> Any:
    """time.monotonic_ns()"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        seconds = cgutils.alloca_once(builder, _LONG, size=2)
        _call_c(builder, "clock_gettime", _LONG(_MONOTONIC), builder.ptrtoint(seconds, _LONG))
        fraction = builder.load(builder.gep(seconds, [_INT(1)]))
        return builder.add(builder.mul(builder.load(seconds), _BILLION), fraction)

    return types.int64(), generate


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@intrinsic
def copy_bytes(_: Any, to: Any, source: Any, size: Any) -> Any:
    """Between two addresses. The ranges may overlap."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = [builder.inttoptr(value, cgutils.voidptr_t) for value in values[:2]]
        cgutils.raw_memmove(builder, ends[0], ends[1], values[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def _call_address(_: Any, function: Any, socket: Any, buffer: Any, size: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_INT, [_LONG, _LONG, _LONG, _INT])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.int32(types.int64, types.int64, types.int64, types.int64, types.int32), generate


@register_jitable
def call_zmq(function: int, socket: int, buffer: int, size: int, flags: int) -> int:
    """zmq_send or zmq_recv, tried again after a signal. Both return the message's size, or -1."""
    while True:
        result = _call_address(function, socket, buffer, size, flags)
        if result >= 0 or errno() != _EINTR:
            return np.int64(result)  # type: ignore[return-value]


@intrinsic
def call_kernel(_: Any, function: Any, items: Any, out: Any, constants: Any, state: Any) -> Any:
    """Call a kernel by address. An array is (address, rows, width, bytes of a value).

    Return what it left as its result, and whether that stands for None. What it raises goes on.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (_BYTES, _BYTES, types.int64, types.int64)
        arrays = []
        for value in values[1:3]:
            address, rows, width, size = cgutils.unpack_tuple(builder, value)
            arrays.append(array_at(context, builder, _BYTES, address, [rows, width], size))
        kind = convention.get_function_type(types.int64, kinds)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        status, result = convention.call_function(
            builder, callee, types.int64, kinds, [*arrays, *values[3:]]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.make_tuple(builder, signature.return_type, [result, status.is_none])

    array, result = types.UniTuple(types.int64, 4), types.Tuple([types.int64, types.boolean])
    return result(types.int64, array, array, types.int64, types.int64), generate
