"""The next generation of tracks: one for each fold that was kept.

A child's summary is the mean of its parents' after their Kalman updates, and its covariance is that
of the likeliest parent. An update takes the posterior's moments in place of a measurement. A jump
moves the whole summary, as a step or a wrong fold would have done.
"""

import numpy as np

from c3t_stream.decoding.predictive.model import SUMMARY
from c3t_stream.decoding.predictive.tracks import (
    CALM,
    CASES,
    CROSS,
    JUMP,
    LIVELY,
    MEAN,
    SENSITIVITY,
    TRACKS,
    WILD,
    aged,
    vectors_at,
)
from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import (
    LANES,
    aligned,
    fill,
    inlined,
    load,
    load_one,
    maximum,
    minimum,
    square_root,
    store,
    total,
)
from c3t_stream.jit.state import State

_UNLIKELY = 1e-12  # A fold below this probability has no track.
# The drive follows the size of the innovations, and their correlation with its past effect. It
# also rises with each surprise, so that the calm case stays the usual one.
_BY_SIZE, _BY_CORRELATION, _BY_SURPRISE = 0.015, 0.15, 0.012
_JUMP_LEARNING = 0.003


def new_terms() -> State:
    """Scratch: for each case on one fold, its share, and the rest times that share."""
    names = "shares", "steps", "spreads", "slopes", "kept", "curvatures", "precisions", "growths"
    return State({name: aligned(np.zeros(LANES)) for name in names})


@inlined
def update_tracks(tracks: State, folds: State, terms: State, noise: float) -> None:
    """`noise` is the variance of a measurement of this sample."""
    first = child = TRACKS - tracks.first
    whole = np.float32(0)
    for fold in range(TRACKS):
        if folds.weights[fold] > _UNLIKELY * folds.evidence:
            mean, variance = _work_out(terms, tracks, folds, fold, noise)
            parent = _inherit(tracks, terms, child, mean)
            _update_covariance(tracks, terms, child, parent, variance)
            tracks.facts[child].weight = folds.weights[fold]
            whole += folds.weights[fold]
            child += 1
    for each in range(first, child):
        tracks.facts[each].weight /= whole
    if child > first:
        tracks.first, tracks.count = first, child - first


@inlined
def _work_out(
    terms: State, tracks: State, folds: State, fold: int, noise: float
) -> tuple[float, float]:
    """Fill in the terms, and return the sample's mean and variance on this fold."""
    variances, blurred = load(tracks.variances, 0, LANES), load(tracks.blurred, 0, LANES)
    unblur, jumps = load(tracks.unblur, 0, LANES), load(tracks.jumps, 0, LANES)
    masses = load(folds.masses, fold * LANES, LANES)
    shares, inverse = masses / folds.weights[fold], 1 / maximum(masses, 1e-30)
    centres = load(folds.firsts, fold * LANES, LANES) * inverse
    spreads = maximum(load(folds.seconds, fold * LANES, LANES) * inverse - centres * centres, 0)
    offsets = folds.origins[fold] - load(tracks.means, 0, LANES)
    steps, sharpness = centres + offsets, 1 / blurred
    # The slope and the curvature of the log evidence, against the prediction.
    slopes = steps * unblur * sharpness
    narrow = variances * sharpness * unblur
    kept = minimum(maximum((1 - narrow) + narrow * spreads * sharpness, 0), 2)
    precisions = 1 / (variances + noise)
    excess = ((steps * steps + spreads) * sharpness - 1) * sharpness * unblur * unblur / precisions
    root_gain = square_root(variances * precisions)
    growths = _BY_SIZE * root_gain * square_root(root_gain) * minimum(excess, 30)
    growths += _BY_CORRELATION * slopes * load(tracks.leanings, 0, LANES) / root_gain
    steps, spreads = variances * slopes, variances * kept
    usual = shares * (1 - jumps)
    store(terms.shares, 0, LANES, shares)
    store(terms.steps, 0, LANES, steps)
    store(terms.spreads, 0, LANES, shares * spreads)
    store(terms.slopes, 0, LANES, usual * slopes)
    store(terms.kept, 0, LANES, usual * kept)
    store(terms.curvatures, 0, LANES, usual * (1 - kept) / variances)
    store(terms.precisions, 0, LANES, usual * precisions)
    store(terms.growths, 0, LANES, usual * growths)
    centres = steps - offsets
    centre = total(shares * centres)
    centres -= centre
    return folds.origins[fold] + centre, total(shares * (spreads + centres * centres))


