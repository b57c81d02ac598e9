"""The SDR of one code and decoder at one SNR, measured until its confidence interval is narrow."""

import math
import time
from dataclasses import dataclass
from itertools import count

import numpy as np

from c3t_stream.codes.channel import awgn
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.limits import SEED, Limit

PRECISION = Limit("the precision of a sweep", 0.001, 10, "dB")
POINT_SAMPLES = Limit("the number of samples at a point of a sweep", 100, 10**12)

BATCH = 2**14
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
    """Sums over errors, which are in units of the source's whole range."""

    samples: int = 0
    squares: float = 0.0
    fourth_powers: float = 0.0

    def interval(self) -> tuple[float, float, float]:
        """The mean squared error, between the ends of its 95 % confidence interval.

        Near a code's threshold a few jumps between folds outweigh all other errors, and a run that
        has met none looks steady. So the upper end allows for unseen errors of the largest size.
        """
        mean = max(self.squares / self.samples, 1e-30)
        variance = max(self.fourth_powers / self.samples - mean**2, 0)
        margin = _DEVIATIONS * math.sqrt(variance / self.samples)
        return mean * math.exp(-margin / mean), mean, mean + margin + _UNSEEN_ERRORS / self.samples

    def settled(self, rule: Rule) -> bool:
        _, mean, highest = self.interval()
        return 10 * math.log10(highest / mean) <= rule.precision_db

    def finished(self, rule: Rule) -> bool:
        return self.samples >= rule.samples or (self.samples > 0 and self.settled(rule))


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


@dataclass(frozen=True)
class Point:
    """What to measure. The names, if given, stand in its row for those of code and decoder."""

    code: Code
    decoder: Decoder
    snr_db: float
    code_name: str | None = None
    decoder_name: str | None = None

    def measure(self, rule: Rule) -> Measurement:
        return self.measurement(self.advance(Tally(), rule), rule)

    def advance(self, tally: Tally, rule: Rule, seconds: float = math.inf) -> Tally:
        """Add batches until the rule or the time says stop.

        A batch depends only on the seed and its number, so pauses change nothing, and points with
        equal n meet the same samples and noise.
        """
        deadline = time.monotonic() + seconds
        encode, decode = self.code.encoder(), self.decoder.kernel()
        for batch in count(tally.samples // BATCH):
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
