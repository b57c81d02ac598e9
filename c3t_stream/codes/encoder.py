"""The compiled encoders: sines for a curve, and polynomials for every other family."""

from typing import Any

import numpy as np

from c3t_stream.codes.cells import TERMS, cut
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
from c3t_stream.jit.simd import LANES, inlined, load, nearest_whole, sine, store, whole_lanes
from c3t_stream.jit.state import State

_CURVE_TERMS = 5


def encoder(mapping: Mapping, profile: Profile, channels: int = 1) -> Kernel:
    if isinstance(mapping, Curve):
        function, edges = _encode_curve, np.array(profile.levels)
        body = _curve_terms(mapping)
    else:
        cells = cut(mapping, profile)
        function, edges, body = _encode_cells, cells.levels, cells.polynomials.ravel()
    constants = {"edges": edges.astype(np.float32), "terms": body.astype(np.float32)}
    # For each channel: how many samples were clipped, and the lowest and highest of them.
    beyond = np.tile([0, np.inf, -np.inf], (channels, 1))
    state = {"samples": 0, "clipped": 0, "non_finite": 0, "beyond": beyond}
    return Kernel(function, 1, mapping.n, constants=constants, state=state)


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
def _locate(sample: Any, row: int, edges: Floats, state: State) -> tuple[int, Any]:
    """The interval that holds a sample, and its place there from 0 to 1."""
    intervals = len(edges) - 1
    low, high = edges[0], edges[intervals]
    if not low <= sample <= high:
        finite = np.isfinite(sample)
        state.clipped += finite
        state.non_finite += not finite
        if finite:
            beyond = state.beyond
            channel = (state.samples + row) % len(beyond)
            beyond[channel, 0] += 1
            beyond[channel, 1] = min(beyond[channel, 1], sample)
            beyond[channel, 2] = max(beyond[channel, 2], sample)
        sample = min(max(sample if finite else np.float32(0), low), high)
    interval, left = 0, intervals
    while left > 1:
        half = left >> 1
        interval += half * (edges[interval + half] <= sample)
        left -= half
    start, end = edges[interval], edges[interval + 1]
    return interval, (sample - start) / max(end - start, np.float32(1e-30))


@inlined
def _encode_curve(rows: Floats, out: Floats, constants: State, state: State) -> None:
    n, edges, terms = out.shape[1], constants.edges, constants.terms
    step = 2 / (len(edges) - 1)
    for row in range(len(rows)):
        interval, place = _locate(rows[row, 0], row, edges, state)
        position = (interval + np.float64(place)) * step - 1
        for first in range(0, n, LANES):
            at = _CURVE_TERMS * first
            turns = load(terms, at, LANES) * position
            wave = sine(turns - nearest_whole(turns) + load(terms, at + LANES, LANES))
            line = load(terms, at + 3 * LANES, LANES) * position
            line += load(terms, at + 4 * LANES, LANES)
            store(out, row * n + first, n - first, load(terms, at + 2 * LANES, LANES) * wave + line)
    state.samples += len(rows)


@inlined
def _encode_cells(rows: Floats, out: Floats, constants: State, state: State) -> None:
    n, edges, terms = out.shape[1], constants.edges, constants.terms
    for row in range(len(rows)):
        cell, place = _locate(rows[row, 0], row, edges, state)
        t = 2 * place - 1
        for column in range(n):
            at = (cell * n + column) * TERMS
            value = 0.0
            for power in range(TERMS - 1, -1, -1):
                value = value * t + terms[at + power]
            out[row, column] = value
    state.samples += len(rows)
