"""The decoders that use the true likelihood. They serve every code, profile and SNR."""

import math

import numpy as np

from c3t_stream.codes.cells import cut
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding import batched_grid
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.branch_and_bound import zoom_cost, zoom_kernel
from c3t_stream.decoding.features import parse_features
from c3t_stream.decoding.grid import grid_kernel, points_needed
from c3t_stream.jit.kernel import Kernel

_SMALL = Code.paper(n=2)  # The compiled code is the same for every code.


class _Exact(Decoder):
    def __init__(self, code: Code, snr_db: float, features: str = "raw") -> None:
        self.code = code
        self.features = parse_features(features)
        self._variance = noise_variance(snr_db, code.n)
        # tp and ao carry the same information, and add none to raw.
        self._angles_only = "raw" not in self.features
        if self.features != ("raw",):
            _ = code.curve  # refuses a code that has no angles


class MMSE(_Exact):
    """The posterior mean E[s | y], which no decoder on the same features can beat.

    >>> code = Code.paper(n=8)
    >>> MMSE(code, snr_db=30)(code.encode([0.25])).round(3)
    array([0.25], dtype=float32)
    """

    name = "mmse"

    def kernel(self) -> Kernel:
        if points_needed(self.code, self._variance).sum() < zoom_cost(self.code, self._variance):
            return grid_kernel(self.code, self._variance, self._angles_only)
        return zoom_kernel(self.code, self._variance, self._angles_only, mean=True)

    def other_kernels(self) -> list[Kernel]:
        grids = [grid_kernel(_SMALL, 1, angles_only) for angles_only in (False, True)]
        return [*grids, zoom_kernel(_SMALL, 1, False, mean=True)]


class MAP(_Exact):
    """The most probable point of the path, found off any grid."""

    name = "map"
    _flat_prior = False

    def kernel(self) -> Kernel:
        cells = cut(self.code.mapping, self.code.profile)
        positions = np.linspace(-1, 1, 4 * math.ceil(0.8 * len(cells)) + 1)
        # Parabolas through so many points err by about 0.0005, which must drown in the noise.
        smooth = len(cells.pieces) == 2 and not self._angles_only
        if smooth and self._variance > 0.015**2 and batched_grid.suits(self.code, positions):
            return batched_grid.peak_kernel(self.code, positions)
        variance, flat_prior = self._variance, self._flat_prior
        return zoom_kernel(
            self.code, variance, self._angles_only, mean=False, flat_prior=flat_prior
        )

    def other_kernels(self) -> list[Kernel]:
        peaks = batched_grid.peak_kernel(_SMALL, np.linspace(-1, 1, 5))
        return [peaks, zoom_kernel(_SMALL, 1, False, mean=False)]


class ML(MAP):
    """The most likely point of the path: MAP without the profile's prior."""

    name = "ml"
    _flat_prior = True
