"""The simple decoders of the paper's comparisons."""

import math

import numpy as np

from c3t_stream.codes.baselines import Repetition
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.base import Decoder
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Floats, Kernel, compiled
from c3t_stream.jit.state import State


class SampleMean(Decoder):
    """The mean of a repetition code's values. Its SDR is n SNR."""

    name = "mean"
    features = ("raw",)

    def __init__(self, code: Code, snr_db: float) -> None:
        if not isinstance(code.mapping, Repetition):
            raise C3TError(f"the {self.name} decoder is for --code repetition, not {code.name}")
        self.code = code
        self._variance = noise_variance(snr_db, code.n)

    def _line(self) -> tuple[float, float]:
        """The offset and gain that take the sum of a row to a position."""
        return 0.0, 1 / (self.code.n * self.code.mapping.scale)

    def kernel(self) -> Kernel:
        (offset, gain), levels = self._line(), np.array(self.code.profile.levels, np.float32)
        constants = {"offset": np.float32(offset), "gain": np.float32(gain), "levels": levels}
        return Kernel(_sum_rows, self.code.n, 1, constants=constants)


class LMMSE(SampleMean):
    """The sample mean, shrunk towards the prior's. Its SDR is 1 + n SNR."""

    name = "lmmse"

    def _line(self) -> tuple[float, float]:
        profile = self.code.profile
        position = Profile(tuple(profile.positions), profile.shares)
        noise = self._variance / (self.code.n * self.code.mapping.scale**2)
        trust = position.variance / (position.variance + noise)
        return (1 - trust) * position.mean, trust * super()._line()[1]


class Torus(Decoder):
    """Vaishampayan and Costa's decoder: the nearest point of the curve on the unrolled torus.

    There the curve is a set of parallel lines, and the distance is a sum of squared arcs.
    """

    name = "torus"
    features = ("ao",)

    def __init__(self, code: Code, snr_db: float) -> None:
        if code.curve.n % 2:
            raise C3TError(f"the torus decoder needs an even n, not {code.n}")
        self.code = code

    def kernel(self) -> Kernel:
        code = self.code
        turns = code.curve.rates / (2 * np.pi)
        constants = {
            "starts": math.ceil(16 * turns.max()) + 1,
            "centres": code.centre[::2].astype(np.float32),
            "weights": (code.radii**2).astype(np.float32),
            "turns": turns.astype(np.float32),
            "angles": np.zeros(len(turns), np.float32),
            "levels": np.array(code.profile.levels, np.float32),
        }
        return Kernel(_nearest_line, code.n, 1, constants=constants)


@compiled
def _unstretch(position: float, levels: Floats) -> float:
    """The sample at a position. Past either end of the path, the last interval carries on."""
    place = (position + 1) / 2 * (len(levels) - 1)
    interval = int(min(max(place, 0), len(levels) - 2))
    return levels[interval] + (place - interval) * (levels[interval + 1] - levels[interval])


@compiled
def _sum_rows(rows: Floats, out: Floats, constants: State, state: State) -> None:
    for row in range(len(rows)):
        total = 0.0
        for value in rows[row]:
            total += value
        position = constants.offset + constants.gain * total
        sample = np.float32(_unstretch(position, constants.levels) if np.isfinite(total) else 0)
        out[row, 0] = sample if np.isfinite(sample) else 0


@compiled
def _nearest_line(rows: Floats, out: Floats, constants: State, state: State) -> None:
    """From starts an eighth of the fastest turn apart, drop a perpendicular to the nearest line."""
    starts, count = constants.starts, rows.shape[1] // 2
    weights, turns, angles = constants.weights, constants.turns, constants.angles
    for row in range(len(rows)):
        squared_speed, finite = 0.0, True
        for i in range(count):
            x, y = rows[row, 2 * i] - constants.centres[i], rows[row, 2 * i + 1]
            finite &= np.isfinite(x) and np.isfinite(y)
            angles[i] = np.arctan2(y, x) / (2 * np.pi)
            squared_speed += weights[i] * turns[i] ** 2
        least, position = np.inf, 0.0
        for start in range(starts):
            origin = 2 * start / (starts - 1) - 1
            squares = pull = 0.0
            for i in range(count):
                arc = angles[i] - turns[i] * origin
                arc -= np.rint(arc)
                squares += weights[i] * arc * arc
                pull += weights[i] * arc * turns[i]
            step = min(max(pull / squared_speed, -1 - origin), 1 - origin)
            squares += step * (step * squared_speed - 2 * pull)
            if squares < least:
                least, position = squares, origin + step
        out[row, 0] = _unstretch(position, constants.levels) if finite else 0
