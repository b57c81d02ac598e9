"""The predictive decoder: the steps for one row, and the choice between memory and none."""

from typing import Any

import numpy as np

from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.features import parse_features
from c3t_stream.decoding.predictive.echoes import new_echoes, remember, revise, write_echoes
from c3t_stream.decoding.predictive.folds import (
    keep_priors,
    new_folds,
    posterior_mean,
    weigh_folds,
)
from c3t_stream.decoding.predictive.model import (
    ECHO,
    PAST,
    RECENT,
    SUMMARY,
    learn,
    new_model,
    predict,
)
from c3t_stream.decoding.predictive.nodes import cell_at, node_tables, scaled, weigh_nodes
from c3t_stream.decoding.predictive.tracks import (
    MEAN,
    TRACKS,
    count_changes,
    foresee,
    likeliest,
    new_tracks,
    note_activity,
    rein_in,
    vectors_at,
)
from c3t_stream.decoding.predictive.update import new_terms, update_tracks
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.jit.simd import LANES, fill, inlined, largest, load, store, total
from c3t_stream.jit.state import State

_LONGEST_ODDS = 1e10  # Beyond these the other side would take too long to win.
_SWAMPING = 0.7
_SLOW = 4096  # Samples over which the signal's mean and variance are taken.
# After so many lost samples nothing is left to predict, and a decoder need not be stepped further.
HORIZON = 4096


class Predictive(Decoder):
    """The posterior mean given this row and all earlier ones, under a model learnt on the way.

    Each call of the decoder starts afresh, while one `kernel()` remembers from call to call. A row
    that is not finite counts as lost, and gives the prediction.

    >>> code, tone = Code.paper(n=8), 0.5 * np.sin(0.05 * np.arange(5000))
    >>> received = code.encode(tone) + np.random.default_rng(0).normal(0, 8**-0.5, (5000, 8))
    >>> print(np.abs(Predictive(code, snr_db=0)(received) - tone)[-1000:].max() < 0.05)
    True
    """

    name = "predictive"
    has_memory = True

    def __init__(self, code: Code, snr_db: float, features: str = "raw") -> None:
        self.code = code
        self.features = parse_features(features)
        self._variance = noise_variance(snr_db, code.n)
        if self.features != ("raw",):
            _ = code.curve  # refuses a code that has no angles

    def kernel(self) -> Kernel:
        profile = self.code.profile
        low, high = profile.levels[0], profile.levels[-1]
        constants = State(
            nodes=node_tables(self.code, self._variance, "raw" not in self.features),
            middle=(high + low) / 2,
            half=(high - low) / 2,
            usual_misfit=self.code.n * self._variance,
            rare_misfit=1 + 6 / self.code.n**0.5 + 28 / self.code.n,  # Times the usual: 1 in 10^7.
            prior_mean=np.float32(scaled(profile, np.array(profile.mean))),
        )
        state = State(
            tracks=new_tracks(),
            folds=new_folds(),
            terms=new_terms(),
            model=new_model(),
            echoes=new_echoes(),
            odds=1.0,  # That the tracks foresee the signal better than the profile does.
            misfit=0.0,  # Its recent mean, which tells the noise where the SNR given is wrong.
            received=0,
            missed=0,  # Rows lost since the last that came.
            drift=0.0,  # The variance of all innovations since then.
            mean=0.0,
            variance=0.0,
        )
        return Kernel(_decode, self.code.n, 1, constants=constants, state=state)


def pass_over(kernel: Kernel, count: int) -> None:
    """Tell a kernel of lost rows that it was not given, since they lay beyond the HORIZON."""
    kernel.state.missed = min(kernel.state.missed + count, 2**40)


