"""Trained decoders as plain arrays, with the code and features that they were trained for.

A model file is a NumPy .npz archive: a JSON `header`, and four arrays for each layer.
"""

import json
import zlib
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.codes.values import numbers
from c3t_stream.decoding.features import feature_width, parse_features
from c3t_stream.errors import C3TError, unknown
from c3t_stream.jit.kernel import Floats
from c3t_stream.jit.simd import LANES
from c3t_stream.limits import SNR, Limit
from c3t_stream.storage import check_format, naming, replacing

MODEL_SIZE = Limit("the size of a model, unpacked", 0, 2**27, "bytes")

BUNDLE = Path(__file__).with_name("bundled")
NETWORKS = ("compact", "paper")

_VERSION = 1
_DEPTHS = {"compact": 3, "paper": 6}
# What zipfile, NumPy and json raise for an archive that is cut short or not one of ours.
_DAMAGE = (BadZipFile, zlib.error, EOFError, KeyError, MemoryError, RuntimeError, ValueError)


@dataclass(frozen=True, eq=False)
class Layer:
    """outputs = exp(log_gains) * (inputs @ weights + biases) + shifts.

    `log_gains` and `shifts` have a row for each of the model's SNRs, and are linear between them.
    """

    weights: Floats
    biases: Floats
    log_gains: Floats
    shifts: Floats

    def at(self, blend: Floats) -> Floats:
        """The plain layer for a blend of the model's SNRs: weights, with biases as a last row."""
        plain = np.vstack([self.weights, self.biases]) * np.exp(blend @ self.log_gains)
        plain[-1] += blend @ self.shifts
        return plain


@dataclass(frozen=True, eq=False)
class Model:
    """A network that estimates the sample, on a scale where its profile spans [-1, 1].

    The `paper` network is a chain of tanh layers. The `compact` one has a hidden ReLU layer, and
    two more that read both it and the features: one scores each cell of the code's path, and one
    guesses the sample for each. Its estimate is the mean of the guesses under a softmax of scores.
    """

    code: Code
    features: tuple[str, ...]
    network: str
    snrs_db: tuple[float, ...]
    layers: tuple[Layer, ...]

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise unknown("network", self.network, NETWORKS)
        if not self.snrs_db or np.any(np.diff(self.snrs_db) <= 0):
            raise C3TError("the SNRs of a model must rise")
        if len(self.layers) != _DEPTHS[self.network]:
            raise C3TError(f"the {self.network} network has {_DEPTHS[self.network]} layers")
        for layer, (inputs, outputs) in zip(self.layers, self._sizes(), strict=True):
            by_snr = (len(self.snrs_db), outputs)
            arrays = vars(layer).values()
            if [array.shape for array in arrays] != [(inputs, outputs), (outputs,), by_snr, by_snr]:
                raise C3TError("the layers of the model do not fit its features or each other")
            if not all(array.dtype == np.float32 and np.isfinite(array).all() for array in arrays):
                raise C3TError("the weights of a model must be finite float32 values")

    def _sizes(self) -> list[tuple[int, int]]:
        """The inputs and outputs that each layer must have."""
        width = feature_width(self.features, self.code.n)
        hidden = [layer.biases.size for layer in self.layers[:-1]]
        if any(units % LANES or not units for units in hidden):
            raise C3TError(f"the width of a layer must be a multiple of {LANES}")
        if self.network == "paper":
            return list(zip([width, *hidden], [*hidden, 1], strict=True))
        units, cells = hidden
        return [(width, units), (width + units, cells), (width + units, cells)]

    def serves(self, snr_db: float) -> bool:
        """Whether it was trained for this SNR. Beyond them, it decodes as at the nearest one."""
        return self.snrs_db[0] <= snr_db <= self.snrs_db[-1]

    def suits(self, code: Code) -> bool:
        """Whether `code` is the one that it was trained for, in whatever units its source reads."""
        return code.mapping == self.code.mapping and _same_shape(code.profile, self.code.profile)

    def layers_at(self, snr_db: float) -> list[Floats]:
        return [layer.at(snr_blend(self.snrs_db, snr_db)) for layer in self.layers]

    def save(self, path: str | Path) -> None:
        header = {
            "format": "c3t-model",
            "version": _VERSION,
            "code": self.code.to_dict(),
            "features": "+".join(self.features),
            "network": self.network,
            "snrs_db": self.snrs_db,
        }
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        for index, layer in enumerate(self.layers):
            arrays |= {f"{name}_{index}": array for name, array in vars(layer).items()}
        with replacing(Path(path)) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            with naming("read", Path(path)), ZipFile(path) as archive:
                MODEL_SIZE.check(sum(member.file_size for member in archive.infolist()))
                header = json.loads(_read_array(archive, "header").tobytes())
                return cls._assembled(check_format(header, "model", _VERSION, "it"), archive)
        except _DAMAGE as error:
            raise C3TError(f"{path} is not a model file, or is damaged: {error}") from error
        except C3TError as error:
            raise C3TError(f"cannot use the model {path}: {error}") from error

    @classmethod
    def _assembled(cls, header: dict[str, Any], archive: ZipFile) -> Self:
        network = str(header["network"])
        layers = tuple(
            Layer(*(_read_array(archive, f"{part.name}_{index}") for part in fields(Layer)))
            for index in range(_DEPTHS.get(network, 0))
        )
        code, features = Code.from_dict(header["code"]), parse_features(str(header["features"]))
        return cls(code, features, network, numbers(header["snrs_db"], "SNRs", SNR), layers)


def snr_blend(snrs_db: tuple[float, ...], snr_db: ArrayLike) -> Floats:
    """The share of each of `snrs_db` in a linear interpolation to `snr_db`."""
    knots = np.arange(len(snrs_db))
    distances = np.subtract.outer(np.interp(np.asarray(snr_db), snrs_db, knots), knots)
    return np.maximum(1 - np.abs(distances), 0).astype(np.float32)


def bundled_path(n: int, profile: str, features: tuple[str, ...]) -> Path:
    return BUNDLE / f"paper-{n}-{profile}-{'+'.join(features)}.npz"


def bundled_model(code: Code, features: tuple[str, ...]) -> Model | None:
    """The model that comes with the package for this code and these features, if one does."""
    paths = sorted(BUNDLE.glob(bundled_path(code.n, "*", features).name))
    return next((model for model in map(_load_once, paths) if model.suits(code)), None)


_load_once = cache(Model.load)


def _read_array(archive: ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _same_shape(first: Profile, second: Profile) -> bool:
    if first.shares != second.shares:
        return False
    return np.allclose(first.spanning(-1, 1).levels, second.spanning(-1, 1).levels, 0, 1e-6)
