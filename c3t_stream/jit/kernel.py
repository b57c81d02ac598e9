"""Compiled work, in the one shape that the runtime can chain without returning to Python."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.typing import ArrayLike, NDArray

from c3t_stream.errors import C3TError

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

SIGNATURE = types.void(
    types.Array(types.float32, 2, "C", readonly=True),
    types.float32[:, ::1],
    types.float32[::1],
    types.float64[::1],
)

# All of fast-math but the promise that no value is NaN or infinite: received values can be.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it on disk wherever a folder can be written."""
    return _jit(function, fastmath=_FAST_MATH)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return numba.njit(error_model="numpy", **options)(function)


class WithoutGil:
    """A compiled function that lets other threads run. It trusts its `arguments` to be right."""

    def __init__(self, function: Callable[..., Any], arguments: str) -> None:
        self._function, self._arguments = _jit(function, nogil=True), f"({arguments})"

    def compile(self) -> Any:
        """Compile or load it now, and return its bare entry point: the quickest to call."""
        return entry_point(self._function, self._arguments)

    def __call__(self, *arguments: Any) -> Any:
        return self.compile()(*arguments)


def without_gil(arguments: str) -> Callable[[Callable[..., Any]], WithoutGil]:
    return lambda function: WithoutGil(function, arguments)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A compiled `function(rows, out, table, state)` with its arguments.

    The function fills one row of `out` for each of `rows`, the same however the rows are split
    between calls, and never raises. `table` holds its constants and scratch space; `state` holds
    what it counts and remembers.
    """

    function: Any
    width_in: int
    width_out: int
    table: Floats
    state: Doubles = field(default_factory=lambda: np.zeros(0))

    def __call__(self, values: ArrayLike) -> Floats:
        """Run on an array of rows. Rows of one value come and go as a flat array."""
        rows = np.ascontiguousarray(values, np.float32)
        if self.width_in > 1 and rows.shape[-1] != self.width_in:
            raise C3TError(f"expected rows of {self.width_in} values, not of {rows.shape[-1]}")
        rows = rows.reshape(-1, self.width_in)
        out = np.empty((len(rows), self.width_out), np.float32)
        entry_point(self.function)(rows, out, self.table, self.state)
        return out[:, 0] if self.width_out == 1 else out

    def compile(self) -> None:
        """Compile or load the function now, so that no later call has to."""
        entry_point(self.function)


@cache
def entry_point(function: Any, signature: Any = SIGNATURE) -> Any:
    """Compile or load `function`, once."""
    return function.compile(signature)
