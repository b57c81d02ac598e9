"""The SDR of one code and decoder at one SNR, measured until its confidence interval is narrow."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from itertools import count
from typing import Any

import numpy as np

from c3t_stream.codes.channel import awgn
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.mlp import MLP
from c3t_stream.limits import SEED, Limit

PRECISION = Limit("the precision of a sweep", 0.001, 10, "dB")
POINT_SAMPLES = Limit("the number of samples at a point of a sweep", 100, 10**12)

BATCH = 2**14
FEWEST_RUNS = 4
_DEVIATIONS = 1.96  # for 95 % confidence
# Something that n trials never showed happens, with 95 % confidence, less than 3 times in n.
_UNSEEN_ERRORS = 3


@dataclass(frozen=True)
class Rule:
    """Stop once both ends of the interval are within `precision_db`, or after `samples`."""

    precision_db: float = 0.1
    samples: int = 10_000_000
    seed: int = 0

    def __post_init__(self) -> None:
        PRECISION.check(self.precision_db)
        POINT_SAMPLES.check(self.samples)
        SEED.check(self.seed)


@dataclass(frozen=True)
class Tally:
    """Sums over errors, which are in units of the source's whole range.

    A source with memory is sent in `runs`. Then the unit is its deviation, and each error's fourth
    power is replaced by the square of its run's mean squared error.
    """

    samples: int = 0
    squares: float = 0.0
    fourth_powers: float = 0.0
    runs: int = 0

    def with_run(self, samples: int, squares: float) -> "Tally":
        fourth_powers = self.fourth_powers + squares**2 / samples
        return Tally(self.samples + samples, self.squares + squares, fourth_powers, self.runs + 1)

    def interval(self) -> tuple[float, float, float]:
        """The mean squared error, between the ends of its 95 % confidence interval.

        Near a code's threshold a few jumps between folds outweigh all other errors, and a run that
        has met none looks steady. So the upper end allows for unseen errors of the largest size.
        """
        mean = max(self.squares / self.samples, 1e-30)
        variance = max(self.fourth_powers / self.samples - mean**2, 0)
        margin = _DEVIATIONS * math.sqrt(variance / self.samples)
        unseen = _UNSEEN_ERRORS / self.samples
        if self.runs:
            from scipy.special import stdtrit

            freedom = max(self.runs - 1, 1)
            margin, unseen = float(stdtrit(freedom, 0.975)) * math.sqrt(variance / freedom), 0
        return mean * math.exp(-margin / mean), mean, mean + margin + unseen

    def settled(self, rule: Rule) -> bool:
        if self.runs and (self.runs < FEWEST_RUNS or self.samples < min(BATCH, rule.samples / 2)):
            return False
        _, mean, highest = self.interval()
        return 10 * math.log10(highest / mean) <= rule.precision_db

    def finished(self, rule: Rule) -> bool:
        least_more = self.samples // self.runs if self.runs else 1
        return self.samples + least_more > rule.samples or (self.samples > 0 and self.settled(rule))


@dataclass(frozen=True)
class Measurement:
    """A row of a sweep. It is `settled` if it reached the precision before the samples ran out."""

    code: str
    n: int
    profile: str
    decoder: str
    features: str
    snr_db: float
    sdr_db: float
    sdr_low_db: float
    sdr_high_db: float
    samples: int
    settled: bool
    source: str | None = None  # None for independent samples of the profile's prior.


class AnyPoint(ABC):
    """What to measure."""

    @abstractmethod
    def advance(self, tally: Tally, rule: Rule, seconds: float = math.inf) -> Tally:
        """Add to `tally` until the rule or the time says stop. Pauses change nothing."""

    @abstractmethod
    def measurement(self, tally: Tally, rule: Rule) -> Measurement: ...

    @abstractmethod
    def facts(self, rule: Rule) -> list[Any]:
        """All that would change the result: values for JSON, and bytes."""

    def measure(self, rule: Rule) -> Measurement:
        return self.measurement(self.advance(Tally(), rule), rule)


def decoder_facts(code: Code, snr_db: float, decoder: Decoder, rule: Rule) -> list[Any]:
    layers = decoder.model.layers if isinstance(decoder, MLP) else ()
    facts = [code.to_dict(), snr_db, decoder.name, decoder.features, astuple(rule)]
    return [*facts, *(layer.weights.tobytes() for layer in layers)]


@dataclass(frozen=True)
class Point(AnyPoint):
    """On independent samples. The names, if given, stand for those of code and decoder."""

    code: Code
    decoder: Decoder
    snr_db: float
    code_name: str | None = None
    decoder_name: str | None = None

    def facts(self, rule: Rule) -> list[Any]:
        return decoder_facts(self.code, self.snr_db, self.decoder, rule)

    def advance(self, tally: Tally, rule: Rule, seconds: float = math.inf) -> Tally:
        """A batch depends only on the seed and its number, so points with equal n meet the same."""
        deadline = time.monotonic() + seconds
        encode, decode = self.code.encoder(), self.decoder.kernel()
        for batch in count(tally.samples // BATCH):
            decode = self.decoder.kernel() if self.decoder.has_memory else decode
            rng = np.random.default_rng([rule.seed, batch])
            add_noise = awgn(self.code.n, self.snr_db, int(rng.integers(2**32)))
            sent = self.code.profile.draw(rng, min(BATCH, rule.samples - tally.samples))
            squares = ((decode(add_noise(encode(sent))) - sent.astype(float)) / self._range) ** 2
            tally = Tally(
                tally.samples + len(sent),
                tally.squares + float(squares.sum()),
                tally.fourth_powers + float(np.sum(squares**2)),
            )
            if tally.finished(rule) or time.monotonic() > deadline:
                break
        return tally

    def measurement(self, tally: Tally, rule: Rule) -> Measurement:
        signal = self.code.profile.variance / self._range**2
        high, sdr, low = (round(10 * math.log10(signal / error), 4) for error in tally.interval())
        return Measurement(
            code=self.code_name or self.code.name,
            n=self.code.n,
            profile=self.code.profile.name,
            decoder=self.decoder_name or self.decoder.name,
            features="+".join(self.decoder.features),
            snr_db=self.snr_db,
            sdr_db=sdr,
            sdr_low_db=low,
            sdr_high_db=high,
            samples=tally.samples,
            settled=tally.settled(rule),
        )

    @property
    def _range(self) -> float:
        return self.code.profile.levels[-1] - self.code.profile.levels[0]
