"""A code's SDR under the exact MMSE decoder, from its real errors on fresh noise.

Near its threshold a code loses much of its SDR to errors too rare for a plain simulation to see.
So part of the noise is drawn stronger than it really is, and each error is weighted by how much
less often its noise really occurs. The estimate of the mean squared error stays unbiased.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.codes.mapping import Mapping
from c3t_stream.decoding.exact import MMSE
from c3t_stream.jit.kernel import Doubles, Floats

_BATCH = 20_000
# What each fifth of the noise gains in squared length, in variances: enough to reach a neighbouring
# fold of the path that lies 3, 4.5 or 6.5 deviations off.
_EXTRA_ENERGY = np.array([0, 0, 9, 20, 42])


@dataclass(frozen=True)
class Score:
    sdr_db: float
    margin_db: float  # half the width of a 95 % confidence interval


def score(code: Code, snr_db: float, samples: int = 400_000, seed: int = 0) -> Score:
    """Codes of one n get the same noise from the same seed, which makes their difference sharp."""
    encode, decode = code.encoder(), MMSE(code, snr_db).kernel()
    deviation = np.float32(math.sqrt(noise_variance(snr_db, code.n)))
    batches = math.ceil(samples / _BATCH)
    total = squares = 0.0
    rng = np.random.default_rng(seed)
    for _ in range(batches):
        sent = code.profile.draw(rng, _BATCH)
        noise, weights = stretched_noise(rng, _BATCH, code.n)
        errors = weights * (decode(encode(sent) + deviation * noise) - sent.astype(float)) ** 2
        total, squares = total + errors.sum(), squares + errors @ errors
    relative_error = math.sqrt(max(squares / total**2 - 1 / (batches * _BATCH), 0))
    sdr = code.profile.variance * batches * _BATCH / total
    return Score(10 * math.log10(sdr), 1.96 * 10 / math.log(10) * relative_error)


def stretched_noise(rng: np.random.Generator, rows: int, n: int) -> tuple[Floats, Doubles]:
    """Rows from a mixture of normal distributions, and the weights that make them standard."""
    variances = 1 + _EXTRA_ENERGY / n
    noise = rng.standard_normal((rows, n), np.float32)
    noise *= np.tile(np.sqrt(variances, dtype=np.float32), rows // len(variances))[:, None]
    energies = np.einsum("ij,ij->i", noise, noise)
    log_ratios = np.outer(1 - 1 / variances, energies / 2) - n / 2 * np.log(variances)[:, None]
    return noise, 1 / np.exp(np.minimum(log_ratios, 500)).mean(axis=0)


def merit_db(mapping: Mapping, snrs_db: Sequence[float], samples: int, seed: int = 0) -> float:
    """What a search maximises: the harmonic mean of SDR / SNR, for the uniform source.

    That ratio is level wherever a code degrades gracefully, so a cliff at any SNR spoils the mean.
    """
    gains_db = [score(Code(mapping), snr_db, samples, seed).sdr_db - snr_db for snr_db in snrs_db]
    return -10 * math.log10(fmean(10 ** (-gain_db / 10) for gain_db in gains_db))
