"""Sources with memory, for sweeps and designs: a recording, or a Gauss-Markov process."""

import hashlib
import logging
import math
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.blocks.file_sources import FileSource
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import LEVEL, Profile, round_range
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Floats
from c3t_stream.labels import Label
from c3t_stream.limits import Limit

CORRELATION = Limit("the correlation of a Gauss-Markov source", -0.9999, 0.9999)
RECORDING = Limit("the length of a recording for a sweep or a design", 200, 2**22, "samples")

AnyRecording = str | Path | FileSource | ArrayLike

_GAUSS_MARKOV = "gauss-markov"
_DEVIATION = 0.25
_RUN = 2**17
_log = logging.getLogger("c3t_stream")


class Signal(ABC):
    """One channel. A sweep sends one `run` of it after another, each with fresh noise."""

    name: str
    profile: Profile  # For a code that has none of its own.
    mean: float
    variance: float

    def suited(self, code: Code, profile: object) -> Code:
        """The code with this source's profile, unless it has its own or `profile` gave it one."""
        if len(code.channels) > 1:
            raise C3TError(f"one channel of {self.name} is used, so give one profile")
        is_free = profile is None and code.profile == Profile.uniform()
        return code.with_profile(self.profile) if is_free else code

    @abstractmethod
    def run(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def autocovariance(self, lags: int) -> Doubles:
        """At lags from 0 up to `lags`, which it excludes."""

    @abstractmethod
    def power(self, code: Code) -> float:
        """The mean energy of its codewords."""

    @property
    @abstractmethod
    def longest_filter(self) -> int:
        """The most taps that can be fitted to its autocovariance without learning it by heart."""

    @property
    @abstractmethod
    def fingerprint(self) -> str: ...


@dataclass(frozen=True)
class GaussMarkov(Signal):
    """s[k] = correlation * s[k - 1] + white Gaussian noise, with a deviation of 0.25."""

    correlation: float
    length: int = _RUN

    profile = Profile.uniform()
    mean, variance = 0.0, _DEVIATION**2

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{_GAUSS_MARKOV}:{self.correlation:g}"

    def run(self, rng: np.random.Generator) -> Floats:
        from scipy.signal import lfilter

        innovations = _DEVIATION * rng.standard_normal(self.length)
        innovations[1:] *= math.sqrt(1 - self.correlation**2)
        return lfilter([1], [1, -self.correlation], innovations).astype(np.float32)

    def autocovariance(self, lags: int) -> Doubles:
        return self.variance * self.correlation ** np.arange(lags)

    def power(self, code: Code) -> float:
        deviations = np.linspace(-5, 5, 20_001)
        return _power(code, _DEVIATION * deviations, np.exp(-(deviations**2) / 2))

    @property
    def longest_filter(self) -> int:
        return 2048

    @property
    def fingerprint(self) -> str:
        return repr(self)


class Recording(Signal):
    def __init__(self, samples: Floats, name: str, sound: bool = False) -> None:
        self.samples, self.name = samples, name
        low, high = (LEVEL.check(float(each)) for each in (samples.min(), samples.max()))
        if low == high:
            raise C3TError(f"every sample of {name} is {low:g}, so it has no SDR")
        self.mean, self.variance = float(samples.mean(dtype=float)), float(samples.var(dtype=float))
        self.profile = Profile.audio() if sound else Profile.uniform()
        if not sound and not -1 <= low < high <= 1:
            self.profile = self.profile.spanning(*round_range(low, high))

    def run(self, rng: np.random.Generator) -> Floats:
        return self.samples

    def autocovariance(self, lags: int) -> Doubles:
        size = 2 ** math.ceil(math.log2(len(self.samples) + lags))
        spectrum = np.abs(np.fft.rfft(self.samples.astype(float) - self.mean, size)) ** 2
        return np.fft.irfft(spectrum)[:lags] / len(self.samples)

    def power(self, code: Code) -> float:
        return _power(code, self.samples[:: len(self.samples) // 2**17 + 1 | 1])

    @property
    def longest_filter(self) -> int:
        return min(max(len(self.samples) // 50, 8), 2048)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.samples.tobytes()).hexdigest()


def _power(code: Code, samples: ArrayLike, weights: Doubles | None = None) -> float:
    energies = np.square(code.encode(samples)).sum(axis=1, dtype=float)
    return float(np.average(energies, weights=weights))


def choose_signal(source: AnyRecording, most: int) -> Signal:
    """A recording or `gauss-markov:CORRELATION`, with runs of at most `most` samples."""
    kind, _, correlation = source.partition(":") if isinstance(source, str) else ("", "", "")
    if kind != _GAUSS_MARKOV or os.path.exists(str(source)):  # noqa: PTH110
        return load_recording(source, most)
    try:
        return GaussMarkov(CORRELATION.check(float(correlation)), min(most, _RUN))
    except ValueError:
        raise C3TError(f"write a source as {_GAUSS_MARKOV}:0.99, not as {source!s}") from None


def load_recording(source: AnyRecording, most: int = int(RECORDING.high)) -> Recording:
    """The finite samples at the start of its first channel."""
    most = min(most, int(RECORDING.high))
    source = FileSource(source) if isinstance(source, str | Path) else source
    if isinstance(source, FileSource):
        name, (values, sound) = str(source.path), _read(source, most + 1)
    else:
        name, values, sound = "the array", source, False
    if np.iscomplexobj(values):
        raise C3TError(f"{name} holds complex samples, and a link sends real ones")
    try:
        samples = np.atleast_1d(np.asarray(values, np.float32))
    except (TypeError, ValueError) as error:
        raise C3TError(f"a recording is a file or an array of numbers: {error}") from None
    if samples.ndim > 2:
        raise C3TError(f"{name} has {samples.ndim} dimensions: a row is one sample")
    if samples.ndim == 2:
        if samples.shape[1] != 1:
            _log.warning("%s has %d channels, and only the first is used", name, samples.shape[1])
        samples = samples[:, :1].ravel()
    if len(samples) > most:
        _log.warning("only the first %s samples of %s are used", f"{most:,}", name)
    finite = samples[:most][np.isfinite(samples[:most])]
    if left_out := len(samples[:most]) - len(finite):
        _log.warning("%s samples of %s are not finite, and are left out", f"{left_out:,}", name)
    RECORDING.check(len(finite))
    return Recording(finite, name, sound)


def _read(source: FileSource, most: int) -> tuple[Any, bool]:
    parts: list[Any] = []
    most, count = min(most, source.samples or most), 0
    with source.open() as reader:
        while count < most and (items := reader.read(2**16)) is not None:
            parts.append(items[:, 0].copy() if items.ndim > 1 else items)
            count += len(items)
    for warning in reader.warnings:
        _log.warning("%s", warning)
    if (width := reader.contents.width) > 1:
        _log.warning("only the first of %d channels is used: see --column", width)
    return np.concatenate(parts or [[]])[:most], bool(reader.contents.labels.get(Label.SOUND))
