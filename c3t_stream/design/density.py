"""The paper's design: the radii that pack the densest tube, for given frequencies."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from c3t_stream.codes.curve import Curve
from c3t_stream.codes.geometry import Geometry, log_density
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles
from c3t_stream.limits import SEED, Limit

DESIGN_SIZE = Limit("n times the highest frequency, in a design for density", 0, 2**15)

_RESTARTS = 600
_TOLERANCE = 1e-3
_LONGEST_RUN = 25
_RANDOM_STARTS = 12


def densest(start: Curve, seed: int = 0) -> Curve:
    """`start` with the best radii and slope found: Algorithm 1, then a polish."""
    DESIGN_SIZE.check(start.n * max(start.frequencies))
    packing = Packing(start)
    rng = np.random.default_rng(SEED.check(seed))
    starts = [packing.spsa(rng), packing.equal]
    # Beyond a few dozen radii, random starts take long and end no higher.
    if start.n <= 40:
        starts += list(rng.uniform(0.05, 1, (_RANDOM_STARTS, len(packing.equal))))
    found = [Geometry(packing.curve(packing.polish(radii))) for radii in starts]
    # The formula also rewards a plain circle, or a straight line, in a tube as thick as the sphere.
    folded = [geometry for geometry in found if geometry.tube_radius < 0.999]
    return max(folded or found, key=lambda geometry: geometry.log_density).curve


class Packing:
    """The tube's log density as a function of the radii, with the slope last where n is odd."""

    def __init__(self, start: Curve) -> None:
        self._start = start
        size = (start.n + 1) // 2
        self.equal = np.full(size, size**-0.5)
        geometry = Geometry(self.curve(self.equal))
        if geometry.retraced:
            raise C3TError("these frequencies have a common factor, so the curve runs over itself")
        self._speeds, self._bends = geometry.derivative_terms
        self._chords, self._alongs = geometry.chord_terms(geometry.separations[1:])

    def curve(self, radii: Doubles) -> Curve:
        sizes = (np.abs(radii) / np.linalg.norm(radii)).round(6).tolist()
        slope = sizes.pop() if self._start.n % 2 else None
        return replace(self._start, radii=tuple(sizes), slope=slope)

    def __call__(self, radii: Doubles) -> float:
        powers = radii**2 / (radii @ radii)
        speed2, chords = self._speeds @ powers, self._chords @ powers
        across2 = chords - (self._alongs @ powers) ** 2 / speed2
        tightest = max(self._bends @ powers / speed2**2, (4 * across2 / chords**2).max())
        return log_density(self._start.n, 2 * math.pi * math.sqrt(speed2), tightest**-0.5)

    def spsa(self, rng: np.random.Generator) -> Doubles:
        """Algorithm 1, on the logarithm of its objective, restarting from the best so far."""
        best, highest = self.equal, self(self.equal)
        for _ in range(_RESTARTS):
            radii, previous = best, math.inf
            for k in range(1, _LONGEST_RUN + 1):
                gain, probe = 0.01 / (k + 11) ** 0.602, 0.01 / (k + 1) ** 0.101
                signs = 2.0 * rng.integers(2, size=len(radii)) - 1
                slope = (self(radii + probe * signs) - self(radii - probe * signs)) / (2 * probe)
                radii = radii + gain * slope * signs
                radii /= np.linalg.norm(radii)
                value = self(radii)
                if value > highest:
                    best, highest = radii, value
                if abs(value - previous) < _TOLERANCE:
                    break
                previous = value
        return best

    def polish(self, radii: Doubles) -> Doubles:
        """The optimum sits on a crease, where several dips tie. Round it off, ever more sharply."""
        for sharpness in (1e2, 1e3, 1e4, 1e5):
            options = {"maxiter": 300, "ftol": 1e-11}
            radii = minimize(self._loss, radii, sharpness, "L-BFGS-B", True, options=options).x
            radii /= np.linalg.norm(radii)
        return radii

    def _loss(self, radii: Doubles, sharpness: float) -> tuple[float, Doubles]:
        """Minus the log density, with a soft minimum for the tube's radius, and its gradient."""
        n, powers = self._start.n, radii**2 / (radii @ radii)
        speed2, bend2 = self._speeds @ powers, self._bends @ powers
        chords, alongs = self._chords @ powers, self._alongs @ powers / speed2
        across2 = np.maximum(chords - alongs**2 * speed2, 1e-300)
        logs = np.log(np.append(chords / 2 / np.sqrt(across2), speed2 / np.sqrt(bend2)))
        log_radius = -logsumexp(-sharpness * logs) / sharpness
        shares = np.exp(np.maximum(sharpness * (log_radius - logs), -100))
        pulls = shares[:-1] / across2
        of_log_radius = (
            (shares[:-1] / chords - pulls / 2) @ self._chords
            + (pulls * alongs) @ self._alongs
            + (shares[-1] / speed2 - pulls @ alongs**2 / 2) * self._speeds
            - shares[-1] / bend2 / 2 * self._bends
        )
        radius = math.exp(log_radius)
        of_powers = self._speeds / speed2 / 2 + (n / (1 + radius) - 1) * of_log_radius
        gradient = 2 * radii * (of_powers - of_powers @ powers) / (radii @ radii)
        return -log_density(n, 2 * math.pi * math.sqrt(speed2), radius), -gradient
