"""The mappings that the paper compares itself with. docs/codes.md sets out their forms."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from c3t_stream.codes.curve import Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.values import number, numbers, whole_number
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles
from c3t_stream.limits import DIMENSIONS, Limit

PIECES = Limit("the number of separate pieces in a code's path", 1, 4096)
TURNS = Limit("the number of turns in a spiral's arm", 0, 64)
EXPONENT = Limit("an exponent of a spiral", 0.25, 2)
GAIN = Limit("a gain of a hybrid code", 0.01, 100)
FACTOR = Limit("the factor of a shift map", 1, 4096)
SPHERICAL = Limit("n for the spherical code", 2, 16)


@dataclass(frozen=True)
class Repetition(Mapping):
    """x = (u, u, ..., u)."""

    family: ClassVar[str] = "repetition"

    uses: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "uses", whole_number(self.uses, DIMENSIONS))

    @property
    def n(self) -> int:
        return self.uses

    def shape(self, positions: Doubles) -> Doubles:
        return np.repeat(positions[:, None], self.n, axis=1)


@dataclass(frozen=True)
class Spiral(Mapping):
    """Two arms: x = sign(u) |u|^growth (cos a, sin a), where a = 2 pi turns |u|^winding.

    With equal exponents it is Archimedes' spiral, and at 1/2 its speed is nearly constant.
    """

    family: ClassVar[str] = "spiral"

    turns: float
    growth: float = 0.5
    winding: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "turns", number(self.turns, TURNS))
        object.__setattr__(self, "growth", number(self.growth, EXPONENT))
        object.__setattr__(self, "winding", number(self.winding, EXPONENT))

    @property
    def n(self) -> int:
        return 2

    @property
    def breaks(self) -> Doubles:
        # A fractional power is steep at 0, and smooth only between ever closer positions.
        outwards = 4.0 ** np.arange(-11, 1)
        return np.concatenate([-outwards[::-1], [0], outwards])

    def shape(self, positions: Doubles) -> Doubles:
        angles = 2 * np.pi * self.turns * np.abs(positions) ** self.winding
        radii = np.sign(positions) * np.abs(positions) ** self.growth
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


@dataclass(frozen=True)
class ShiftMap(Mapping):
    """x_k = (factor^k v mod 1) - 1/2 for k = 0 ... n - 1, where v = (u + 1) / 2."""

    family: ClassVar[str] = "shift-map"

    uses: int
    factor: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "uses", whole_number(self.uses, DIMENSIONS))
        object.__setattr__(self, "factor", whole_number(self.factor, FACTOR))
        PIECES.check(self.factor ** (self.n - 1))

    @property
    def n(self) -> int:
        return self.uses

    @property
    def breaks(self) -> Doubles:
        return np.linspace(-1, 1, self.factor ** (self.n - 1) + 1)

    def shape(self, positions: Doubles) -> Doubles:
        return np.column_stack([_quantise(positions, self.factor**k)[1] for k in range(self.n)])


@dataclass(frozen=True)
class Hybrid(Mapping):
    """The hybrid scalar-quantiser linear coder: n - 1 digits of u, then what remains of it.

    Digit k has levels[k] values, and is sent gains[k] times as strongly as the remainder.
    """

    family: ClassVar[str] = "hybrid"

    levels: tuple[int, ...]
    gains: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "gains", numbers(self.gains, "gains", GAIN))
        if len(numbers(self.levels, "levels", PIECES)) != len(self.gains):
            raise C3TError("a hybrid code needs one gain for each digit")
        object.__setattr__(self, "levels", tuple(whole_number(m, PIECES) for m in self.levels))
        DIMENSIONS.check(self.n)
        PIECES.check(math.prod(self.levels))

    @property
    def n(self) -> int:
        return len(self.levels) + 1

    @property
    def breaks(self) -> Doubles:
        return np.linspace(-1, 1, math.prod(self.levels) + 1)

    def shape(self, positions: Doubles) -> Doubles:
        digits, remainder = [], positions
        for levels, gain in zip(self.levels, self.gains, strict=True):
            digit, remainder = _quantise(remainder, levels)
            digits.append(gain * digit)
        return np.column_stack([*digits, remainder])


@dataclass(frozen=True)
class HybridSpiral(Mapping):
    """One digit of u, then what remains of it on Archimedes' spiral, `gain` times as strong."""

    family: ClassVar[str] = "hybrid-spiral"

    levels: int
    turns: float
    gain: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", whole_number(self.levels, PIECES))
        object.__setattr__(self, "turns", number(self.turns, TURNS))
        object.__setattr__(self, "gain", number(self.gain, GAIN))
        PIECES.check(len(self.breaks) - 1)

    @property
    def n(self) -> int:
        return 3

    @property
    def breaks(self) -> Doubles:
        middles = (2 * np.arange(self.levels) + 1) / self.levels - 1
        return np.append(middles[:, None] + Spiral(self.turns).breaks[:-1] / self.levels, 1)

    def shape(self, positions: Doubles) -> Doubles:
        digit, remainder = _quantise(positions, self.levels)
        return np.column_stack([digit, self.gain * Spiral(self.turns).shape(remainder)])


def spherical(n: int = 8) -> Curve:
    """Vaishampayan and Costa's code: equal radii, and frequencies 1, 3, 9, 27, ..."""
    if SPHERICAL.check(n) % 2:
        raise C3TError(f"a spherical code needs an even n, not {n}")
    return Curve((1.0,) * (n // 2), tuple(3**k for k in range(n // 2)))


def _quantise(values: Doubles, levels: int) -> tuple[Doubles, Doubles]:
    """The nearest of evenly spaced levels in [-1, 1], and the remainder stretched over [-1, 1]."""
    steps = np.clip(np.floor((values + 1) / 2 * levels), 0, levels - 1)
    nearest = (2 * steps + 1) / levels - 1
    return nearest, (values - nearest) * levels
