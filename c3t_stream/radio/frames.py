"""The symbols on the air: payload in groups, with one pilot in each group.

Pilots come in frames of 64. The even ones are the same in every frame, and mark where it lies; the
odd ones spell its number.

Version 1 is sent at one sample a symbol. Its preamble is the first four frames with no payload
between the pilots. Version 2 is the modem's. It has no preamble, which would delay all that follows
it. Its payload is scrambled, so that a constant source makes no tones, and its odd pilots are
unevenly spaced, so that no frequency offset looks like another.

A `position` counts symbols on the air, from 0 at the start of the transmission.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, Kernel, compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State
from c3t_stream.limits import DIMENSIONS, Limit

IQ = NDArray[np.complex64]

CODEWORD = Limit("n times the channels of a radio link", 2, 4096, "values")

FRAME = 64  # pilots
QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)

_MOST_FRAMES = 4096


@dataclass(frozen=True)
class Framing:
    """The pilots for codewords of `channels` times `n` values, each channel at unit energy."""

    n: int
    channels: int = 1
    version: int = 1

    def __post_init__(self) -> None:
        CODEWORD.check(DIMENSIONS.check(self.n) * self.channels)

    @property
    def width(self) -> int:
        return self.n * self.channels

    @property
    def pairs(self) -> int:
        """The symbols in one codeword."""
        return (self.width + 1) // 2

    @property
    def group(self) -> int:
        """The payload symbols for each pilot."""
        return 32 if self.version == 1 else 20

    @property
    def spacing(self) -> int:
        return self.group + 1

    @property
    def preamble(self) -> int:
        return 4 * FRAME if self.version == 1 else 0

    @property
    def frame_span(self) -> int:
        return FRAME * self.spacing

    @property
    def amplitude(self) -> float:
        """That of a pilot, which has the mean power of a payload symbol."""
        return math.sqrt(self.channels / self.pairs)

    @cached_property
    def pilots(self) -> IQ:
        """One period of the pilots, at unit amplitude.

        A period carries whole codewords, so a receiver that joins late knows where each begins.
        """
        frames = _MOST_FRAMES - _MOST_FRAMES % self.pairs
        table = QUARTER_TURNS[self._noise("", frames * FRAME) % 4].reshape(frames, FRAME)
        table[:, ::2] = table[0, ::2]
        return table.ravel()

    @property
    def period(self) -> int:
        """The symbols after which the frame numbers repeat."""
        return len(self.pilots) * self.spacing

    @cached_property
    def slots(self) -> NDArray[np.int64]:
        """For each group of a frame, how many payload symbols come before its pilot."""
        if self.version == 1:
            return np.full(FRAME, self.group)
        slots = self._noise(" slots", FRAME).astype(np.int64) % self.spacing
        slots[::2] = self.group // 2
        return slots

    def layout(self, flag: int = 0) -> State:
        """For compiled code. The odd pilots are turned by `flag` quarters of a turn."""
        return State(
            pilots=self.pilots,
            flag=complex(QUARTER_TURNS[flag]),
            amplitude=self.amplitude,
            preamble=self.preamble,
            spacing=self.spacing,
            slots=self.slots,
            scrambler=self._noise(" scrambler", 0 if self.version == 1 else self.period // 4),
        )

    def framer(self) -> Kernel:
        """Codewords in, symbols out. `state.position` is that of the next symbol."""
        return Kernel(
            _frame,
            self.width,
            constants=self.layout(),
            state={"position": 0, "codewords": 0, "symbols": 0},
            dtype_out=np.complex64,
            ratio=self.pairs * self.spacing / self.group,
            spare=self.preamble + 3,
        )

    def air_length(self, payload: int) -> int:
        """How many symbols have been sent once `payload` symbols have."""
        groups, rest = divmod(payload, self.group)
        after_pilot = int(rest >= self.slots[groups % FRAME])
        return payload and self.preamble + payload + groups + after_pilot

    def payload_before(self, position: int) -> int:
        groups, rest = divmod(max(position - self.preamble, 0), self.spacing)
        return groups * self.group + rest - int(rest > self.slots[groups % FRAME])

    def pilot_position(self, number: Any) -> Any:
        """Where a pilot lies, or each of an array of them."""
        groups = number - self.preamble
        later = self.preamble + groups * self.spacing + self.slots[groups % FRAME]
        return np.where(groups < 0, number, later)

    def snr_db(self, noise: float) -> float:
        """The SNR of a real channel use, given the noise power over that of a pilot."""
        return -10 * math.log10(noise * self.amplitude**2 * self.n / 2)

    def _noise(self, purpose: str, count: int) -> NDArray[np.uint8]:
        # The version is in the seed, so a receiver of another version finds no pilots.
        seed = f"c3t-radio {self.version}{purpose}".encode()
        return np.frombuffer(hashlib.shake_128(seed).digest(count), np.uint8).copy()


@inlined
def pilot_at(layout: Any, position: int) -> complex:
    """The pilot at `position`, at unit amplitude, or 0 if payload lies there."""
    number = position
    if position >= layout.preamble:
        groups = (position - layout.preamble) // layout.spacing
        if position - layout.preamble - groups * layout.spacing != layout.slots[groups % FRAME]:
            return 0j
        number = layout.preamble + groups
    pilot = complex(layout.pilots[number % len(layout.pilots)])
    return pilot * layout.flag if number % 2 else pilot


@inlined
def scrambling_at(layout: Any, position: int) -> complex:
    """What the payload at `position` is multiplied by."""
    if not len(layout.scrambler):
        return 1 + 0j
    byte = layout.scrambler[(position >> 2) % len(layout.scrambler)]
    return complex(QUARTER_TURNS[(byte >> 2 * (position & 3)) & 3])


@compiled
def frame_codeword(
    codewords: Floats, row: int, symbols: IQ, made: int, layout: Any, at: int
) -> int:
    """Add a codeword and its pilots to `made` symbols, from position `at`. Return the new count."""
    width, first = codewords.shape[1], at - made
    for column in range(0, width + 2, 2):
        while True:
            pilot = pilot_at(layout, first + made)
            if pilot == 0:
                break
            symbols[made, 0] = layout.amplitude * pilot
            made += 1
        if column < width:
            second = codewords[row, column + 1] if column + 1 < width else np.float32(0)
            pair = complex(codewords[row, column], second)
            symbols[made, 0] = pair * scrambling_at(layout, first + made)
            made += 1
    return made


@inlined
def _frame(codewords: Floats, symbols: IQ, layout: Any, state: Any) -> int:
    made = 0
    for row in range(len(codewords)):
        made = frame_codeword(codewords, row, symbols, made, layout, state.position + made)
    state.position += made
    state.symbols += made
    state.codewords += len(codewords)
    return made
