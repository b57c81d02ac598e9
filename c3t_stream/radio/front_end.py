"""From samples off the air to symbols, in two stages with a ring of recent samples between them.

The first stage takes away any carrier, and decimates. The second can be set back in the ring, so
what was heard during a search is not lost. It removes DC and IQ imbalance, tunes, and runs the
matched filter at the times that a Gardner loop chooses, which needs no decisions.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State
from c3t_stream.radio.frames import IQ
from c3t_stream.radio.tracking import is_finite, power_of
from c3t_stream.radio.waveform import PHASES, REACH, ROLL_OFF, Waveform, pulse

HISTORY = 16384  # The symbols that the ring holds,
BACKLOG = 8192  # and the samples that it holds besides, for the second stage to take.
HOLE = 16  # The symbols that one missing sample spoils.

_LARGEST = 1e12  # A sample beyond this is missing: its square must fit a float32.
_IMPULSE = 400.0  # So is one of this many times the mean power.
# In symbols: of the averages for DC and IQ imbalance, of the DC blocker before a carrier is taken
# away, and the least and the most of the timing loop.
_BALANCE_MEMORY, _BLOCKER_MEMORY = 32768, 64
_QUICK_TIMING, _SLOW_TIMING = 1024.0, 8192.0
_DETECTOR_GAIN = 8 * math.sin(math.pi * ROLL_OFF / 2) / (4 - ROLL_OFF**2)
_MOST_CLOCK_ERROR = 5e-3


def new_ring(waveform: Waveform, decimation: int) -> State:
    size = math.ceil(HISTORY * waveform.samples_a_symbol / decimation) + BACKLOG
    return State(
        samples=np.zeros(1 << size.bit_length(), np.complex64),
        written=0,
        decimation=decimation,
        mixes=waveform.carrier is not None,
        turn=cmath.rect(1, -2 * math.pi * (waveform.carrier or 0) / waveform.air_rate),
        carrier=1 + 0j,
        blocker=1 / (_BLOCKER_MEMORY * waveform.samples_a_symbol),
        dc=0j,
        gathered=0,  # of the inputs to the next sample
        falling=0j,
        rising=0j,
        heard=0,  # inputs in all, and of them:
        missing=0,
        full_scale=0,
        beyond_scale=0,
    )


def heard_in(ring: State, start: int, stop: int) -> IQ:
    # The mode "wrap" takes a step for each turn of the ring, so it must start within the first.
    first = start % len(ring.samples)
    samples: IQ = ring.samples.take(np.arange(first, first + stop - start), mode="wrap")
    return samples


def is_sound(heard: IQ) -> NDArray[np.bool_]:
    """Which of the samples are neither missing nor an impulse."""
    sizes = np.abs(heard)
    some = np.nan_to_num(sizes[::61])
    sound: NDArray[np.bool_] = sizes <= 20 * np.partition(some, -len(some) // 10)[-len(some) // 10]
    return sound


@compiled
def store(ring: Any, parts: Floats, room: int) -> int:
    """Take rows of I and Q, or of real samples, for up to `room` samples. Return how many."""
    samples, factor = ring.samples, ring.decimation
    count, weight = min(len(parts), room * factor), 1 / (factor * factor)
    carrier, dc, falling, rising = ring.carrier, ring.dc, ring.falling, ring.rising
    gathered, written, full_scale, beyond_scale = ring.gathered, ring.written, 0, 0
    for row in range(count):
        x, y = parts[row, 0], parts[row, 1] if parts.shape[1] > 1 else np.float32(0)
        sample, size = complex(np.float64(x), np.float64(y)), max(abs(x), abs(y))
        full_scale += int(size >= 0.99)
        beyond_scale += int(size > 1.01)
        if not abs(x) + abs(y) < _LARGEST:
            sample = complex(np.nan, np.nan)
            ring.missing += 1
        elif ring.mixes:
            early = (ring.heard + row + 1) * ring.blocker < 1
            dc += (sample - dc) * (1 / (ring.heard + row + 1) if early else ring.blocker)
        if ring.mixes:
            sample = (sample - dc) * carrier
            carrier *= ring.turn
        # Triangular windows that overlap by half, whose nulls lie on all that would alias.
        gathered += 1
        rising += sample * (weight * (gathered - 1))
        falling += sample * (weight * (factor + 1 - gathered))
        if gathered == factor:
            samples[written & (len(samples) - 1)] = falling
            falling, rising, gathered = rising if factor > 1 else 0j, 0j, 0
            written += 1
    ring.carrier, ring.dc = carrier * (1 / abs(carrier)), dc
    ring.falling, ring.rising, ring.gathered, ring.written = falling, rising, gathered, written
    ring.heard += count
    ring.full_scale += full_scale
    ring.beyond_scale += beyond_scale
    return count


def new_sampler(period: float) -> State:
    """The second stage, for symbols of `period` samples."""
    length, phases = math.ceil(2 * REACH * period) + 1, math.ceil(PHASES / period)
    ages = np.arange(phases + 1)[:, None] / phases + np.arange(length)[::-1]
    return State(
        taps=(pulse(ages / period - REACH) / period).astype(np.float32),
        period=period,
        recent=np.zeros((2, 2 * length), np.float32),  # I and Q, each twice over
        oldest=0,
        read=0,  # the next sample of the ring
        wait=0.0,  # from the newest sample to the end of the next output's pulse
        between=False,  # whether the next output lies between two symbols
        middle=0j,
        symbol=0j,
        timing_error=0.0,
        clock=0.0,  # by which a symbol is longer than `period`, as a share
        age=0.0,  # the symbols that the timing rests on
        blind=0,  # symbols to come that a missing sample spoils
        impulses=0,
        averaged=0.0,  # the samples in the means
        dc=0j,
        power=0.0,
        square=0j,
        frequency=0.0,  # in radians a sample
        turn=1 + 0j,
        oscillator=1 + 0j,
    )


def start_sampling(sampler: State, time: float, clock: float, frequency: float, heard: IQ) -> None:
    """Take the next symbol at `time`. The oscillator's phase is 0 there. `heard` sets the means."""
    sampler.recent[:] = 0
    sampler.read = math.floor(time - REACH * sampler.period)
    sampler.wait = time + REACH * sampler.period - (sampler.read - 1)
    sampler.between, sampler.blind = False, 0
    sampler.middle = sampler.symbol = 0
    sampler.clock, sampler.age = clock, len(heard) / sampler.period
    sampler.frequency, sampler.turn = frequency, cmath.rect(1, -frequency)
    sampler.oscillator = cmath.rect(1, frequency * (time - sampler.read))
    varying = (known := heard[is_sound(heard)].astype(complex)) - known.mean()
    sampler.dc, sampler.averaged = known.mean(), len(known)
    sampler.power, sampler.square = np.mean(np.abs(varying) ** 2), np.mean(varying**2)


