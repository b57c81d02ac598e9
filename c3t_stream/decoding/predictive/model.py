"""The linear predictor of the next sample, fitted as the stream goes by.

Its inputs are a constant, a track's summary of the recent past, and the echoes. Its target is the
noisy measurement and not the estimate, which would only confirm the predictor that made it. Four
ridge regressions compete, and are mixed by their recent errors: three with memories of different
lengths, and a plain one with only the constant and the last sample.
"""

import math

import numpy as np

from c3t_stream.decoding.predictive.echoes import ECHOES
from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import LANES, aligned, exp2, fill, inlined, load, maximum, store, total
from c3t_stream.jit.state import State

# A summary is the last few samples, and then a chain of ever slower low-pass filters.
RECENT, SUMMARY = 8, 14
# Where each kind of input starts.
CONSTANT, PAST, ECHO = 0, 1, 1 + SUMMARY
_INPUTS = ECHO + ECHOES
_ROOM = 2 * LANES

_SHORT, _MEDIUM, _LONG, _PLAIN, _FITS = range(5)
_BATCH = 16  # Samples between fits.
_FADES = tuple(math.exp(-_BATCH / memory) for memory in (150, 400, 24_000))
_RIDGES = (40.0, 1.0, 30.0, 30.0)  # They draw each fit towards "the same as the last sample".
_TRUST, _FORGETTING, _DEEPEST = 0.29, 0.007, -11.5  # Of the scores, which are logarithms to base 2.
# While the fold is in doubt the target leans towards the fit of the day, so it is forgotten sooner.
_FORGETTING_IN_DOUBT = 0.002


def new_model() -> State:
    fits, inputs = np.zeros((_FITS, _ROOM)), np.zeros(_ROOM)
    fits[:, PAST], inputs[CONSTANT] = 1, 0.1
    return State(
        time=0,
        inputs=aligned(inputs),
        weights=aligned(fits[0]),
        fits=aligned(fits).reshape(_FITS, _ROOM),
        scores=aligned([-1.5, -6, -1.5, 0], np.full(LANES - _FITS, -80)),
        shares=aligned(np.zeros(LANES)),
        ridges=np.array(_RIDGES),
        # Sums over the batch: of the doubt, and of how summary and target covary across tracks.
        doubt=0.0,
        coupling=aligned(np.zeros(LANES)),
        batch=np.zeros((_INPUTS + 1, _BATCH)),  # The inputs, and then the target.
        moments=np.zeros((len(_FADES), _INPUTS + 1, _INPUTS + 1)),  # Lower triangles.
        factor=np.zeros((_INPUTS + 1, _INPUTS)),
    )


@inlined
def predict(weights: Floats, at: int, model: State) -> float:
    """From the model's inputs, with the weights that start at `at`."""
    early = load(weights, at, LANES) * load(model.inputs, 0, LANES)
    return total(early + load(weights, at + LANES, LANES) * load(model.inputs, LANES, LANES))


@inlined
def learn(model: State, target: float, precision: float, doubt: float) -> None:
    """Learn that the inputs were followed by `target`, which was foreseen to this `precision`.

    `doubt` is the probability of all folds but the likeliest.
    """
    scores, phase = model.scores, model.time & (_BATCH - 1)
    best = np.float32(-np.inf)
    for fit in range(_FITS):
        error = target - predict(model.fits, fit * _ROOM, model)
        scores[fit] = (1 - _FORGETTING) * scores[fit] - _TRUST * precision * error * error
        best = max(best, scores[fit])
    for fit in range(_FITS):
        scores[fit] = max(scores[fit] - best, _DEEPEST)
    root = np.sqrt(np.float64(precision))
    for each in range(_INPUTS):
        model.batch[each, phase] = root * model.inputs[each]
    model.batch[_INPUTS, phase] = root * target
    model.doubt += doubt
    # The heavy steps take turns, so that no one sample waits for them all.
    if phase == _BATCH - 1:
        _accumulate(model)
    elif phase < _LONG or (phase < _FITS and (model.time < 256 or model.time % 64 < _BATCH)):
        _solve(model, phase)
    model.time += 1
    _mix(model)


@inlined
def _mix(model: State) -> None:
    shares = exp2(maximum(load(model.scores, 0, LANES), -80))
    store(model.shares, 0, LANES, shares / total(shares))
    for half in range(0, _ROOM, LANES):
        weights = fill(0)
        for fit in range(_FITS):
            weights += load(model.fits, fit * _ROOM + half, LANES) * model.shares[fit]
        store(model.weights, half, LANES, weights)


@inlined
def _accumulate(model: State) -> None:
    batch, moments = model.batch, model.moments
    fades = _FADES[_SHORT], _FADES[_MEDIUM], _FADES[_LONG] - _FORGETTING_IN_DOUBT * model.doubt
    for row in range(_INPUTS + 1):
        for column in range(row + 1):
            product = 1e-30  # Keeps the moments of a silent input clear of slow subnormals.
            for each in range(_BATCH):
                product += batch[row, each] * batch[column, each]
            if row == _INPUTS and PAST <= column < ECHO:
                product += model.coupling[column - PAST]
            for memory in range(len(fades)):
                at = memory, np.uint64(row), np.uint64(column)
                moments[at] = moments[at] * fades[memory] + product
    model.doubt = 0
    store(model.coupling, 0, LANES, fill(0))


@inlined
def _solve(model: State, fit: int) -> None:
    """By Cholesky's factor. The target is its last row, which so does the forward substitution."""
    moments, factor, ridge = model.moments, model.factor, model.ridges[fit]
    memory, inputs = (_LONG, PAST + 1) if fit == _PLAIN else (fit, _INPUTS)
    for column in range(inputs):
        # The ridge grows with the moments, which rounding would otherwise leave singular.
        pivot = moments[memory, column, column] * (1 + 1e-9) + ridge
        for each in range(column):
            pivot -= factor[column, each] * factor[column, each]
        inverse = factor[column, column] = 1 / np.sqrt(max(pivot, ridge))
        for row in range(column + 1, _INPUTS + 1):
            value = moments[memory, row, column] + ridge * (row == _INPUTS and column == PAST)
            for each in range(column):
                value -= factor[np.uint64(row), each] * factor[column, each]
            factor[row, column] = value * inverse
    for column in range(inputs - 1, -1, -1):
        weight = factor[_INPUTS, column] * factor[column, column]
        for each in range(column):
            factor[_INPUTS, each] -= factor[column, each] * weight
        model.fits[fit, column] = weight
