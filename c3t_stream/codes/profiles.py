"""What a source looks like: the encoder's stretching function and the decoder's prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes.values import numbers, printable_name
from c3t_stream.errors import C3TError, within
from c3t_stream.jit.kernel import Doubles, Floats
from c3t_stream.limits import Limit
from c3t_stream.storage import read_document, write_document

LEVEL = Limit("a level of a profile", -1e15, 1e15)
SHARE = Limit("the share of an interval of a profile", 1e-12, 1)
INTERVALS = Limit("the size of a profile", 1, 1024, "intervals")
CHANNELS = Limit("the number of channels that have a profile each", 1, 1024)

_VERSION = 2  # Which may hold a profile for each channel. A single one is still written as 1.
_STANDARD_INTERVALS = 64
_GAUSSIAN_RMS = 0.25
_AUDIO_MU = 30.0
_AUDIO_LEVELS_DBFS = np.arange(-50.0, -5.0, 5.0)


@dataclass(frozen=True)
class Profile:
    """A source, cut into intervals that each get an equal length of the code's path.

    `levels` are the intervals' edges in the source's own units, and `shares` their probabilities.
    Within an interval the stretch is linear and the prior flat.
    """

    levels: tuple[float, ...]
    shares: tuple[float, ...]
    name: str = field(default="custom", compare=False)
    file: str | None = field(default=None, compare=False, repr=False)  # that it was loaded from

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", numbers(self.levels, "levels", LEVEL))
        object.__setattr__(self, "shares", numbers(self.shares, "shares", SHARE))
        printable_name(self.name)
        if INTERVALS.check(len(self.shares)) != len(self.levels) - 1:
            raise C3TError("a profile needs one level more than it has shares")
        if not np.all(np.diff(np.array(self.levels, np.float32)) > 1e-20):
            raise C3TError("the levels of a profile must rise, by steps that float32 can hold")
        if abs(sum(self.shares) - 1) > 1e-3:
            raise C3TError(f"the shares of a profile must add up to 1, not {sum(self.shares):.4g}")

    @classmethod
    def uniform(cls) -> Self:
        return cls((-1.0, 1.0), (1.0,), "uniform")

    @classmethod
    @cache
    def gaussian(cls) -> Self:
        """A normal source with full scale at four standard deviations."""
        samples = np.linspace(-1, 1, 8001)
        density = np.exp(-0.5 * (samples / _GAUSSIAN_RMS) ** 2)
        # Against small errors the best stretch has a slope of the density's cube root.
        return cls._tabulated("gaussian", samples, np.cbrt(density), density)

    @classmethod
    @cache
    def audio(cls) -> Self:
        """Sound of unknown loudness: a mu-law stretch, and Laplacians of many levels as prior."""
        samples = np.linspace(-1, 1, 40001)
        spreads = 10 ** (_AUDIO_LEVELS_DBFS[:, None] / 20) / np.sqrt(2)
        density = np.sum(np.exp(-np.abs(samples) / spreads) / spreads, axis=0)
        return cls._tabulated("audio", samples, 1 / (1 + _AUDIO_MU * np.abs(samples)), density)

    @classmethod
    def _tabulated(cls, name: str, samples: Doubles, slope: Doubles, density: Doubles) -> Self:
        def accumulated(values: Doubles) -> Doubles:
            running = np.cumsum(np.append(0, values[1:] + values[:-1]))
            return running / running[-1]

        levels = np.interp(np.linspace(0, 1, _STANDARD_INTERVALS + 1), accumulated(slope), samples)
        shares = np.diff(np.interp(levels, samples, accumulated(density)))
        # Rounded, so that every machine arrives at the same profile.
        return cls(tuple(levels.round(6) + 0.0), tuple(shares.round(9)), name)

    def spanning(self, low: float, high: float) -> Self:
        """The same shape for a sensor that reads from `low` to `high`."""
        if not LEVEL.check(low) < LEVEL.check(high):
            raise C3TError(f"a range must run from low to high, not from {low:g} to {high:g}")
        levels = np.interp(self.levels, (self.levels[0], self.levels[-1]), (low, high))
        return replace(self, levels=tuple(levels), name=f"{self.name}:{low:.12g}:{high:.12g}")

    @property
    def channels(self) -> tuple["Profile", ...]:
        """The profile of each channel, or just this one if it serves any number of them."""
        return (self,)

    @staticmethod
    def per_channel(profiles: Sequence["Profile"]) -> "Profile":
        """One of `profiles` for each channel of a source, in their order.

        >>> Profile.per_channel([Profile.uniform().spanning(18, 25), Profile.audio()]).name
        'uniform:18:25,audio'
        """
        channels = tuple(channel for each in profiles for channel in each.channels)
        return channels[0] if CHANNELS.check(len(channels)) == 1 else _ChannelProfiles(channels)

    @property
    def positions(self) -> Doubles:
        """Where on the path each level falls."""
        return np.linspace(-1, 1, len(self.levels))

    def stretch(self, samples: ArrayLike) -> Doubles:
        """The position in [-1, 1] of each sample. Samples out of range are clipped."""
        return np.interp(np.asarray(samples, float), self.levels, self.positions)

    def unstretch(self, positions: ArrayLike) -> Doubles:
        return np.interp(np.asarray(positions, float), self.positions, self.levels)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Samples of the prior."""
        below = np.cumsum((0, *self.shares))
        return np.interp(rng.random(count) * below[-1], below, self.levels).astype(np.float32)

    @property
    def mean(self) -> float:
        return float(np.average(self.levels[:-1] + np.diff(self.levels) / 2, weights=self.shares))

    @property
    def variance(self) -> float:
        widths = np.diff(self.levels)
        deviations = self.levels[:-1] + widths / 2 - self.mean
        return float(np.average(deviations**2 + widths**2 / 12, weights=self.shares))

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "levels": list(self.levels), "shares": list(self.shares)}

    @classmethod
    def from_dict(cls, body: Any) -> "Profile":
        if isinstance(body, dict) and isinstance(body.get("channels"), list):
            return cls.per_channel([cls._single(each) for each in body["channels"]])
        return cls._single(body)

    @classmethod
    def _single(cls, body: Any) -> Self:
        if not isinstance(body, dict) or not {"name", "levels", "shares"} <= body.keys():
            raise C3TError("a profile needs a name, levels and shares")
        return cls(body["levels"], body["shares"], body["name"])

    def save(self, path: str | Path) -> None:
        write_document(Path(path), "profile", min(_VERSION, len(self.channels)), self.to_dict())

    @classmethod
    def load(cls, path: str | Path) -> "Profile":
        document = read_document(Path(path), "profile", _VERSION)
        with within(path):
            profile = cls.from_dict(document)
        object.__setattr__(profile, "file", str(path))
        return profile


