"""Following the channel's complex gain from pilot to pilot.

An analog code turns phase error straight into distortion, so a steady channel calls for an average
over thousands of pilots, and a fading one for a few. Several Kalman filters therefore each run a
line through the pilots, at its own pace, and each counts for as much as it has lately been right.
A line is straight in a frame that turns at its frequency, so it can pass through zero as a fade
does.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from c3t_stream.jit.kernel import compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State

# In symbols, from the quickest line to the slowest: one over its natural frequency.
_MEMORIES = (48, 72, 108, 162, 243, 384, 640, 1536, 4096, 16384, 65536, 262144)
# A fading gain swings about zero, so the lines that are quicker than this bend towards it.
_BENDING_MEMORY, _BEND_PILOTS = 1000, 256
# The most of such a line's turn that its frequency takes over at a pilot: a fade turns to and fro.
_MOST_TAKEN_OVER = 0.01

# Scores and doubt are log-likelihoods, in nats.
_HOPELESS, _SECOND_CHANCE = -10.0, -7.0
OUTLIER = 6.0
# One pilot cannot cost the lock, but two can.
_MOST_SURPRISE, MOST_DOUBT = 12.0, 18.0

# Noise over the power of a pilot: the least that is reported, and the least that is assumed when a
# pilot is judged, so that a clean link keeps its lock through small jolts.
LEAST_NOISE, _LENIENT_NOISE = 1e-10, 1 / 30
# The pilots in the two averages of the noise. Parting by this factor, they show a real change.
_QUICK, _SLOW, _NOISE_CHANGE = 64, 4096, 1.7
_POWER_PILOTS = 1024

_LINE = np.dtype(
    [
        ("gain", complex),
        ("slope", complex),
        ("frequency", float),
        ("memory", float),
        ("score", float),
        # In units of the variance of one pilot.
        ("gain_variance", float),
        ("covariance", float),
        ("slope_variance", float),
    ]
)


class Channel(NamedTuple):
    """A fit to `pilots` pilots over `span` symbols. The frequency is in radians a symbol."""

    gain: complex
    frequency: float
    noise: float
    pilots: float
    span: int

    def at(self, times: Any) -> Any:
        return self.gain * np.exp(1j * self.frequency * times)


def new_tracker(spacing: int) -> State:
    return State(
        lines=np.zeros(len(_MEMORIES), _LINE),
        spacing=float(spacing),
        elapsed=0,  # symbols since the last pilot
        gain=0j,  # for the next symbol
        slope=0j,
        frequency=0.0,
        turn=1 + 0j,  # from one symbol to the next
        mean_power=0.0,
        bend=0.0,  # the mean square of the Doppler shift, in radians a symbol
        doubt=math.inf,
        vouched=0,  # pilots to come that the search has proved, and that cannot cost the lock
        quick_noise=0.0,
        noise=0.0,
        noise_pilots=0.0,
        # Sums over every pilot so far.
        pilots=0,
        noise_sum=0.0,
        power_sum=0.0,
        hurried=0.0,  # the weight of the quickest line
    )


def start_tracking(tracker: State, channel: Channel) -> None:
    """Begin with `channel` at the next symbol. It weighs little: its pilots will come again."""
    variance = 16 / channel.pilots
    variances = (variance, 0, 3 * variance / channel.span**2)
    tracker.lines[:] = [(channel.gain, 0, channel.frequency, m, 0, *variances) for m in _MEMORIES]
    tracker.gain, tracker.slope, tracker.elapsed, tracker.doubt = channel.gain, 0, 0, 0
    tracker.frequency, tracker.turn = channel.frequency, cmath.rect(1, channel.frequency)
    tracker.mean_power, tracker.bend = abs(channel.gain) ** 2, 0
    tracker.noise = tracker.quick_noise = channel.noise
    tracker.noise_pilots = _QUICK / 4


@compiled
def surprise(seen: complex, expected: complex, power: float, noise: float) -> float:
    """The log-likelihood that a symbol is anything of the signal's power, against the pilot."""
    noise = max(noise, _LENIENT_NOISE * power)
    as_pilot = power_of(seen - expected) / noise + math.log(noise)
    as_other = power_of(seen) / (power + noise) + math.log(power + noise)
    return min(as_pilot - as_other, _MOST_SURPRISE)