@inlined
def _sum(values: Floats, lane: int) -> float:
    """Over the cases of one track, its jump apart."""
    return values[np.uint64(lane)] + values[np.uint64(lane + 1)] + values[np.uint64(lane + 2)]


@inlined
def _inherit(tracks: State, terms: State, child: int, sample: float) -> int:
    """Give the child its facts and summary, and return the place of its likeliest parent."""
    vectors, shares, facts = tracks.vectors, terms.shares, tracks.facts[child]
    newest, older = load(tracks.newest, 0, LANES), load(tracks.older, 0, LANES)
    summary, sensitivity = newest * sample, fill(0)
    drive = jump_rate = jumpiness = calm = lively = wild = most = np.float32(0)
    likeliest = 0
    for place in range(tracks.count):
        lane, parent = CASES * place, tracks.facts[tracks.first + place]
        jump, step = shares[lane + JUMP], terms.steps[lane + JUMP]
        share = _sum(shares, lane) + jump
        if share < 1e-9:
            continue
        if share > most:
            likeliest, most = place, share
        at = vectors_at(tracks.first + place)
        cross, slope = aged(tracks, at + CROSS), _sum(terms.slopes, lane)
        summary += aged(tracks, at + MEAN) * share + cross * slope + older * (jump * step)
        kept, leaning = _sum(terms.kept, lane), tracks.leanings[lane]
        push = np.float32(0.3) * slope * kept / share
        sensitivity += aged(tracks, at + SENSITIVITY) * share
        sensitivity += cross * (push - _sum(terms.precisions, lane) * leaning)
        sensitivity += newest * (kept * leaning + (parent.doubt + parent.drive) * push)
        growth = _sum(terms.growths, lane) + _BY_SURPRISE * (share - jump - shares[lane + CALM])
        drive += parent.drive * (share + min(max(growth, -share / 2), 3 * share))
        # One jump is a step, but several in a row show that the drive is too weak.
        drive += 0.4 * jump * parent.jumpiness * step * step
        jumpiness += 0.9 * share * parent.jumpiness + 0.1 * jump
        jump_rate += share * parent.jump_rate + _JUMP_LEARNING * (jump - share * parent.jump_rate)
        calm += shares[lane + CALM]
        lively += shares[lane + LIVELY] + jump
        wild += shares[lane + WILD]
    at = vectors_at(child)
    store(vectors, at + MEAN, LANES, minimum(maximum(summary, -2), 2))
    store(vectors, at + SENSITIVITY, LANES, minimum(maximum(sensitivity, -2), 2))
    facts.drive, facts.jump_rate, facts.jumpiness = drive, jump_rate + 1e-20, jumpiness + 1e-20
    facts.cases[CALM], facts.cases[LIVELY], facts.cases[WILD] = calm, lively, wild
    return likeliest


@inlined
def _update_covariance(tracks: State, terms: State, child: int, place: int, newest: float) -> None:
    """From that of the parent at `place`, with the variance of the `newest` sample."""
    vectors, lane = tracks.vectors, CASES * place
    old, new = vectors_at(tracks.first + place), vectors_at(child)
    whole = 1 / (_sum(terms.shares, lane) + terms.shares[lane + JUMP])
    kept, curvature = _sum(terms.kept, lane) * whole, _sum(terms.curvatures, lane) * whole
    jumped, first = terms.spreads[lane + JUMP] * whole, load(tracks.newest, 0, LANES)
    cross, older = aged(tracks, old + CROSS), load(tracks.older, 0, LANES)
    store(vectors, new + CROSS, LANES, cross)  # As scratch.
    store(vectors, new, LANES, cross * kept + older * jumped + first * newest)
    along, shared = first * kept - cross * curvature, (older + first) * jumped
    above = aged(tracks, old)
    for row in range(1, SUMMARY):
        here = aged(tracks, old + row * LANES)
        prior = here + (above - here) * load_one(tracks.rates, row)
        change = along * load_one(vectors, new + CROSS + row) + shared
        store(vectors, new + row * LANES, LANES, prior + change)
        above = here
