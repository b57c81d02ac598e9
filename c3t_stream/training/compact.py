"""The compact network, which serves a whole range of SNRs.

It starts from the code's geometry, as a decoder that takes each cell of the path for a straight
segment. Training adds what that leaves out: curvature, the ends, and the noise of the features.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from c3t_stream.codes.cells import cut, shares_between
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.features import feature_width
from c3t_stream.decoding.models import Layer, Model, snr_blend
from c3t_stream.jit.kernel import Doubles
from c3t_stream.jit.simd import whole_lanes
from c3t_stream.limits import Limit
from c3t_stream.training.examples import EPOCH, Examples

CELLS = Limit("the path of a code that a compact network is trained for", 1, 2**15, "cells")

_SNRS_DB = (-10, 20)
_KNOT_STEP_DB = 5
_FEWEST_CELLS = 32
_SHORT_PATH = 256  # cells
_BANDS = 12  # A batch has one SNR from each of this many bands.
_BATCH = 1500
_LEARNING_RATE = 1e-2


class CompactTraining:
    def __init__(self, code: Code, features: tuple[str, ...], snr_db: float, seed: int) -> None:
        self._code, self._features = code, features
        self._examples = Examples(code, features, seed)
        self._rng = np.random.default_rng([seed, 1])
        low, high = min(_SNRS_DB[0], snr_db), max(_SNRS_DB[1], snr_db)
        knots = np.linspace(low, high, 1 + math.ceil((high - low) / _KNOT_STEP_DB))
        self._snrs_db = tuple(knots.tolist())
        self.network = _Network(code, features, self._snrs_db, self._rng)
        # On a long path an epoch costs more and shows each cell less: fewer and smaller steps.
        self._pace = min(1, _SHORT_PATH / (len(self.network.levels) - 1))
        self.default_epochs = round(1000 * self._pace)

    def epochs(self, count: int, device: torch.device) -> Iterator[None]:
        """Train, and yield after each epoch."""
        network, steps = self.network.to(device), count * (EPOCH // _BATCH)
        optimiser = self._optimiser()
        schedule = LambdaLR(optimiser, lambda k: min(1, (k + 1) / 100) * (1 - k / steps) ** 2)
        usual_errors = None
        for step in range(steps):
            errors, surprise = network.losses(*(part.to(device) for part in self._batch()))
            seen = errors.detach()
            usual_errors = seen if usual_errors is None else usual_errors.lerp(seen, 0.01)
            # Each band counts in decibels. The cross-entropy teaches what is too rare for the
            # squared error to show in one batch: how likely a far fold of the path is.
            loss = (errors / usual_errors).mean() + (0.1 + (1 - step / steps) ** 2) * surprise
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 3.0)
            optimiser.step()
            schedule.step()
            if (step + 1) % (EPOCH // _BATCH) == 0:
                yield

    def _optimiser(self) -> torch.optim.Adam:
        """Adam moves every weight alike, so the more inputs a unit has, the slower they must go."""
        parameters = dict(self.network.named_parameters())
        weights = [parameters.pop(name) for name in list(parameters) if name.endswith("weights")]
        rate = _LEARNING_RATE * self._pace
        slower = {"params": weights, "lr": rate * min(1, 8 / self._code.n)}
        rest = {"params": list(parameters.values()), "lr": rate}
        return torch.optim.Adam([slower, rest], betas=(0.9, 0.99), fused=True)

    def _batch(self) -> tuple[Tensor, ...]:
        places = (np.arange(_BANDS) + self._rng.random(_BANDS)) / _BANDS
        snrs_db = np.interp(places, (0, 1), (self._snrs_db[0], self._snrs_db[-1]))
        features, samples = self._examples.draw(snrs_db.tolist(), _BATCH // _BANDS)
        blends = snr_blend(self._snrs_db, snrs_db)[:, None]
        return tuple(map(torch.from_numpy, (features, blends, samples)))

    def model(self) -> Model:
        return Model(self._code, self._features, "compact", self._snrs_db, self.network.layers())


class _Layer(nn.Module):
    """The trainable form of `Layer`."""

    def __init__(self, weights: Doubles, biases: Doubles, gains: Doubles, shifts: Doubles) -> None:
        super().__init__()
        gains, shifts = np.broadcast_arrays(gains, shifts, biases)[:2]
        self.weights, self.biases, self.log_gains, self.shifts = (
            nn.Parameter(torch.tensor(np.array(values), dtype=torch.float32))
            for values in (weights, biases, np.log(gains), shifts)
        )

    def forward(self, inputs: Tensor, blends: Tensor) -> Tensor:
        plain = nn.functional.linear(inputs, self.weights.T, self.biases)
        return torch.addcmul(blends @ self.shifts, plain, (blends @ self.log_gains).exp())

    def frozen(self, gain: Tensor | float = 1.0, shift: Tensor | float = 0.0) -> Layer:
        shifts = self.shifts * gain + shift
        parts = (self.weights * gain, self.biases * gain, self.log_gains, shifts)
        return Layer(*(part.detach().cpu().numpy().copy() for part in parts))


class _Network(nn.Module):
    levels: Tensor

    def __init__(
        self,
        code: Code,
        features: tuple[str, ...],
        snrs_db: tuple[float, ...],
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        edges = _cell_edges(code)
        levels = code.profile.spanning(-1, 1).unstretch(edges)
        self.register_buffer("levels", torch.tensor(levels, dtype=torch.float32))
        n, width, cells = code.n, feature_width(features, code.n), len(edges) - 1
        units = whole_lanes(8 * n if features == ("ao",) else min(2 * n, 64))

        variances = np.array([[noise_variance(snr_db, n)] for snr_db in snrs_db])
        spread = units**-0.5
        hidden = rng.normal(0, spread, (width, units)), rng.normal(0, spread / 2, units)
        self.hidden = _Layer(*hidden, np.ones_like(variances), np.zeros(units))

        middles, halves, shares = _segments(code, edges)
        reach = np.linalg.norm(halves, axis=1) + 1e-9
        along = halves / reach[:, None]
        scoring, guessing = np.zeros((2, width + units, cells))
        # Angles are no point of the channel's space, so with them alone it starts from nothing.
        is_point = features != ("ao",)
        if is_point:
            scoring[:n], guessing[:n] = middles.T, along.T
        closeness = -(1 + np.sum(middles**2, axis=1)) / 2 * is_point
        # Blurring smooths the joints between cells, but would merge the close folds of a long path.
        blur = np.average(reach**2, weights=shares) / 2 if cells <= _SHORT_PATH else 0
        self.scores = _Layer(scoring, closeness, 1 / (variances + blur), np.log(shares * cells))
        start = -np.sum(middles * along, axis=1) * is_point
        self.offsets = _Layer(guessing, start, reach / (reach**2 + 3 * variances), np.zeros(cells))

    def losses(self, features: Tensor, blends: Tensor, samples: Tensor) -> tuple[Tensor, Tensor]:
        """The mean squared error at each SNR, and the cross-entropy of the cell that was sent."""
        inputs = torch.cat([features, self.hidden(features, blends).relu()], -1)
        log_chances = self.scores(inputs, blends).log_softmax(-1)
        middles, halves = self._cells()
        guesses = torch.addcmul(middles, halves, self.offsets(inputs, blends))
        # The floor keeps the gradients clear of subnormal numbers, which are slow.
        estimates = (log_chances.clamp(min=-30).exp() * guesses).sum(-1)
        sent = torch.bucketize(samples, self.levels[1:-1])[..., None]
        return (estimates - samples).square().mean(-1), -log_chances.gather(-1, sent).mean()

    def _cells(self) -> tuple[Tensor, Tensor]:
        halves = self.levels.diff() / 2
        return self.levels[:-1] + halves, halves

    def layers(self) -> tuple[Layer, ...]:
        middles, halves = self._cells()
        return self.hidden.frozen(), self.scores.frozen(), self.offsets.frozen(halves, middles)


def _cell_edges(code: Code) -> Doubles:
    """Positions that cut the path as finely as its encoder does, into whole lanes of cells."""
    pieces = np.union1d(code.mapping.breaks.round(12), code.profile.positions.round(12))
    fine = cut(code.mapping, code.profile).edges
    needed = np.histogram((fine[:-1] + fine[1:]) / 2, pieces)[0].clip(1)
    parts = needed.copy()
    CELLS.check(int(needed.sum()))
    for _ in range(max(_FEWEST_CELLS, whole_lanes(needed.sum())) - needed.sum()):
        parts[np.argmax(np.diff(pieces) / parts)] += 1
    firsts = np.cumsum(np.append(0, parts))
    return np.interp(np.arange(firsts[-1] + 1), firsts, pieces)


def _segments(code: Code, edges: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Each cell's middle point, the vector from there to its end, and its prior probability."""
    middles, quarters = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / 4
    halves = code.mapping.points(middles + quarters) - code.mapping.points(middles - quarters)
    shares = np.maximum(shares_between(code.profile, edges), 1e-12)
    return code.mapping.points(middles), halves, shares
