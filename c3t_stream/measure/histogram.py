"""Percentiles of any number of durations, in a fixed amount of memory."""

from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Doubles

Integers = NDArray[np.int64]
# Rows of a trace, as numba spells their type.
ROWS = "Array(int64, 2, 'C', readonly=True)"

_COUNT, _SUM, _LEAST, _MOST, _TOTALS = range(5)
# A bucket is the top 16 bits of a float32: 128 to each doubling, so 0.4 % off at worst.
_DROPPED_BITS = 16
_FIRST = int(np.float32(1).view(np.int32)) >> _DROPPED_BITS
_BUCKETS = 128 * 50
_LONGEST = 2.0**49
_TAIL_SHARES = np.logspace(0, -9, 181)


@dataclass(frozen=True)
class Percentiles:
    """Durations in microseconds. `p999` is the 99.9th percentile, and `p9999` the 99.99th."""

    min: float
    p50: float
    p90: float
    p99: float
    p999: float
    max: float
    mean: float
    p9999: float | None = None  # A result of release 0.1.0 has none.


class Histogram:
    """`table` has the count, the sum, the least and the most, and then the buckets."""

    def __init__(self) -> None:
        self.table = np.zeros(_TOTALS + _BUCKETS)
        self.table[_LEAST], self.table[_MOST] = np.inf, -np.inf

    @property
    def count(self) -> int:
        return int(self.table[_COUNT])

    def quantiles(self, shares: Doubles) -> Doubles:
        """For each share, the least duration in microseconds that so many do not exceed."""
        ranks = np.ceil(shares * self.count - 1e-6).clip(1, self.count)
        buckets = np.searchsorted(np.cumsum(self.table[_TOTALS:]), ranks) + _FIRST
        middles = ((buckets << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)).astype(np.int32)
        return middles.view(np.float32).astype(float).clip(*self.table[[_LEAST, _MOST]]) / 1000

    def tail(self) -> list[tuple[float, float]]:
        """Ever smaller shares, each with the duration in microseconds that so many exceed."""
        shares = _TAIL_SHARES[_TAIL_SHARES * self.count >= 0.5]
        return list(zip(shares.tolist(), self.quantiles(1 - shares).tolist(), strict=True))

    def since(self, earlier: "Histogram") -> "Histogram":
        """What was added since `earlier` was copied. Its extremes are known only to a bucket."""
        added = Histogram()
        sums = np.ones(len(self.table), bool)
        sums[[_LEAST, _MOST]] = False
        added.table[sums] = self.table[sums] - earlier.table[sums]
        if added.count:
            added.table[[_LEAST, _MOST]] = self.table[[_LEAST, _MOST]]
            added.table[[_LEAST, _MOST]] = 1000 * added.quantiles(np.array([0.0, 1.0]))
        return added

    def percentiles(self) -> Percentiles | None:
        if not self.count:
            return None
        least, most, total = (self.table[[_LEAST, _MOST, _SUM]] / 1000).tolist()
        *inner, p9999 = self.quantiles(np.array([0.5, 0.9, 0.99, 0.999, 0.9999])).tolist()
        durations = least, *inner, most, total / self.count, p9999
        return Percentiles(*(round(each, 3) for each in durations))


@register_jitable
def record(table: Doubles, nanoseconds: float, weight: int) -> None:
    """Count a duration `weight` times. An offset between two clocks can make one negative."""
    bits = np.float32(min(max(nanoseconds, 1.0), _LONGEST)).view(np.int32)
    table[_TOTALS + (bits >> _DROPPED_BITS) - _FIRST] += weight
    table[_COUNT] += weight
    table[_SUM] += nanoseconds * weight
    table[_LEAST] = min(table[_LEAST], nanoseconds)
    table[_MOST] = max(table[_MOST], nanoseconds)
