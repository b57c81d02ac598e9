"""What every family of codes provides: a path through the channel's space."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.errors import C3TError, unknown
from c3t_stream.jit.kernel import Doubles


@dataclass(frozen=True)
class Mapping(ABC):
    """A path x(u) for positions u in [-1, 1], with a mean |x|^2 of 1 when u is uniform.

    A family is a frozen dataclass with a `shape`. The encoder, the exact decoders and the code file
    all follow from that.
    """

    family: ClassVar[str]

    @property
    @abstractmethod
    def n(self) -> int: ...

    @abstractmethod
    def shape(self, positions: Doubles) -> Doubles:
        """One point of the path a row, at any scale."""

    @property
    def breaks(self) -> Doubles:
        """The positions, from -1 to 1, between which the path is smooth."""
        return np.array([-1.0, 1.0])

    def points(self, positions: ArrayLike) -> Doubles:
        return self.scale * self.shape(np.asarray(positions, float).reshape(-1))

    @cached_property
    def scale(self) -> float:
        """What brings the shape to unit power."""
        edges = np.union1d(self.breaks, np.linspace(-1, 1, 257))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(edges)[:, None] / 2
        positions = edges[:-1, None] + halves * (nodes + 1)
        energies = np.sum(self.shape(positions.ravel()) ** 2, axis=1)
        return float(energies @ (halves * weights).ravel() / 2) ** -0.5

    @cached_property
    def length(self) -> float:
        """The length of the path as sent, its jumps apart."""
        breaks = self.breaks
        steps = np.linspace(1e-9, 1 - 1e-9, 2 + 2**14 // len(breaks))
        positions = breaks[:-1, None] + np.diff(breaks)[:, None] * steps
        points = self.points(positions).reshape(*positions.shape, self.n)
        return float(np.linalg.norm(np.diff(points, axis=1), axis=2).sum())

    def to_dict(self) -> dict[str, Any]:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        listed = {key: list(value) for key, value in settings.items() if isinstance(value, tuple)}
        return {"family": self.family, **settings, **listed}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        for name in settings:
            if name not in names:
                raise unknown(f"setting of a {cls.family}", name, names)
        for field in fields(cls):
            if field.default is MISSING and field.name not in settings:
                raise C3TError(f"a {cls.family} needs its {field.name}")
        return cls(**settings)
