"""How badly sixteen points of the path fit a received row.

A misfit is -2 sigma^2 times the log likelihood, less a constant, and never below the squared
distance that `squared_distances` gives. For raw features it is that distance. For angles alone it
is Theorem 2's likelihood, the product over pairs of 1 + sqrt(pi) q erfcx(-q).

Sixteen points lie in a table as n runs of sixteen values.
"""

import math

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
    exp2,
    fill,
    inlined,
    load,
    load_one,
    logarithm,
    maximum,
    minimum,
    polynomial,
)
from c3t_stream.jit.state import State

_ROOT_PI = math.sqrt(math.pi)


def _tail(t: float) -> float:
    """(1 - sqrt(pi) q erfcx(q)) / t^2, where t = 2 / (2 + q): smooth for every q from 0 up."""
    q = 2 / t - 2
    if q > 20:
        return (1 / (2 * q**2) - 3 / (4 * q**4) + 15 / (8 * q**6)) / t**2
    return (1 - _ROOT_PI * q * math.exp(q * q) * math.erfc(q)) / t**2


_TAIL = polynomial(np.vectorize(_tail), 7, 0, 1)


def likelihood(code: Code, variance: float, angles_only: bool) -> State:
    """What the functions below need. With `angles_only`, points are relative to `code.centre`."""
    radii = code.radii if angles_only else np.zeros(0)
    return State(
        spread=np.float32(2 * variance),
        pairs=len(radii),  # Of which only the angle is known.
        ceiling=np.float32(np.log1p(2 * _ROOT_PI * radii / math.sqrt(2 * variance)).sum()),
        centre=np.array(code.centre if angles_only else (), np.float32),
        row=np.zeros(code.n, np.float32),
    )


@inlined
def receive(rows: Floats, row: int, fit: State) -> bool:
    """Take in a row for the functions below, and say whether it is finite."""
    n, pairs = rows.shape[1], fit.pairs
    finite = True
    for i in range(n):
        fit.row[i] = rows[row, i]
        finite &= np.isfinite(rows[row, i])
    for i in range(0, 2 * pairs, 2):
        x = np.float64(rows[row, i]) - fit.centre[i]
        y = np.float64(rows[row, i + 1]) - fit.centre[i + 1]
        length = np.sqrt(x * x + y * y)
        fit.row[i] = x / length if length else 1
        fit.row[i + 1] = y / length if length else 0
    return finite


@inlined
def squared_distances(fit: State, table: Floats, points: int, n: int) -> Lanes:
    """From each point to the row or, for angles alone, to the nearest row with the same angles."""
    pairs = fit.pairs
    squares = fill(0)
    for pair in range(pairs):
        along, across = _turned(fit, table, points, pair)
        behind = minimum(along, 0)
        squares += across * across + behind * behind
    for i in range(2 * pairs, n):
        gap = load(table, points + i * LANES, LANES) - load_one(fit.row, i)
        squares += gap * gap
    return squares


@inlined
def squared_box_distances(fit: State, table: Floats, boxes: int, n: int) -> Lanes:
    """Lower bounds for whole boxes, given as n runs of lows and n of highs. For angles, just 0."""
    squares = fill(0)
    for i in range(0 if fit.pairs else n):
        received = load_one(fit.row, i)
        below = load(table, boxes + i * LANES, LANES) - received
        above = received - load(table, boxes + (n + i) * LANES, LANES)
        gap = maximum(maximum(below, above), 0)
        squares += gap * gap
    return squares


@inlined
def misfits(fit: State, table: Floats, points: int, n: int) -> Lanes:
    squares = squared_distances(fit, table, points, n)
    return squares + _angle_penalties(fit, table, points) if fit.pairs else squares


@inlined
def _turned(fit: State, table: Floats, points: int, pair: int) -> tuple[Lanes, Lanes]:
    """One pair of each point, along and across the direction that was received."""
    x = load(table, points + 2 * pair * LANES, LANES)
    y = load(table, points + (2 * pair + 1) * LANES, LANES)
    cosine, sine = load_one(fit.row, 2 * pair), load_one(fit.row, 2 * pair + 1)
    return x * cosine + y * sine, y * cosine - x * sine


@inlined
def _angle_penalties(fit: State, table: Floats, points: int) -> Lanes:
    """What Theorem 2 adds to the distance. That holds the factor exp(q^2), which would overflow."""
    penalties = fill(fit.ceiling)
    to_q = 1 / np.sqrt(fit.spread)
    for pair in range(fit.pairs):
        q = _turned(fit, table, points, pair)[0] * to_q
        ahead = maximum(q, 0)
        t = 2 / (2 + maximum(q, 0 - q))
        tail = fill(0)
        for coefficient in _TAIL[::-1]:
            tail = tail * t + coefficient
        fading = exp2(ahead * ahead * -math.log2(math.e))
        penalties -= logarithm(2 * _ROOT_PI * ahead + fading * tail * t * t)
    return penalties * fit.spread
