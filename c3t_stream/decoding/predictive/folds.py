"""The posterior of one sample, as moments for each case on each fold of the path.

A fold is a run of nodes between two valleys of the likelihood. The most probable few are kept.
"""

import numpy as np

from c3t_stream.decoding.predictive.nodes import LOG2_E, NEGLIGIBLE
from c3t_stream.decoding.predictive.tracks import CASES, TRACKS, gaussians
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
    aligned,
    bits_less,
    fill,
    inlined,
    load,
    load_one,
    logarithm,
    rough_exp2,
    store,
    total,
    trailing_zeros,
)
from c3t_stream.jit.state import State


def new_folds() -> State:
    return State(
        weights=np.zeros(TRACKS, np.float32),
        origins=np.zeros(TRACKS, np.float32),
        # For each fold that is kept, a lane for each case. Moments are about the fold's origin.
        masses=aligned(np.zeros(TRACKS * LANES)),
        firsts=aligned(np.zeros(TRACKS * LANES)),
        seconds=aligned(np.zeros(TRACKS * LANES)),
        # Over all folds, for each case.
        evidence=np.float32(0),  # Over that of the profile's prior.
        posteriors=aligned(np.zeros(LANES)),
        pulls=aligned(np.zeros(LANES)),  # The posterior times the slope of the log evidence.
    )


@inlined
def weigh_folds(folds: State, tracks: State, nodes: State) -> None:
    heights, steepness = gaussians(tracks)
    log_heights = logarithm(heights) * LOG2_E - nodes.log_evidence
    means, jumps = load(tracks.means, 0, LANES), load(tracks.jumps, 0, LANES)
    samples, values, widths = nodes.samples, nodes.log_likelihoods, nodes.widths
    store(folds.weights, 0, TRACKS, fill(0))
    mass = first = second = whole_mass = whole_first = fill(0)
    origin = last = reach = np.float32(-9)
    last_value, falling = np.float32(0), False
    for run in range(0, nodes.count, LANES):
        left = bits_less(-NEGLIGIBLE * LOG2_E, load(values, run, LANES))
        while left:
            node = run + trailing_zeros(left)
            left &= left - 1
            at = np.uint64(node)
            sample, value = samples[at], values[at]
            if sample - widths[at] > reach or (falling and value > last_value):
                if last > -9:
                    _keep(folds, origin, mass, first, second)
                    whole_mass += mass
                    whole_first += first + mass * (origin - means)
                mass = first = second = fill(0)
                origin, last_value = sample, value
            falling = value < last_value
            last, last_value, reach = sample, value, sample + widths[at] + np.float32(2e-7)
            distance = (load_one(samples, node) - means) * steepness
            heights = log_heights + jumps * load_one(nodes.log_densities, node)
            weights = rough_exp2(heights + (value + nodes.log_widths[at]) - distance * distance)
            mass += weights
            first += weights * (sample - origin)
            second += weights * ((sample - origin) * (sample - origin))
    _keep(folds, origin, mass, first, second)
    whole_mass += mass
    whole_first += first + mass * (origin - means)
    folds.evidence = total(whole_mass)
    store(folds.posteriors, 0, LANES, whole_mass / folds.evidence)
    slopes = load(tracks.unblur, 0, LANES) / load(tracks.blurred, 0, LANES)
    store(folds.pulls, 0, LANES, whole_first / folds.evidence * slopes)


@inlined
def _keep(folds: State, origin: float, mass: Lanes, first: Lanes, second: Lanes) -> None:
    """In place of the least probable fold so far, if this one is more so."""
    weight, weights, least = total(mass), folds.weights, 0
    for fold in range(1, TRACKS):
        least = fold if weights[fold] < weights[least] else least
    if weight > weights[least]:
        weights[least], folds.origins[least] = weight, origin
        store(folds.masses, least * LANES, LANES, mass)
        store(folds.firsts, least * LANES, LANES, first)
        store(folds.seconds, least * LANES, LANES, second)


@inlined
def keep_priors(folds: State, tracks: State) -> None:
    """With no row, each track is a fold of its own, whose posterior is its prior."""
    store(folds.weights, 0, TRACKS, fill(0))
    store(folds.pulls, 0, LANES, fill(0))
    priors = load(tracks.priors, 0, LANES) * (1 - load(tracks.jumps, 0, LANES))
    store(folds.posteriors, 0, LANES, priors / total(priors))
    for place in range(tracks.count):
        folds.origins[place] = tracks.means[CASES * place]
        masses = load(folds.posteriors, 0, LANES) * load(tracks.own_lanes, place * LANES, LANES)
        folds.weights[place] = total(masses)
        store(folds.masses, place * LANES, LANES, masses)
        store(folds.firsts, place * LANES, LANES, fill(0))
        store(folds.seconds, place * LANES, LANES, masses * load(tracks.blurred, 0, LANES))
    folds.evidence = 1


@inlined
def posterior_mean(folds: State, tracks: State) -> float:
    steps = load(folds.pulls, 0, LANES) * load(tracks.variances, 0, LANES)
    return total(load(folds.posteriors, 0, LANES) * load(tracks.means, 0, LANES) + steps)
