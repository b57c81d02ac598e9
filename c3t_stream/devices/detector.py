"""Notices, item by item, that the answers may have stopped lining up.

The model is an answer that is its item times a gain, plus Gaussian noise, or now and then an
outlier. Where the widths differ, a table first turns the narrow side into the wide one. Three
cumulative sums (CUSUM) gather the evidence, in nats, that the answers belong to the next item, to
the previous one, or to none nearby. Only a plain slip on a clean channel is decided here.
"""

import math
from typing import Any

import numpy as np

from c3t_stream.jit.kernel import compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State

SAME_WIDTH, WIDENS, NARROWS = range(3)
AHEAD, BEHIND, ELSEWHERE = range(3)
# What `weigh` makes of an answer.
FITS, ALARM, SURPLUS, AFTER_DROP, MAY_BE_PADDING = range(5)

# While the model holds, a sum gets here by chance once in e^25 items: seventy thousand million.
CONVINCING = 25.0
CLEAR = 6.0  # Above this contrast, one answer can be enough to go by.
NEVER = 2**62
FINITE = 1e300  # Sums of squares below it have no NaN or infinity in them.
TABLE_ROWS = 1024
ROUNDING = 1e-12  # The least noise, as a share of the power.

_TABLE_ERROR = 0.01  # The same with a table, which is coarse at its ends.
_OUTLIER = 7.0  # Minus the log of the share of outliers.
_PLAIN = 12.0  # The evidence on which one answer alone is acted on, where nothing else explains it.
_CLEAN = 64  # The items since the last outlier that this takes.
_WIDE = 6  # The values that it takes to know an item by its direction alone.
_WARM_UP, _MEMORY = 16, 1024


def new_detector(kind: int, width: int, is_complex: bool) -> State:
    """`width` is that of the compared vectors, in floats."""
    return State(
        kind=kind,
        width=width,
        is_complex=is_complex,
        table=np.zeros((1 if kind == SAME_WIDTH else TABLE_ROWS, width), np.float32),
        table_start=0.0,
        table_scale=0.0,
        # Running means of the products of what is expected, x, and what has come, y.
        learned=0,
        xx=0.0,
        xy=0j,
        yy=0.0,
        gain=0j,
        noise=1.0,
        contrast=0.0,  # The nats an item by which the model beats knowing nothing.
        sums=np.zeros(3),
        since=np.zeros(3, np.int64),  # The item at which each sum last left zero.
        support=0.0,  # The evidence that the answers do line up.
        last_outlier=0,
        silent_until=0,
        review_at=NEVER,  # When to raise an alarm for want of `support`, or to refit the table.
        has_own_clock=False,
    )


@compiled
def products(detector: Any, item: Any, answer: Any) -> tuple[float, complex, float]:
    x, y = item, answer
    if detector.kind != SAME_WIDTH:
        narrow, y = (item, answer) if detector.kind == WIDENS else (answer, item)
        place = (narrow[0] - detector.table_start) * detector.table_scale + 0.5
        x = detector.table[int(min(place, TABLE_ROWS - 1.0)) if place > 0 else 0]
    xx = along = across = yy = 0.0
    for k in range(detector.width):
        expected, come = np.float64(x[k]), np.float64(y[k])
        xx += expected * expected
        along += expected * come
        yy += come * come
    if detector.is_complex:
        for k in range(0, detector.width - 1, 2):
            across += np.float64(x[k]) * y[k + 1] - np.float64(x[k + 1]) * y[k]
    return xx, complex(along, across), yy


@inlined
def _misfit(detector: Any, xx: float, xy: complex, yy: float) -> float:
    gain = detector.gain
    along = gain.real * xy.real + gain.imag * xy.imag
    return (yy - 2 * along + (gain.real**2 + gain.imag**2) * xx) / (2 * detector.noise)


@inlined
def _unrelated(detector: Any, yy: float) -> float:
    """The cost of an answer that has nothing to do with its item."""
    return yy / (2 * max(detector.yy / detector.width, detector.noise)) + detector.contrast


@inlined
def _has_faded(detector: Any, xx: float, xy: complex, yy: float) -> bool:
    """Whether the answer is plainly its own item, with another gain."""
    explained = (xy.real**2 + xy.imag**2) / (xx + 1e-300)
    is_own = yy - explained < 2 * detector.width * detector.noise and explained > 0.8 * yy
    is_gradual = abs(xy - detector.gain * xx) < 0.6 * abs(detector.gain) * xx
    return bool(is_own and is_gradual and detector.width >= _WIDE)


