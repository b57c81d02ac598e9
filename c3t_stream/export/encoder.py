"""The float encoder: sines for a curve, and polynomials for every other family."""

import numpy as np

from c3t_stream.codes.cells import cut
from c3t_stream.codes.code import Code
from c3t_stream.export.source import Piece, defines, tables, template
from c3t_stream.jit.kernel import Doubles

_NEGLIGIBLE_TERM = 1e-9
# The most that a value may move, when the position is rounded another way than the library's.
_MOST_ROUNDING = 8e-6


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
    return template("encoder.c", 160, 8, tables=segments, path=path)


def _curve(code: Code) -> Piece:
    curve, intervals = code.curve, len(code.profile.shares)
    pairs = tables(
        turns=curve.rates / (2 * np.pi),
        radii=code.radii,
        centres=code.centre[: 2 * len(code.radii) : 2],
    )
    climb = defines(climb=curve.scale * curve.climb) if code.n % 2 else Piece()
    # Dividing by a power of two is exact. Otherwise a fast curve needs one step in double.
    exact = intervals & (intervals - 1) == 0
    rounding = 2.0**-22 * np.max(curve.rates * code.radii)
    real = "float" if exact or rounding < _MOST_ROUNDING else "double"
    return pairs + climb + Piece("\n") + template("curve.c", 300, 32, real=real)


def _cells(code: Code) -> Piece:
    terms = polynomials(code)
    table = defines(terms=terms.shape[2]) + tables(polynomials=terms)
    return table + Piece("\n") + template("cells.c", 100, 16)
