"""Training a decoder and testing it. This module imports without PyTorch, unlike its fellows."""

import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from c3t_stream.blocks.coding import as_code
from c3t_stream.codes.code import Code
from c3t_stream.decoding.exact import MMSE
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.models import Model
from c3t_stream.errors import C3TError
from c3t_stream.sweeps.point import Point, Rule

_TEST_SAMPLES = 200_000
_SUMMARY = """\
the {network} network, {weights:,} weights, trained in {seconds} s on {device}.
It serves the code {code} with n = {n}, the {profile} profile and the features {features}.
SDR at {snr_db:g} dB: {sdr_db:.2f} dB, where the exact decoder gives {exact_sdr_db:.2f} dB."""


@dataclass(frozen=True, repr=False)
class TrainedDecoder:
    """A network, and its SDR at `snr_db` beside that of the exact decoder on the same features."""

    code: str
    n: int
    profile: str
    features: str
    network: str
    weights: int
    device: str
    seconds: float
    snr_db: float
    sdr_db: float
    exact_sdr_db: float
    _model: Model

    def save(self, path: str | Path) -> None:
        """Write the model file, whose path is then a `decoder` wherever one is chosen."""
        self._model.save(Path(path))

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)[:-1]}

    def __repr__(self) -> str:
        return _SUMMARY.format_map(self.to_dict())


def train_decoder(
    code: Code | str | Path,
    features: str | None = None,
    *,
    network: str = "compact",
    snr_db: float = 10.0,
    epochs: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> TrainedDecoder:
    """Train a network for `code` with PyTorch. `progress` hears of each epoch.

    The "compact" network learns every SNR from -10 to +20 dB, and the "paper" one `snr_db` alone.
    """
    if find_spec("torch") is None:
        raise C3TError("training needs PyTorch: install c3t-stream's `train` extra, or torch")
    from c3t_stream.training.decoders import best_device, train

    code = as_code(code)
    start = time.monotonic()
    model = train(
        code, features, network=network, snr_db=snr_db, epochs=epochs, seed=seed, progress=progress
    )
    seconds = time.monotonic() - start
    seen, rule = "+".join(model.features), Rule(samples=_TEST_SAMPLES, seed=seed)
    sdr_db, exact_sdr_db = (
        Point(code, decoder, snr_db).measure(rule).sdr_db
        for decoder in (MLP(model, code, snr_db), MMSE(code, snr_db, seen))
    )
    return TrainedDecoder(
        code=code.name,
        n=code.n,
        profile=code.profile.name,
        features=seen,
        network=network,
        weights=sum(layer.weights.size for layer in model.layers),
        device=best_device().type,
        seconds=round(seconds, 1),
        snr_db=snr_db,
        sdr_db=sdr_db,
        exact_sdr_db=exact_sdr_db,
        _model=model,
    )
