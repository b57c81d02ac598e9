"""The encoder in integers alone, and the same arithmetic in NumPy to test it and to cost it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c3t_stream.codes.cells import cut
from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError
from c3t_stream.export.encoder import polynomials, segment_edges
from c3t_stream.export.source import Piece, defines, tables, template
from c3t_stream.jit.kernel import Doubles

Integers = NDArray[np.int64]

_FULL_SCALE = 2**15
_TURN = 2**32  # The range of a phase, and of a place.
_SPARE_BITS = 8
_TURN_BITS = 19
_SINES = np.rint(_FULL_SCALE * np.sin(np.linspace(0, np.pi / 2, 129))).astype(np.int64)


class FixedEncoder:
    """A sample in 16 bits across the profile's range, to n values in 16 bits: `scale` is 1."""

    def __init__(self, code: Code) -> None:
        self._low, self._high = code.profile.levels[0], code.profile.levels[-1]
        self.scale = _largest_scale(code)
        everything = self._low + (self._high - self._low) * np.arange(2**16) / 2**16
        positions, edges = code.profile.stretch(everything), segment_edges(code)
        segments = np.searchsorted(edges[1:-1], positions, side="right")
        used, firsts, counts = np.unique(segments, return_index=True, return_counts=True)
        self._path: _Curve | _Cells
        if code.has_torus:
            places, self._path = (positions + 1) / 2, _Curve.of(code, self.scale)
        else:
            places = (positions - edges[segments]) / np.diff(edges)[segments]
            self._path = _Cells(_whole(polynomials(code)[used] * self.scale * 2**_SPARE_BITS))
        whole = np.minimum(_whole(places * _TURN), _TURN - 1)
        self._firsts, self._places = firsts - _FULL_SCALE, whole[firsts]
        self._steps = (whole[firsts + counts - 1] - self._places) // np.maximum(counts - 1, 1)

    def quantise(self, samples: ArrayLike) -> Integers:
        share = (np.asarray(samples, float) - self._low) / (self._high - self._low)
        return np.clip(_whole(share * 2**16) - _FULL_SCALE, -_FULL_SCALE, _FULL_SCALE - 1)

    def __call__(self, samples: Integers) -> Integers:
        """Bit for bit what the C gives."""
        runs = np.searchsorted(self._firsts, samples, side="right") - 1
        places = self._places[runs] + (samples - self._firsts[runs]) * self._steps[runs]
        return self._path.points(runs, places)

    def piece(self) -> Piece:
        runs = defines(runs=len(self._firsts)) + tables(np.int16, run_firsts=self._firsts)
        runs += tables(np.uint32, run_places=self._places, run_steps=self._steps)
        return template("fixed_encoder.c", 80, 16, tables=runs, path=self._path.piece())


@dataclass(frozen=True)
class _Curve:
    turns: Integers  # along the whole path
    phases: Integers  # at its start
    radii: Integers
    centres: Integers
    climb: int | None

    @classmethod
    def of(cls, code: Code, scale: int) -> Self:
        curve, unit = code.curve, scale * 2**_SPARE_BITS
        turns = _whole(curve.rates / np.pi * 2**_TURN_BITS)
        phases = -(turns * (_TURN >> (_TURN_BITS + 1))) % _TURN
        centres = _whole(code.centre[: 2 * len(turns) : 2] * unit)
        climb = round(curve.scale * curve.climb * unit) if code.n % 2 else None
        return cls(turns, phases, _whole(code.radii * unit), centres, climb)

    def points(self, runs: Integers, places: Integers) -> Integers:
        phases = self.phases + (places[:, None] * self.turns >> _TURN_BITS)
        cosines = _rounded(self.radii * _sine(phases + _TURN // 4) + self.centres * 2**23, 31)
        sines = _rounded(self.radii * _sine(phases), 31)
        pairs = np.stack([cosines, sines], axis=2).reshape(len(places), -1)
        if self.climb is None:
            return pairs
        return np.column_stack([pairs, _rounded((places - _TURN // 2) * self.climb, 39)])

    def piece(self) -> Piece:
        table = tables(np.uint32, fixed_turns=self.turns, fixed_phases=self.phases)
        table += tables(np.int32, fixed_radii=self.radii, fixed_centres=self.centres)
        table += tables(np.uint16, sines=_SINES)
        climb = Piece() if self.climb is None else defines(fixed_climb=self.climb)
        return table + climb + Piece("\n") + template("fixed_curve.c", 230, 56)


@dataclass(frozen=True)
class _Cells:
    polynomials: Integers  # for each run and value, lowest power first

    def points(self, runs: Integers, places: Integers) -> Integers:
        t = places[:, None] - _TURN // 2
        values = np.zeros((len(runs), self.polynomials.shape[1]), np.int64)
        for power in reversed(range(self.polynomials.shape[2])):
            values = _rounded(values * t, 31) + self.polynomials[runs, :, power]
        return _rounded(values, _SPARE_BITS)

    def piece(self) -> Piece:
        table = defines(fixed_terms=self.polynomials.shape[2])
        table += tables(np.int32, fixed_polynomials=self.polynomials)
        return table + Piece("\n") + template("fixed_cells.c", 110, 32)


def _largest_scale(code: Code) -> int:
    """The power of two that leaves the largest value just inside 16 bits."""
    peak = np.abs(cut(code.mapping, code.profile).polynomials).sum(axis=2).max()
    # A short arc of a wide circle has small values, but the table's error grows with its radius.
    radius = code.radii.max() if code.has_torus else 0
    bits = math.floor(math.log2((_FULL_SCALE - 4) / max(peak + 1e-4 * radius, radius / 128)))
    if bits < 0:
        raise C3TError(f"the values of the code {code.name} are too large for 16 bits")
    return int(2 ** min(bits, 14))


def _whole(values: Doubles) -> Integers:
    return np.rint(values).astype(np.int64)


def _rounded(numbers: Integers, bits: int) -> Integers:
    return (numbers + (1 << (bits - 1))) >> bits


def _sine(phases: Integers) -> Integers:
    folded = np.where(phases & (_TURN // 4), ~phases, phases) & (_TURN // 4 - 1)
    below, above = _SINES[folded >> 23], _SINES[(folded >> 23) + 1]
    sizes = below * 256 + (above - below) * (folded >> 7 & 0xFFFF) // 256
    return np.where(phases & (_TURN // 2), -sizes, sizes)
