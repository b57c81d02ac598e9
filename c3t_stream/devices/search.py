"""Where in the items some answers belong: least squares at every lag, by cross-correlation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.devices.detector import ROUNDING, TABLE_ROWS

Values = NDArray[Any]

# The evidence, in nats, that is asked of a slip of one item that the detector has already found,
_ONE_ITEM = 12.0
_ANY_LAG = 30.0  # of any other move,
_RELATED = 15.0  # and that answers have something to do with their items.
_MARGIN = 5.0
_T_STATISTIC = 5.0
_FEW = 8  # Items.
_FEATURES = 8


class Model(NamedTuple):
    gain: complex
    noise: float  # The power of that in a value.


class Search:
    """`answers[0]` is taken for `items[origin]`, and a lag is how many values further it belongs.

    Both are flat, real or complex, with `width` values in an item. Lags are multiples of `step`.
    """

    def __init__(self, items: Values, answers: Values, origin: int, width: int, step: int) -> None:
        wide = np.result_type(items, np.float64)
        self._known = np.isfinite(answers)
        self._x = np.where(np.isfinite(items), items, 0).astype(wide)
        self._y = np.where(self._known, answers, 0).astype(wide)
        self._origin, self._width = origin, width
        self._count = max(1, int(self._known.sum()))
        self._freedom = self._count * (2 if wide.kind == "c" else 1)
        self._lags = np.arange(len(items) - len(answers) + 1) - origin
        self._xy = _correlation(self._x, self._y)
        self._xx = self._sums(np.abs(self._x) ** 2).real
        self._yy = float(np.vdot(self._y, self._y).real)
        # The sums at each lag carry the rounding of the whole of the items.
        ratio = self._yy / (float(self._xx.max()) + 1e-30)
        self._floor = ROUNDING * (self._yy + ratio * np.vdot(self._x, self._x).real / 100) + 1e-30
        self._scaled = self._unexplained(self._yy, self._xy, self._xx)
        # Of lags that fit alike, as those of a periodic signal do, the nearest is the likeliest.
        self._prior = 2 * np.log1p(np.abs(self._lags) / width) + 3.0 * (self._lags % width != 0)
        self._prior[self._lags % step != 0] = np.inf

    def strongest(self) -> int | None:
        """For items that are white noise: the lag at which they show, if they surely do."""
        best = int(np.argmin(self._affine() + np.where(np.isinf(self._prior), np.inf, 0)))
        spread = self._yy - abs(self._y.sum()) ** 2 / self._count
        sure = self._evidence(spread, self._affine()[best]) > _ANY_LAG + 10
        return int(self._lags[best]) if sure else None

    def is_related(self) -> bool:
        """Whether the items explain part of the answers, as they are matched now."""
        return self._evidence(self._yy, self._scaled[self._origin]) > _RELATED

    def would_show(self, models: Sequence[Model]) -> bool:
        """Whether the items are strong enough that answers would have to be related to them."""
        power = self._xx[self._origin]
        if not models:
            return bool(power > ROUNDING * self._xx.max())
        gain, noise = models[0].gain, max(models[0].noise, self.noise_at(0))
        return bool(abs(gain) ** 2 * power > 8 * _RELATED * noise)

    def noise_at(self, lag: int) -> float:
        """The power in a value that the items at this lag leave unexplained."""
        return float(self._scaled[self._origin + lag] / self._count)

    def is_sharp(self) -> bool:
        """Whether the present lag fits clearly better than that of an item before or after."""
        others = self._scaled[np.abs(self._lags) == self._width]
        own = self._scaled[self._origin]
        return bool(len(others)) and self._evidence(others.min(), own) > _RELATED

    def better_lag(self, models: Sequence[Model]) -> int | None:
        """A lag that surely fits better than the present one, if there is one.

        A gain or an offset that drifts can pass for a lag of a slow signal. So the lag must be
        exact, or else beat the present one with that left free to drift.
        """
        if not models:
            lag, _ = self._best(self._scaled, _ANY_LAG)
            if lag and self._scaled[self._origin + lag] <= self._floor:
                return lag
        for model in models:
            if restoring := self._restoring(model):
                return restoring
        lag, needed = self._best(self._affine(), _ANY_LAG)
        if not lag:
            return None
        x, y = (self._centred(each) for each in (self._items_at(lag), self._y))
        gain = np.vdot(x, y) / (np.vdot(x, x).real + 1e-300)
        keeps_gain = not models or any(
            abs(gain - each.gain) < abs(each.gain) / 2 for each in models
        )
        return lag if keeps_gain and self._holds_up(y - gain * x, needed) else None

    def products(self, lag: int = 0) -> tuple[float, complex, float, int]:
        """What the detector learns from: the mean products for an item, and the count of items."""
        at, count = self._origin + lag, self._count / self._width
        means = float(self._xx[at]) / count, complex(self._xy[at]) / count, self._yy / count
        return *means, max(1, int(count))

    def _restoring(self, model: Model) -> int | None:
        """A lag at which the answers are as they used to be, and are more than silence."""
        gain = model.gain if self._x.dtype.kind == "c" else model.gain.real
        left = self._yy - 2 * (np.conj(gain) * self._xy).real + abs(gain) ** 2 * self._xx
        left = np.maximum(left, self._floor)
        lag, needed = self._best(left, _ONE_ITEM)
        usual = 1.5 * model.noise * self._count * (1 + 4 * (2 / self._freedom) ** 0.5)
        own = left[self._origin + lag]
        if not lag or own > usual + self._floor or self._evidence(self._yy, own) < needed:
            return None
        is_exact = own <= self._floor
        return (
            lag
            if is_exact or self._holds_up(self._y - gain * self._items_at(lag), needed)
            else None
        )

    def _best(self, left: Values, for_one_item: float) -> tuple[int, float]:
        """The lag that leaves least unexplained, or 0, and the evidence that is asked of it."""
        evidence = self._freedom / 2 * np.log(left[self._origin] / left)
        scores = evidence - self._prior
        best = int(np.argmax(scores))
        lag = int(self._lags[best])
        # In a few items, two lags may fit by chance.
        if len(self._y) < _FEW * self._width and (scores > scores[best] - _MARGIN).sum() > 1:
            lag = 0
        needed = (for_one_item if abs(lag) == self._width else _ANY_LAG) + self._prior[best] / 2
        return lag * bool(evidence[best] >= needed), float(needed)

    def _holds_up(self, after: Values, needed: float) -> bool:
        """Whether a lag that leaves this residual beats the present one, given every chance."""
        x, items = self._items_at(0), len(self._y) // self._width
        ramp = np.repeat(np.linspace(-1, 1, items), self._width)
        terms = np.column_stack([x, x * ramp, self._known][: 1 + 2 * (items >= _FEW)])
        before = self._y - terms @ np.linalg.lstsq(terms, self._y, rcond=None)[0]
        powers = [(np.abs(each) ** 2).reshape(items, -1).sum(axis=1) for each in (before, after)]
        worse, better = (max(float(each.sum()), self._floor) for each in powers)
        # A smooth residual, such as distortion leaves, is a few observations and not many.
        size = max(1, items // _FEW)
        blocks = after[: items // size * size * self._width].reshape(-1, size, self._width)
        smoothness = max(1.0, float((np.abs(blocks.sum(axis=1)) ** 2).sum()) / better / 1.5)
        # Two lags that fit alike, as the equal taps of a filter do, take turns at being ahead.
        gains = powers[0] - powers[1]
        is_steady = worse > 2 * better or gains.mean() * items**0.5 > _T_STATISTIC * gains.std()
        return bool(is_steady and self._evidence(worse, better) / smoothness >= needed)

    def _items_at(self, lag: int) -> Values:
        return self._x[self._origin + lag :][: len(self._y)] * self._known

    def _centred(self, values: Values) -> Values:
        return (values - values.sum() / self._count) * self._known

    def _affine(self) -> Values:
        x, y = self._sums(self._x), self._y.sum()
        yy, xx = self._yy - abs(y) ** 2 / self._count, self._xx - np.abs(x) ** 2 / self._count
        return self._unexplained(yy, self._xy - np.conj(x) * y / self._count, xx)

    def _unexplained(self, yy: float, xy: Values, xx: Values) -> Values:
        least = ROUNDING * self._xx.max() + 1e-30  # Below it, `xx` is the sums' rounding.
        explained = np.where(xx > least, np.abs(xy) ** 2 / np.maximum(xx, least), 0)
        return np.maximum(yy - explained, self._floor)

    def _sums(self, values: Values) -> Values:
        """At each lag, the sum of those that lie beside a known answer."""
        if not self._known.all():
            return np.conj(_correlation(values, self._known.astype(values.dtype)))
        running = np.concatenate([[0], np.cumsum(values)])
        return running[len(self._y) :] - running[: len(self._lags)]

    def _evidence(self, worse: float, better: float) -> float:
        return float(self._freedom / 2 * np.log(max(worse, self._floor) / better))


def _correlation(long: Values, short: Values) -> Values:
    """Along the last axis, the sum of conj(long[k + j]) * short[j] for each k where both exist."""
    length, lags = long.shape[-1], long.shape[-1] - short.shape[-1] + 1
    if long.ndim == 1 and lags * len(short) < 200_000:
        return np.conj(np.correlate(long, short))
    size, fft = 1 << (length - 1).bit_length(), np.fft
    there, back = (fft.fft, fft.ifft) if long.dtype.kind == "c" else (fft.rfft, fft.irfft)
    return np.conj(back(there(long, size) * np.conj(there(short, size)), size)[..., :lags])


def dependence(items: Values, answers: Values) -> Values:
    """For rows of two widths: at each lag, a score that passes 1 if one side depends on the other.

    It correlates smooth functions of the narrow side's first value with the wide side's values.
    """
    if items.shape[1] < answers.shape[1]:
        x, y = _whitened(_features(items[:, 0])), _whitened(answers[:, :_FEATURES])
    else:
        x, y = _whitened(items[:, :_FEATURES]), _whitened(_features(answers[:, 0]))
    freedom = len(x) * len(y)
    if not freedom:
        return np.zeros(len(items) - len(answers) + 1)
    chi_square = (_correlation(x[:, None], y[None]) ** 2).sum(axis=(0, 1)) / len(answers)
    return chi_square / (freedom + 2 * (freedom * _ANY_LAG) ** 0.5 + 2 * _ANY_LAG)


def _features(values: Values) -> Values:
    low, high = _span(values)
    angles = np.pi * np.clip((values - low) / (high - low), 0, 1)
    features = np.cos(angles[:, None] * np.arange(1, _FEATURES + 1))
    return np.where(values[:, None] != 0, features, np.nan)


def _whitened(rows: Values) -> Values:
    """Uncorrelated series of unit power, which are 0 where a row is missing or is all zeros."""
    known = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    if known.sum() < 2 * _FEATURES:
        return np.zeros((0, len(rows)))
    centred = rows[known] - rows[known].mean(axis=0, dtype=np.float64)
    powers, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    strong = powers > 1e-3 * powers[-1] + 1e-20
    series = np.zeros((int(strong.sum()), len(rows)))
    series[:, known] = (centred @ axes[:, strong] / np.sqrt(powers[strong])).T
    return series


def _span(values: Values) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    return low, max(high, low + 1e-6 * abs(low) + 1e-20)


def fit_table(narrow: Values, wide: Values) -> tuple[Values, float, float]:
    """The mean of `wide` at evenly spaced values of `narrow`; the first of those; rows a unit."""
    known = np.isfinite(narrow) & np.isfinite(wide).all(axis=1)
    order = np.flatnonzero(known)[np.argsort(narrow[known])]
    low, high = _span(narrow)
    table = np.zeros((TABLE_ROWS, wide.shape[1]), np.float32)
    if len(order):
        starts = np.arange(0, len(order), max(2, int(len(order) ** 0.5 / 2)))
        sizes = np.diff(starts, append=len(order))
        knots = np.add.reduceat(narrow[order].astype(np.float64), starts) / sizes
        means = np.add.reduceat(wide[order].astype(np.float64), starts) / sizes[:, None]
        for column in range(wide.shape[1]):
            table[:, column] = np.interp(
                np.linspace(low, high, TABLE_ROWS), knots, means[:, column]
            )
    return table, low, (TABLE_ROWS - 1) / (high - low)
