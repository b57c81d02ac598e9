"""What goes on the air: a preamble of pilots, and then one pilot after every 32 payload samples.

Pilots come in frames of 64. The even ones are the same in every frame, and mark where it lies; the
odd ones spell its number. The preamble is the first four frames with no payload between the pilots,
so a receiver finds its place in the same way at the start and after a gap.

A `position` counts samples on the air, from 0 at the start of the preamble.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import compiled
from c3t_stream.limits import DIMENSIONS, Limit

IQ = NDArray[np.complex64]

CODEWORD = Limit("n times the channels of a radio link", 2, 4096, "values")

FRAME = 64  # pilots
PREAMBLE = 4 * FRAME
GROUP = 32  # payload samples between two pilots
SPACING = GROUP + 1

_MOST_FRAMES = 4096
# The format's version is in the seed, so a receiver of another version finds no pilots.
_SEED = b"c3t-radio 1"
_QPSK = np.array([1, 1j, -1, -1j], np.complex64)


@dataclass(frozen=True)
class Framing:
    """The pilots for codewords of `channels` times `n` values, each channel at unit energy."""

    n: int
    channels: int = 1

    def __post_init__(self) -> None:
        CODEWORD.check(DIMENSIONS.check(self.n) * self.channels)

    @cached_property
    def pairs(self) -> int:
        """The IQ samples in one codeword."""
        return (self.n * self.channels + 1) // 2

    @cached_property
    def amplitude(self) -> float:
        """That of a pilot, which has the mean power of a payload sample."""
        return math.sqrt(self.channels / self.pairs)

    @cached_property
    def pilots(self) -> IQ:
        """One period of the pilots, at unit amplitude.

        A period carries whole codewords, so a receiver that joins late knows where each begins.
        """
        frames = _MOST_FRAMES - _MOST_FRAMES % self.pairs
        noise = hashlib.shake_128(_SEED).digest(frames * FRAME)
        table = _QPSK[np.frombuffer(noise, np.uint8) % 4].reshape(frames, FRAME)
        table[:, ::2] = table[0, ::2]
        return table.ravel()

    def frame(self, payload: IQ, first: int = 0) -> IQ:
        """The samples to send for `payload`, which follows `first` earlier payload samples."""
        start = air_length(first)
        air = np.empty(air_length(first + len(payload)) - start, np.complex64)
        _interleave(payload, self.pilots, self.amplitude, start, air)
        return air

    def snr_db(self, noise: float) -> float:
        """The SNR of a real channel use, given the noise power over that of a pilot."""
        return -10 * math.log10(noise * self.amplitude**2 * self.n / 2)


def air_length(payload: int) -> int:
    """How many samples have been sent once `payload` samples have."""
    return payload and PREAMBLE + payload + payload // GROUP


def payload_before(position: int) -> int:
    beyond = max(position - PREAMBLE, 0)
    return beyond - beyond // SPACING


def pilot_position(number: Any) -> Any:
    """Where a pilot lies, or each of an array of them."""
    return number + GROUP * np.maximum(number - PREAMBLE + 1, 0)


@compiled
def pilot_number(position: int) -> int:
    """Which pilot lies at `position`, or -1 if payload does."""
    if position < PREAMBLE:
        return position
    groups, rest = divmod(position - PREAMBLE, SPACING)
    return PREAMBLE + groups if rest == GROUP else -1


@compiled
def _interleave(payload: IQ, pilots: IQ, amplitude: float, start: int, air: IQ) -> None:
    taken = 0
    for i in range(len(air)):
        number = pilot_number(start + i)
        if number < 0:
            air[i] = payload[taken]
            taken += 1
        else:
            air[i] = amplitude * pilots[number % len(pilots)]
