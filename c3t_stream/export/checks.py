"""What the library makes of some inputs: the test vectors, and the cost of the integer encoder."""

import math

import numpy as np

from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.export.encoder import encoder_tolerance
from c3t_stream.export.fixed import FixedEncoder
from c3t_stream.export.source import Piece, defines, tables
from c3t_stream.jit.kernel import Doubles

_VECTORS = 32
_COST_SAMPLES = 20_000
# A decoder may be off by as much as its answer moves under this share of the noise.
_TOLERATED_NOISE = 0.03
_TRIALS = 16


def vector_tables(
    code: Code, decoder: Decoder, fixed: FixedEncoder, snr_db: float
) -> dict[str, Piece]:
    rng = np.random.default_rng(0)
    low, high = code.profile.levels[0], code.profile.levels[-1]
    inside = code.profile.unstretch([-1, 1, 0, *rng.uniform(-1, 1, _VECTORS - 5)])
    samples = np.array([2 * low - high, 2 * high - low, *inside], np.float32)
    whole, codewords = fixed.quantise(samples), code.encode(samples)

    received = (codewords + _noise(code, snr_db, rng, _VECTORS)).astype(np.float32)
    decode = decoder.kernel()
    decoded = decode(received)
    nudges = (_TOLERATED_NOISE * _noise(code, snr_db, rng, _VECTORS) for _ in range(_TRIALS))
    moves = np.max([np.abs(decode(received + nudge) - decoded) for nudge in nudges], axis=0)
    rounding = 2.0**-20 * max(abs(low), abs(high))
    tolerances = np.maximum(moves, np.median(moves)) + rounding
    return {
        "fixed": defines(vectors=_VECTORS)
        + tables(np.int16, test_fixed_samples=whole, test_fixed_codewords=fixed(whole)),
        "encoder": defines(tolerance=encoder_tolerance(code))
        + tables(test_samples=samples, test_codewords=codewords),
        "decoder": tables(test_received=received, test_decoded=decoded, test_tolerances=tolerances),
    }


def fixed_cost_db(code: Code, decoder: Decoder, fixed: FixedEncoder, snr_db: float) -> float:
    """The SDR that the integer encoder loses, on the same samples and noise as the float one."""
    rng = np.random.default_rng(1)
    samples = code.profile.draw(rng, _COST_SAMPLES)
    noise, decode = _noise(code, snr_db, rng, _COST_SAMPLES), decoder.kernel()
    exact, rounded = (
        float(np.mean((decode(sent + noise) - samples.astype(float)) ** 2))
        for sent in (code.encode(samples), fixed(fixed.quantise(samples)) / fixed.scale)
    )
    # The float encoder can be without error, since the samples are floats themselves.
    floor = float(np.mean(np.spacing(samples).astype(float) ** 2)) / 12
    return 10 * math.log10((rounded + floor) / (exact + floor))


def _noise(code: Code, snr_db: float, rng: np.random.Generator, rows: int) -> Doubles:
    return rng.normal(0, math.sqrt(noise_variance(snr_db, code.n)), (rows, code.n))
