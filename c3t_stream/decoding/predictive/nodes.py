"""The likelihood of one received row, as a list of nodes along the path, in rising order.

Nodes lie evenly, at most one noise deviation apart. Where they are few, all are in a fixed table.
Otherwise a search lays them afresh for each row, only where the likelihood is not negligible.
"""

import math

import numpy as np

from c3t_stream.codes.cells import Cells, cut, shares_between
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.branch_and_bound import (
    bound_cells,
    cells_in_doubt,
    group_count,
    narrow,
    search_tables,
    zoom_cost,
)
from c3t_stream.decoding.likelihood import misfits, receive
from c3t_stream.jit.kernel import Doubles, Floats
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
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
    trailing_zeros,
    whole_lanes,
)
from c3t_stream.jit.state import State

NEGLIGIBLE = 18.0  # Nats below the best node.
LOG2_E = math.log2(math.e)

_LONGEST_STEP = 0.5  # Along the path, so that its bends show however strong the noise.
_FEWEST = 48
_FINEST = 1e-7  # What float32 can tell apart.


def scaled(profile: Profile, samples: Doubles) -> Doubles:
    low, high = profile.levels[0], profile.levels[-1]
    return (2 * samples - (low + high)) / (high - low)


def node_tables(code: Code, variance: float, angles_only: bool) -> State:
    cells, deviation = cut(code.mapping, code.profile), math.sqrt(variance)
    steps = cells.lengths / min(deviation, _LONGEST_STEP)
    in_cell = np.hypot(steps, _FEWEST / 2 * np.diff(cells.edges))
    levels = scaled(code.profile, cells.levels)
    spans = np.maximum(np.diff(levels), 1e-20)
    path = search_tables(code, variance, angles_only, NEGLIGIBLE, flat_prior=True)
    path.nodes = aligned(np.linspace(-1, 1, 2 * LANES + 1)[1::2])
    fixed = in_cell.sum() < zoom_cost(code, variance)
    if fixed:
        points, columns = _fixed_nodes(code, cells, in_cell, angles_only)
    else:
        points, columns = np.zeros(0, np.float32), np.empty((4, len(cells) * LANES), np.float32)
    samples, widths, log_widths, log_densities = columns
    noises = np.clip(deviation * spans / np.maximum(cells.lengths, 1e-20), _FINEST, 10)
    return State(
        path=path,
        fixed=fixed,
        points=aligned(points),
        # For each cell.
        levels=aligned(levels),
        blurs=aligned(np.maximum(0.7 * spans / in_cell, _FINEST) ** 2),  # The least they resolve.
        noises=aligned(noises**2),  # The variance of an estimate from one row, its fold known.
        cell_log_densities=aligned(np.log2(cells.shares / spans)),
        # For each node. Logarithms are to base 2, and densities are the profile's.
        count=len(samples),
        samples=samples,
        widths=widths,
        log_widths=log_widths,
        log_densities=log_densities,
        log_likelihoods=np.empty(len(samples), np.float32),  # Relative to the best.
        misfit=np.float32(0),  # Of the best.
        # Under the profile's prior.
        log_evidence=np.float32(0),
        mean=np.float32(0),
    )


def _fixed_nodes(
    code: Code, cells: Cells, in_cell: Doubles, angles_only: bool
) -> tuple[Floats, Floats]:
    """The middles of even steps that cross no break of the path: their points, and columns."""
    passed = np.cumsum(np.append(0, in_cell))
    breaks = np.interp(code.mapping.breaks, cells.edges, passed)
    firsts = np.cumsum(np.append(0, np.ceil(np.diff(breaks))))
    edges = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, breaks), passed, cells.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    points = code.mapping.points(middles) - (code.centre if angles_only else 0)
    samples = scaled(code.profile, code.profile.unstretch(middles))
    widths = np.maximum(np.diff(scaled(code.profile, code.profile.unstretch(edges))), 1e-20)
    shares = np.maximum(shares_between(code.profile, edges), 1e-30)
    columns = np.zeros((4, whole_lanes(len(middles))), np.float32)
    columns[2] = -1e3  # The padding has no width, and repeats the last point.
    columns[:, : len(middles)] = samples, widths, np.log2(widths), np.log2(shares / widths)
    columns[0, len(middles) :] = samples[-1]
    return in_runs(points, padding=points[-1]), columns


