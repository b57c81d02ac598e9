"""The type of what flows along an edge."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import RATE, Limit

WIDTH = Limit("the width of an item", 1, 2**16, "values")

# Items of one value have the shape (count,), and wider ones (count, width).
Items = NDArray[Any]


@dataclass(frozen=True)
class Stream:
    """Items of `width` values of `dtype`, at `rate` items a second if that is known.

    `per_sample` is how many items stand for one sample of the source, which lets the meter join the
    two ends. `labels` is JSON that travels downstream with the type, such as the code in use.
    """

    dtype: Any = np.float32
    width: int = 1
    rate: float | None = None
    per_sample: Fraction | None = Fraction(1)
    labels: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", np.dtype(self.dtype))
        if self.dtype.kind not in "iufc":
            raise C3TError(f"a stream carries numbers, not {self.dtype}")
        WIDTH.check(self.width)
        if self.rate is not None:
            RATE.check(self.rate)

    def __str__(self) -> str:
        return _describe(self.dtype, self.width)

    @property
    def item_shape(self) -> tuple[int, ...]:
        return () if self.width == 1 else (self.width,)

    @property
    def item_bytes(self) -> int:
        return int(self.width * self.dtype.itemsize)

    def require(self, dtype: DTypeLike | None = None, width: int | None = None) -> Self:
        """Return this stream if it has that type and that width."""
        wanted = (self.dtype if dtype is None else np.dtype(dtype), width or self.width)
        if wanted != (self.dtype, self.width):
            raise C3TError(f"it takes {_describe(*wanted)}, but gets {self}")
        return self

    def carrying(self, dtype: DTypeLike, width: int = 1) -> Self:
        """As many items as this stream has, of another type."""
        return replace(self, dtype=dtype, width=width)

    def resampled(self, ratio: Fraction | int | None) -> Self:
        """`ratio` items for each item of this stream. None says that there is no fixed ratio."""
        if ratio is None:
            return replace(self, rate=None, per_sample=None)
        exact = Fraction(ratio).limit_denominator(10**9)
        rate = self.rate and float(self.rate * exact)
        return replace(self, rate=rate, per_sample=self.per_sample and self.per_sample * exact)

    def labelled(self, **labels: Any) -> Self:
        return replace(self, labels={**self.labels, **labels})

    def items_from(self, data: Any, offset: int = 0) -> Items:
        """The items in a buffer of bytes, as an aligned array of their own."""
        try:
            values = np.frombuffer(data, self.dtype, -1, offset).copy()
            return values if self.width == 1 else values.reshape(-1, self.width)
        except ValueError:
            raise C3TError(f"{len(data) - offset} bytes are not whole items of {self}") from None


def as_items(values: Any) -> Items:
    """Python's and NumPy's own float64 and complex128 become the types that blocks take."""
    try:
        items = np.asarray(values)
    except ValueError:
        items = np.zeros(())
    if items.ndim not in (1, 2) or items.dtype.kind not in "iufc":
        raise C3TError("items must be numbers, or rows of numbers of one length")
    keeps_type = isinstance(values, np.ndarray) and items.dtype.kind in "iu"
    dtype = items.dtype if keeps_type else np.complex64 if items.dtype.kind == "c" else np.float32
    items = items.astype(dtype, copy=False)
    return items[:, 0] if items.shape[1:] == (1,) else items


def _describe(dtype: Any, width: int) -> str:
    return f"{dtype}" if width == 1 else f"{dtype} x {width}"
