"""The exact decoders for a short path and raw features, with sixteen rows side by side.

Here each lane is a row, where in grid.py it is a point of the path. That spares all work across
lanes, but one row costs as much as sixteen, so it pays only while the points are few.

In all our families each coordinate is an even or an odd function of the position. So one sum over
the even coordinates and one over the odd score both a point and its mirror image.
"""

import math

import numpy as np
from numpy.typing import NDArray

from c3t_stream.codes.code import Code
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
    aligned,
    fill,
    inlined,
    load,
    load_one,
    maximum,
    minimum,
    rough_exp2,
    store,
    where_less,
)
from c3t_stream.jit.state import State

_AT_ONCE = 4  # pairs


def suits(code: Code, positions: Doubles) -> bool:
    """Whether these rising positions have the symmetry, and one row takes about a microsecond."""
    if len(positions) * (code.n + 12) > 6000 or not np.allclose(positions, -positions[::-1]):
        return False
    points = code.mapping.points(positions)
    return bool(np.all(_vanishes(points - points[::-1]) | _vanishes(points + points[::-1])))


def mean_kernel(code: Code, variance: float, positions: Doubles, weights: Doubles) -> Kernel:
    """The posterior mean, from a quadrature rule whose weights include the prior."""
    # A point in the very middle is its own mirror image, and is counted twice.
    weights = np.where(np.abs(positions) < 1e-12, weights / 2, weights)
    return Kernel(means_abreast, code.n, 1, constants=_path(code, variance, positions, weights))


def peak_kernel(code: Code, positions: Doubles) -> Kernel:
    """The nearest point of a smooth path, from 4 k + 1 evenly spaced positions."""
    return Kernel(
        peaks_abreast, code.n, 1, constants=_path(code, 1, positions, np.ones(len(positions)))
    )


def _vanishes(columns: Doubles) -> NDArray[np.bool_]:
    return np.abs(columns).max(axis=0) < 1e-9


def _path(code: Code, variance: float, positions: Doubles, weights: Doubles) -> State:
    """A point's score, linear in the row, is the base-2 logarithm of its posterior weight.

    Points go outwards from the path's middle, a pair of mirror images at a time.
    """
    points = code.mapping.points(positions)
    slopes = points * math.log2(math.e) / variance
    biases = np.log2(weights) - np.sum(slopes * points, axis=1) / 2
    biases -= biases.max()
    is_even = _vanishes(points - points[::-1])
    even, odd = np.c_[biases + biases[::-1]] / 2, np.c_[biases - biases[::-1]] / 2
    middle = len(positions) // 2
    records = np.hstack([even, slopes[:, is_even], odd, slopes[:, ~is_even]])[middle:]
    padded = np.pad(records, ((0, -len(records) % _AT_ONCE), (0, 0)), "edge")
    samples = code.profile.unstretch(np.c_[positions, -positions][middle:])
    parts = {
        "runs": np.zeros(code.n * LANES),  # The rows, the even coordinates first.
        "scores": np.zeros(2 * len(padded) * LANES),
        "samples": samples,
        "weights": padded.reshape(-1, _AT_ONCE, code.n + 2).transpose(0, 2, 1),
    }
    # Side by side: where they lie apart, the speed depends on their addresses.
    ends = np.cumsum([each.size for each in parts.values()])
    arrays = dict(zip(parts, np.split(aligned(*parts.values()), ends[:-1]), strict=True))
    order = np.argsort(~is_even, kind="stable").astype(np.uint64)
    return State(arrays, pairs=len(records), evens=is_even.sum(), order=order)


@inlined
def _score(rows: Floats, first: int, path: State) -> Lanes:
    """Score every point for the rows from `first` on, and return the best score of each."""
    n, evens, runs, weights = rows.shape[1], path.evens, path.runs, path.weights
    for run in range(n):
        column = path.order[run]
        for lane in range(min(LANES, len(rows) - first)):
            runs[np.uint64(run * LANES + lane)] = rows[np.uint64(first + lane), column]
    best, scores = fill(-np.inf), path.scores
    for pair in range(0, path.pairs, _AT_ONCE):
        at, to = pair * (n + 2), 2 * pair * LANES
        a, b, c, d = _sums(runs, weights, at, 0, evens)
        e, f, g, h = _sums(runs, weights, at + (1 + evens) * _AT_ONCE, evens, n)
        near = maximum(_mirror(scores, to, a, e), _mirror(scores, to + 2 * LANES, b, f))
        far = maximum(_mirror(scores, to + 4 * LANES, c, g), _mirror(scores, to + 6 * LANES, d, h))
        best = maximum(maximum(near, far), best)
    return best


@inlined
def _sums(
    runs: Floats, weights: Floats, at: int, first: int, end: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For four points: a bias, and these runs of the rows, each times its weight."""
    a, b = load_one(weights, at), load_one(weights, at + 1)
    c, d = load_one(weights, at + 2), load_one(weights, at + 3)
    for run in range(first, end):
        received, at = load(runs, run * LANES, LANES), at + _AT_ONCE
        a += received * load_one(weights, at)
        b += received * load_one(weights, at + 1)
        c += received * load_one(weights, at + 2)
        d += received * load_one(weights, at + 3)
    return a, b, c, d


@inlined
def _mirror(scores: Floats, to: int, even: Lanes, odd: Lanes) -> Lanes:
    """Store the scores of a pair of points, and return the better."""
    store(scores, to, LANES, even + odd)
    store(scores, to + LANES, LANES, even - odd)
    return maximum(even + odd, even - odd)


@inlined
def _deliver(out: Floats, first: int, samples: Lanes, best: Lanes) -> None:
    """A row that is not finite has no finite best score, and gives 0."""
    store(out, first, min(LANES, len(out) - first), where_less(best * 0, 1, samples, 0))


@inlined
def means_abreast(rows: Floats, out: Floats, constants: State, state: State) -> None:
    points, scores, samples = 2 * constants.pairs, constants.scores, constants.samples
    for first in range(0, len(rows), LANES):
        best = _score(rows, first, constants)
        mass = moment = fill(0)
        for point in range(0, points, 2):
            right = rough_exp2(load(scores, point * LANES, LANES) - best)
            left = rough_exp2(load(scores, (point + 1) * LANES, LANES) - best)
            mass += right + left
            moment += right * load_one(samples, point)
            moment += left * load_one(samples, point + 1)
        _deliver(out, first, moment / mass, best)


@inlined
def peaks_abreast(rows: Floats, out: Floats, constants: State, state: State) -> None:
    """Take the path as a chain of parabolas, each through three points, and find their top."""
    pairs, scores, samples = constants.pairs, constants.scores, constants.samples
    for first in range(0, len(rows), LANES):
        best = _score(rows, first, constants)
        highest, sample = fill(-np.inf), fill(0)
        for side in range(2):
            spacing = load_one(samples, 2 + side) - load_one(samples, side)
            for point in range(2 + side, 2 * pairs - 2, 4):
                here = load(scores, point * LANES, LANES)
                before = load(scores, (point - 2) * LANES, LANES)
                after = load(scores, (point + 2) * LANES, LANES)
                slope, bend = (after - before) * 0.5, here + here - (after + before)
                step = minimum(maximum(slope / maximum(bend, 1e-20), -1), 1)
                top = here + step * (slope - step * bend * 0.5)
                there = load_one(samples, point) + step * spacing
                sample = where_less(highest, top, there, sample)
                highest = maximum(top, highest)
        _deliver(out, first, sample, best)
