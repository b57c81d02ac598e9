"""What a decoder sees of a received row.

`raw` is the row itself. `tp`, the torus projection, moves each (cos, sin) pair to the nearest point
of its circle. `ao`, angles only, is the angle of each pair in half turns. The last coordinate of an
odd code is on no circle, and every feature passes it on as it came.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from c3t_stream.errors import C3TError, unknown
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.jit.simd import (
    LANES,
    fill,
    inlined,
    load,
    square_root,
    store,
    swap_pairs,
    where_less,
)
from c3t_stream.jit.state import State

if TYPE_CHECKING:
    from c3t_stream.codes.code import Code

FEATURES = ("raw", "tp", "ao")
TILE = 32  # The most rows that `extract` takes at once.

# A pair whose squared length is below this has no angle that float32 can tell.
_TINY = 1e-36


def parse_features(text: str) -> tuple[str, ...]:
    """The names in a text such as "tp+raw", each once, in the order of `FEATURES`."""
    names = [name.strip() for name in text.lower().split("+")]
    for name in names:
        if name not in FEATURES:
            raise unknown("feature", name, FEATURES)
    return tuple(name for name in FEATURES if name in names)


def network_features(code: Code, text: str | None) -> tuple[str, ...]:
    """By default a network sees the projection, as in the paper, if the code has one."""
    default = "tp" if code.has_torus else "raw"
    return parse_features(default if text is None else text)


def feature_width(features: tuple[str, ...], n: int) -> int:
    return sum((n + 1) // 2 if name == "ao" else n for name in features)


def projector(code: Code) -> Kernel:
    """The torus projection, y_i * r_i / |y_i| for each pair y_i about the centre of its circle.

    A pair at the centre goes to angle 0. A pair that is not finite becomes NaN, and so does one too
    large to square.
    """
    if not code.has_torus:
        raise C3TError(f"the {code.name} code lies on no torus; use --features raw")
    circles = np.zeros((3, code.n), np.float32)
    radius, centre, at_angle_zero = circles
    paired = 2 * len(code.radii)
    radius[:paired] = np.repeat(code.radii, 2)
    centre[:] = code.centre
    at_angle_zero[:paired:2] = code.radii
    # Even rows are taken several at a time, so that they fill whole vectors.
    rows = 1 if code.n % 2 else LANES // math.gcd(code.n, LANES)
    return Kernel(_project_all, code.n, code.n, constants={"circles": np.tile(circles, rows)})


def extractor(code: Code, features: tuple[str, ...]) -> Kernel:
    """The features of each row, side by side."""
    projects = features != ("raw",)
    constants = {
        **{name: name in features for name in FEATURES},
        "circles": projector(code).constants.circles if projects else np.zeros((3, 0), np.float32),
        "projected": np.zeros(TILE * code.n, np.float32),
    }
    return Kernel(_extract_all, code.n, feature_width(features, code.n), constants=constants)


@inlined
def _project_all(rows: Floats, out: Floats, constants: State, state: State) -> None:
    _project(rows, 0, rows.size, out, constants.circles)


@inlined
def _project(rows: Floats, first: int, count: int, out: Floats, circles: Floats) -> None:
    """Project `count` values from a flat index on. `circles` has radii, centres and angle 0."""
    period = circles.shape[1]
    for start in range(0, count, period):
        for i in range(0, min(period, count - start), LANES):
            used = min(period - i, count - start - i)
            received = load(rows, first + start + i, used)
            radius, centre = load(circles, i, used), load(circles, period + i, used)
            offset = received - centre
            squares = offset * offset
            squares += swap_pairs(squares)
            moved = offset * (radius / square_root(squares)) + squares * 0
            moved = where_less(squares, _TINY, load(circles, 2 * period + i, used), moved)
            store(out, start + i, used, where_less(0, radius, moved + centre, received))


@inlined
def _extract_all(rows: Floats, out: Floats, constants: State, state: State) -> None:
    width = out.shape[1]
    for row in range(0, len(rows), TILE):
        extract(rows, row, min(TILE, len(rows) - row), out, row * width, width, constants)


@inlined
def extract(
    rows: Floats, row: int, count: int, out: Floats, to: int, stride: int, extractor: State
) -> None:
    """Write the features of `count` rows, `stride` apart, by the constants of an extractor."""
    n, circles, projected = rows.shape[1], extractor.circles, extractor.projected
    if circles.size:
        _project(rows, row * n, count * n, projected, circles)
    if extractor.raw:
        _copy_rows(rows, row * n, count, n, out, to, stride)
        to += n
    if extractor.tp:
        _copy_rows(projected, 0, count, n, out, to, stride)
        to += n
    if extractor.ao:
        for done in range(count):
            for i in range(0, n, 2):
                value = projected[done * n + i]
                if i + 1 < n:
                    sine = projected[done * n + i + 1] - circles[1, i + 1]
                    value = math.atan2(sine, value - circles[1, i]) / np.float32(math.pi)
                store(out, to + done * stride + i // 2, 1, fill(value))


@inlined
def _copy_rows(
    rows: Floats, first: int, count: int, n: int, out: Floats, to: int, stride: int
) -> None:
    for i in range(0, n, LANES):
        for row in range(count):
            store(out, to + row * stride + i, n - i, load(rows, first + row * n + i, n - i))
