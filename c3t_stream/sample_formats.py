"""How values are written in sockets and files: the one conversion between them and the floats."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import Limit

SCALE = Limit("the scale of a sample format", 1e-9, 1e9)

FormatName = Literal["f32", "cf32", "s16", "cs16"]
FORMATS: tuple[FormatName, ...] = get_args(FormatName)

_INT16 = np.iinfo(np.int16)


def format_of(dtype: Any) -> FormatName:
    """The format that carries a stream of `dtype` as it is."""
    return "cf32" if np.dtype(dtype).kind == "c" else "f32"


class Converter:
    """Turns float32 or complex64 values into a little-endian format, and back.

    `scale` is the number that stands for 1.0: by default 32767 in 16 bits, and 1 in floats. What
    does not fit into 16 bits saturates, NaN becomes 0, and both count in `clipped`, I and Q apart.
    """

    def __init__(self, name: str = "f32", scale: float | None = None) -> None:
        if name not in FORMATS:
            raise unknown("format", name, FORMATS)
        is_complex = name.startswith("c")
        self._whole = name.endswith("s16")
        self._part = np.dtype("<i2" if self._whole else "<f4")
        self.name = name
        self.scale = (_INT16.max if self._whole else 1) if scale is None else SCALE.check(scale)
        self.dtype = np.dtype(np.complex64 if is_complex else np.float32)
        self.size = self._part.itemsize * (2 if is_complex else 1)  # The bytes of one value.
        self.clipped = 0
        self.as_is = self._part == np.float32 and self.scale == 1  # Nothing to convert.

    def encode(self, values: NDArray[Any]) -> bytes:
        """The bytes of an array of any shape, row by row."""
        if self.as_is and values.dtype == self.dtype:
            return values.tobytes()
        if values.dtype.kind == "c" and self.dtype.kind != "c":
            raise C3TError(f"the format {self.name} is for real values, and these are complex")
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.ascontiguousarray(values, self.dtype).view(np.float32) * self.scale
        if self._whole:
            rounded = np.rint(parts)
            parts = np.nan_to_num(rounded.clip(_INT16.min, _INT16.max))
            self.clipped += int(np.count_nonzero(parts != rounded))
        return parts.astype(self._part).tobytes()

    def decode(self, data: bytes | bytearray | memoryview, offset: int = 0) -> NDArray[Any]:
        """The values from `offset` on, as a flat array of its own."""
        if (len(data) - offset) % self.size:
            size = len(data) - offset
            raise C3TError(f"{size} bytes are not a whole number of {self.name} values")
        if self.as_is:
            return np.frombuffer(data, self.dtype, -1, offset).copy()
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.frombuffer(data, self._part, -1, offset) / np.float32(self.scale)
        return parts.view(self.dtype)