@compiled
def sample_symbol(sampler: Any, samples: IQ, stop: int) -> bool:
    """Read the ring up to `stop`, until there is a new `sampler.symbol`. Say whether there is."""
    recent, taps = sampler.recent, sampler.taps
    length = taps.shape[1]
    while True:
        # Only whole steps, so that the means do not depend on how the samples were cut.
        if sampler.read + int(sampler.wait) > stop:
            return False
        _tune(sampler, samples, int(sampler.wait))
        phase = int(max(sampler.wait, 0.0) * (len(taps) - 1) + 0.5)
        x = y = np.float32(0)
        for k in range(length):
            # Unsigned indices spare the test for negative ones, which would stop vectorisation.
            tap, at = taps[np.uint64(phase), np.uint64(k)], np.uint64(sampler.oldest + k)
            x += tap * recent[0, at]
            y += tap * recent[1, at]
        sampler.wait += sampler.period * (1 + sampler.clock) / 2
        sampler.between = not sampler.between
        if sampler.between:
            change = complex(x, y) - sampler.symbol
            sampler.timing_error = (change * sampler.middle.conjugate()).real
            sampler.symbol = complex(x, y)
            return True
        sampler.middle = complex(x, y)


@inlined
def _tune(sampler: Any, samples: IQ, count: int) -> None:
    recent, length = sampler.recent, sampler.taps.shape[1]
    image = sampler.square * (0.5 / sampler.power)
    oscillator, oldest = sampler.oscillator, sampler.oldest
    total, square, power, sound = 0j, 0j, 0.0, 0
    for index in range(sampler.read, sampler.read + count):
        sample = samples[index & (len(samples) - 1)] - sampler.dc if index >= 0 else 0j
        if power_of(sample) < _IMPULSE * sampler.power:
            total += sample
            square += sample * sample
            power += power_of(sample)
            sound += 1
        else:
            sampler.impulses += is_finite(sample)
            sample, sampler.blind = 0j, HOLE
        sample = (sample - image * sample.conjugate()) * oscillator
        oscillator *= sampler.turn
        recent[0, oldest] = recent[0, oldest + length] = sample.real
        recent[1, oldest] = recent[1, oldest + length] = sample.imag
        oldest = oldest + 1 if oldest + 1 < length else 0
    sampler.oscillator, sampler.oldest = oscillator, oldest
    sampler.read += count
    sampler.wait -= count
    sampler.averaged = min(sampler.averaged + sound, _BALANCE_MEMORY * sampler.period)
    share = 1 / sampler.averaged
    sampler.dc += total * share
    sampler.square += (square - sound * sampler.square) * share
    sampler.power += (power - sound * sampler.power) * share


@inlined
def adjust_timing(sampler: Any, power: float) -> None:
    """One step of the loop. `power` is the signal's mean, so in a fade the loop coasts."""
    sampler.age += 1
    memory = min(max(sampler.age / 3, _QUICK_TIMING), _SLOW_TIMING)
    late = min(max(sampler.timing_error / (_DETECTOR_GAIN * power), -20.0), 20.0) / memory
    sampler.wait -= math.sqrt(2) * late * sampler.period
    sampler.clock = min(max(sampler.clock - late / memory, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)


@inlined
def retune(sampler: Any, step: float) -> None:
    """Tune higher by `step` radians a symbol."""
    sampler.frequency += step / sampler.period
    sampler.turn = cmath.rect(1.0, -sampler.frequency)
    sampler.oscillator *= 1 / abs(sampler.oscillator)
