"""The design of a code for the channel: the one of least real distortion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from c3t_stream.codes.baselines import Repetition
from c3t_stream.codes.catalogue import paper_curve
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.design import others
from c3t_stream.design.curves import tune_curves
from c3t_stream.design.score import merit_db
from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import SEED, Limit

DESIGN_N = Limit("n, in a design for SDR", 2, 100)
DESIGN_SNR = Limit("the SNR, in a design for SDR", -20, 40, "dB")
ROUNDS = Limit("the number of rounds in a design for SDR", 8, 100_000)

DEFAULT_ROUNDS = 400

# Each family, with the n for which it exists.
FAMILIES = {
    "curve": range(2, 101),
    "spiral": range(2, 3),
    "spiral-like": range(2, 3),
    "shift-map": range(2, 14),
    "hybrid": range(2, 101),
    "hybrid-spiral": range(3, 4),
}


def snr_points(low: float, high: float) -> list[float]:
    """The SNRs that stand for a range: both ends, and up to three between."""
    if DESIGN_SNR.check(low) > DESIGN_SNR.check(high):
        raise C3TError(f"a range of SNRs must run from low to high, not from {low:g} to {high:g}")
    return np.linspace(low, high, 1 + min(int(np.ceil((high - low) / 2.5)), 4)).tolist()


def least_distortion(
    n: int,
    snrs_db: Sequence[float],
    family: str = "curve",
    *,
    constant_envelope: bool = False,
    rounds: int = DEFAULT_ROUNDS,
    seed: int = 0,
) -> Mapping:
    """The member of a family, or of `any`, that does best over all of `snrs_db`."""
    DESIGN_N.check(n)
    ROUNDS.check(rounds)
    snrs_db = [DESIGN_SNR.check(snr_db) for snr_db in snrs_db]
    if family not in (*FAMILIES, "any"):
        raise unknown("family", family, (*FAMILIES, "any"))
    if family != "any" and n not in FAMILIES[family]:
        low, high = FAMILIES[family][0], FAMILIES[family][-1]
        span = f"n = {low}" if low == high else f"n from {low} to {high}"
        raise C3TError(f"the {family} family has {span}, not {n}")
    if constant_envelope and family != "curve":
        raise C3TError("only the curve family has a constant envelope")

    rng = np.random.default_rng(SEED.check(seed))
    candidates: list[Mapping] = [Repetition(n)] if family == "any" else []
    if family in ("curve", "any"):
        candidates += map(rounded, tune_curves(n, snrs_db, rng, rounds, not constant_envelope))
        candidates += [] if constant_envelope and n % 2 else [paper_curve(n)]
    for name, sizes in FAMILIES.items():
        if family in (name, "any") and name != "curve" and n in sizes:
            candidates += _baselines(name, n, snrs_db)
    return best_of(candidates, snrs_db, 1000 * min(rounds, DEFAULT_ROUNDS))


def rounded(curve: Curve) -> Curve:
    """The same curve to five decimals, slowest pair first."""
    pairs = np.array(sorted(zip(curve.frequencies, curve.radii, strict=True))).round(5)
    slope = None if curve.slope is None else round(curve.slope, 5)
    return replace(curve, frequencies=tuple(pairs[:, 0]), radii=tuple(pairs[:, 1]), slope=slope)


def _baselines(family: str, n: int, snrs_db: Sequence[float]) -> list[Mapping]:
    if family == "shift-map":
        return others.tune_shift_maps(n, snrs_db)
    if family == "hybrid":
        return others.tune_hybrids(n, snrs_db)
    if family == "hybrid-spiral":
        return others.tune_hybrid_spirals(snrs_db)
    return others.tune_spirals(snrs_db, free_exponents=family == "spiral-like")


def best_of(
    candidates: Sequence[Mapping], snrs_db: Sequence[float], samples: int = 400_000
) -> Mapping:
    """The winner on real errors. Each heat is longer, and drops those that are clearly behind."""
    for seed, (fewer, lead_db) in enumerate([(20, 0.8), (4, 0.15), (1, 0)], 1):
        if len(candidates) == 1:
            break
        merits = [merit_db(mapping, snrs_db, samples // fewer, seed) for mapping in candidates]
        pairs = zip(candidates, merits, strict=True)
        candidates = [mapping for mapping, merit in pairs if merit >= max(merits) - lead_db]
    return candidates[0]
