"""A profile fitted to a recording."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes.profiles import CHANNELS, LEVEL, Profile, round_range
from c3t_stream.errors import C3TError, within
from c3t_stream.files import open_reader
from c3t_stream.files.tables.dialect import Hints
from c3t_stream.jit.kernel import Doubles
from c3t_stream.labels import Label
from c3t_stream.limits import Limit

RECORDING = Limit("the number of finite samples in a recording to fit", 100, 10**15)

_KEPT = 2**20
_INTERVALS = 64
# The next recording will differ: leave room beyond both extremes, and rule no value out.
_HEADROOM = 0.05
_DOUBT = 0.002


def fit_profile(
    recording: str | Path | ArrayLike | Iterable[ArrayLike],
    name: str = "fitted",
    *,
    column: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    first_row: int | None = None,
) -> Profile:
    """The stretch and prior for samples like these: a file, an array, or any number of arrays.

    Each column gets a profile of its own. The channels of a sound file share one, unless `column`
    chooses them. The keywords are those of `FileSource`.

    >>> readings = np.random.default_rng(0).normal(20, 3, 10_000)
    >>> round(fit_profile(readings).variance ** 0.5)
    3
    """
    surveys: list[_Survey] = []
    for part in _parts(recording, column, Hints(separator, decimal, first_row)):
        values = _columns_of(part)
        width = CHANNELS.check(len(values))
        surveys = surveys or [_Survey(_KEPT // width) for _ in range(width)]
        if width != len(surveys):
            raise C3TError("the parts of a recording must all have the same number of channels")
        for survey, channel in zip(surveys, values, strict=True):
            survey.add(channel)
    if len(surveys) <= 1:
        return _fitted(surveys[0] if surveys else _Survey(0), name)
    profiles = []
    for number, survey in enumerate(surveys, 1):
        with within(f"channel {number}"):
            if survey.low == survey.high:  # It need not keep the others from their profiles.
                profiles.append(Profile.uniform().spanning(*round_range(survey.low, survey.high)))
            else:
                profiles.append(_fitted(survey, name))
    return Profile.per_channel(profiles)


class _Survey:
    """An even draw of at most `most` of the finite samples, and the extremes of them all."""

    def __init__(self, most: int) -> None:
        self.kept: list[Doubles] = []
        self.count, self.low, self.high = 0, np.inf, -np.inf
        self._most, self._held, self._chance, self._rng = most, 0, 1.0, np.random.default_rng(0)

    def add(self, values: Doubles) -> None:
        values = values[np.isfinite(values)]
        self.count += len(values)
        self.low = float(values.min(initial=self.low))
        self.high = float(values.max(initial=self.high))
        self.kept.append(values[self._rng.random(len(values)) < self._chance])
        self._held += len(self.kept[-1])
        while self._held > self._most:
            self.kept = [np.concatenate(self.kept)[self._rng.random(self._held) < 0.5]]
            self._held, self._chance = len(self.kept[0]), self._chance / 2


def _fitted(survey: _Survey, name: str) -> Profile:
    RECORDING.check(survey.count)
    samples = np.concatenate(survey.kept)
    low, high = LEVEL.check(survey.low), LEVEL.check(survey.high)
    if low == high:
        raise C3TError(f"cannot fit a profile to a recording whose every sample is {low:g}")
    # A coarse converter's reading stands for its whole step, not for a spike in the density.
    gaps = np.diff(np.unique(samples))
    step = float(np.median(gaps)) if len(gaps) else 0.0
    samples += step * np.random.default_rng(0).uniform(-0.5, 0.5, len(samples))
    room = _HEADROOM * (high - low) + step / 2
    low, high = low - room, high + room

    def shares(edges: Doubles) -> Doubles:
        seen = np.histogram(samples, edges)[0] / len(samples)
        return (1 - _DOUBT) * seen + _DOUBT * np.diff(edges) / (high - low)

    quantiles = np.quantile(samples, np.linspace(0, 1, min(len(samples) // 20, 512)))
    edges = np.union1d(quantiles, np.linspace(low, high, 33))
    # Against small errors the best stretch has a slope of the density's cube root.
    path = np.cumsum(np.append(0, np.cbrt(shares(edges) * np.diff(edges) ** 2)))
    levels = np.interp(np.linspace(0, path[-1], _INTERVALS + 1), path, edges)
    levels = np.unique(levels.astype(np.float32)).astype(float)
    return Profile(tuple(levels), tuple(shares(levels)), name)


def _parts(recording: Any, column: str | None, hints: Hints) -> Iterator[Any]:
    if isinstance(recording, str | Path):
        with open_reader(recording, column, hints=hints) as reader:
            is_pooled = column is None and Label.SOUND in reader.contents.labels
            yield from (items.ravel() if is_pooled else items for items in reader)
        for warning in reader.warnings:
            logging.getLogger("c3t_stream").warning("%s", warning)
    elif column is not None or hints != Hints():
        raise C3TError("a column can be chosen only from a file")
    elif hasattr(recording, "__array__") or not isinstance(recording, Iterable):
        yield recording
    else:
        is_flat = isinstance(recording, Sequence) and len(recording) and np.isscalar(recording[0])
        yield from [recording] if is_flat else recording


def _columns_of(part: ArrayLike) -> Doubles:
    """One row for each channel."""
    try:
        if np.iscomplexobj(part):
            raise C3TError("cannot fit a profile to complex samples")
        values = np.asarray(part, np.float32).astype(float)
    except (TypeError, ValueError) as error:
        raise C3TError(f"a profile is fitted to numbers: {error}") from None
    return values.T if values.ndim == 2 else values.reshape(1, -1)
