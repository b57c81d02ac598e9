"""The linear predictor of the next sample, fitted as the stream goes by.

Its inputs are a constant, a track's summary of the recent past, and the echoes. Its target is the
noisy measurement and not the estimate, which would only confirm the predictor that made it. Three
ridge regressions compete, and are mixed by their recent errors: one with a short memory, one with
a long memory, and one with only the constant and the last sample.
"""

import math

import numpy as np

from c3t_stream.decoding.predictive.echoes import ECHOES
from c3t_stream.jit.kernel import Doubles
from c3t_stream.jit.simd import LANES, aligned, exp2, fill, inlined, load, maximum, store, total
from c3t_stream.jit.state import State

# A summary is the last few samples, and then a chain of ever slower low-pass filters.
RECENT, SUMMARY = 6, 12
# Where each kind of input starts.
CONSTANT, PAST, ECHO = 0, 1, 1 + SUMMARY
_INPUTS = ECHO + ECHOES
_ROOM = 2 * LANES

_SHORT, _LONG, _PLAIN = range(3)
_BATCH = 16  # Samples between fits.
_FADES = (math.exp(-_BATCH / 300), math.exp(-_BATCH / 8000))
_RIDGE = 30.0  # Draws each fit towards "the same as the last sample".
_TRUST, _FORGETTING, _DEEPEST = 0.22, 0.003, -11.5  # Of the scores, which are logarithms to base 2.


def new_model() -> State:
    fits, inputs = np.zeros((3, _ROOM)), np.zeros(_ROOM)
    fits[:, PAST], inputs[CONSTANT] = 1, 0.1
    return State(
        time=0,
        inputs=aligned(inputs),
        weights=aligned(fits[0]),
        fits=aligned(fits).reshape(3, _ROOM),
        scores=aligned([-1.5, -1.5, 0], np.full(LANES - 3, -80)),
        shares=aligned(np.zeros(LANES)),
        batch=np.zeros((_INPUTS + 1, _BATCH)),  # The inputs, and then the target.
        moments=np.zeros((2, _INPUTS + 1, _INPUTS + 1)),  # Lower triangles.
        factor=np.zeros((_INPUTS + 1, _INPUTS)),
    )


@inlined
def predict(weights: Doubles, at: int, model: State) -> float:
    """From the model's inputs, with the weights that start at `at`."""
    early = load(weights, at, LANES) * load(model.inputs, 0, LANES)
    return total(early + load(weights, at + LANES, LANES) * load(model.inputs, LANES, LANES))


@inlined
def learn(model: State, target: float, precision: float) -> None:
    """Learn that the inputs were followed by `target`, which was foreseen to this `precision`."""
    scores, phase = model.scores, model.time & (_BATCH - 1)
    for fit in range(3):
        error = target - predict(model.fits, fit * _ROOM, model)
        scores[fit] = (1 - _FORGETTING) * scores[fit] - _TRUST * precision * error * error
    best = max(scores[_SHORT], scores[_LONG], scores[_PLAIN])
    for fit in range(3):
        scores[fit] = max(scores[fit] - best, _DEEPEST)
    root = np.sqrt(np.float64(precision))
    for each in range(_INPUTS):
        model.batch[each, phase] = root * model.inputs[each]
    model.batch[_INPUTS, phase] = root * target
    # The heavy steps take turns, so that no one sample waits for them all.
    if phase == _BATCH - 1:
        _accumulate(model.batch, model.moments)
    elif phase == 0:
        _solve(model, _SHORT, _SHORT, _INPUTS)
    elif phase == 2 and (model.time < 256 or model.time % 64 == 2):
        _solve(model, _LONG, _LONG, _INPUTS)
        _solve(model, _PLAIN, _LONG, PAST + 1)
    model.time += 1
    _mix(model)


@inlined
def _mix(model: State) -> None:
    shares = exp2(maximum(load(model.scores, 0, LANES), -80))
    store(model.shares, 0, LANES, shares / total(shares))
    for half in range(0, _ROOM, LANES):
        weights = fill(0)
        for fit in range(3):
            weights += load(model.fits, fit * _ROOM + half, LANES) * model.shares[fit]
        store(model.weights, half, LANES, weights)


@inlined
def _accumulate(batch: Doubles, moments: Doubles) -> None:
    for row in range(_INPUTS + 1):
        for column in range(row + 1):
            product = 1e-30  # Keeps the moments of a silent input clear of slow subnormals.
            for each in range(_BATCH):
                product += batch[row, each] * batch[column, each]
            for memory in range(2):
                moments[memory, row, column] *= _FADES[memory]
                moments[memory, row, column] += product


@inlined
def _solve(model: State, fit: int, memory: int, inputs: int) -> None:
    """By Cholesky's factor. The target is its last row, which so does the forward substitution."""
    moments, factor = model.moments[memory], model.factor
    for column in range(inputs):
        # The ridge grows with the moments, which rounding would otherwise leave singular.
        pivot = moments[column, column] * (1 + 1e-9) + _RIDGE
        for each in range(column):
            pivot -= factor[column, each] ** 2
        inverse = factor[column, column] = 1 / np.sqrt(max(pivot, _RIDGE))
        for row in range(column + 1, _INPUTS + 1):
            value = moments[row, column] + _RIDGE * (row == _INPUTS and column == PAST)
            for each in range(column):
                value -= factor[np.uint64(row), each] * factor[column, each]
            factor[row, column] = value * inverse
    for column in range(inputs - 1, -1, -1):
        weight = factor[_INPUTS, column] * factor[column, column]
        for each in range(column):
            factor[_INPUTS, each] -= factor[column, each] * weight
        model.fits[fit, column] = weight
