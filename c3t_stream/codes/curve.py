"""The paper's family: curves of constant curvature."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.values import number, numbers
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles
from c3t_stream.limits import DIMENSIONS, Limit

RADIUS = Limit("a radius", 0, 1000)
FREQUENCY = Limit("a frequency", 0.01, 4096)
SLOPE = Limit("the slope of the odd coordinate", 0, 1000)
BETA = Limit("beta", 0.1, 1)

PAPER_BETA = 0.9


@dataclass(frozen=True)
class Curve(Mapping):
    """x = (r_1 cos w_1 a, r_1 sin w_1 a, r_2 cos w_2 a, ...), where a = beta pi u.

    A `slope` b adds the coordinate b a, which makes n odd. A `centred` curve has its mean removed,
    which saves power and gives up the constant envelope. Only the ratios of radii and slope matter.
    """

    family: ClassVar[str] = "curve"

    radii: tuple[float, ...]
    frequencies: tuple[float, ...]
    slope: float | None = None
    beta: float = PAPER_BETA
    centred: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "radii", numbers(self.radii, "radii", RADIUS))
        object.__setattr__(self, "frequencies", numbers(self.frequencies, "frequencies", FREQUENCY))
        object.__setattr__(self, "beta", number(self.beta, BETA))
        if self.slope is not None:
            object.__setattr__(self, "slope", number(self.slope, SLOPE))
        if not isinstance(self.centred, bool):
            raise C3TError(f"centred must be true or false, not {self.centred!r:.40}")
        if len(self.radii) != len(self.frequencies):
            raise C3TError(
                f"a curve needs one frequency for each radius, "
                f"not {len(self.frequencies)} for {len(self.radii)}"
            )
        DIMENSIONS.check(self.n)
        if max(*self.radii, self.slope or 0) < 1e-6:
            raise C3TError("a curve needs a radius or a slope above zero")

    @property
    def n(self) -> int:
        return 2 * len(self.radii) + (self.slope is not None)

    @property
    def rates(self) -> Doubles:
        """How fast each pair turns, in radians for a unit of position."""
        return np.pi * self.beta * np.array(self.frequencies)

    @property
    def climb(self) -> float:
        """The odd coordinate of the shape at position 1."""
        return np.pi * self.beta * (self.slope or 0.0)

    @property
    def centre(self) -> Doubles:
        """The centre of the shape's torus."""
        centre = np.zeros(self.n)
        if self.centred:
            centre[: 2 * len(self.radii) : 2] = -np.sinc(self.rates / np.pi) * self.radii
        return centre

    def shape(self, positions: Doubles) -> Doubles:
        phases = positions[:, None] * self.rates
        points = np.empty((len(positions), self.n))
        points[:, -1] = self.climb * positions
        points[:, : 2 * len(self.radii) : 2] = np.cos(phases) * self.radii
        points[:, 1::2] = np.sin(phases) * self.radii
        return points + self.centre

    @cached_property
    def scale(self) -> float:
        power = np.sum(np.square(self.radii)) - np.sum(self.centre**2) + self.climb**2 / 3
        return float(power) ** -0.5

    @cached_property
    def length(self) -> float:
        return 2 * self.scale * float(np.hypot(np.linalg.norm(self.rates * self.radii), self.climb))
