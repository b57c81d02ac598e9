"""The differential geometry of a curve, and the tube around it.

As in the paper's Table I, these figures are for the whole curve, -pi <= alpha <= pi, scaled so that
sum(r^2) + b^2 = 1. They do not depend on beta, or on the scale at which the curve is sent.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes.curve import Curve
from c3t_stream.jit.kernel import Doubles

_STEPS_A_TURN = 64


@dataclass(frozen=True)
class Geometry:
    """
    >>> geometry = Geometry(Curve(radii=(2**0.5, 1), frequencies=(1, 2)))
    >>> round(geometry.tube_radius, 4), round(geometry.density, 4)
    (0.8165, 0.3771)
    """

    curve: Curve

    @cached_property
    def powers(self) -> Doubles:
        """Each r^2, and then b^2 if n is odd. They add up to 1."""
        slope = () if self.curve.slope is None else (self.curve.slope,)
        squares = np.square(self.curve.radii + slope)
        return squares / squares.sum()

    @cached_property
    def derivative_terms(self) -> Doubles:
        """Two rows, which times `powers` give |x'|^2 and |x''|^2."""
        squares, odd = np.square(self.curve.frequencies), self.curve.n % 2
        return np.array([np.append(squares, [1] * odd), np.append(squares**2, [0] * odd)])

    def chord_terms(self, separations: Doubles) -> tuple[Doubles, Doubles]:
        """Rows which times `powers` give a chord's squared length, and its product with x'."""
        frequencies, odd = np.array(self.curve.frequencies), self.curve.n % 2
        phases, straight = np.outer(separations, frequencies), separations[:, None][:, :odd]
        squares = np.hstack([4 * np.sin(phases / 2) ** 2, straight**2])
        return squares, np.hstack([frequencies * np.sin(phases), straight])

    @property
    def speed(self) -> float:
        return math.sqrt(self.derivative_terms[0] @ self.powers)

    @property
    def path_length(self) -> float:
        return 2 * math.pi * self.speed

    @property
    def closed(self) -> bool:
        return not self.curve.slope and all(w.is_integer() for w in self._turning)

    @property
    def retraced(self) -> bool:
        """Whether a common factor of the frequencies takes the curve round its path again."""
        return self.closed and math.gcd(*map(int, self._turning)) > 1

    @property
    def _turning(self) -> list[float]:
        return [w for w, r in zip(self.curve.frequencies, self.curve.radii, strict=True) if r]

    def frenet_frame(self, alpha: float = 0.0) -> Doubles:
        """The tangent, the normal and so on, one a row.

        There are fewer than n if frequencies repeat or a radius is 0: the curve then lies flat.
        """
        return self._frenet(alpha)[0]

    @property
    def curvatures(self) -> Doubles:
        """The generalised curvatures, which are the same all along the curve."""
        return self._frenet(0.0)[1]

    def _frenet(self, alpha: float) -> tuple[Doubles, Doubles]:
        # High derivatives are too nearly parallel for Gram-Schmidt. But differentiating only turns
        # each pair by a right angle, so the next vector can be had from the last one (Arnoldi).
        rates, paired = np.array(self.curve.frequencies), 2 * len(self.curve.radii)
        pairs = 1j * rates * np.sqrt(self.powers[: len(rates)]) * np.exp(1j * rates * alpha)
        frame = [np.append(pairs.view(float), np.sqrt(self.powers[len(rates) :])) / self.speed]
        curvatures = []
        while len(frame) < self.curve.n:
            change = np.zeros(self.curve.n)
            change[:paired] = (1j * rates * frame[-1][:paired].view(complex)).view(float)
            for _ in range(2):
                change -= np.array(frame).T @ (np.array(frame) @ change)
            size = np.linalg.norm(change)
            if size < 1e-10 * rates.max():
                break
            frame.append(change / size)
            curvatures.append(size / self.speed)
        return np.array(frame), np.array(curvatures)

    def circumradius(self, separations: ArrayLike) -> Doubles:
        """The radius of the circle that touches the curve at alpha and meets it at alpha + each."""
        apart = np.abs(np.asarray(separations, float)).reshape(-1)
        if self.closed:
            apart = np.abs((apart + np.pi) % (2 * np.pi) - np.pi)
        squared_speed, squared_bend = self.derivative_terms @ self.powers
        squares, along = (terms @ self.powers for terms in self.chord_terms(apart))
        across = np.sqrt(np.maximum(squares - along**2 / squared_speed, 0))
        # Close to 0 that difference cancels, and the limit, 1 / curvature, is the better value.
        touching = apart * max(self.curve.frequencies) < 1e-3
        with np.errstate(divide="ignore", invalid="ignore"):
            radii = np.where(touching, squared_speed / np.sqrt(squared_bend), squares / 2 / across)
        return radii.reshape(np.shape(separations))

    @property
    def separations(self) -> Doubles:
        """A grid from 0 that misses no dip of the circumradius. A closed curve needs only half."""
        turns = 0.5 if self.closed else 1.0
        steps = math.ceil(_STEPS_A_TURN * turns * max(*self.curve.frequencies, 4))
        return np.linspace(0, 2 * np.pi * turns, steps + 1)

    @cached_property
    def tube_radius(self) -> float:
        """The least circumradius: that of the thickest tube that does not run into itself."""
        if self.retraced:
            return 0.0
        grid = self.separations
        radii = np.concatenate([self.circumradius(part) for part in np.array_split(grid, 64)])
        dips, reach = grid[np.argsort(radii)[:256], None], grid[1]
        for _ in range(6):
            near = np.clip(dips + np.linspace(-reach, reach, 9), 0, grid[-1])
            radii = self.circumradius(near)
            dips, reach = np.take_along_axis(near, radii.argmin(axis=1)[:, None], 1), reach / 4
        return float(radii.min())

    @property
    def log_density(self) -> float:
        """The natural logarithm of the tube's share of the ball of radius 1 + tube_radius."""
        if not 0 < self.tube_radius < math.inf:
            return -math.inf
        return log_density(self.curve.n, self.path_length, self.tube_radius)

    @property
    def density(self) -> float:
        return math.exp(self.log_density)


def log_density(n: int, length: float, radius: float) -> float:
    ball_ratio = math.lgamma(n / 2 + 1) - math.lgamma((n + 1) / 2) - math.log(math.pi) / 2
    return ball_ratio + math.log(length) + (n - 1) * math.log(radius) - n * math.log1p(radius)
