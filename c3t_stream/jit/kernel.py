"""Compiled work, in the one shape that the scheduler can run without returning to Python."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, register_jitable
from numpy.typing import ArrayLike, DTypeLike, NDArray

from c3t_stream.errors import C3TError
from c3t_stream.jit.cache import is_ours, keep_on_disk
from c3t_stream.jit.state import State

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

# All of fast-math but the promise that no value is NaN or infinite: received values can be.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, with arithmetic that may be reordered for speed."""
    return _jit(function, fastmath=_FAST_MATH)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    if is_ours(function):
        keep_on_disk(dispatcher)
    return dispatcher


@cache
def bounds_checked(function: Callable[..., Any]) -> Any:
    """A plain function, compiled so that an index out of range raises an error."""
    return _jit(function, boundscheck=True)


class WithoutGil:
    """A compiled function that lets other threads run. It trusts its `arguments` to be right."""

    def __init__(self, function: Callable[..., Any], arguments: str) -> None:
        self._function, self._arguments = _jit(function, nogil=True), f"({arguments})"

    def compile(self) -> Any:
        """Compile or load it now, and return its bare entry point: the quickest to call."""
        return _entry_point(self._function, self._arguments)

    def __call__(self, *arguments: Any) -> Any:
        return self.compile()(*arguments)


def without_gil(arguments: str) -> Callable[[Callable[..., Any]], WithoutGil]:
    return lambda function: WithoutGil(function, arguments)


@register_jitable
def interrupt(count: int) -> int:
    """What a kernel returns when it has written `count` rows, and needs its block's Python code."""
    return ~np.int64(count)  # type: ignore[return-value]


class Kernel:
    """A `function(items, out, constants, state)` that numba can compile, with its arguments.

    `items` has rows of `width_in` values, and `out` rows of `width_out`. The function gives the
    same output however the rows are split between calls. It returns None if it has filled one row
    for each row in. Otherwise it returns how many it wrote, or `interrupt` of that number, and
    `out` has `ratio` rows for each row in, and `spare` more.

    `constants` and `state` name numbers and arrays, which the function reads as attributes. When a
    live setting changes, the constants are made anew and the state is kept.

    >>> def add_up(items, out, constants, state):
    ...     for row in range(len(items)):
    ...         state.total += constants.weight * items[row, 0]
    ...         out[row, 0] = state.total
    >>> Kernel(add_up, constants={"weight": 2.0}, state={"total": 0.0})([1, 2, 3])
    array([ 2.,  6., 12.], dtype=float32)
    """

    def __init__(
        self,
        function: Callable[..., Any],
        width_in: int = 1,
        width_out: int = 1,
        *,
        constants: Mapping[str, Any] | State | None = None,
        state: Mapping[str, Any] | State | None = None,
        dtype_in: DTypeLike = np.float32,
        dtype_out: DTypeLike = np.float32,
        ratio: float = 1,
        spare: int = 0,
    ) -> None:
        self.function: Any = function if is_jitted(function) else bounds_checked(function)
        self.width_in, self.width_out = width_in, width_out
        self.constants = constants if isinstance(constants, State) else State(constants)
        self.state = state if isinstance(state, State) else State(state)
        self.dtype_in, self.dtype_out = np.dtype(dtype_in), np.dtype(dtype_out)
        self.ratio, self.spare = float(ratio), spare
        self.interrupted = False  # Whether the last call from Python ended in `interrupt`.
        self._call: Any = None

    def __call__(self, values: ArrayLike = ()) -> NDArray[Any]:
        """Run on an array of rows. Rows of one value come and go as a flat array."""
        rows = np.ascontiguousarray(values, self.dtype_in)
        if self.width_in > 1 and rows.size and rows.shape[-1] != self.width_in:
            raise C3TError(f"expected rows of {self.width_in} values, not of {rows.shape[-1]}")
        out = self.run(rows.reshape(-1, self.width_in or 1))
        return out[:, 0] if self.width_out == 1 else out

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_call": None}  # It is an address in this process.

    def run(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows written, for `rows` that are C-ordered and of the right type and width."""
        length = self.rows_out(len(rows))
        out = np.empty((length, self.width_out), self.dtype_out)
        count = (self._call or self.compile())(rows, out, self.constants, self.state)
        if count is None:
            count = len(rows)
        self.interrupted = count < 0
        return out[: rows_written(count, length)]

    def rows_out(self, rows: int) -> int:
        """The length of `out` for so many rows in."""
        return math.ceil(rows * self.ratio) + self.spare

    def compile(self) -> Any:
        """Compile or load the function now, so that no later call has to."""
        self._call = _entry_point(self.function, self.argument_types)
        return self._call

    @property
    def address(self) -> int:
        """Of the compiled function."""
        self.compile()
        code = self.function.overloads[self.argument_types]
        return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))

    @property
    def counts_rows(self) -> bool:
        """Whether the function can return a count."""
        self.compile()
        return bool(
            self.function.overloads[self.argument_types].signature.return_type != types.none
        )

    @property
    def argument_types(self) -> tuple[Any, ...]:
        items, out = _array_types(self.dtype_in, self.dtype_out)
        return items, out, self.constants._numba_type_, self.state._numba_type_


def rows_written(result: int, length: int) -> int:
    """What a kernel's result says, if an `out` of that `length` can hold it."""
    count = ~result if result < 0 else result
    if count > length:
        raise C3TError(f"its kernel says that it wrote {count} rows, and out has {length}")
    return count


@cache
def _array_types(dtype_in: Any, dtype_out: Any) -> tuple[Any, Any]:
    items = types.Array(numba.from_dtype(dtype_in), 2, "C", readonly=True)
    return items, types.Array(numba.from_dtype(dtype_out), 2, "C")


@cache
def _entry_point(function: Any, signature: Any) -> Any:
    return function.compile(signature)
