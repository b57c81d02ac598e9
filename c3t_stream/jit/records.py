"""Structs that a Python object is, and that compiled code reaches by their address."""

import ctypes
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types

from c3t_stream.jit.intrinsics import intrinsic

R = TypeVar("R", bound="Record")


class Record(ctypes.Structure):
    """A class decorated with `record` has a 64-bit field for each annotation, all 0 at first."""

    __hash__ = object.__hash__

    @property
    def address(self) -> int:
        return ctypes.addressof(self)


def record(kind: type[R]) -> type[R]:
    fields = inspect.get_annotations(kind).items()
    kind._fields_ = [
        (name, ctypes.c_double if t is float else ctypes.c_int64) for name, t in fields
    ]
    return kind


def record_at(kind: type[R]) -> Callable[[int], R]:
    """A compiled function from an address to the record that lies there."""
    compiled_type = numba.from_dtype(np.dtype(kind))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(compiled_type))

    return intrinsic(lambda _, address: (compiled_type(types.int64), generate))
