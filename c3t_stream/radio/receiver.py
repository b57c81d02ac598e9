"""The receiver of version 1, at one sample a symbol: search until locked, then track until lost."""

import math
from typing import Any

import numpy as np

from c3t_stream.jit.kernel import Floats, Kernel, interrupt
from c3t_stream.jit.simd import inlined
from c3t_stream.radio.deframing import NEVER, PAYLOAD, Deframer, Segment, take_symbol
from c3t_stream.radio.frames import IQ, Framing
from c3t_stream.radio.search import HISTORY, Search
from c3t_stream.radio.tracking import MOST_DOUBT, power_of, surprise

_NOTHING: IQ = np.empty(0, np.complex64)
_MOST_NOISE = 16.0  # over the power of a pilot


class Receiver(Deframer):
    """While it searches it keeps what it hears, and gives as much as the pilots later vouch for."""

    def __init__(self, framing: Framing) -> None:
        super().__init__(framing, snr_step_db=0.5)
        self.kernel = Kernel(
            _follow,
            1,
            framing.width,
            # `count` is of the samples taken or missed, and `end` the position after the last.
            state={"deframer": self.state, "taken": 0, "count": 0, "end": NEVER},
            dtype_in=np.complex64,
            ratio=1 / framing.pairs,
            spare=1,
        )
        # How many samples later than it was sent a sample comes, as of the last lock.
        self.delay = 0
        self._search = Search(framing)
        self._heard = _NOTHING  # the last samples, while there is no lock

    def compile(self) -> None:
        """Compile or load every loop now, so that no later call has to."""
        self._search.find(_NOTHING, 0, 0)
        self.kernel.compile()
        surprise(0j, 0j, 1.0, 1.0)

    def miss(self, count: int) -> list[Segment]:
        """The lock outlasts a gap of up to a frame."""
        if count <= self.framing.frame_span:
            return self.receive(np.full(count, np.nan, np.complex64))
        if self.locked and self.state.position < self.kernel.state.end:
            self.unlock()
            self.locks_lost += 1
        self.kernel.state.count += count
        self._heard = _NOTHING
        return []

    def end_at(self, length: int) -> None:
        """Learn that the transmitter sent `length` samples in all, so what follows is not its."""
        self.kernel.state.end = length

    @property
    def codewords_sent(self) -> int | None:
        """The index after the last codeword, once the end is known."""
        if (end := self.kernel.state.end) == NEVER:
            return None
        return self._origin + self.framing.payload_before(end) // self.framing.pairs

    @property
    def gain(self) -> float:
        return float(abs(self.tracker.gain) / self.framing.amplitude)

    @property
    def frequency(self) -> float:
        """In cycles a sample."""
        return float(self.tracker.frequency) / (2 * math.pi)

    def attend(self, samples: IQ) -> IQ:
        if self.locked:
            return samples
        self.locks_lost = self.locks
        counts, kept = self.kernel.state, len(self._heard)
        heard = np.concatenate([self._heard, samples.ravel()])
        first = counts.count - kept
        fix = self._search.find(heard, kept, first - self.delay)
        if fix is None:
            counts.count += len(samples)
            self._heard = heard[-HISTORY:]
            return _NOTHING
        counts.count = first + fix.start
        self._lock(fix.position, fix.channel, restarted=fix.in_preamble)
        self.delay = counts.count - fix.position
        self.locks += 1
        self._heard = _NOTHING
        return heard[fix.start :]


@inlined
def _follow(samples: IQ, out: Floats, _: Any, state: Any) -> int:
    deframer, tracker = state.deframer, state.deframer.tracker
    deframer.made = state.taken = 0
    if tracker.doubt >= MOST_DOUBT:
        return interrupt(0) if len(samples) else 0
    while state.taken < len(samples) and deframer.position < state.end and not deframer.halted:
        kind = take_symbol(deframer, np.complex128(samples[state.taken, 0]), out)
        if kind != PAYLOAD and not tracker.noise < _MOST_NOISE * power_of(tracker.gain):
            tracker.doubt, deframer.halted = math.inf, True
        state.taken += 1
    state.count += state.taken
    return interrupt(deframer.made) if deframer.halted else deframer.made
