"""The float encoder: sines for a curve, and polynomials for every other family."""

import numpy as np

from c3t_stream.codes.cells import cut
from c3t_stream.codes.code import Code
from c3t_stream.export.source import Piece, defines, tables, template
from c3t_stream.jit.kernel import Doubles

_NEGLIGIBLE_TERM = 1e-9
TOLERANCE = 1e-5


def segment_edges(code: Code) -> Doubles:
    """The positions between which the C has one formula for the path."""
    return code.profile.positions if code.has_torus else cut(code.mapping, code.profile).edges


def polynomials(code: Code) -> Doubles:
    """Those of the path's cells, without the powers that none of them uses."""
    terms = cut(code.mapping, code.profile).polynomials
    used = np.flatnonzero(np.abs(terms).max(axis=(0, 1)) > _NEGLIGIBLE_TERM)
    return terms[:, :, : used[-1] + 1]


def float_encoder(code: Code) -> Piece:
    levels = code.profile.unstretch(segment_edges(code))
    segments = defines(segments=len(levels) - 1) + tables(levels=levels)
    path = _curve(code) if code.has_torus else _cells(code)
    search = 0 if len(levels) == 2 else 110
    return template("encoder.c", 110 + search, 8, tables=segments, path=path)


def encoder_tolerance(code: Code) -> float:
    """How far a value of the C may lie from the library's.

    Only a power of two of intervals gives both the same position to the last bit, and a fast curve
    magnifies that bit.
    """
    intervals = len(code.profile.shares)
    if not code.has_torus or intervals & (intervals - 1) == 0:
        return TOLERANCE
    return max(TOLERANCE, 2.0**-22 * float(np.max(code.curve.rates * code.radii)))


def _curve(code: Code) -> Piece:
    curve = code.curve
    pairs = tables(
        turns=curve.rates / (2 * np.pi),
        radii=code.radii,
        centres=code.centre[: 2 * len(code.radii) : 2],
    )
    climb = defines(climb=curve.scale * curve.climb) if code.n % 2 else Piece()
    return pairs + climb + Piece("\n") + template("curve.c", 280, 24)


def _cells(code: Code) -> Piece:
    terms = polynomials(code)
    table = defines(terms=terms.shape[2]) + tables(polynomials=terms)
    return table + Piece("\n") + template("cells.c", 60, 16)
