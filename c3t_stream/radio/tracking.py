"""Following the channel from pilot to pilot, and undoing it on each sample as it comes.

An analog code turns phase error straight into distortion, so a steady channel calls for an average
over thousands of pilots, and a drifting one for a few. Several least-squares lines therefore run
through the pilots' phases, each forgetting at its own pace, and each counts for as much as it has
lately been right.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from c3t_stream.jit.kernel import compiled
from c3t_stream.radio.frames import IQ, pilot_number

_MEMORIES = 256.0 * 4.0 ** np.arange(6)  # samples, from the quickest line to the slowest

# Scores and doubt are log-likelihoods, in nats.
_HOPELESS, _SECOND_CHANCE = -10.0, -7.0
OUTLIER = 6.0
# One pilot cannot cost the lock, but two can.
_MOST_SURPRISE, _MOST_DOUBT = 12.0, 18.0

# Noise over the power of a pilot: the least that is reported, the least that is assumed when a
# pilot is judged, so that a clean link keeps its lock through small jolts, and the most to bear.
_LEAST_NOISE, _LENIENT_NOISE, _MOST_NOISE = 1e-10, 1 / 30, 16.0
# The pilots in the two averages of the noise. Parting by this factor, they show a real change.
_QUICK, _SLOW, _NOISE_CHANGE = 64, 4096, 1.7
_NEWS = 10 ** (0.5 / 10)

_LINE = np.dtype(
    [
        (name, float)
        for name in (
            "memory",
            "score",
            "amplitude",
            "phase",
            "frequency",
            # Variances, in units of that of one pilot.
            "amplitude_variance",
            "phase_variance",
            "covariance",
            "frequency_variance",
        )
    ]
)
_STATE = np.dtype(
    [
        ("position", np.int64),  # of the next sample
        ("last_pilot", np.int64),  # its position
        ("gain", complex),  # at the last pilot
        ("frequency", float),
        ("level", float),  # the amplitude at which pilots were sent
        ("correction", complex),  # for the last sample
        ("turn", complex),  # of the correction, from one sample to the next
        ("doubt", float),
        ("quick_noise", float),
        ("noise", float),
        ("noise_pilots", float),
        ("announced", float),
        ("noise_sum", float),
        ("pilots", np.int64),
    ]
)


class Channel(NamedTuple):
    """A fit to `pilots` pilots over `span` samples. The frequency is in radians a sample."""

    gain: complex
    frequency: float
    noise: float
    pilots: int
    span: int

    def at(self, times: Any) -> Any:
        return self.gain * np.exp(1j * self.frequency * times)


class Tracker:
    """Holds a lock. Its noise figures are relative to the power of a received pilot."""

    def __init__(self, pilots: IQ, level: float) -> None:
        self._pilots = pilots
        self._lines = np.zeros(len(_MEMORIES), _LINE)
        self._states = np.zeros(1, _STATE)
        self._state = self._states[0]
        self._state["level"] = level
        self._state["doubt"] = math.inf

    def lock(self, position: int, channel: Channel) -> None:
        """Begin at the pilot at `position`. The fit weighs little: its pilots will come again."""
        variance = 16 / channel.pilots
        line = (abs(channel.gain), cmath.phase(channel.gain), channel.frequency)
        variances = (variance, variance, 0, 3 * variance / channel.span**2)
        self._lines[:] = [(memory, 0, *line, *variances) for memory in _MEMORIES]
        state = self._state
        state["position"] = state["last_pilot"] = position
        state["gain"], state["frequency"], state["doubt"] = channel.gain, channel.frequency, 0
        state["noise"] = state["quick_noise"] = channel.noise
        state["noise_pilots"] = _QUICK / 4
        state["announced"] = max(channel.noise / abs(channel.gain) ** 2, _LEAST_NOISE)

    def unlock(self) -> None:
        self._state["doubt"] = math.inf

    def follow(self, samples: IQ) -> tuple[int, IQ]:
        """How many samples were taken, and the payload among them as it was sent.

        It stops early after a pilot that costs the lock or changes `noise`.
        """
        payload = np.empty(len(samples), np.complex64)
        taken, made = _follow(samples, payload, self._pilots, self._states, self._lines)
        return taken, payload[:made]

    @property
    def locked(self) -> bool:
        return bool(self._state["doubt"] < _MOST_DOUBT)

    @property
    def position(self) -> int:
        return int(self._state["position"])

    @property
    def noise(self) -> float:
        """The noise now, which moves only in steps of 0.5 dB or more."""
        return float(self._state["announced"])

    @property
    def mean_noise(self) -> float | None:
        """The noise over every pilot so far."""
        pilots = int(self._state["pilots"])
        return max(float(self._state["noise_sum"]) / pilots, _LEAST_NOISE) if pilots else None

    @property
    def gain(self) -> float:
        return float(abs(self._state["gain"]) / self._state["level"])

    @property
    def frequency(self) -> float:
        """In cycles a sample."""
        return float(self._state["frequency"]) / (2 * math.pi)


@compiled
def surprise(seen: complex, expected: complex, power: float, noise: float) -> float:
    """The log-likelihood that a sample is anything of the signal's power, against the pilot."""
    noise = max(noise, _LENIENT_NOISE * power)
    as_pilot = _power(seen - expected) / noise + math.log(noise)
    as_other = _power(seen) / (power + noise) + math.log(power + noise)
    return min(as_pilot - as_other, _MOST_SURPRISE)


