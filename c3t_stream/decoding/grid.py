"""The posterior mean as a sum over fixed points of the path: fastest where the noise is strong."""

import math
from functools import cache

import numpy as np

from c3t_stream.codes.cells import cut
from c3t_stream.codes.code import Code
from c3t_stream.decoding import batched_grid
from c3t_stream.decoding.likelihood import likelihood, misfits, receive
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
from c3t_stream.jit.simd import (
    LANES,
    aligned,
    exp2,
    fill,
    in_runs,
    inlined,
    load,
    minimum,
    smallest,
    store,
    total,
)
from c3t_stream.jit.state import State

# Points this many noise deviations apart give a Gaussian's mean to a hundredth of a deviation.
_SPACING = 1.6
_FEWEST_IN_A_CELL = 1.2
_LARGEST_RULE = 96


def points_needed(code: Code, variance: float) -> Doubles:
    """For each smooth piece of the path, enough to resolve both its bends and the noise."""
    cells = cut(code.mapping, code.profile)
    in_cell = np.hypot(cells.lengths / (_SPACING * math.sqrt(variance)), _FEWEST_IN_A_CELL)
    densest = np.maximum.reduceat(in_cell / np.diff(cells.edges), cells.pieces[:-1])
    return densest * np.diff(cells.edges[cells.pieces])


def grid_kernel(code: Code, variance: float, angles_only: bool) -> Kernel:
    positions, weights = _quadrature(code, variance)
    if not angles_only and batched_grid.suits(code, positions):
        return batched_grid.mean_kernel(code, variance, positions, weights)
    points = code.mapping.points(positions) - (code.centre if angles_only else 0)
    penalties = -2 * variance * np.log(weights / weights.max())
    # Each group of sixteen holds n coordinates, a penalty, a sample, and room for the misfit.
    columns = np.c_[points, penalties, code.profile.unstretch(positions), np.zeros(len(points))]
    groups = in_runs(columns, padding=[0] * code.n + [1e30, 0, 0])
    constants = {"fit": likelihood(code, variance, angles_only), "groups": aligned(groups)}
    return Kernel(posterior_means, code.n, 1, constants=constants)


def _quadrature(code: Code, variance: float) -> tuple[Doubles, Doubles]:
    """Rising positions, and weights that include the prior."""
    cells = cut(code.mapping, code.profile)
    needed = points_needed(code, variance)
    panels = np.ceil(needed / _LARGEST_RULE).astype(int)
    firsts = np.cumsum(np.append(0, panels))
    edges = np.interp(np.arange(firsts[-1] + 1), firsts, cells.edges[cells.pieces])
    shares = np.repeat(np.add.reduceat(cells.shares, cells.pieces[:-1]) / panels, panels)
    sizes = np.repeat(np.ceil(needed / panels).astype(int) + 2, panels)
    positions, weights = [], []
    for size in np.unique(sizes):
        places, parts = _rule(int(size))
        chosen = sizes == size
        positions.append(edges[:-1][chosen, None] + np.outer(np.diff(edges)[chosen], places))
        weights.append(np.outer(shares[chosen], parts))
    unsorted = np.concatenate(positions, axis=None)
    return np.sort(unsorted), np.concatenate(weights, axis=None)[np.argsort(unsorted)]


@cache
def _rule(size: int) -> tuple[Doubles, Doubles]:
    """Gauss's rule on [0, 1], with its crowded ends spread out by Kosloff and Tal-Ezer's map."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    strength = 1 / math.cosh(6 / size)
    weights /= np.sqrt(1 - (strength * nodes) ** 2)
    return (1 + np.arcsin(strength * nodes) / math.asin(strength)) / 2, weights / weights.sum()


@inlined
def posterior_means(rows: Floats, out: Floats, constants: State, state: State) -> None:
    n, fit, groups = rows.shape[1], constants.fit, constants.groups
    penalty, sample, misfit, stride = n * LANES, (n + 1) * LANES, (n + 2) * LANES, (n + 3) * LANES
    sharpness = np.float32(math.log2(math.e)) / fit.spread
    for row in range(len(rows)):
        finite = receive(rows, row, fit)
        least = fill(np.inf)
        for group in range(0, len(groups), stride):
            values = misfits(fit, groups, group, n) + load(groups, group + penalty, LANES)
            store(groups, group + misfit, LANES, values)
            least = minimum(values, least)
        best = smallest(least)
        mass = moment = fill(0)
        for group in range(0, len(groups), stride):
            weights = exp2((best - load(groups, group + misfit, LANES)) * sharpness)
            mass += weights
            moment += weights * load(groups, group + sample, LANES)
        out[row, 0] = total(moment) / total(mass) if finite and best < 1e29 else 0
