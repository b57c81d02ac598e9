"""What the distant past says of the next sample: one period ago, and a long adaptive filter.

The period serves voiced speech and heartbeats, and the filter serves the many partials of music.
Each history is a ring that is written twice, so that its last values always lie in one piece.
"""

import numpy as np

from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import LANES, aligned, fill, inlined, load, store, total
from c3t_stream.jit.state import State

ECHOES = 7  # The filter's output, and three pairs of means about the same place a period ago.

_SHORTEST, _LONGEST = 16, 768  # Periods, in samples.
_RING = 1024
_FORGETTING = 0.02  # Of the mismatch at each period.
_TAPS = 512
_STEP = 0.1  # Of the normalised least-mean-squares filter.


def new_echoes() -> State:
    return State(
        time=0,
        estimates=aligned(np.zeros(2 * _RING)),
        mismatches=aligned(np.zeros(_LONGEST)),  # The longest period first.
        period=_LONGEST,
        corrections=aligned(np.zeros(2 * _RING)),  # What each row added to the prediction.
        energy=0.0,  # Of those that are in the filter.
        taps=aligned(np.zeros(_TAPS)),
        filtered=np.float32(0),
    )


@inlined
def write_echoes(echoes: State, out: Floats, at: int) -> None:
    out[at] = echoes.filtered
    then = _next(echoes) - echoes.period
    after = before = np.float32(0)
    for step in range(9):
        after += echoes.estimates[np.uint64(then + step)]
        before += echoes.estimates[np.uint64(then - 1 - step)]
        if step == 0 or step == 2 or step == 8:
            out[at + 1], out[at + 2] = after / np.float32(step + 1), before / np.float32(step + 1)
            at += 2


@inlined
def remember(echoes: State, estimate: float, correction: float, error: float, noise: float) -> None:
    """Move on by a sample, which the filter missed by `error`, whose variance is `noise`."""
    now, corrections, mismatches = _next(echoes), echoes.corrections, echoes.mismatches
    for at in range(0, _LONGEST, LANES):
        gap = load(echoes.estimates, now - _LONGEST + at, LANES) - estimate
        faded = load(mismatches, at, LANES) * (1 - _FORGETTING) + 1e-30
        store(mismatches, at, LANES, gap * gap + faded)
    step = np.float32(_STEP * error / (echoes.energy + _TAPS / 2 * noise))
    leaving = np.float64(corrections[now - _TAPS])
    echoes.energy = max(
        echoes.energy + np.float64(correction) * correction - leaving * leaving, 0.0
    )
    corrections[now] = corrections[now - _RING] = correction
    echoes.estimates[now] = echoes.estimates[now - _RING] = estimate
    filtered = fill(0)
    for at in range(0, _TAPS, LANES):
        taps = load(echoes.taps, at, LANES) + load(corrections, now - _TAPS + at, LANES) * step
        store(echoes.taps, at, LANES, taps)
        filtered += taps * load(corrections, now + 1 - _TAPS + at, LANES)
    echoes.filtered = total(filtered)
    echoes.time += 1
    if echoes.time % 16 == 8:
        echoes.period = _best_period(mismatches)


@inlined
def revise(echoes: State, age: int, estimate: float) -> None:
    """Replace the estimate from `age` samples before the last with one that knows what followed."""
    at = (echoes.time - 1 - age) & (_RING - 1)
    echoes.estimates[at] = echoes.estimates[at + _RING] = estimate


@inlined
def _next(echoes: State) -> int:
    return _RING + (echoes.time & (_RING - 1))


@inlined
def _best_period(mismatches: Floats) -> int:
    """The best match beyond the first peak: before that, any smooth signal matches itself."""
    peak = _LONGEST - _SHORTEST
    while peak > 0 and mismatches[peak - 1] > mismatches[peak]:
        peak -= 1
    best, least = 0, mismatches[0]
    for at in range(peak + 1):
        if mismatches[at] < least:
            best, least = at, mismatches[at]
    return _LONGEST - best
