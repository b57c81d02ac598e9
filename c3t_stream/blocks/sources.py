"""Sources that need no file and no socket."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.codes.choice import choose_profile
from c3t_stream.codes.profiles import Profile
from c3t_stream.limits import RATE, Limit
from c3t_stream.runtime.graph.block import Source
from c3t_stream.runtime.graph.seeds import seed_of, seed_setting
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream, as_items

AMPLITUDE = Limit("the amplitude of a tone or of noise", 0, 1e30)
FREQUENCY = Limit("the frequency of a tone", 0, 1e9, "Hz")
TIME = Limit("the time of a step", 0, 1e9, "s")

# Drawing one sample costs as much as drawing hundreds.
_BATCH = 4096


@dataclass(kw_only=True)
class _Drawn(Source):
    rate: float = setting(8000.0, "Samples a second.", limit=RATE)
    seed: int = seed_setting("The same seed gives the same samples.")

    reads_ahead = True

    def output_type(self) -> Stream:
        return Stream(np.float32, rate=self.rate)

    def start(self) -> None:
        self._random = np.random.default_rng(seed_of(self))
        self._batch, self._used = self._draw(), 0

    def work(self, count: int) -> Items:
        start, self._used = self._used, self._used + count
        if self._used > len(self._batch):
            self._batch = np.concatenate([self._batch[start:], self._draw()])
            start, self._used = 0, count
        return self._batch[start : self._used]

    def _draw(self) -> Items:
        raise NotImplementedError


@dataclass
class UniformSource(_Drawn):
    """Random samples, uniform on [-1, 1]: the source that the paper's figures assume."""

    def _draw(self) -> Items:
        return 2 * self._random.random(_BATCH, np.float32) - 1


@dataclass
class ProfileSource(_Drawn):
    """Random samples of a profile's prior."""

    profile: Profile = setting(doc="A profile's name or file.", parse=choose_profile)

    def output_type(self) -> Stream:
        return super().output_type().carrying(np.float32, len(self.profile.channels))

    def _draw(self) -> Items:
        return self.profile.draw(self._random, _BATCH)


@dataclass
class NoiseSource(_Drawn):
    """White Gaussian noise."""

    deviation: float = setting(1.0, "Its standard deviation.", limit=AMPLITUDE)

    def _draw(self) -> Items:
        return self._random.standard_normal(_BATCH, np.float32) * np.float32(self.deviation)


@dataclass
class StepSource(Source):
    """One value until the time `at`, and another from then on."""

    before: float = setting(0.0, "The first value.", live=True)
    after: float = setting(1.0, "The second.", live=True)
    at: float = setting(0.0, "When it steps.", limit=TIME)
    rate: float = setting(8000.0, "Samples a second.", limit=RATE)

    reads_ahead = True

    def output_type(self) -> Stream:
        return Stream(np.float32, rate=self.rate)

    def work(self, count: int) -> Items:
        items = np.full(count, self.after, np.float32)
        items[: max(0, round(self.at * self.rate) - self.index)] = self.before
        return items


@dataclass
class ToneSource(Source):
    """A sine wave. Its phase runs on unbroken through a change of frequency."""

    frequency: float = setting(440.0, "Of the tone.", limit=FREQUENCY, live=True)
    amplitude: float = setting(0.5, "Its peak.", limit=AMPLITUDE, live=True)
    rate: float = setting(8000.0, "Samples a second.", limit=RATE)

    reads_ahead = True

    def output_type(self) -> Stream:
        return Stream(np.float32, rate=self.rate)

    def start(self) -> None:
        self._turns = 0.0

    def work(self, count: int) -> Items:
        step = self.frequency / self.rate
        turns = self._turns + step * np.arange(count)
        self._turns = (self._turns + step * count) % 1
        return (self.amplitude * np.sin(2 * math.pi * turns)).astype(np.float32)


@dataclass
class ArraySource(Source):
    """The items of an array, one a row. Floats are sent as float32, and complex as complex64."""

    items: Any = setting(doc="The numbers to send.", parse=as_items)
    rate: float | None = setting(None, "Items a second; without it, unpaced.", limit=RATE)

    reads_ahead = True

    def output_type(self) -> Stream:
        return Stream(self.items.dtype, math.prod(self.items.shape[1:]), self.rate)

    @property
    def length(self) -> int:
        return len(self.items)

    def work(self, count: int) -> Items:
        return self.items[self.index : self.index + count]
