"""The posterior's mean or peak at any SNR, by closing in on the cells of the path that matter.

Two lower bounds on the misfit rule out most of the path: the distance to a box around each group of
sixteen cells, and then the distance to a cell's middle, less its reach. The cells that remain are
sampled at sixteen Gauss nodes, in a window that narrows until the nodes resolve the noise.
"""

import math

import numpy as np

from c3t_stream.codes.cells import TERMS, cut
from c3t_stream.codes.code import Code
from c3t_stream.decoding.likelihood import (
    likelihood,
    misfits,
    receive,
    squared_box_distances,
    squared_distances,
)
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
    aligned,
    bits_less,
    exp2,
    fill,
    in_runs,
    inlined,
    leading_zeros,
    load,
    load_one,
    maximum,
    smallest,
    square_root,
    store,
    total,
    trailing_zeros,
)
from c3t_stream.jit.state import State

# A point less likely than the best by this many nats is left out of the mean.
_NEGLIGIBLE = 16.0
# Sixteen nodes resolve a window of this many noise deviations.
_WIDEST = 16.0

# The columns of a cell's record.
_PENALTY, _LENGTH, _LOW, _HIGH, _WIDTH, _POLYNOMIALS = range(6)


def zoom_cost(code: Code, variance: float) -> float:
    """About how many points of a grid would take as long, judged from a few places on the path."""
    cells = cut(code.mapping, code.profile)
    middles = cells.polynomials[:, :, 0].astype(np.float32)
    energies, probes = np.sum(middles**2, axis=1), slice(0, None, len(cells) // 8 + 1)
    squares = energies[probes, None] + energies - 2 * middles[probes] @ middles.T
    reach = math.sqrt((code.n + 2 * _NEGLIGIBLE) * variance) + cells.lengths / 2
    visits = np.mean(np.sum(squares + code.n * variance < reach**2, axis=1))
    return float(300 + len(cells) + 5 * LANES * visits)


def zoom_kernel(
    code: Code, variance: float, angles_only: bool, *, mean: bool, flat_prior: bool = False
) -> Kernel:
    """A kernel for the posterior's `mean`, or else its peak."""
    path = search_tables(code, variance, angles_only, _NEGLIGIBLE if mean else 0, flat_prior)
    return Kernel(search, code.n, 1, constants=path)


def search_tables(
    code: Code, variance: float, angles_only: bool, negligible: float, flat_prior: bool
) -> State:
    """What a search needs, to find all points within `negligible` nats of the best."""
    cells = cut(code.mapping, code.profile)
    widths = np.diff(cells.edges)
    density = np.ones(len(cells)) if flat_prior else cells.shares / widths
    penalties = -2 * variance * np.log(density / density.max())
    polynomials = cells.polynomials.astype(np.float32)
    polynomials[:, :, 0] -= code.centre if angles_only else 0
    middles, sways = polynomials[:, :, 0], np.abs(polynomials[:, :, 1:]).sum(axis=2)

    # The last column of a group, and of a box, is room for its bound.
    columns = np.c_[middles, cells.lengths / 2, penalties, np.zeros(len(cells))]
    groups = in_runs(columns, padding=[0] * (code.n + 1) + [np.inf, 0])
    firsts = np.arange(0, len(cells), LANES)
    lows = np.minimum.reduceat(middles - sways, firsts)
    highs = np.maximum.reduceat(middles + sways, firsts)
    boxes = in_runs(np.c_[lows, highs, np.zeros(len(firsts))], padding=0)
    facts = np.c_[penalties, cells.lengths, cells.levels[:-1], cells.levels[1:], widths]
    records = np.hstack([facts, polynomials.reshape(len(cells), -1)], dtype=np.float32)

    nodes, weights = np.polynomial.legendre.leggauss(LANES)
    return State(
        fit=likelihood(code, variance, angles_only),
        margin=np.float32(2 * variance * negligible),
        resolved=np.float32(_WIDEST * math.sqrt(variance)),
        groups=aligned(groups),
        boxes=aligned(boxes),
        records=aligned(records),
        nodes=aligned(nodes),
        weights=aligned(weights),
        misfits=aligned(np.zeros(LANES)),
        points=aligned(np.zeros(code.n * LANES)),
    )


@inlined
def search(rows: Floats, out: Floats, constants: State, state: State) -> None:
    path, n, margin = constants, rows.shape[1], constants.margin
    groups = group_count(path, n)
    for row in range(len(rows)):
        out[row, 0] = 0
        nearest = bound_cells(path, n, groups) if receive(rows, row, path.fit) else -1
        if nearest < 0:
            continue
        best, mass, estimate = _visit(path, n, nearest)
        for group in range(groups):
            in_doubt = cells_in_doubt(path, n, group, best)
            while in_doubt:
                cell = group * LANES + trailing_zeros(in_doubt)
                in_doubt &= in_doubt - 1
                if cell == nearest:
                    continue
                misfit, its_mass, its_estimate = _visit(path, n, cell)
                if margin:
                    mass *= np.exp(min(misfit - best, 0) / path.fit.spread)
                    its_mass *= np.exp(min(best - misfit, 0) / path.fit.spread)
                    mass += its_mass
                    estimate += (its_estimate - estimate) * its_mass / mass
                elif misfit < best:
                    estimate = its_estimate
                best = min(best, misfit)
        out[row, 0] = estimate if np.isfinite(estimate) else 0


@inlined
def group_count(path: State, n: int) -> int:
    return len(path.groups) // _group_at(n, 1)


@inlined
def cells_in_doubt(path: State, n: int, group: int, best: float) -> int:
    """A bit for each cell of the group that may come within the margin of the `best` misfit."""
    if path.boxes[_group_bound_at(n, group)] > best + path.margin:
        return 0
    bounds = load(path.groups, _group_at(n, group) + (n + 2) * LANES, LANES)
    return bits_less(bounds, best + path.margin)


@inlined
def _group_at(n: int, group: int) -> int:
    return group * (n + 3) * LANES


@inlined
def _group_bound_at(n: int, group: int) -> int:
    return (group // LANES + 1) * 2 * n * LANES + group


@inlined
def bound_cells(path: State, n: int, groups: int) -> int:
    """Note a lower bound for each group, and for each cell of the groups that may matter.

    Return the cell whose middle fits best, or -1 if the row is so large that all overflow.
    """
    likeliest, lowest = 0, np.float32(np.inf)
    for first in range(0, groups, LANES):
        at = _group_bound_at(n, first)
        bounds = squared_box_distances(path.fit, path.boxes, at - 2 * n * LANES, n)
        store(path.boxes, at, LANES, bounds)
        for group in range(first, min(first + LANES, groups)):
            if path.boxes[at + group - first] < lowest:
                likeliest, lowest = group, path.boxes[at + group - first]
    nearest, best = -1, np.float32(1e30)
    for step in range(groups):
        # Starting from the likeliest group rules the others out soonest.
        group = likeliest + step - (groups if likeliest + step >= groups else 0)
        if path.boxes[_group_bound_at(n, group)] > best + path.margin:
            path.boxes[_group_bound_at(n, group)] = np.inf
            continue
        at = _group_at(n, group)
        squares = squared_distances(path.fit, path.groups, at, n)
        penalties = load(path.groups, at + (n + 1) * LANES, LANES)
        gaps = maximum(square_root(squares) - load(path.groups, at + n * LANES, LANES), 0)
        store(path.groups, at + (n + 2) * LANES, LANES, gaps * gaps + penalties)
        if bits_less(squares + penalties, best):
            best = smallest(squares + penalties)
            nearest = group * LANES + trailing_zeros(_bits_at_most(squares + penalties, best))
    return nearest


@inlined
def _bits_at_most(values: Lanes, limit: float) -> int:
    return bits_less(limit, values) ^ (2**LANES - 1)


@inlined
def narrow(path: State, n: int, cell: int) -> tuple[np.float32, np.float32, Lanes]:
    """The middle and half width of the window of a cell that matters, and its nodes' misfits."""
    record = cell * (_POLYNOMIALS + n * TERMS)
    low, high = np.float32(-1), np.float32(1)
    while True:
        middle, half = (low + high) / 2, (high - low) / 2
        values = _misfits_at(path, n, record, middle + half * load(path.nodes, 0, LANES))
        least = smallest(values)
        if half * path.records[record + _LENGTH] <= path.resolved:
            break
        kept = _bits_at_most(values, least + path.margin)
        before, after = trailing_zeros(kept) - 1, 64 - leading_zeros(kept)
        start = np.float32(middle + half * path.nodes[before]) if before >= 0 else low
        stop = np.float32(middle + half * path.nodes[after]) if after < LANES else high
        if not 0 < stop - start < 1.8 * half:
            break
        low, high = start, stop
    return middle, half, values


@inlined
def _visit(path: State, n: int, cell: int) -> tuple[float, float, float]:
    """A cell's least misfit, its posterior mass relative to that, and its estimate."""
    record = cell * (_POLYNOMIALS + n * TERMS)
    middle, half, values = narrow(path, n, cell)
    least = smallest(values)
    if path.margin:
        weights = exp2((least - values) * (math.log2(math.e) / path.fit.spread))
        weights *= load(path.weights, 0, LANES)
        mass = total(weights)
        place = total(weights * load(path.nodes, 0, LANES)) / mass
    else:
        mass = np.float32(1)
        place, least = _vertex(path, values, least)
    lowest, highest = (
        np.float64(path.records[record + _LOW]),
        np.float64(path.records[record + _HIGH]),
    )
    estimate = lowest + (highest - lowest) * (middle + half * place + 1) / 2
    return (
        least + path.records[record + _PENALTY],
        mass * half * path.records[record + _WIDTH],
        estimate,
    )


@inlined
def _misfits_at(path: State, n: int, record: int, places: Lanes) -> Lanes:
    for i in range(n):
        coordinate = fill(0)
        for power in range(TERMS - 1, -1, -1):
            coefficient = load_one(path.records, record + _POLYNOMIALS + i * TERMS + power)
            coordinate = coordinate * places + coefficient
        store(path.points, i * LANES, LANES, coordinate)
    return misfits(path.fit, path.points, 0, n)


@inlined
def _vertex(path: State, values: Lanes, least: float) -> tuple[np.float32, np.float32]:
    """The lowest place in the window, and its misfit, on a parabola through the best nodes."""
    store(path.misfits, 0, LANES, values)
    node = min(max(trailing_zeros(_bits_at_most(values, least)), 1), LANES - 2)
    a, b, c = path.nodes[node - 1], path.nodes[node], path.nodes[node + 1]
    at_b = path.misfits[node]
    falling = (at_b - path.misfits[node - 1]) / (b - a)
    bend = ((path.misfits[node + 1] - at_b) / (c - b) - falling) / (c - a)
    slope = falling + bend * (b - a)
    step = -slope / (2 * max(bend, np.float32(1e-30)))
    step = min(max(step, a - b if node > 1 else -1 - b), c - b if node < LANES - 2 else 1 - b)
    return np.float32(b + step), np.float32(at_b + step * (slope + step * bend))
