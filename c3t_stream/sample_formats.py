"""How values are written in sockets and files: the one conversion between them and the floats."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit

SCALE = Limit("the scale of a sample format", 1e-9, 2**32)
SCALE_DOC = "The number that stands for 1.0; by default 1 in floats, and 127, 32767 or 2^31 - 1."

_Name = Literal[
    "f32", "f64", "s8", "u8", "s16", "u16", "s32", "u32",
    "cf32", "cf64", "cs8", "cu8", "cs16", "cu16", "cs32", "cu32",
    "f32_be", "f64_be", "s16_be", "u16_be", "s32_be", "u32_be",
    "cf32_be", "cf64_be", "cs16_be", "cu16_be", "cs32_be", "cu32_be",
]  # fmt: skip


@dataclass(frozen=True)
class SampleFormat:
    """One `part` for a real value, or two for a complex one: I and then Q."""

    name: str
    part: np.dtype[Any]
    is_complex: bool

    @property
    def size(self) -> int:
        """The bytes of one value."""
        return self.part.itemsize * (2 if self.is_complex else 1)

    @property
    def half_range(self) -> int:
        """Half as many as there are whole numbers of this size, or 1 for floats."""
        return 1 if self.part.kind == "f" else int(2 ** (8 * self.part.itemsize - 1))

    @property
    def zero(self) -> int:
        """The number that stands for 0.0."""
        return self.half_range if self.part.kind == "u" else 0

    @property
    def sigmf(self) -> str:
        """Its name as a SigMF data type."""
        order = "" if self.part.itemsize == 1 else "_be" if self.name.endswith("_be") else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.part.kind}{8 * self.part.itemsize}{order}"


def _described(name: str) -> SampleFormat:
    core = name.removeprefix("c").removesuffix("_be")
    order = ">" if name.endswith("_be") else "<"
    part = np.dtype(f"{order}{core[0].replace('s', 'i')}{int(core[1:]) // 8}")
    return SampleFormat(name, part, name.startswith("c"))


FORMATS: dict[str, SampleFormat] = {name: _described(name) for name in get_args(_Name)}

# What UHD and NumPy call them.
_SYNONYMS = {
    **{f"{kind}c{bits}": f"c{kind}{bits}" for kind in "fs" for bits in (8, 16, 32, 64)},
    **{f"{word}{bits}": f"{kind}{bits}" for bits in (8, 16, 32, 64)
       for word, kind in (("float", "f"), ("int", "s"), ("uint", "u"))},
    "complex64": "cf32",
    "complex128": "cf64",
}  # fmt: skip


def format_name(spelling: Any) -> str:
    """Our name of a format, which may be spelt as SigMF, ALSA, FFmpeg, UHD or NumPy spell it.

    It suggests nothing for a name that it does not know: a near miss would garble every value.
    """
    text = str(spelling).lower()
    core = re.sub(r"[-_]?[lb]e$", "", text)
    core = _SYNONYMS.get(core) or re.sub(r"^r(?=[fiu])", "", core).replace("i", "s")
    if core not in FORMATS or core.endswith("_be"):
        raise C3TError(
            f"unknown format {spelling!r:.40}; the choices are f32, f64, s8, u8, s16, u16, s32 and "
            f"u32, with c before them for complex values, and _be after them for big-endian ones"
        )
    return f"{core}_be" if text.endswith("be") and f"{core}_be" in FORMATS else core


# The type of a block's setting, which takes every spelling.
if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Annotated[_Name, format_name]


def format_of(dtype: Any) -> _Name:
    """The format that carries a stream of `dtype` as it is."""
    return "cf32" if np.dtype(dtype).kind == "c" else "f32"


class Converter:
    """Turns float32 or complex64 values into a format, and back: number = zero + scale * value.

    By default `scale` is 1 in floats, and the largest signed number of that size in whole numbers.
    What does not fit into those saturates, NaN becomes `zero`, and both count in `clipped`, I and
    Q apart.
    """

    def __init__(self, name: str = "f32", scale: float | None = None) -> None:
        self.format = FORMATS[format_name(name)]
        self.name, self.size = self.format.name, self.format.size
        self.scale = max(1, self.format.half_range - 1) if scale is None else SCALE.check(scale)
        self.dtype = np.dtype(np.complex64 if self.format.is_complex else np.float32)
        self.clipped = 0
        self._part = part = self.format.part
        self.as_is = part == np.float32 and self.scale == 1  # Nothing to convert.
        # The floats that hold every number of the format.
        self._exact = np.promote_types(part, np.float32).type

    @classmethod
    def spanning(cls, name: str) -> "Converter":
        """Whole numbers span -1 to just under 1, as in WAV and SigMF."""
        return cls(name, FORMATS[format_name(name)].half_range)

    def encode(self, values: NDArray[Any]) -> bytes:
        """The bytes of an array of any shape, row by row."""
        if self.as_is and values.dtype == self.dtype:
            return values.tobytes()
        if values.dtype.kind == "c" and self.dtype.kind != "c":
            raise C3TError(f"the format {self.name} is for real values, and these are complex")
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.ascontiguousarray(values, self.dtype).view(np.float32).astype(self._exact)
            parts *= self._exact(self.scale)
        if self._part.kind != "f":
            half, rounded = self.format.half_range, np.rint(parts)
            parts = np.nan_to_num(rounded.clip(-half, half - 1))
            self.clipped += int(np.count_nonzero(parts != rounded))
            parts += self.format.zero
        return parts.astype(self._part).tobytes()

    def decode(self, data: bytes | bytearray | memoryview, offset: int = 0) -> NDArray[Any]:
        """The values from `offset` on, as a flat array of its own."""
        if (len(data) - offset) % self.size:
            size = len(data) - offset
            raise C3TError(f"{size} bytes are not a whole number of {self.name} values")
        if self.as_is:
            return np.frombuffer(data, self.dtype, -1, offset).copy()
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.frombuffer(data, self._part, -1, offset).astype(self._exact)
            parts -= self.format.zero
            parts /= self._exact(self.scale)
            return parts.astype(np.float32, copy=False).view(self.dtype)