@inlined
def power_of(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def is_finite(value: complex) -> bool:
    """As a complex64. Reordered arithmetic can fold away the subtraction in `cmath.isfinite`."""
    return abs(value.real) + abs(value.imag) < 3e38


@inlined
def next_symbol(tracker: Any) -> None:
    tracker.gain = (tracker.gain + tracker.slope) * tracker.turn
    tracker.slope *= tracker.turn
    tracker.elapsed += 1


@compiled
def meet_pilot(tracker: Any, seen: complex) -> bool:
    """Take in the gain that a pilot shows, unless it is missing or looks like something else."""
    lines, power = tracker.lines, power_of(tracker.gain)
    for i in range(len(lines)):
        _advance(lines[i], tracker.elapsed, tracker.spacing, tracker.bend)
    tracker.elapsed = 0
    believed = is_finite(seen)
    if tracker.vouched:
        tracker.vouched -= 1
    elif believed:
        # At the bottom of a fade the error of prediction is in proportion to the mean power.
        noise = max(tracker.noise, _LENIENT_NOISE / 4 * tracker.mean_power)
        against = surprise(seen, tracker.gain, power, noise)
        # Noise can hand the lead to a quick line that then runs off, so slower ones have a say.
        for i in range(len(lines) - 1, -1, -1):
            if against <= 0 or lines[i].score == 0:
                break
            other = surprise(seen, lines[i].gain, power_of(lines[i].gain), noise)
            against = min(against, max(other - lines[i].score, 0.0))
        tracker.doubt = max(tracker.doubt + against, 0.0)
        believed = against < OUTLIER
    if believed:
        _measure_noise(tracker, power_of(seen - tracker.gain), power)
        noise = max(tracker.noise, tracker.quick_noise, LEAST_NOISE * tracker.mean_power)
        for i in range(len(lines)):
            _correct(lines[i], seen, max(power, tracker.mean_power), noise)
        _rank(lines)
    _blend(tracker)
    return believed


@inlined
def shift_frequency(tracker: Any, step: float) -> None:
    """Learn that what comes from now on turns faster by `step`."""
    for i in range(len(tracker.lines)):
        tracker.lines[i].frequency += step
    tracker.frequency += step


@inlined
def _measure_noise(tracker: Any, error: float, power: float) -> None:
    """The error of prediction counts as noise, since the decoder meets that too."""
    tracker.quick_noise += (error - tracker.quick_noise) / _QUICK
    tracker.noise_pilots = min(tracker.noise_pilots + 1, _SLOW)
    tracker.noise += (error - tracker.noise) / tracker.noise_pilots
    if not tracker.noise / _NOISE_CHANGE <= tracker.quick_noise <= tracker.noise * _NOISE_CHANGE:
        tracker.noise, tracker.noise_pilots = tracker.quick_noise, _QUICK / 4
    tracker.mean_power += (power - tracker.mean_power) / _POWER_PILOTS
    bend = power_of(tracker.slope) / max(power, tracker.mean_power)
    tracker.bend += (bend - tracker.bend) / _BEND_PILOTS
    tracker.noise_sum += error
    tracker.power_sum += power
    tracker.pilots += 1


@inlined
def _advance(line: Any, elapsed: int, spacing: float, bend: float) -> None:
    turn = cmath.rect(1.0, line.frequency * elapsed)
    pull = line.gain * (bend * elapsed if line.memory < _BENDING_MEMORY else 0.0)
    line.gain = (line.gain + (line.slope - 0.5 * pull) * elapsed) * turn
    line.slope = (line.slope - pull) * turn
    line.gain_variance += elapsed * (2 * line.covariance + elapsed * line.slope_variance)
    line.covariance += elapsed * line.slope_variance
    line.slope_variance += elapsed * spacing / line.memory**4


@inlined
def _correct(line: Any, seen: complex, power: float, noise: float) -> None:
    error = seen - line.gain
    line.score -= power_of(error) / noise
    shrink = 1 / (1 + line.gain_variance)
    line.slope_variance -= line.covariance * line.covariance * shrink
    line.gain_variance *= shrink
    line.covariance *= shrink
    line.gain += line.gain_variance * error
    line.slope += line.covariance * error
    # A slope across the gain is a turn. The frequency takes it over, to stay on the arc.
    share = 0.5 * line.gain_variance
    if line.memory < _BENDING_MEMORY:
        share = min(share, _MOST_TAKEN_OVER)
    step = share * (line.slope * line.gain.conjugate()).imag / power
    line.frequency += step
    line.slope -= 1j * step * line.gain


@inlined
def _rank(lines: Any) -> None:
    """Score the lines against the best, and start those that have gone astray again from it."""
    best = lines[0]
    for i in range(len(lines)):
        if lines[i].score > best.score:
            best = lines[i]
    top = best.score
    for i in range(len(lines)):
        line = lines[i]
        line.score -= top
        if line.score < _HOPELESS:
            line.score = _SECOND_CHANCE
            line.gain, line.slope, line.frequency = best.gain, best.slope, best.frequency
            if line.memory > best.memory:
                line.gain_variance = best.gain_variance
                line.covariance = best.covariance
                line.slope_variance = best.slope_variance


@inlined
def _blend(tracker: Any) -> None:
    gain, change, frequency, total = 0j, 0j, 0.0, 0.0
    for i in range(len(tracker.lines)):
        line = tracker.lines[i]
        weight = math.exp(line.score)
        gain += weight * line.gain
        change += weight * (line.slope + 1j * line.frequency * line.gain)
        frequency += weight * line.frequency
        total += weight
    tracker.gain, tracker.frequency = gain * (1 / total), frequency / total
    tracker.slope = change * (1 / total) - 1j * tracker.frequency * tracker.gain
    tracker.turn = cmath.rect(1.0, tracker.frequency)
    tracker.hurried += math.exp(tracker.lines[0].score) / total
