"""A profile fitted to a recording."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes.profiles import LEVEL, Profile
from c3t_stream.errors import C3TError
from c3t_stream.files import open_reader
from c3t_stream.jit.kernel import Doubles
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
) -> Profile:
    """The stretch and prior for samples like these: a file, an array, or any number of arrays.

    `column` chooses among the columns or channels of a file.

    >>> readings = np.random.default_rng(0).normal(20, 3, 10_000)
    >>> round(fit_profile(readings).variance ** 0.5)
    3
    """
    samples, low, high = _survey(_parts(recording, column))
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


def _parts(recording: Any, column: str | None) -> Iterator[Any]:
    if isinstance(recording, str | Path):
        with open_reader(recording, column) as reader:
            yield from reader
        for warning in reader.warnings:
            logging.getLogger("c3t_stream").warning("%s", warning)
    elif column is not None:
        raise C3TError("a column can be chosen only from a file")
    elif hasattr(recording, "__array__") or not isinstance(recording, Iterable):
        yield recording
    else:
        is_flat = isinstance(recording, Sequence) and len(recording) and np.isscalar(recording[0])
        yield from [recording] if is_flat else recording


def _survey(recording: Iterable[ArrayLike]) -> tuple[Doubles, float, float]:
    """An even draw from the finite samples, in bounded memory, and the extremes of them all."""
    rng, chance = np.random.default_rng(0), 1.0
    kept: list[Doubles] = []
    count, held, low, high = 0, 0, np.inf, -np.inf
    for part in recording:
        if np.iscomplexobj(part):
            raise C3TError("cannot fit a profile to complex samples")
        try:
            values = np.asarray(part, np.float32).astype(float).ravel()
        except (TypeError, ValueError) as error:
            raise C3TError(f"a profile is fitted to numbers: {error}") from None
        values = values[np.isfinite(values)]
        count += len(values)
        low, high = values.min(initial=low), values.max(initial=high)
        kept.append(values[rng.random(len(values)) < chance])
        held += len(kept[-1])
        while held > _KEPT:
            kept, chance = [np.concatenate(kept)[rng.random(held) < 0.5]], chance / 2
            held = len(kept[0])
    RECORDING.check(count)
    return np.concatenate(kept), LEVEL.check(float(low)), LEVEL.check(float(high))
