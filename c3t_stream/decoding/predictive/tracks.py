"""The hypotheses about the recent past: up to four tracks, each a Kalman filter on its own folds.

Each track foresees the next sample in four ways, and each of those cases has a lane. Three are
Gaussians about its prediction: calm, lively and wild. The fourth is a jump to anywhere in the
profile, by which a step is followed and a lost track is found again.
"""

import numpy as np

from c3t_stream.decoding.predictive.model import PAST, RECENT, SUMMARY
from c3t_stream.decoding.predictive.nodes import LOG2_E, cell_at
from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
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

TRACKS, CASES = 4, 4
CALM, LIVELY, WILD, JUMP = range(CASES)

_SURPRISES = (1.0, 12.0, 200.0)  # The variance of each case's innovation, over the track's `drive`.
# How likely each case is after each, until the signal has shown otherwise.
_FIRST_CHANGES = np.array([[0.994, 0.0054, 0.0006], [0.2, 0.75, 0.05], [0.1, 0.3, 0.6]], np.float32)
_RAREST_JUMP, _COMMONEST_JUMP = 1e-9, 0.02
_SLOWER = 1.9  # Each low-pass filter of a summary, than the one before.

# A track's vectors: its summary's covariance, the summary, how that would move if the drive were
# stronger, and its covariance with the prediction.
MEAN, SENSITIVITY, CROSS = range(SUMMARY * LANES, (SUMMARY + 3) * LANES, LANES)
SIZE = CROSS + LANES
_FACTS = np.dtype(
    [
        ("weight", np.float32),
        ("drive", np.float32),  # The variance of a calm innovation.
        ("jump_rate", np.float32),
        ("jumpiness", np.float32),  # The share of jumps among the last few samples.
        ("doubt", np.float32),  # The prediction's variance before any innovation.
        ("cases", np.float32, 3),  # The probability of each at the last sample.
    ]
)


