"""The search for the curve of least distortion.

The distortion has countless local minima in the frequencies, so a cheap estimate of it explores
them. Where the noise is so strong that the estimate is poor, descent on the real error follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.curve import FREQUENCY, PAPER_BETA, Curve
from c3t_stream.design.descent import descend
from c3t_stream.jit.kernel import Doubles

# A longer path, times n, would be too slow to decode in real time.
_LONGEST_TIMES_N = 100_000
_SLOWEST = 0.15
_RATE = math.pi * PAPER_BETA
# Makes the estimate exact for weak noise: the integral of t^2 Q(t / 2) is 16 / (3 sqrt(2 pi)).
_NORMAL = 3 * math.sqrt(2 * math.pi) / 32
# The squared error at 30 dB SDR. Below it, the estimate is good, and descent sees few large errors.
_DESCENT_ABOVE = 1e-3 / 3


def tune_curves(
    n: int, snrs_db: Sequence[float], rng: np.random.Generator, rounds: int, centred: bool
) -> list[Curve]:
    """A few curves that are worth scoring. Only a `centred` one may use the odd coordinate."""
    variances = np.array([noise_variance(snr_db, n) for snr_db in snrs_db])
    # Roughly, each pair can tell this many times more turns apart than the one before.
    ratio = 1 + 0.35 * 10 ** (min(snrs_db) / 20)
    space = _Space(n, centred, min(4 * ratio ** (n // 2), FREQUENCY.high))
    best = space.explore(variances, rng, rounds // 4)
    worst = variances.max(keepdims=True)
    if math.exp(space.estimate(best, worst)[0]) * worst[0] < _DESCENT_ABOVE:
        runs = [best, *(space.explore(variances, rng, rounds // 2) for _ in range(2))]
        best = min(runs, key=lambda vector: space.estimate(vector, variances)[0])
        # The estimate may be off by a tenth of a decibel of SNR, either way.
        # At the longest path allowed, all three are the same.
        settled = (space.curve(space.settle(best, variances * k)[1]) for k in (1.03, 1, 0.97))
        return list({round(math.log(curve.length), 2): curve for curve in settled}.values())
    # In strong noise the best curve is a gentle arc, which the estimate cannot judge.
    starts = [best, *(space.explore(variances * k, rng, rounds // 4) for k in (1, 0.9))]
    starts.append(space.join(np.ones(space.size), np.linspace(0.4, 1.2, n // 2)))
    return [descend(space.curve, start, variances, rng) for start in starts]


@dataclass(frozen=True)
class _Space:
    """Curves as vectors: the radii, the odd coordinate's reach if it has one, the frequencies."""

    n: int
    centred: bool
    fastest: float

    @property
    def size(self) -> int:
        return self.n // 2 + (self.n % 2 and self.centred)

    def join(self, sizes: Doubles, frequencies: Doubles) -> Doubles:
        frequencies = np.clip(frequencies, _SLOWEST, self.fastest)
        return np.append(np.abs(sizes) / np.linalg.norm(sizes), frequencies)

    def curve(self, vector: Doubles) -> Curve:
        vector = self.join(vector[: self.size], vector[self.size :])
        pairs = self.n // 2
        slope = vector[pairs : self.size].sum() / _RATE if self.n % 2 else None
        return Curve(tuple(vector[:pairs]), tuple(vector[self.size :]), slope, centred=self.centred)

    def explore(self, variances: Doubles, rng: np.random.Generator, rounds: int) -> Doubles:
        """Settle from ladders of frequencies, and then from random changes to the best so far."""
        lowest, best = math.inf, np.empty(0)
        tallest = min(self.fastest / 4, _LONGEST_TIMES_N / self.n / 2)
        ideal = -2 * math.log(_LONGEST_TIMES_N / self.n / 2)
        for done in range(rounds):
            if lowest < ideal + 0.005:
                break  # The longest path allowed, with no large errors to speak of.
            if done <= rounds // 4:
                steps = np.sort(rng.random(self.n // 2) + np.arange(self.n // 2)) / (self.n // 2)
                frequencies = rng.uniform(0.5, 1) * (tallest ** rng.uniform(0.3, 1.1)) ** steps
                start = self.join(np.ones(self.size), frequencies)
            else:
                start = self._changed(best, rng)
            value, vector = self.settle(start, variances, give_up_above=lowest + 1)
            if value < lowest:
                lowest, best = value, vector
        return self.settle(best, variances)[1]

    def _changed(self, vector: Doubles, rng: np.random.Generator) -> Doubles:
        sizes, frequencies = vector[: self.size] + 0.05, vector[self.size :].copy()
        pair = rng.integers(len(frequencies))
        match rng.integers(4):
            case 0:
                frequencies[pair] = frequencies.max() * rng.uniform(0, 1.5)
            case 1:
                frequencies[pair] += frequencies.max() * rng.normal(0, 0.1)
            case 2:
                frequencies[frequencies >= frequencies[pair]] *= math.exp(rng.normal(0.03, 0.15))
            case _:
                frequencies[pair] = abs(rng.choice(frequencies, 2) @ rng.choice([-1, 1], 2))
                frequencies[pair] += rng.normal(0, 0.5)
        return self.join(sizes, frequencies)

    def settle(
        self, start: Doubles, variances: Doubles, give_up_above: float = math.inf
    ) -> tuple[float, Doubles]:
        """The estimate's nearest minimum, and where it is."""
        bounds = [(1e-4, 10.0)] * self.size + [(_SLOWEST, self.fastest)] * (self.n // 2)
        for steps in (6, 40 if give_up_above < math.inf else 200):
            options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-6}
            found = minimize(
                self.estimate, start, (variances,), jac=True, bounds=bounds, options=options
            )
            start = self.join(found.x[: self.size], found.x[self.size :])
            if found.fun > give_up_above:
                break
        return float(found.fun), start

    def estimate(self, vector: Doubles, variances: Doubles) -> tuple[float, Doubles]:
        """An estimate of log(mean(squared error / noise variance)), and its gradient.

        Positions h apart lie a distance d(h) apart, wherever they are, and are confused with
        probability Q(d / 2 sigma). Summing h^2 times that over all rivals gives the weak-noise
        error plus, as simulation shows, about twice the large errors. So the estimate lies halfway.
        """
        pairs = self.n // 2
        sizes, rates = vector[: self.size], _RATE * vector[self.size :]
        powers, odd = sizes**2, np.ones(self.size - pairs)
        means = np.sinc(rates / np.pi) * self.centred
        energies, speeds = np.append(1 - means**2, odd / 3), np.append(rates**2, odd)
        power, speed2 = energies @ powers, speeds @ powers
        shares, speed = powers / power, math.sqrt(speed2 / power)

        gaps, step = _close_gaps(shares, rates, speed, variances)
        phases = np.outer(gaps, rates)
        chords = np.hstack([2 - 2 * np.cos(phases), np.outer(gaps**2, odd)])
        distances = np.sqrt(chords @ shares + 1e-30)
        deviations = np.sqrt(variances)[:, None]
        margins, costs = distances / (2 * deviations), (2 - gaps) * gaps**2 * step
        sums = ndtr(-margins) @ costs + 1e-300
        excess = max(math.log(2 * speed * self.n / _LONGEST_TIMES_N), 0)
        bounds, weak = _NORMAL * speed * sums / variances**1.5, speed**-2
        value = math.log((bounds.mean() + weak) / 2) + 10 * excess
        parts = bounds / (bounds.mean() + weak)

        # The chain rule, through each squared distance, the squared speed and the power.
        falls = np.exp(-(margins**2) / 2) / (math.sqrt(2 * math.pi) * deviations * sums[:, None])
        pulls = -(parts @ falls) / len(variances) * costs / (4 * distances)
        of_speed2 = (1.5 * parts.mean() - 1 + 5 * (excess > 0)) / speed2
        of_power = -(of_speed2 * speed2 + pulls @ distances**2) / power
        of_powers = pulls @ chords / power + of_speed2 * speeds + of_power * energies
        of_rates = 2 * (pulls * gaps) @ np.sin(phases) / power + 2 * of_speed2 * rates
        of_rates -= 2 * of_power * means * (np.cos(rates) - means) / rates
        return value, np.append(2 * sizes * of_powers, _RATE * powers[:pairs] * of_rates)


def _close_gaps(
    shares: Doubles, rates: Doubles, speed: float, variances: Doubles
) -> tuple[Doubles, float]:
    """A grid over the gaps h at which the curve comes close enough to itself to matter."""
    count = max(math.ceil(2 * speed / 0.4), 48)
    coarse = (np.arange(count, dtype=np.float32) + 0.5) * np.float32(2 / count)
    squares = np.float32(shares[len(rates) :].sum()) * coarse**2
    for share, rate in zip(shares, rates, strict=False):
        squares += np.float32(4 * share) * np.sin(np.float32(rate / 2) * coarse) ** 2
    nats = 6 + math.log1p(speed**2 / variances.max())
    reach = math.sqrt(8 * variances.max() * nats)
    # Near h = 0 the distance grows linearly. Elsewhere it passes a minimum.
    kept = np.flatnonzero(squares < reach**2 + (speed / count) ** 2)
    parts = math.ceil(2 * speed / count / (1.5 * math.sqrt(variances.min())))
    gaps = (kept[:, None] + (np.arange(parts) + 0.5) / parts) * (2 / count)
    return gaps.ravel().astype(float), 2 / count / parts
