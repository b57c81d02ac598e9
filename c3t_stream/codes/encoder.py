"""The compiled encoders: sines for a curve, and polynomials for every other family."""

from typing import Any

import numpy as np

from c3t_stream.codes.cells import TERMS, cut
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
from c3t_stream.jit.simd import LANES, inlined, load, nearest_whole, sine, store, whole_lanes

_CLIPPED, _NOT_FINITE = 0, 1
# Both tables open with a count of intervals and then their edges.
_EDGES = 1
_CURVE_TERMS = 5


def encoder(mapping: Mapping, profile: Profile) -> Kernel:
    if isinstance(mapping, Curve):
        function, edges = _encode_curve, np.array(profile.levels)
        body = _curve_terms(mapping)
    else:
        cells = cut(mapping, profile)
        function, edges, body = _encode_cells, cells.levels, cells.polynomials.ravel()
    table = np.concatenate([[len(edges) - 1], edges, body]).astype(np.float32)
    return Kernel(function, 1, mapping.n, table, np.zeros(2))


def _curve_terms(curve: Curve) -> Doubles:
    """Each coordinate as centre + climb u + radius sin(2 pi (turns u + lead)), grouped by lanes."""
    terms = np.zeros((_CURVE_TERMS, whole_lanes(curve.n)))
    turns, lead, radius, climb, centre = terms
    paired = 2 * len(curve.radii)
    turns[:paired] = np.repeat(curve.rates / (2 * np.pi), 2)
    lead[:paired:2] = 0.25
    radius[:paired] = curve.scale * np.repeat(curve.radii, 2)
    climb[curve.n - 1] = curve.scale * curve.climb
    centre[: curve.n] = curve.scale * curve.centre
    return terms.reshape(_CURVE_TERMS, -1, LANES).transpose(1, 0, 2).ravel()


@inlined
def _locate(sample: Any, table: Floats, intervals: int, state: Doubles) -> tuple[int, Any]:
    """The interval that holds a sample, and its place there from 0 to 1."""
    low, high = table[_EDGES], table[_EDGES + intervals]
    if not low <= sample <= high:
        finite = np.isfinite(sample)
        state[_CLIPPED if finite else _NOT_FINITE] += 1
        sample = min(max(sample if finite else np.float32(0), low), high)
    interval, left = 0, intervals
    while left > 1:
        half = left >> 1
        interval += half * (table[_EDGES + interval + half] <= sample)
        left -= half
    start, end = table[_EDGES + interval], table[_EDGES + interval + 1]
    return interval, (sample - start) / max(end - start, np.float32(1e-30))


@inlined
def _encode_curve(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    n, intervals = out.shape[1], int(table[0])
    terms = _EDGES + intervals + 1
    step = 2 / intervals
    for row in range(len(rows)):
        interval, place = _locate(rows[row, 0], table, intervals, state)
        position = (interval + np.float64(place)) * step - 1
        for first in range(0, n, LANES):
            at = terms + _CURVE_TERMS * first
            turns = load(table, at, LANES) * position
            wave = sine(turns - nearest_whole(turns) + load(table, at + LANES, LANES))
            line = load(table, at + 3 * LANES, LANES) * position
            line += load(table, at + 4 * LANES, LANES)
            store(out, row * n + first, n - first, load(table, at + 2 * LANES, LANES) * wave + line)


@inlined
def _encode_cells(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    n, cells = out.shape[1], int(table[0])
    for row in range(len(rows)):
        cell, place = _locate(rows[row, 0], table, cells, state)
        t = 2 * place - 1
        for column in range(n):
            at = _EDGES + cells + 1 + (cell * n + column) * TERMS
            value = 0.0
            for power in range(TERMS - 1, -1, -1):
                value = value * t + table[at + power]
            out[row, column] = value