def new_tracks() -> State:
    """There are two generations, which take turns as parents and as children."""
    facts = np.zeros(2 * TRACKS, _FACTS)
    facts[0] = 1, 1e-4, 1e-3, 0, 0, (1, 0, 0)
    lanes = np.arange(LANES)
    rates = np.minimum(1, _SLOWER ** (RECENT - 1.0 - lanes)) * (lanes > 0) * (lanes < SUMMARY)
    return State(
        first=0,
        count=1,
        facts=facts,
        vectors=aligned(np.zeros(LANES + 2 * TRACKS * SIZE)),
        changes=0.03 * _FIRST_CHANGES,  # Fading counts.
        chances=_FIRST_CHANGES.copy(),
        activity=np.float32(0),  # The variance of the signal about its slow mean.
        # Constant lanes.
        rates=aligned(rates),
        newest=aligned(lanes == 0),
        older=aligned(rates > 0),
        jumps=aligned(lanes % CASES == JUMP),
        own_lanes=aligned(lanes // CASES == np.arange(TRACKS)[:, None]),
        # A lane for each case.
        priors=aligned(np.zeros(LANES)),
        means=aligned(np.zeros(LANES)),
        variances=aligned(np.ones(LANES)),
        blurred=aligned(np.ones(LANES)),  # The variance, widened until the nodes resolve it.
        unblur=aligned(np.ones(LANES)),  # What restores the slope of the log evidence.
        leanings=aligned(np.zeros(LANES)),  # How the mean would move if the drive were stronger.
    )


@inlined
def vectors_at(track: int) -> int:
    """A run of zeros comes first, so that `aged` may read before any vector."""
    return LANES + track * SIZE


@inlined
def aged(tracks: State, at: int) -> Lanes:
    """A vector one sample later, with nothing yet in its first lane."""
    now, newer = load(tracks.vectors, at, LANES), load(tracks.vectors, at - 1, LANES)
    return (now + (newer - now) * load(tracks.rates, 0, LANES)) * load(tracks.older, 0, LANES)


@inlined
def foresee(tracks: State, nodes: State, weights: Floats, offset: float, jump: float) -> None:
    """Fill in the cases. The predictor has these `weights`, and `offset` from all but the past."""
    vectors, past = tracks.vectors, load(weights, PAST, SUMMARY)
    store(tracks.priors, 0, LANES, fill(0))
    for place in range(tracks.count):
        track, at = tracks.facts[tracks.first + place], vectors_at(tracks.first + place)
        cross = fill(0)
        for row in range(SUMMARY):
            cross += load(vectors, at + row * LANES, LANES) * load_one(weights, PAST + row)
        track.doubt = total(cross * past)
        if not 0 <= track.doubt < 4:  # Rounding, or a wild predictor, has spoilt the covariance.
            cross, track.doubt = fill(0), 0
            for row in range(at, at + MEAN, LANES):
                store(vectors, row, LANES, cross)
        store(vectors, at + CROSS, LANES, cross)
        mean = min(max(offset + total(load(vectors, at + MEAN, LANES) * past), -1), 1)
        leaning = total(load(vectors, at + SENSITIVITY, LANES) * past)
        cell = cell_at(nodes, mean)
        noise, blur = nodes.noises[cell], nodes.blurs[cell]
        # A drive far below the noise hardly shows in the evidence, so it would recover too late.
        busy = max(tracks.activity, 0)
        track.drive = min(max(track.drive, noise * (1e-4 + 0.03 * busy / (busy + noise))), 0.5)
        jumping = max(min(track.jump_rate, _COMMONEST_JUMP) + _RAREST_JUMP, jump)
        for case in range(JUMP):
            lane, chance = CASES * place + case, np.float32(0)
            for before in range(JUMP):
                chance += track.cases[before] * tracks.chances[before, case]
            variance = track.doubt + track.drive * _SURPRISES[case]
            tracks.priors[lane] = track.weight * (1 - jumping) * chance
            tracks.variances[lane], tracks.blurred[lane] = variance, max(variance, blur)
            tracks.unblur[lane] = (max(variance, blur) + noise) / (variance + noise)
        tracks.priors[CASES * place + JUMP] = track.weight * jumping
        for lane in range(CASES * place, CASES * (place + 1)):
            tracks.means[lane], tracks.leanings[lane] = mean, leaning


@inlined
def gaussians(tracks: State) -> tuple[Lanes, Lanes]:
    """Each case's density is height * 2^-((sample - mean) * steepness)^2, or else the profile's."""
    jumps = load(tracks.jumps, 0, LANES)
    inverse = (1 - jumps) / square_root(load(tracks.blurred, 0, LANES))
    height = load(tracks.priors, 0, LANES) * (inverse * (2 * np.pi) ** -0.5 + jumps)
    return maximum(height, 1e-36), minimum(inverse * (LOG2_E / 2) ** 0.5, 1e9)


@inlined
def count_changes(tracks: State, posteriors: Floats) -> None:
    """Learn which case follows which, from the probability of each after the last row."""
    changes, chances = tracks.changes, tracks.chances
    for place in range(tracks.count):
        track = tracks.facts[tracks.first + place]
        for case in range(JUMP):
            lane = CASES * place + case
            if posteriors[lane] > 1e-6:
                gain = 0.003 * posteriors[lane] * track.weight / tracks.priors[lane]
                for before in range(JUMP):
                    changes[before, case] += gain * track.cases[before] * chances[before, case]
    for before in range(JUMP):
        seen = np.float32(0)
        for case in range(JUMP):
            kept = changes[before, case] * np.float32(0.997) + np.float32(1e-20)
            changes[before, case] = kept
            chances[before, case] = kept + np.float32(1e-3) * _FIRST_CHANGES[before, case]
            seen += chances[before, case]
        for case in range(JUMP):
            chances[before, case] /= seen


@inlined
def likeliest(tracks: State) -> int:
    best = tracks.first
    for track in range(tracks.first + 1, tracks.first + tracks.count):
        best = track if tracks.facts[track].weight > tracks.facts[best].weight else best
    return best


@inlined
def note_activity(tracks: State, at: int) -> None:
    """From the track whose vectors are `at`."""
    swing = tracks.vectors[at + MEAN] - tracks.vectors[at + MEAN + SUMMARY - 2]
    tracks.activity += 0.02 * (swing * swing - tracks.vectors[at] - tracks.activity)


@inlined
def rein_in(tracks: State, mean: float, variance: float) -> None:
    """Draw tracks that are less sure than `variance` towards `mean`: a fit need not be stable."""
    vectors, used = tracks.vectors, load(tracks.older, 0, LANES) + load(tracks.newest, 0, LANES)
    for track in range(tracks.first, tracks.first + tracks.count):
        at = vectors_at(track)
        if vectors[at] > variance:
            share = variance / vectors[at]
            for row in range(at, at + MEAN, LANES):
                store(vectors, row, LANES, load(vectors, row, LANES) * share)
            swings = (load(vectors, at + MEAN, LANES) - mean) * np.sqrt(share)
            store(vectors, at + MEAN, LANES, (swings + mean) * used)
