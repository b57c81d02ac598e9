"""The simple decoders of the paper's comparisons."""

import math

import numpy as np

from c3t_stream.codes.baselines import Repetition
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.base import Decoder
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Floats, Kernel, compiled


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
        table = np.array([*self._line(), *self.code.profile.levels], np.float32)
        return Kernel(_sum_rows, self.code.n, 1, table)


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
        # Each pair has its centre, weight and rate, and room for its received angle.
        pairs = np.c_[code.centre[::2], code.radii**2, turns, np.zeros(len(turns))]
        starts = math.ceil(16 * turns.max()) + 1
        table = np.array([starts, *pairs.ravel(), *code.profile.levels], np.float32)
        return Kernel(_nearest_line, code.n, 1, table)


@compiled
def _unstretch(position: float, levels: Floats) -> float:
    """The sample at a position. Past either end of the path, the last interval carries on."""
    place = (position + 1) / 2 * (len(levels) - 1)
    interval = int(min(max(place, 0), len(levels) - 2))
    return levels[interval] + (place - interval) * (levels[interval + 1] - levels[interval])


@compiled
def _sum_rows(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    for row in range(len(rows)):
        total = 0.0
        for value in rows[row]:
            total += value
        position = table[0] + table[1] * total
        sample = np.float32(_unstretch(position, table[2:]) if np.isfinite(total) else 0)
        out[row, 0] = sample if np.isfinite(sample) else 0


@compiled
def _nearest_line(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    """From starts an eighth of the fastest turn apart, drop a perpendicular to the nearest line."""
    starts, count = int(table[0]), rows.shape[1] // 2
    pairs = table[1 : 1 + 4 * count].reshape(count, 4)
    for row in range(len(rows)):
        squared_speed, finite = 0.0, True
        for i in range(count):
            x, y = rows[row, 2 * i] - pairs[i, 0], rows[row, 2 * i + 1]
            finite &= np.isfinite(x) and np.isfinite(y)
            pairs[i, 3] = np.arctan2(y, x) / (2 * np.pi)
            squared_speed += pairs[i, 1] * pairs[i, 2] ** 2
        least, position = np.inf, 0.0
        for start in range(starts):
            origin = 2 * start / (starts - 1) - 1
            squares = pull = 0.0
            for i in range(count):
                arc = pairs[i, 3] - pairs[i, 2] * origin
                arc -= np.rint(arc)
                squares += pairs[i, 1] * arc * arc
                pull += pairs[i, 1] * arc * pairs[i, 2]
            step = min(max(pull / squared_speed, -1 - origin), 1 - origin)
            squares += step * (step * squared_speed - 2 * pull)
            if squares < least:
                least, position = squares, origin + step
        out[row, 0] = _unstretch(position, table[1 + 4 * count :]) if finite else 0
