"""The additive white Gaussian noise channel.

Noise is a function of the seed and of a value's position in the stream, so it is the same however
the stream is cut into messages. Each pair of values takes one SplitMix64 word through the
Box-Muller transform, whose logarithm, sine and cosine are polynomials that compile to vector code.
"""

import math

import numpy as np
from numpy import float32, int32, uint64

from c3t_stream.jit.kernel import Floats, Kernel, compiled
from c3t_stream.jit.state import State
from c3t_stream.limits import DIMENSIONS, SEED, SNR

_PAIRS = 16
_BATCH = 2 * _PAIRS
_PIECE = 1024
_GOLDEN = uint64(0x9E3779B97F4A7C15)
_BITS_OF_ROOT_HALF = int32(0x3F3504F3)


def noise_variance(snr_db: float, n: int) -> float:
    """The variance in each of the `n` values of a codeword of unit energy."""
    return float(10 ** (-SNR.check(snr_db) / 10) / DIMENSIONS.check(n))


def awgn(n: int, snr_db: float, seed: int) -> Kernel:
    """Add noise to rows of `n` values, and count the energy of signal and noise in its state."""
    constants = {
        "deviation": float32(math.sqrt(noise_variance(snr_db, n))),
        "seed": SEED.check(seed),
        "normals": np.zeros(_PIECE + 2 * _BATCH, float32),
    }
    state = {"signal_energy": 0.0, "noise_energy": 0.0, "values": 0}
    return Kernel(_add_noise, n, n, constants=constants, state=state)


@compiled
def _add_noise(rows: Floats, out: Floats, constants: State, state: State) -> None:
    sent, received = rows.reshape(rows.size), out.reshape(out.size)
    deviation, normals = constants.deviation, constants.normals
    key = _mix(uint64(constants.seed) + _GOLDEN)
    for start in range(0, len(sent), _PIECE):
        count = min(_PIECE, len(sent) - start)
        batch, skipped = divmod(state.values, _BATCH)
        for done in range(0, skipped + count, _BATCH):
            _draw_batch(key, batch + done // _BATCH, normals, done)
        signal_energy = noise_energy = float32(0)
        for i in range(count):
            # Unsigned indices spare the test for negative ones, which would stop vectorisation.
            value, noise = sent[uint64(start + i)], deviation * normals[uint64(skipped + i)]
            received[uint64(start + i)] = value + noise
            signal_energy += value * value if abs(value) < float32(1e15) else float32(0)
            noise_energy += noise * noise
        state.signal_energy += signal_energy
        state.noise_energy += noise_energy
        state.values += count


@compiled
def _draw_batch(key: uint64, batch: int, normals: Floats, start: int) -> None:
    for pair in range(_PAIRS):
        word = _mix(key + uint64(batch * _PAIRS + pair) * _GOLDEN)
        # Forty bits go to the radius, so the tails reach 7.5 deviations.
        high, low = float32(int32(word >> uint64(44))), int32(word >> uint64(24)) & 0xFFFFF
        rest = (float32(int32(low)) + float32(0.5)) * float32(2.0**-40)
        uniform = high * float32(2.0**-20) + rest
        radius = np.sqrt(abs(float32(2) * _log(uniform)))
        turn = float32(int32(word & uint64(0xFFFFFF))) * float32(2.0**-24) - float32(0.5)
        cosine, sine = _on_unit_circle(turn)
        normals[uint64(start + pair)] = radius * cosine
        normals[uint64(start + _PAIRS + pair)] = radius * sine


@compiled
def _mix(word: uint64) -> uint64:
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@compiled
def _log(x: float32) -> float32:
    """Split off the power of two that leaves a factor near 1, and sum the series of atanh."""
    bits = float32(x).view(int32)
    exponent = int32(int32(bits - _BITS_OF_ROOT_HALF) >> 23)
    factor = int32(bits - (exponent << 23)).view(float32)
    z = (factor - float32(1)) / (factor + float32(1))
    zz = z * z
    series = float32(2) + zz * (float32(2 / 3) + zz * (float32(2 / 5) + zz * float32(2 / 7)))
    return float32(exponent) * float32(math.log(2)) + z * series


@compiled
def _on_unit_circle(turn: float32) -> tuple[float32, float32]:
    """Cosine and sine of up to half a turn either way: series at a quarter of it, doubled twice."""
    x = turn * float32(math.pi / 2)
    xx = x * x
    one = float32(1)
    sine = x * (one + xx * (float32(-1 / 6) + xx * (float32(1 / 120) - xx * float32(1 / 5040))))
    cosine = one + xx * (float32(-1 / 2) + xx * (float32(1 / 24) - xx * float32(1 / 728)))
    for _ in range(2):
        cosine, sine = cosine * cosine - sine * sine, float32(2) * sine * cosine
    return cosine, sine