class _ChannelProfiles(Profile):
    """It has no levels of its own, so whatever takes just one profile refuses it."""

    _channels: tuple[Profile, ...]

    def __init__(self, channels: tuple[Profile, ...]) -> None:
        vars(self).update(_channels=channels, name=",".join(each.name for each in channels))

    @property
    def channels(self) -> tuple[Profile, ...]:
        return self._channels

    @property
    def levels(self) -> NoReturn:
        raise C3TError(
            f"this takes a single profile, and {self.file or self.name} has one for each of "
            f"{len(self._channels)} channels"
        )

    shares = levels

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.column_stack([each.draw(rng, count) for each in self._channels])

    def to_dict(self) -> dict[str, Any]:
        return {"channels": [each.to_dict() for each in self._channels]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ChannelProfiles) and self._channels == other._channels

    def __hash__(self) -> int:
        return hash(self._channels)

    def __repr__(self) -> str:
        return f"Profile.per_channel({list(self._channels)})"


def round_range(low: float, high: float) -> tuple[float, float]:
    """A range in few digits that holds this one, and is at most 2 % wider unless this is narrow."""
    # A profile's 64 intervals must each span some steps of float32.
    narrowest = max(1e-4 * max(abs(low), abs(high)), 1e-15) if low or high else 2.0
    if high - low < narrowest:
        low, high = (low + high - narrowest) / 2, (low + high + narrowest) / 2
    digits = 2 - math.floor(math.log10(high - low))
    step = 10.0**-digits
    # What float32 has added to a round number is no reason for a further step.
    below, above = round(low, digits), round(high, digits)
    below -= step * bool(np.float32(below) > np.float32(low))
    above += step * bool(np.float32(above) < np.float32(high))
    return round(below, digits) + 0.0, round(above, digits) + 0.0
