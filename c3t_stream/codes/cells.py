"""Any path, cut into short cells that are each a polynomial.

This is all that a compiled kernel knows of a family, so one encoder and one decoder serve them all.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.jit.kernel import Doubles
from c3t_stream.limits import Limit

CELL_VALUES = Limit("a code's size (n times the cells of its path)", 1, 2**20)

TERMS = 6
NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
# Turns values at the nodes into coefficients, lowest power first.
FIT = np.linalg.inv(np.vander(NODES, increasing=True))
# Turns coefficients into the derivative at t = -1, 0 and 1.
_SLOPES = np.array([[k * t ** max(k - 1, 0) for t in (-1.0, 0.0, 1.0)] for k in range(TERMS)])

_LONGEST = 0.6
_TOLERANCE = 2e-6
_NARROWEST = 2e-7


@dataclass(frozen=True, eq=False)
class Cells:
    """Within cell c, as t runs from -1 to 1, x_i = sum over k of polynomials[c, i, k] t^k."""

    edges: Doubles  # positions
    levels: Doubles  # the same edges as samples
    shares: Doubles  # the prior's probability of each cell
    polynomials: Doubles
    lengths: Doubles  # along the path, had it kept its top speed in the cell
    pieces: NDArray[np.intp]  # the edges at which the path or the prior is not smooth

    def __len__(self) -> int:
        return len(self.shares)

    def energies(self, places: Doubles) -> Doubles:
        """|x|^2 at these values of t, one row a cell."""
        powers = np.vander(places, TERMS, increasing=True)
        return np.sum((self.polynomials @ powers.T) ** 2, axis=1)


@lru_cache(maxsize=8)
def cut(mapping: Mapping, profile: Profile) -> Cells:
    """Cells that cross no break of the path and no level of the profile."""
    corners = np.union1d(mapping.breaks.round(12), profile.positions.round(12))
    edges = _split(corners, np.ceil(np.diff(corners) / 2 * mapping.length / _LONGEST), mapping.n)
    while True:
        polynomials, errors = _fit(mapping, edges)
        lengths = 2 * np.linalg.norm(polynomials @ _SLOPES, axis=1).max(axis=1)
        coarse = (lengths > 1.25 * _LONGEST) | (errors > _TOLERANCE)
        coarse &= np.diff(edges) > _NARROWEST
        if not coarse.any():
            break
        edges = _split(edges, 1 + coarse, mapping.n)
    shares = np.maximum(shares_between(profile, edges), 1e-30)
    pieces = np.searchsorted(edges, corners)
    return Cells(edges, profile.unstretch(edges), shares, polynomials, lengths, pieces)


def shares_between(profile: Profile, positions: Doubles) -> Doubles:
    """The prior's probability of each stretch of the path from one position to the next."""
    return np.diff(np.interp(positions, profile.positions, np.cumsum((0, *profile.shares))))


def _split(edges: Doubles, parts: Doubles, n: int) -> Doubles:
    firsts = np.cumsum(np.append(0, parts))
    CELL_VALUES.check(n * int(firsts[-1]))
    return np.interp(np.arange(firsts[-1] + 1), firsts, edges)


def _fit(mapping: Mapping, edges: Doubles) -> tuple[Doubles, Doubles]:
    """Each cell's polynomials, and their error at its middle, where it is largest."""
    halves = np.diff(edges) / 2
    middles = edges[:-1] + halves
    values = mapping.points(middles[:, None] + halves[:, None] * NODES)
    polynomials = (FIT @ values.reshape(len(middles), TERMS, mapping.n)).transpose(0, 2, 1)
    errors = np.linalg.norm(polynomials[:, :, 0] - mapping.points(middles), axis=1)
    return np.ascontiguousarray(polynomials), errors
