"""A model of all that lies between two modems: the path, the two oscillators and the converters."""

import cmath
import math
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.radio.tracking import is_finite, power_of

REACH = 16  # The samples on either side from which one between them is interpolated.

_PHASES = 2048
_PATHS = 32


def interpolator() -> Floats:
    """A row of taps, the oldest sample first, for each fraction of a sample."""
    times = np.arange(_PHASES + 1)[:, None] / _PHASES + REACH - 1 - np.arange(2 * REACH)
    window = np.i0(6 * np.sqrt(1 - (times / REACH) ** 2)) / np.i0(6)
    taps: Floats = (np.sinc(times) * window).astype(np.float32)
    return taps


def path_turns(doppler: float, seed: int) -> NDArray[np.complex128]:
    """Clarke's model: paths from all around, of Doppler shifts up to `doppler` cycles a sample."""
    angles = np.pi * (np.arange(_PATHS) + np.random.default_rng(seed).random(_PATHS)) / _PATHS
    turns: NDArray[np.complex128] = np.exp(2j * np.pi * doppler * np.cos(angles))
    return turns[: _PATHS if doppler else 0]


def new_state(longest_delay: float, seed: int) -> dict[str, Any]:
    size = 1 << (math.ceil(longest_delay) + 4 * REACH).bit_length()
    phases = np.random.default_rng([seed, 1]).random(_PATHS)
    return {
        "recent": np.zeros((2, 2 * size), np.float32),  # I and Q, each twice over
        "taken": 0,
        "given": 0,
        "ahead": float(REACH),  # from the newest sample to the last that the next output needs
        "paths": np.exp(2j * np.pi * phases) / math.sqrt(_PATHS),
        "phase": 0.0,
        "random": uint64(np.random.default_rng([seed, 2]).integers(2**63)),
        "signal_energy": 0.0,
        "noise_energy": 0.0,
        "clipped": 0,
    }


@inlined
def impair(samples: NDArray[Any], out: NDArray[Any], constants: Any, state: Any) -> int:
    return int(_impair(samples.view(np.float32), out.view(np.float32), constants, state))


@compiled
def _impair(parts: Floats, out: Floats, constants: Any, state: Any) -> int:
    recent, made, is_complex = state.recent, 0, parts.shape[1] > 1
    size = recent.shape[1] // 2
    for row in range(len(parts)):
        at = state.taken & (size - 1)
        for part in range(parts.shape[1]):
            recent[part, at] = recent[part, at + size] = parts[row, part]
        state.taken += 1
        while state.ahead < 1:
            sample = _between(recent, constants.taps, at, state.ahead - constants.delay)
            if constants.echo != 0:
                late = state.ahead - constants.delay - constants.echo_delay
                sample += constants.echo * _between(recent, constants.taps, at, late)
            sample = _at_the_receiver(sample, is_complex, constants, state)
            for part in range(parts.shape[1]):
                out[made, part] = _converted(sample.imag if part else sample.real, constants, state)
            state.ahead += constants.step
            state.given += 1
            made += 1
        state.ahead -= 1
    return made


@compiled
def _between(recent: Floats, taps: Floats, newest: int, ahead: float) -> complex:
    """The signal at REACH samples before the time that is `ahead` of the newest sample."""
    whole = math.floor(ahead)
    phase = uint64((ahead - whole) * _PHASES + 0.5)
    first = uint64((newest + whole + 1 - 2 * REACH) & (recent.shape[1] // 2 - 1))
    x = y = np.float32(0)
    for k in range(taps.shape[1]):
        x += taps[phase, uint64(k)] * recent[0, first + uint64(k)]
        y += taps[phase, uint64(k)] * recent[1, first + uint64(k)]
    return complex(x, y)


@inlined
def _at_the_receiver(sample: complex, is_complex: bool, constants: Any, state: Any) -> complex:
    fading = constants.direct + 0j
    for k in range(len(constants.path_turns)):
        state.paths[k] *= constants.path_turns[k]
        fading += constants.scattered * state.paths[k]
    sample *= fading * cmath.rect(1.0, constants.phase + state.phase)
    state.phase += constants.frequency + constants.drift * state.given
    if constants.phase_noise:
        state.phase += constants.phase_noise * math.sqrt(2) * _normal(state).real
    if abs(state.phase) > math.pi:
        state.phase %= math.copysign(2 * math.pi, state.phase)
    noise = constants.noise * _normal(state) if constants.noise else 0j
    if not is_complex:
        noise = math.sqrt(2) * noise.real + 0j
    if is_finite(sample):
        state.signal_energy += power_of(sample)
        state.noise_energy += power_of(noise)
    sample = constants.gain * (sample + noise)
    return complex(sample.real, (sample * constants.quadrature).imag) + constants.dc


@inlined
def _converted(value: float, constants: Any, state: Any) -> float:
    if not constants.levels:
        return value
    level = np.rint(value * constants.levels)
    kept = min(max(level, -constants.levels), constants.levels - 1)
    state.clipped += kept != level
    return float(kept / constants.levels)


@inlined
def _normal(state: Any) -> complex:
    """Complex Gaussian noise of unit power: SplitMix64 through the Box-Muller transform."""
    state.random += uint64(0x9E3779B97F4A7C15)
    word = state.random
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    word ^= word >> uint64(31)
    radius = math.sqrt(-math.log((float(word >> uint64(24)) + 0.5) * 2.0**-40))
    return cmath.rect(radius, float(word & uint64(0xFFFFFF)) * (2 * math.pi * 2.0**-24))
