"""The points of a sweep whose source has memory, where errors come in runs.

Each run of the source is sent afresh, with new noise and a new decoder. So runs are independent
where samples are not, and the confidence interval is Student's, over the runs.
"""

import math
import time
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from c3t_stream.codes.channel import awgn
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.jit.kernel import Floats
from c3t_stream.limits import SNR
from c3t_stream.sweeps.linear import LINEAR_LINKS, LinearLink
from c3t_stream.sweeps.point import BATCH, AnyPoint, Measurement, Rule, Tally, decoder_facts
from c3t_stream.sweeps.sources import Signal


def snr_at_unit_power(signal: Signal, code: Code, snr_db: float) -> float:
    """What channels and decoders must be told, for `snr_db` to be that of the power really sent."""
    power = max(signal.power(code), 1e-30)
    return SNR.check(round(snr_db - 10 * math.log10(power), 6))


@dataclass(frozen=True)
class _SignalPoint(AnyPoint):
    signal: Signal
    snr_db: float

    @abstractmethod
    def _through(self, samples: Floats, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def _names(self) -> tuple[str, int, str, str, str]:
        """Its code, n, profile, decoder and features."""

    def advance(self, tally: Tally, rule: Rule, seconds: float = math.inf) -> Tally:
        deadline = time.monotonic() + seconds
        for run in count(tally.runs):
            rng = np.random.default_rng([rule.seed, run])
            sent = self.signal.run(rng)
            errors = self._through(sent, rng) - sent.astype(float)
            tally = tally.with_run(len(sent), float(errors @ errors) / self.signal.variance)
            if tally.finished(rule) or time.monotonic() > deadline:
                break
        return tally

    def measurement(self, tally: Tally, rule: Rule) -> Measurement:
        high, sdr, low = (round(-10 * math.log10(error), 4) for error in tally.interval())
        end = tally.samples, tally.settled(rule), self.signal.name
        return Measurement(*(*self._names(), self.snr_db, sdr, low, high, *end))


@dataclass(frozen=True)
class CodedPoint(_SignalPoint):
    code: Code
    decoder: Decoder
    assumed_db: float  # The SNR of codewords of unit energy.
    code_name: str | None
    decoder_name: str | None

    def _through(self, samples: Floats, rng: np.random.Generator) -> Any:
        encode, decode = self.code.encoder(), self.decoder.kernel()
        add_noise = awgn(self.code.n, self.assumed_db, int(rng.integers(2**32)))
        batches = np.split(samples, range(BATCH, len(samples), BATCH))
        return np.concatenate([decode(add_noise(encode(batch))) for batch in batches])

    def _names(self) -> tuple[str, int, str, str, str]:
        code, decoder = self.code_name or self.code.name, self.decoder_name or self.decoder.name
        return code, self.code.n, self.code.profile.name, decoder, "+".join(self.decoder.features)

    def facts(self, rule: Rule) -> list[Any]:
        return [self.signal.fingerprint, *decoder_facts(self.code, self.snr_db, self.decoder, rule)]


@dataclass(frozen=True)
class LinearPoint(_SignalPoint):
    name: str
    n: int

    @cached_property
    def _link(self) -> LinearLink:
        return LinearLink.best(self.signal, self.n, self.snr_db, LINEAR_LINKS[self.name])

    def _through(self, samples: Floats, rng: np.random.Generator) -> Any:
        return self._link(samples, rng)

    def _names(self) -> tuple[str, int, str, str, str]:
        return self.name, self.n, "none", "wiener", "raw"

    def facts(self, rule: Rule) -> list[Any]:
        return [self.signal.fingerprint, self.name, self.n, self.snr_db, repr(rule)]