@inlined
def _decode(rows: Floats, out: Floats, constants: State, state: State) -> None:
    nodes, tracks, folds, model = constants.nodes, state.tracks, state.folds, state.model
    for row in range(len(rows)):
        store(model.inputs, PAST, SUMMARY, fill(0))
        write_echoes(state.echoes, model.inputs, ECHO)
        finite = weigh_nodes(rows, row, nodes)
        heard = finite and not _is_swamped(constants, state)
        # Anything may have happened before the first row, and a little during a gap.
        jump = min(1e-5 * state.missed, 0.5) if state.received else 1 - 1e-6
        foresee(tracks, nodes, model.weights, predict(model.weights, 0, model), jump * heard)
        if heard:
            weigh_folds(folds, tracks, nodes)
        else:
            keep_priors(folds, tracks)
        estimate = min(max(posterior_mean(folds, tracks), np.float32(-1)), np.float32(1))
        noise = nodes.noises[cell_at(nodes, estimate)]
        correction, error, spread = np.float32(0), np.float32(0), np.float32(1)
        if heard:
            correction, error, spread = _learn(state, estimate, noise)
        update_tracks(tracks, folds, state.terms, noise)
        track = likeliest(tracks)
        best = vectors_at(track)
        remember(state.echoes, estimate, correction, error, spread)
        revise(state.echoes, RECENT - 1, tracks.vectors[best + MEAN + RECENT - 1])
        if heard:
            note_activity(tracks, best)
            _note_row(state, estimate)
        else:
            rein_in(tracks, state.mean, 2 * state.variance + noise)
            estimate = _note_gap(state, estimate, tracks.facts[track].drive)
        alone = nodes.mean if finite else constants.prior_mean
        mixed = estimate + (np.float64(alone) - estimate) / (1 + state.odds)
        out[row, 0] = constants.middle + constants.half * mixed


@inlined
def _is_swamped(constants: State, state: State) -> bool:
    """Whether the row is in a burst of noise as strong as a codeword, and so as good as lost."""
    misfit = constants.nodes.misfit
    limit = max(constants.rare_misfit * max(constants.usual_misfit, state.misfit), _SWAMPING)
    state.misfit += 0.005 * (min(misfit, limit) - state.misfit)
    return misfit > limit


@inlined
def _learn(state: State, estimate: float, noise: float) -> tuple[np.float32, ...]:
    """Teach the predictor, as if the row were one linear measurement that pulls as hard.

    Return what the long filter needs: the part of the sample that the short past did not foresee,
    the filter's own error, and the variance of that.
    """
    tracks, folds, model = state.tracks, state.folds, state.model
    count_changes(tracks, folds.posteriors)
    usual = 1 - load(tracks.jumps, 0, LANES)
    precisions = load(folds.posteriors, 0, LANES) / (load(tracks.variances, 0, LANES) + noise)
    precisions = (precisions + 1e-30) * usual
    precision, summary = total(precisions), fill(0)
    pulls, coupling = load(folds.pulls, 0, LANES) * usual, fill(0)
    for place in range(tracks.count):
        own = load(tracks.own_lanes, place * LANES, LANES)
        past = load(tracks.vectors, vectors_at(tracks.first + place) + MEAN, LANES)
        summary += past * (total(precisions * own) / precision)
        coupling += past * total(pulls * own)
    store(model.inputs, PAST, SUMMARY, summary)
    if tracks.count > 1:
        coupling += load(model.coupling, 0, LANES) - summary * total(pulls)
        store(model.coupling, 0, LANES, coupling)
    error = total(pulls) / precision
    foreseen = total(precisions * load(tracks.means, 0, LANES)) / precision
    filtered = model.inputs[ECHO]
    used = model.weights[ECHO] * filtered
    correction = estimate - foreseen + used * max(1 - noise * precision, np.float32(0))
    doubt = 1 - largest(load(folds.weights, 0, TRACKS)) / folds.evidence
    learn(model, foreseen + error, precision, doubt)
    return np.float32(correction), np.float32(error + used - filtered), np.float32(1 / precision)


@inlined
def _note_gap(state: State, prediction: float, drive: float) -> Any:
    """The prediction fades into the signal's mean: a fit for one step ahead knows no better."""
    state.missed, state.drift = state.missed + 1, state.drift + drive
    lapse = state.drift / (4 * state.variance + 1e-30)
    return np.float32(state.mean + (prediction - state.mean) / (1 + lapse * lapse))


@inlined
def _note_row(state: State, estimate: float) -> None:
    odds = state.odds * state.folds.evidence
    state.odds = min(max(odds, 1 / _LONGEST_ODDS), _LONGEST_ODDS)
    state.received, state.missed, state.drift = state.received + 1, 0, 0.0
    swing, rate = estimate - state.mean, 1 / min(state.received, _SLOW)
    state.mean += rate * swing
    state.variance += rate * ((1 - rate) * swing * swing - state.variance)