@inlined
def cell_at(nodes: State, sample: float) -> int:
    levels = nodes.levels
    cell, left = 0, len(levels) - 1
    while left > 1:
        half = left >> 1
        cell += half * (levels[np.uint64(cell + half)] <= sample)
        left -= half
    return cell


@inlined
def weigh_nodes(rows: Floats, row: int, nodes: State) -> bool:
    """Fill in the nodes for a row, and say whether it tells anything: it may not be finite."""
    n, fit, values = rows.shape[1], nodes.path.fit, nodes.log_likelihoods
    if not receive(rows, row, fit):
        return False
    if nodes.fixed:
        for first in range(0, nodes.count, LANES):
            store(values, first, LANES, misfits(fit, nodes.points, first * n, n))
    else:
        _search(nodes, n)
    least = fill(np.inf)
    for first in range(0, nodes.count, LANES):
        least = minimum(load(values, first, LANES), least)
    best = nodes.misfit = smallest(least)
    if not best < 1e12:
        return False
    # The most probable node under the profile sets the scale, so that the sums cannot underflow.
    sharpness, least = np.float32(LOG2_E) / fit.spread, fill(np.inf)
    for first in range(0, nodes.count, LANES):
        store(values, first, LANES, (best - load(values, first, LANES)) * sharpness)
        least = minimum(0 - _log_posteriors(nodes, first), least)
    peak, mass, moment = -smallest(least), fill(0), fill(0)
    for first in range(0, nodes.count, LANES):
        weights = exp2(_log_posteriors(nodes, first) - peak)
        mass += weights
        moment += weights * load(nodes.samples, first, LANES)
    nodes.log_evidence, nodes.mean = peak + np.log2(total(mass)), total(moment) / total(mass)
    return True


@inlined
def _log_posteriors(nodes: State, first: int) -> Lanes:
    shares = load(nodes.log_widths, first, LANES) + load(nodes.log_densities, first, LANES)
    return load(nodes.log_likelihoods, first, LANES) + shares


@inlined
def _search(nodes: State, n: int) -> None:
    """Lay sixteen nodes in each cell that matters, with their misfits in place of likelihoods."""
    path, nodes.count = nodes.path, 0
    groups = group_count(path, n)
    nearest = bound_cells(path, n, groups)
    if nearest < 0:
        return
    best = smallest(narrow(path, n, nearest)[2])
    for group in range(groups):
        in_doubt = cells_in_doubt(path, n, group, best)
        if group == nearest // LANES:
            in_doubt |= 1 << nearest % LANES
        while in_doubt:
            cell = group * LANES + trailing_zeros(in_doubt)
            in_doubt &= in_doubt - 1
            middle, half, values = narrow(path, n, cell)
            if smallest(values) > best + path.margin:
                continue
            low, at = nodes.levels[cell], nodes.count
            span = nodes.levels[cell + 1] - low
            places = (load(path.nodes, 0, LANES) * half + (middle + 1)) * 0.5
            width = max(np.float32(span * half / LANES), np.float32(1e-20))
            store(nodes.samples, at, LANES, places * span + low)
            store(nodes.widths, at, LANES, fill(width))
            store(nodes.log_widths, at, LANES, fill(np.log2(width)))
            store(nodes.log_densities, at, LANES, fill(nodes.cell_log_densities[cell]))
            store(nodes.log_likelihoods, at, LANES, values)
            nodes.count += LANES