@compiled
def cost(detector: Any, item: Any, answer: Any) -> float:
    """Minus the log of the likelihood that `answer` carries `item`, but for a constant."""
    xx, xy, yy = products(detector, item, answer)
    misfit = _misfit(detector, xx, xy, yy)
    worst = _unrelated(detector, yy if detector.kind != NARROWS else detector.yy) + _OUTLIER
    return misfit if misfit < worst else worst


@compiled
def learn(detector: Any, xx: float, xy: complex, yy: float, count: int) -> None:
    """Take in the mean products of `count` items."""
    detector.learned = min(detector.learned + count, _MEMORY)
    share = min(1.0, count / detector.learned)
    detector.xx += share * (xx - detector.xx)
    detector.xy += share * (xy - detector.xy)
    detector.yy += share * (yy - detector.yy)
    inverse = 1 / detector.xx if detector.xx > 0 else 0.0
    detector.gain = detector.xy * inverse
    explained = (detector.xy.real**2 + detector.xy.imag**2) * inverse
    least = ROUNDING if detector.kind == SAME_WIDTH else _TABLE_ERROR
    unexplained = max(detector.yy - explained, least * detector.yy, 1e-30)
    detector.noise = unexplained / detector.width
    detector.contrast = 0.5 * detector.width * math.log(max(1.0, detector.yy / unexplained))


@compiled
def weigh(detector: Any, items: Any, index: int, sent: int, wanted: int, answer: Any) -> int:
    """Weigh `answer` as that to item `index`. `items` is a ring, with padding from `wanted` on."""
    mask = len(items) - 1
    xx, xy, yy = products(detector, items[index & mask], answer)
    if not xx + yy < FINITE:
        return FITS
    unconfirmed, is_outlier, in_doubt = detector.support < CONVINCING, False, False
    alarm = (unconfirmed or detector.kind != SAME_WIDTH) and index >= detector.review_at
    if detector.learned >= _WARM_UP:
        unrelated = _unrelated(detector, yy if detector.kind != NARROWS else detector.yy)
        misfit = _misfit(detector, xx, xy, yy)
        own = min(misfit, unrelated + _OUTLIER)
        is_outlier = own >= unrelated + _OUTLIER
        behind = cost(detector, items[(index - 1) & mask], answer)
        # An answer cannot carry an item that has not left.
        ahead = cost(detector, items[(index + 1) & mask], answer) if index + 1 < sent else own + 1
        if detector.has_own_clock and detector.contrast > CLEAR and index < wanted:
            # With nothing to play, it holds its last item or falls silent.
            idle = behind if detector.sums[ELSEWHERE] <= 0 else own
            idle = min(idle, yy / (2 * detector.noise)) if detector.kind == SAME_WIDTH else idle
            if idle < min(misfit - _PLAIN - 4, own - 3):
                return SURPLUS
        if index < wanted < sent and (detector.kind == SAME_WIDTH or not unconfirmed):
            padding = cost(detector, items[wanted & mask], answer)
            if detector.kind == NARROWS:  # The table does not say what zeros become.
                padding = min(padding, unrelated + _OUTLIER / 2)
            if own - padding > 1 + 2 * math.log(wanted - index):
                return MAY_BE_PADDING
        is_clean = detector.contrast > CLEAR and index > detector.last_outlier + _CLEAN
        is_plain = misfit - _PLAIN > own > min(ahead, behind) + _PLAIN
        is_plain &= abs(ahead - behind) > _PLAIN
        if is_clean and is_plain and index < wanted and not unconfirmed:
            return AFTER_DROP if ahead < behind else SURPLUS
        if own > unrelated and _has_faded(detector, xx, xy, yy):
            detector.learned = _WARM_UP
            learn(detector, xx, xy, yy, 1)
            return FITS
        detector.last_outlier = index if is_outlier else detector.last_outlier
        for which, other in enumerate((ahead, behind, unrelated)):
            if detector.sums[which] <= 0:
                detector.since[which] = index
            total = min(max(0.0, detector.sums[which] + own - other), 2 * CONVINCING)
            detector.sums[which] = total
            in_doubt |= total > CONVINCING / 4
            alarm |= total >= CONVINCING and index >= detector.silent_until
        if unconfirmed and detector.kind == SAME_WIDTH:
            detector.support = max(0.0, detector.support + behind - own)
    # What may be misaligned must not teach the model.
    if not is_outlier and (unconfirmed or not in_doubt):
        learn(detector, xx, xy, yy, 1)
    return ALARM if alarm else FITS
