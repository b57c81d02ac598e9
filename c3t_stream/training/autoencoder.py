"""The paper's last experiment: an encoder and a decoder that learn together, through the noise."""

import math
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.codes.mapping import Mapping
from c3t_stream.jit.kernel import Doubles

_BATCH = 512
_LEARNING_RATE = 3e-3
# Units this sharp, spread over the source's range, let a random encoder start with folds.
_SHARPNESS = 4.0


@dataclass(frozen=True)
class LearntPath(Mapping):
    """An encoder network as a mapping, so that the exact decoders can judge it."""

    family: ClassVar[str] = "learnt"

    network: nn.Sequential

    @property
    def n(self) -> int:
        return self.shape(np.zeros(1)).shape[1]

    def shape(self, positions: Doubles) -> Doubles:
        return self.network(torch.tensor(positions)[:, None]).detach().numpy()


class Autoencoder:
    """Two fully connected networks, from random weights, at unit mean power."""

    def __init__(self, n: int, snr_db: float, seed: int) -> None:
        self._deviation = math.sqrt(noise_variance(snr_db, n))
        torch.manual_seed(seed)
        first = nn.Linear(1, 64)
        with torch.no_grad():
            first.weight.normal_(0, _SHARPNESS)
            first.bias.uniform_(-1, 1).mul_(first.weight[:, 0])
        self._encoder = nn.Sequential(
            first, nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, n)
        )
        self._decoder = nn.Sequential(
            nn.Linear(n, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, 1)
        )

    def imitate(self, code: Code, steps: int) -> None:
        """Fit the encoder to `code`, and then the decoder to that encoder."""

        def misfit(samples: Tensor) -> Tensor:
            wanted = torch.from_numpy(code.encode(samples.numpy()))
            return nn.functional.mse_loss(self._encoder(samples), wanted)

        _descend(misfit, self._encoder.parameters(), steps)
        _descend(self._distortion, self._decoder.parameters(), steps)

    def train(self, steps: int) -> None:
        both = [*self._encoder.parameters(), *self._decoder.parameters()]
        _descend(self._distortion, both, steps)

    def sdr_db(self, samples: int) -> float:
        """With its own decoder, on fresh noise."""
        with torch.no_grad():
            errors = [self._distortion(_spread_samples()) for _ in range(0, samples, _BATCH)]
        return -10 * math.log10(3 * torch.stack(errors).mean())

    def code(self) -> Code:
        return Code(LearntPath(deepcopy(self._encoder).double()), name="autoencoder")

    def _distortion(self, samples: Tensor) -> Tensor:
        shape = self._encoder(samples)
        sent = shape / shape.square().sum(1).mean().sqrt()
        received = sent + self._deviation * torch.randn_like(sent)
        return nn.functional.mse_loss(self._decoder(received), samples)


def _spread_samples() -> Tensor:
    """One from each equal part of [-1, 1], so that a batch's power is the source's."""
    return ((torch.arange(_BATCH) + torch.rand(_BATCH)) * (2 / _BATCH) - 1)[:, None]


def _descend(loss: Callable[[Tensor], Tensor], parameters: Iterable[Tensor], steps: int) -> None:
    optimiser = torch.optim.Adam(parameters, _LEARNING_RATE, fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(step / 200, 1 - step / steps)
        optimiser.zero_grad()
        loss(_spread_samples()).backward()
        optimiser.step()
