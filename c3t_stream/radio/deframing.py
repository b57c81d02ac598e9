"""From symbols whose positions are known to numbered codewords. Both receivers end in this."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, Kernel, compiled
from c3t_stream.jit.state import State
from c3t_stream.radio.frames import Framing, pilot_at, scrambling_at
from c3t_stream.radio.tracking import (
    LEAST_NOISE,
    MOST_DOUBT,
    Channel,
    is_finite,
    meet_pilot,
    new_tracker,
    next_symbol,
    power_of,
    start_tracking,
)

NEVER = 2**62  # An index or a position that no stream reaches.

# A transmitter that is further behind than this, in symbols, has started again.
_LONGEST_REPEAT = 2**16
# Noise over the signal's power. In a deeper fade the gain is not made up for, since a network
# decodes down to -10 dB only.
_MOST_AMPLIFIED_NOISE = 10.0
_MOST_NOISE = 1e4
# Now and then a smaller change of the noise is announced, so that a steady one is told closely.
_PILOTS_A_REVIEW, _FINE_STEP = 256, 10 ** (0.5 / 10)

# What a symbol was.
PAYLOAD, PILOT, SOUND_PILOT = range(3)


class Segment(NamedTuple):
    """Codewords with no gap, from index `first` on."""

    first: int
    codewords: Floats
    snr_db: float


class Deframer(ABC):
    """Gives each codeword at most once and in order, the same however the samples are cut.

    While locked, `kernel` gives a codeword as soon as its last symbol has come. It interrupts
    before a gap, at a change of SNR, and to search. Its `state.taken` says how far it came.
    """

    kernel: Kernel

    def __init__(self, framing: Framing, snr_step_db: float) -> None:
        self.framing = framing
        self.tracker = new_tracker(framing.spacing)
        self.state = State(
            layout=framing.layout(),
            tracker=self.tracker,
            position=0,  # of the next symbol
            codeword=np.zeros(2 * framing.pairs, np.float32),
            filled=0,  # of its values
            whole=False,
            index=0,  # of that codeword
            next=0,  # the least index that may still be given
            end=NEVER,  # the index after the last, where that is known
            made=0,  # rows of `out`
            given=0,  # codewords in all
            broken=False,  # codeword `next` is lost
            announced=1.0,  # the noise over the signal's power, which moves in steps
            step=10 ** (snr_step_db / 10),
            halted=False,
        )
        self.locks = self.locks_lost = 0
        self.snr_db = 0.0  # of the codewords to come
        self._origin = 0  # the index of the transmitter's first codeword, which a restart moves

    @abstractmethod
    def attend(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Do what an interrupt was for, given the samples not taken. Return those to go on with."""

    @abstractmethod
    def miss(self, count: int) -> list[Segment]:
        """Pass over `count` samples that never came."""

    def receive(self, samples: NDArray[Any]) -> list[Segment]:
        """The codewords that these samples complete."""
        out = self.kernel(samples)
        if self.kernel.interrupted:
            return self.resume(samples, out)
        return [Segment(self.state.next - len(out), out, self.snr_db)] if len(out) else []

    def resume(self, samples: NDArray[Any], out: Floats) -> list[Segment]:
        """Finish a call of the kernel on `samples`, which wrote `out` and was interrupted."""
        state, segments, interrupted = self.state, [], True
        while True:
            if len(out):
                segments.append(Segment(state.next - len(out), out, self.snr_db))
            if not interrupted:
                return segments
            state.next += state.broken
            state.broken = state.halted = False
            samples = self.attend(
                samples.reshape(-1, self.kernel.width_in)[self.kernel.state.taken :]
            )
            self.snr_db = self.framing.snr_db(state.announced)
            out = self.kernel(samples)
            interrupted = self.kernel.interrupted

    @property
    def locked(self) -> bool:
        return bool(self.tracker.doubt < MOST_DOUBT)

    @property
    def mean_snr_db(self) -> float | None:
        """Over every pilot so far."""
        if not self.tracker.power_sum:
            return None
        noise = self.tracker.noise_sum / self.tracker.power_sum
        return self.framing.snr_db(max(noise, LEAST_NOISE))

    def unlock(self) -> None:
        self.tracker.doubt = math.inf

    def _lock(self, position: int, channel: Channel, restarted: bool) -> None:
        """Go on from the symbol at `position`, past any codeword that was given already."""
        state, pairs = self.state, self.framing.pairs
        payload = self.framing.payload_before(position)
        if (state.next - self._origin) * pairs - payload > (0 if restarted else _LONGEST_REPEAT):
            self._origin = state.next
        state.position, state.whole = position, False
        state.index, state.filled = self._origin + payload // pairs, 2 * (payload % pairs)
        state.next = max(state.next, state.index + (state.filled > 0))
        state.announced = min(max(channel.noise / abs(channel.gain) ** 2, LEAST_NOISE), _MOST_NOISE)
        start_tracking(self.tracker, channel)


@compiled
def take_symbol(state: Any, symbol: complex, out: Floats) -> int:
    """Take the next symbol, and say what it was. `out` must have room for one more row."""
    tracker, layout, kind = state.tracker, state.layout, PAYLOAD
    pilot = pilot_at(layout, state.position)
    if pilot != 0:
        kind = SOUND_PILOT if meet_pilot(tracker, symbol * pilot.conjugate()) else PILOT
        power = power_of(tracker.gain + tracker.slope * (layout.spacing / 2))  # until the next
        noise = min(max(tracker.noise / power, LEAST_NOISE), _MOST_NOISE)
        step = state.step if tracker.pilots % _PILOTS_A_REVIEW else _FINE_STEP
        if not state.announced / step < noise < state.announced * step:
            state.announced, state.halted = noise, True
        state.halted |= tracker.doubt >= MOST_DOUBT
    else:
        power = max(power_of(tracker.gain), tracker.noise / _MOST_AMPLIFIED_NOISE)
        undone = (tracker.gain * scrambling_at(layout, state.position)).conjugate()
        _gather(state, symbol * undone * (layout.amplitude / power), out)
    next_symbol(tracker)
    state.position += 1
    return kind


@compiled
def _gather(state: Any, value: complex, out: Floats) -> None:
    codeword = state.codeword
    state.whole = (state.whole or not state.filled) and is_finite(value)
    codeword[state.filled], codeword[state.filled + 1] = value.real, value.imag
    state.filled += 2
    if state.filled < len(codeword):
        return
    if state.next <= state.index < state.end:
        if state.whole:
            for column in range(out.shape[1]):
                out[state.made, column] = codeword[column]
            state.made += 1
            state.given += 1
            state.next += 1
        else:
            state.broken = state.halted = True
    state.filled = 0
    state.index += 1
