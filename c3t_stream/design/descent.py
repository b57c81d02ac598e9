"""Stochastic gradient descent on the real squared error of the posterior mean."""

import math
from collections.abc import Callable

import numpy as np

from c3t_stream.codes.curve import Curve
from c3t_stream.design.score import stretched_noise
from c3t_stream.jit.kernel import Doubles

_STEPS = 250
_BATCH = 2000
_LEARNING_RATE = 0.02
_NUDGE = 1e-6


def descend(
    curve_at: Callable[[Doubles], Curve],
    vector: Doubles,
    variances: Doubles,
    rng: np.random.Generator,
) -> Curve:
    """Adam on the squared error over the noise variance, with each of `variances` in turn."""
    length = curve_at(vector).length
    momentum, scale = np.zeros(len(vector)), np.zeros(len(vector))
    for step in range(1, _STEPS + 1):
        variance = variances[step % len(variances)]
        count = 24 + math.ceil(length / math.sqrt(variance))
        positions = (np.arange(count) + 0.5) * 2 / count - 1
        points = curve_at(vector).points(positions)
        pulls = _pulls(points, positions, variance, rng) / variance
        nudged = (
            curve_at(near).points(positions) for near in vector + _NUDGE * np.eye(len(vector))
        )
        gradient = np.array([np.vdot(pulls, moved - points) / _NUDGE for moved in nudged])
        momentum += 0.2 * (gradient - momentum)
        scale += (gradient**2 - scale) / min(step, 50)
        vector = vector - _LEARNING_RATE * (1 - step / _STEPS) * momentum / np.sqrt(scale + 1e-12)
    return curve_at(vector)


def _pulls(
    points: Doubles, positions: Doubles, variance: float, rng: np.random.Generator
) -> Doubles:
    """The gradient of the squared error with respect to each point of the path.

    The decoder is optimal, so its own change does not count. Its estimate moves with the received
    row by the posterior covariance of position and point, over the noise variance.
    """
    path, places = points.astype(np.float32), positions.astype(np.float32)[:, None]
    noise, weights = stretched_noise(rng, _BATCH, path.shape[1])
    received = path[rng.integers(len(path), size=_BATCH)] + math.sqrt(variance) * noise
    logs = (path @ received.T - np.sum(path**2, axis=1)[:, None] / 2) / np.float32(variance)
    posterior = np.exp(np.maximum(logs - logs.max(axis=0), -25))
    posterior /= posterior.sum(axis=0)
    leverage = posterior * (places - places.T @ posterior)
    weighted = leverage * weights.astype(np.float32)
    return -2 / variance * (weighted @ (leverage.T @ path)) / _BATCH