@compiled
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@compiled
def _follow(samples: IQ, payload: IQ, pilots: IQ, states: Any, lines: Any) -> tuple[int, int]:
    state = states[0]
    announced = state.announced
    made = 0
    for i in range(len(samples)):
        number = pilot_number(state.position)
        if number < 0:
            state.correction *= state.turn
            payload[made] = samples[i] * state.correction
            made += 1
        else:
            _meet_pilot(
                complex(samples[i]) * pilots[number % len(pilots)].conjugate(), state, lines
            )
        state.position += 1
        if state.doubt >= _MOST_DOUBT or state.announced != announced:
            return i + 1, made
    return len(samples), made


@compiled
def _meet_pilot(seen: complex, state: Any, lines: Any) -> None:
    """Take in the gain that one pilot shows, unless it is missing or looks like something else."""
    elapsed = state.position - state.last_pilot
    state.last_pilot = state.position
    for line in lines:
        _advance(line, elapsed)
    expected = state.gain * cmath.rect(1.0, state.frequency * elapsed)
    power = _power(expected)
    if cmath.isfinite(seen):
        against = surprise(seen, expected, power, state.noise)
        state.doubt = max(state.doubt + against, 0.0)
        if against < OUTLIER:
            _measure_noise(state, _power(seen - expected), power)
            noise = max(state.noise, state.quick_noise, _LEAST_NOISE * power)
            for line in lines:
                _correct(line, seen, math.sqrt(power), noise)
            _rank(lines)
    _blend(lines, state)
    if not state.noise < _MOST_NOISE * _power(state.gain):
        state.doubt = math.inf
        return
    state.correction = state.level / state.gain
    state.turn = cmath.rect(1.0, -state.frequency)


@compiled
def _measure_noise(state: Any, error: float, power: float) -> None:
    """The error of prediction counts as noise, since the decoder meets that too."""
    state.quick_noise += (error - state.quick_noise) / _QUICK
    state.noise_pilots = min(state.noise_pilots + 1, _SLOW)
    state.noise += (error - state.noise) / state.noise_pilots
    if not state.noise / _NOISE_CHANGE <= state.quick_noise <= state.noise * _NOISE_CHANGE:
        state.noise, state.noise_pilots = state.quick_noise, _QUICK / 4
    state.noise_sum += error / power
    state.pilots += 1
    relative = max(state.noise / power, _LEAST_NOISE)
    if not state.announced / _NEWS < relative < state.announced * _NEWS:
        state.announced = relative


@compiled
def _advance(line: Any, elapsed: int) -> None:
    line.phase = (line.phase + line.frequency * elapsed) % (2 * math.pi)
    line.phase_variance += elapsed * (2 * line.covariance + elapsed * line.frequency_variance)
    line.covariance += elapsed * line.frequency_variance
    # A line that knows less than one pilot tells has nothing left to forget.
    if line.phase_variance < 1:
        forgetting = 1 + elapsed / line.memory
        line.amplitude_variance *= forgetting
        line.phase_variance *= forgetting
        line.covariance *= forgetting
        line.frequency_variance *= forgetting


@compiled
def _correct(line: Any, seen: complex, amplitude: float, noise: float) -> None:
    """One step of recursive least squares. The error across the line stands in for its angle."""
    error = seen * cmath.rect(1.0, -line.phase) - line.amplitude
    line.score -= _power(error) / noise
    line.amplitude_variance /= 1 + line.amplitude_variance
    line.amplitude += line.amplitude_variance * error.real
    shrink = 1 / (1 + line.phase_variance)
    line.frequency_variance -= line.covariance**2 * shrink
    line.phase_variance *= shrink
    line.covariance *= shrink
    line.phase += line.phase_variance * error.imag / amplitude
    line.frequency += line.covariance * error.imag / amplitude


@compiled
def _rank(lines: Any) -> None:
    """Score the lines against the best, and start those that have gone astray again from it."""
    best = lines[0]
    for line in lines:
        if line.score > best.score:
            best = line
    top = best.score
    for line in lines:
        line.score -= top
        if line.score < _HOPELESS:
            line.score = _SECOND_CHANCE
            line.amplitude, line.phase, line.frequency = best.amplitude, best.phase, best.frequency
            if line.memory > best.memory:
                line.amplitude_variance = best.amplitude_variance
                line.phase_variance = best.phase_variance
                line.covariance = best.covariance
                line.frequency_variance = best.frequency_variance


@compiled
def _blend(lines: Any, state: Any) -> None:
    gain, frequency, total = 0j, 0.0, 0.0
    for line in lines:
        weight = math.exp(line.score)
        gain += cmath.rect(weight * line.amplitude, line.phase)
        frequency += weight * line.frequency
        total += weight
    state.gain, state.frequency = gain / total, frequency / total
