"""The searches within the families of the baselines."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count, takewhile

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from c3t_stream.codes.baselines import (
    EXPONENT,
    GAIN,
    PIECES,
    TURNS,
    Hybrid,
    HybridSpiral,
    ShiftMap,
    Spiral,
)
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.mapping import Mapping
from c3t_stream.design.score import merit_db
from c3t_stream.jit.kernel import Doubles
from c3t_stream.limits import Limit

_SAMPLES = 40_000


def tune_spirals(snrs_db: Sequence[float], free_exponents: bool) -> list[Mapping]:
    def spiral(vector: Doubles) -> Spiral:
        return Spiral(_within(TURNS, vector[0]), *(_within(EXPONENT, x) for x in vector[1:]))

    # The arms should lie about six deviations apart.
    turns = 0.17 * 10 ** (min(snrs_db) / 20)
    exponents = [0.6, 0.6] if free_exponents else []
    return [_simplex(spiral, [turns * k, *exponents], snrs_db) for k in (0.5, 1.2)]


def tune_hybrid_spirals(snrs_db: Sequence[float]) -> list[Mapping]:
    def tuned(levels: int) -> Mapping:
        def hybrid(vector: Doubles) -> HybridSpiral:
            return HybridSpiral(levels, _within(TURNS, vector[0]), _within(GAIN, vector[1]))

        return _simplex(hybrid, [0.17 * amplitude, 1.0], snrs_db)

    amplitude = 10 ** (min(snrs_db) / 20)
    likely = min(round(0.45 * amplitude), 100)
    return [tuned(levels) for levels in range(max(likely - 1, 2), max(likely, 1) + 2)]


def tune_shift_maps(n: int, snrs_db: Sequence[float]) -> list[Mapping]:
    fitting = takewhile(lambda factor: factor ** (n - 1) <= PIECES.high, count(2))
    largest = max(2, 10 ** (max(snrs_db) / 20))
    factors = [factor for factor in fitting if factor <= largest]
    return [ShiftMap(n, factor) for factor in factors[:: len(factors) // 16 + 1]]


def tune_hybrids(n: int, snrs_db: Sequence[float]) -> list[Mapping]:
    """The digits' errors have a closed form, which is good unless the noise is strong."""
    deviations = np.sqrt([[noise_variance(snr_db, n)] for snr_db in snrs_db])

    def tuned(levels: Doubles) -> tuple[float, Hybrid]:
        steps = 2 / np.cumprod(levels)

        def log_error(log_gains: Doubles) -> float:
            gains = np.exp(log_gains)
            noise = deviations * math.sqrt((1 + gains**2 @ (1 - levels**-2.0)) / 3)
            slips = (2 - 2 / levels) * ndtr(-gains / levels / noise) * steps**2
            remainder = (steps[-1] / 2) ** 2 / (3 + noise[:, 0] ** -2)
            return math.log((math.pi / 4 * slips.sum(axis=1) + remainder) @ deviations[:, 0] ** -2)

        found = minimize(log_error, np.zeros(n - 1), bounds=[(-2, 2)] * (n - 1))
        return found.fun, Hybrid(tuple(levels.tolist()), tuple(np.exp(found.x).round(4)))

    most = 2 + round(10 ** (max(snrs_db) / 20))
    ranked = sorted(map(tuned, _digit_patterns(n - 1, most)), key=lambda pair: pair[0])
    return [Hybrid((1,) * (n - 1), (1.0,) * (n - 1)), *(hybrid for _, hybrid in ranked[:3])]


def _digit_patterns(digits: int, most: int) -> Iterator[Doubles]:
    """Levels that rise by at most one, since an error in an early digit costs more."""
    for levels in range(1, min(most, 64)):
        for finer in range(1, digits + 1):
            pattern = [levels] * (digits - finer) + [levels + 1] * finer
            if math.prod(pattern) <= PIECES.high:
                yield np.array(pattern)


def _simplex(
    mapping_at: Callable[[Doubles], Mapping], start: list[float], snrs_db: Sequence[float]
) -> Mapping:
    """Nelder and Mead's search on the real errors, with the same noise at every step."""
    corners = np.array(start) * (1 + 0.25 * np.eye(len(start) + 1, len(start)))
    found = minimize(
        lambda vector: -merit_db(mapping_at(vector), snrs_db, _SAMPLES),
        start,
        method="Nelder-Mead",
        options={"initial_simplex": corners, "xatol": 0.02, "fatol": 0.003, "maxfev": 80},
    )
    return mapping_at(found.x)


def _within(limit: Limit, value: float) -> float:
    return round(float(np.clip(value, limit.low, limit.high)), 4)
