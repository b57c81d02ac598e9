"""Compiled code's way to the C library, to libzmq and to kernels known only by their address."""

import ctypes
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils

from c3t_stream.jit.kernel import SIGNATURE, Kernel

# Callers do not pass the first parameter of an intrinsic, which a type checker cannot know.
intrinsic: Callable[[Any], Any] = numba.extending.intrinsic

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_MONOTONIC = _INT(time.CLOCK_MONOTONIC)
_ABSOLUTE = _INT(1)
_BILLION = _LONG(10**9)


def address_of(kernel: Kernel) -> int:
    kernel.compile()
    compiled = kernel.function.overloads[SIGNATURE.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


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
    kind = ir.FunctionType(_INT, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def now(_: Any) -> Any:
    """time.monotonic_ns()"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        seconds = cgutils.alloca_once(builder, _LONG, size=2)
        _call_c(builder, "clock_gettime", _MONOTONIC, seconds)
        fraction = builder.load(builder.gep(seconds, [_INT(1)]))
        return builder.add(builder.mul(builder.load(seconds), _BILLION), fraction)

    return types.int64(), generate


@intrinsic
def sleep_until(_: Any, deadline: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        seconds = cgutils.alloca_once(builder, _LONG, size=2)
        builder.store(builder.sdiv(values[0], _BILLION), seconds)
        builder.store(builder.srem(values[0], _BILLION), builder.gep(seconds, [_INT(1)]))
        _call_c(builder, "clock_nanosleep", _MONOTONIC, _ABSOLUTE, seconds, _LONG(0))

    return types.void(types.int64), generate


@intrinsic
def give_way(_: Any) -> Any:
    """os.sched_yield()"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _call_c(builder, "sched_yield")

    return types.void(), generate


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@intrinsic
def call_zmq(_: Any, function: Any, socket: Any, buffer: Any, size: Any, flags: Any) -> Any:
    """zmq_send or zmq_recv. Both return the size of the message, or -1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_INT, [_LONG, _LONG, _LONG, _INT])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.int32(types.int64, types.int64, types.int64, types.int64, types.int32), generate


@intrinsic
def call_kernel(_: Any, function: Any, rows: Any, out: Any, table: Any, state: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args[1:]
        kind = convention.get_function_type(types.void, kinds)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        convention.call_function(builder, callee, types.void, kinds, values[1:])

    return types.void(types.int64, rows, out, table, state), generate
