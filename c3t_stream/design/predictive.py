"""The design of a code for the predictive decoder and one kind of signal, given a recording of it.

The recording is cut into parts, which go in turn to the search and to the final score.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from c3t_stream.codes import catalogue
from c3t_stream.codes.channel import awgn
from c3t_stream.codes.code import Code
from c3t_stream.codes.curve import FREQUENCY, Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.predictive.decoder import Predictive
from c3t_stream.design.distortion import DESIGN_N, ROUNDS, rounded
from c3t_stream.design.score import Score
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Floats
from c3t_stream.sweeps.point import Tally
from c3t_stream.sweeps.sources import Recording

DEFAULT_ROUNDS = 24

_PART, _MOST_PARTS = 2**14, 16
_SETTLING = 32  # Samples after a cut that are not scored: the recording has no step there.
_FEWEST = 2**15  # Scored for a candidate. A short recording is sent several times.
_SEARCH_PARTS = 4
# The search assumes this much more noise, lest it end at the edge of a cliff that it never met.
_MARGIN_DB = 0.5
_HOPELESS_DB = 3
_SCORING_RUNS = 6


@dataclass(frozen=True)
class Excerpt:
    """Parts of a recording, end to end."""

    samples: Floats
    scored: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Floats], name: str) -> "Excerpt":
        settling = min(_SETTLING, len(parts[0]) // 8)
        scored = np.concatenate([np.arange(len(part)) >= settling for part in parts])
        samples = np.concatenate(parts)
        if not np.ptp(samples[scored]):
            raise C3TError(f"half of {name} is constant, and both halves must hold the signal")
        return cls(samples, scored)

    def error(self, code: Code, snr_db: float, seed: Sequence[int]) -> float:
        """The mean squared error over the variance, for one sending."""
        add_noise = awgn(code.n, snr_db, int(np.random.default_rng(seed).integers(2**32)))
        estimates = Predictive(code, snr_db)(add_noise(code.encode(self.samples)))
        sent = self.samples[self.scored].astype(float)
        return max(float(np.mean((estimates[self.scored] - sent) ** 2) / sent.var()), 1e-30)

    def power(self, code: Code) -> float:
        return float(np.square(code.encode(self.samples)).sum(axis=1, dtype=float).mean())

    @property
    def sendings(self) -> int:
        return min(math.ceil(_FEWEST / len(self.samples)), 64)


def halves(recording: Recording) -> tuple[Excerpt, Excerpt]:
    """What the search may see, and what it may not. Both come from all over the recording."""
    count = 2 * max(1, round(len(recording.samples) / (2 * _PART)))
    parts = np.array_split(recording.samples, count)
    seen, unseen = _spread(parts[::2], _SEARCH_PARTS), _spread(parts[1::2], _MOST_PARTS)
    return Excerpt.of(seen, recording.name), Excerpt.of(unseen, recording.name)


def _spread(parts: list[Floats], most: int) -> list[Floats]:
    count = min(most, len(parts))
    return [parts[(2 * each + 1) * len(parts) // (2 * count)] for each in range(count)]


def held_out_score(code: Code, unseen: Excerpt, snr_db: float, seed: int = 0) -> Score:
    tally = Tally()
    for run in range(max(_SCORING_RUNS, unseen.sendings)):
        tally = tally.with_run(1, unseen.error(code, snr_db, [seed, 0, run]))
    _, mean, highest = tally.interval()
    return Score(-10 * math.log10(mean), 10 * math.log10(highest / mean))


def best_for(
    seen: Excerpt,
    profile: Profile,
    n: int,
    snrs_db: Sequence[float],
    *,
    constant_envelope: bool = False,
    rounds: int = DEFAULT_ROUNDS,
    seed: int = 0,
) -> Code:
    """Pick among the catalogue and a ladder of plain curves, and then vary the best at random."""
    DESIGN_N.check(n)
    ROUNDS.check(rounds)
    if constant_envelope and n % 2:
        raise C3TError(f"a constant envelope needs an even n, not {n}")

    def merit(code: Code, heat: int, times: int = 1) -> float:
        """As `merit_db` has it. A code gains nothing by sending more than unit power."""
        excess_db = 10 * math.log10(max(seen.power(code), 1)) + _MARGIN_DB
        runs = range(times * seen.sendings)
        ratios = [
            fmean(seen.error(code, snr_db - excess_db, [seed, heat, run]) for run in runs)
            * 10 ** (snr_db / 10)
            for snr_db in dict.fromkeys([snrs_db[0], snrs_db[-1]])
        ]
        return -10 * math.log10(fmean(ratios))

    merits: dict[Code, float] = {}
    picks: list[Code] = []
    for ladder in _catalogued(n, constant_envelope), _plain(n):
        rungs: dict[Code, float] = {}
        for name, mapping in ladder:
            code = Code(mapping, profile, name)
            rungs[code] = merit(code, 1)
            if all(each < max(rungs.values()) - _HOPELESS_DB for each in [*rungs.values()][-2:]):
                break
        merits |= rungs
        picks += sorted(rungs, key=rungs.__getitem__)[-2:]
    rng = np.random.default_rng(seed)
    for _ in range(rounds):
        best = max((code for code in merits if code.has_torus), key=merits.__getitem__)
        with suppress(C3TError):  # The variant may be too long.
            code = Code(_varied(best.curve, rng), profile, f"predictive-{n}")
            merits[code] = merit(code, 1)
    # The best so far was also lucky in its noise, so fresh noise decides.
    finalists = dict.fromkeys([*picks, *sorted(merits, key=merits.__getitem__)[-2:]])
    lead = max(merits.values())
    return max(
        (code for code in finalists if merits[code] > lead - _HOPELESS_DB),
        key=lambda code: merit(code, 2, times=3),
    )


def _catalogued(n: int, constant_envelope: bool) -> list[tuple[str, Mapping]]:
    """From the shortest path to the longest."""
    names = [name for name in catalogue.entries("tuned") if name.startswith(f"tuned:{n}:")]
    named = {catalogue.pinned(name): name for name in names if not constant_envelope}
    named[catalogue.paper_curve(n)] = "paper"
    return [(named[each], each) for each in sorted(named, key=lambda each: each.length)]


def _plain(n: int) -> Iterator[tuple[str, Mapping]]:
    """Curves of equal radii, whose frequencies rise geometrically to ever higher tops."""
    pairs = n // 2
    for top in 1.6 ** np.arange(-1, 14):
        frequencies = np.geomspace(top, min(0.9, top), pairs)
        curve = Curve((1.0,) * pairs, tuple(frequencies), 0.5 if n % 2 else None)
        yield f"predictive-{n}", rounded(curve)


def _varied(curve: Curve, rng: np.random.Generator) -> Curve:
    pairs = len(curve.radii)
    stretch = np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.15, pairs))
    frequencies = np.clip(curve.frequencies * stretch, FREQUENCY.low, FREQUENCY.high)
    radii = (np.array(curve.radii) + 0.01) * np.exp(rng.normal(0, 0.1, pairs))
    slope = None if curve.slope is None else curve.slope * math.exp(rng.normal(0, 0.1))
    return rounded(replace(curve, radii=tuple(radii), frequencies=tuple(frequencies), slope=slope))
