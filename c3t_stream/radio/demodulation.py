"""The modem's receiver: search, go back to where the signal began, and follow it from there."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, Kernel, compiled, interrupt
from c3t_stream.jit.simd import inlined
from c3t_stream.radio import front_end
from c3t_stream.radio.acquisition import WINDOW, Acquisition, Fix
from c3t_stream.radio.deframing import NEVER, PAYLOAD, SOUND_PILOT, Deframer, Segment, take_symbol
from c3t_stream.radio.equaliser import POSTCURSORS, PRECURSORS, equalise, new_equaliser, train
from c3t_stream.radio.frames import QUARTER_TURNS, pilot_at
from c3t_stream.radio.front_end import BACKLOG, HISTORY, adjust_timing, retune, sample_symbol, store
from c3t_stream.radio.tracking import (
    MOST_DOUBT,
    power_of,
    shift_frequency,
    start_tracking,
    surprise,
)
from c3t_stream.radio.waveform import REACH, Waveform

_USUAL_OFFSET = 50_000  # Hz: 100 ppm at 500 MHz.
_SPARE_ROWS = 256
_FADED = 6.0  # Noise over the signal's power.
_LONGEST_FADE = 2**16  # symbols
# The oscillator takes this share of the tracker's frequency at each pilot, once that has reached so
# many radians a symbol. So a drifting carrier stays inside the matched filter.
_RETUNING, _OFF_TUNE = 0.004, 0.005


class ModemReceiver(Deframer):
    """`max_offset` is how far from the centre it looks for the signal, in Hz.

    Without `keep_index`, a receiver that joins late numbers the codewords from its first one.
    With `parts`, it takes one or two float32 values a sample, and otherwise complex64.
    """

    def __init__(
        self,
        waveform: Waveform,
        max_offset: float | None = None,
        keep_index: bool = True,
        parts: int = 0,
    ) -> None:
        super().__init__(waveform.framing, snr_step_db=2.0)
        self.waveform, self._keep_index = waveform, keep_index
        decimation, self.max_offset = _plan(waveform, max_offset)
        self._period = waveform.samples_a_symbol / decimation
        self._rate = waveform.air_rate / decimation
        self._frame = math.ceil(self.framing.frame_span * self._period)
        self._acquisition = Acquisition(self.framing, self._period, self.max_offset / self._rate)
        self.ring = front_end.new_ring(waveform, decimation)
        self._sampler = front_end.new_sampler(self._period)
        self.kernel = Kernel(
            _demodulate,
            parts or 1,
            self.framing.width,
            state={
                "ring": self.ring,
                "sampler": self._sampler,
                "equaliser": new_equaliser(),
                "deframer": self.state,
                "taken": 0,
                "stop": NEVER,  # the sample of the ring that is not to be read yet
                "search_at": 2 * self._frame,  # the end of the next search's window
                "priming": 0,  # symbols that only fill the equaliser
                "faded": 0,  # symbols
                "patience": WINDOW * self.framing.frame_span,  # before a search in a fade
            },
            dtype_in=np.float32 if parts else np.complex64,
            ratio=1.01 * waveform.rate / waveform.air_rate,
            spare=_SPARE_ROWS,
        )
        self.flag: int | None = None  # What the odd pilots carry.
        self.delay = 0.0  # In samples of the air, as of the last lock.
        self.joined_at = 0  # The codewords that were sent before the receiver was there.
        self.first_lock: float | None = None  # In seconds.
        self.ended_at: float | None = (
            None  # When the lock was last lost, if it was not found again.
        )
        self._earliest = 0  # The first sample of the ring that a search may use.
        self._power_when_lost = 0.0
        self._sent = NEVER
        self._last_seen = (0, 0)  # A sample of the ring, and the position then.

    def compile(self) -> None:
        """Compile or load every loop now, so that no later call has to."""
        self.kernel.compile()
        surprise(0j, 0j, 1.0, 1.0)

    def miss(self, count: int) -> list[Segment]:
        """The lock outlasts a gap of up to a frame."""
        ring, kernel = self.ring, self.kernel
        if count <= self._frame * ring.decimation:
            missing, segments = ring.missing, []
            for left in range(count, 0, -BACKLOG):
                hole = np.full((min(left, BACKLOG), kernel.width_in), np.nan, kernel.dtype_in)
                segments += self.receive(hole)
            ring.missing = missing
            return segments
        if self.locked:
            self._lose_lock()
        whole, ring.gathered = divmod(ring.gathered + count, ring.decimation)
        ring.written += whole
        self._search_from(ring.written)
        return []

    def end_at(self, count: int) -> None:
        """Learn that the transmitter sent `count` codewords before its tail."""
        self._sent = count
        self.state.end = self._origin + count

    def finish(self) -> list[Segment]:
        """At the end of the samples, search those that no search has seen."""
        if self.locked or self.ring.written - self._earliest < self._frame:
            return []
        self._search(self.ring.written, last_chance=True)
        self.snr_db = self.framing.snr_db(self.state.announced)
        return self.receive(np.empty((0, self.kernel.width_in), self.kernel.dtype_in))

    @property
    def offset(self) -> float:
        """The carrier's, in Hz by the receiver's clock."""
        left = self.tracker.frequency / (self._period * (1 + self._sampler.clock))
        return float(self._sampler.frequency + left) * self._rate / (2 * math.pi)

    @property
    def clock_ppm(self) -> float:
        """By how much the receiver's sample clock is faster than the transmitter's."""
        return 1e6 * float(self._sampler.clock)

    @property
    def level(self) -> float:
        """The signal's RMS, without the noise."""
        return math.sqrt(self.tracker.mean_power * (2 if self.waveform.carrier else 1))

    @property
    def still_loud(self) -> bool:
        """Whether about as much is heard at the end as before the lock was lost."""
        stop = self.ring.written
        heard = front_end.heard_in(self.ring, max(stop - self._frame, self._earliest), stop)
        known = heard[np.isfinite(heard)].astype(complex)
        return len(known) > self._frame / 2 and float(known.var()) > self._power_when_lost

    def attend(self, samples: NDArray[Any]) -> NDArray[Any]:
        state = self.kernel.state
        if self.locks > self.locks_lost and not self.locked:
            self._lose_lock()
        if not self.locked and self.ring.written >= state.search_at:
            self._search(state.search_at)
        elif self.locked and state.faded > state.patience and self._sampler.read >= state.search_at:
            # A gap during a fade leaves no trace but that the fade does not end.
            self._search(self._sampler.read)
        return samples

    def _lose_lock(self) -> None:
        read = self._sampler.read
        self.unlock()
        self.locks_lost += 1
        self._last_seen = (read, self.state.position)
        self.ended_at = read / self._rate
        half_signal = self.tracker.mean_power / 2
        self._power_when_lost = self._sampler.power - half_signal
        self._search_from(max(read - self._frame // 16, self._earliest))

    def _search_from(self, sample: int) -> None:
        self._earliest = sample
        self.kernel.state.search_at = sample + 2 * self._frame

    def _search(self, stop: int, last_chance: bool = False) -> None:
        self.kernel.state.search_at = stop + self._frame
        start = max(stop - self._acquisition.window, self._earliest)
        heard = front_end.heard_in(self.ring, start, stop)
        if not (fix := self._acquisition.find(heard, last_chance)):
            return
        if self.locked:
            self.locks_lost += 1
            self._last_seen = (stop, self.state.position)
        heard = heard[max(int(fix.time), 0) :]
        fix, restarted = self._placed(fix._replace(time=start + fix.time), stop)
        self._rehearse(fix, heard, stop)
        if not self.locks:
            self._join(fix, stop)
        self._begin(
            fix._replace(channel=fix.channel._replace(noise=self.tracker.noise)), heard, stop
        )
        self._lock(fix.position, fix.channel._replace(noise=self.tracker.noise), restarted)
        self.tracker.mean_power = fix.power
        self.end_at(self._sent)
        self.locks += 1
        self.flag, self.ended_at = fix.flag, None
        self.delay = (fix.time - (fix.position + REACH) * self._period) * self.ring.decimation

    def _placed(self, fix: Fix, stop: int) -> tuple[Fix, bool]:
        """The fix in the likeliest period of the frame numbers, and whether it is a fresh start.

        A fresh start is followed from its first symbol, even if that came in a fade.
        """
        cycle, period = self.framing.period, self._period * (1 + fix.clock)
        position = (fix.position + self.framing.frame_span) % cycle - self.framing.frame_span
        if self.locks:
            sample, then = self._last_seen
            expected = then + (fix.time - sample) / period
            nearest = position + cycle * max(round((expected - position) / cycle + 0.25), 0)
            if abs(nearest - expected) < self.framing.frame_span:
                return fix._replace(position=nearest), False
        earliest = max(self._earliest, stop - (HISTORY - 64) * self._period)
        back = min(position, math.floor((fix.time - earliest) / period))
        if position - back > self.framing.frame_span / 4:
            return fix._replace(position=nearest if self.locks else position), False
        gain = fix.channel.gain * cmath.rect(1, -fix.frequency * back * period)
        channel = fix.channel._replace(gain=gain)
        if back > self.framing.frame_span / 4:
            channel = channel._replace(pilots=4)
        time = fix.time - back * period
        return fix._replace(time=time, position=position - back, channel=channel), True

    def _join(self, fix: Fix, stop: int) -> None:
        self.first_lock = stop / self._rate
        missed = fix.position - fix.time / (self._period * (1 + fix.clock))
        if missed > self.framing.frame_span:
            self.joined_at = -(-self.framing.payload_before(fix.position) // self.framing.pairs)
            self._origin = 0 if self._keep_index else -self.joined_at

    def _begin(self, fix: Fix, heard: NDArray[Any], stop: int) -> None:
        """Set the front end and the tracker to the fix. The pilots up to `stop` are proven."""
        state, period = self.kernel.state, self._period * (1 + fix.clock)
        early = POSTCURSORS * period
        front_end.start_sampling(self._sampler, fix.time - early, fix.clock, fix.frequency, heard)
        self._sampler.oscillator *= cmath.rect(1, fix.frequency * early)
        state.priming, state.faded = POSTCURSORS + PRECURSORS, 0
        start_tracking(self.tracker, fix.channel)
        self.tracker.mean_power = fix.power
        self.tracker.vouched = max(int((stop - fix.time) / period / self.framing.spacing) - 2, 0)
        self.state.position = fix.position
        self.state.layout.flag = QUARTER_TURNS[fix.flag]

    def _rehearse(self, fix: Fix, heard: NDArray[Any], stop: int) -> None:
        """Train a new equaliser on the samples up to `stop`, and give nothing."""
        state, deframer, tracker = self.kernel.state, self.state, self.tracker
        sums = {
            name: getattr(tracker, name) for name in ("pilots", "noise_sum", "power_sum", "hurried")
        }
        state.equaliser = new_equaliser()
        self._begin(fix, heard, stop)
        given, deframer.next = deframer.next, NEVER
        taken, state.stop = state.taken, stop
        self.kernel.interrupted = True
        while self.kernel.interrupted and self.locked:
            self.kernel(np.empty((0, self.kernel.width_in), self.kernel.dtype_in))
            deframer.halted = False
        deframer.next, state.stop, state.taken = given, NEVER, taken
        tracker.noise = min(tracker.noise, tracker.quick_noise)
        for name, value in sums.items():
            setattr(tracker, name, value)


def _plan(waveform: Waveform, max_offset: float | None) -> tuple[int, float]:
    """The decimation, and the offset in Hz up to which the signal is then looked for."""
    if max_offset is None:
        max_offset = waveform.symbol_rate / 4 if waveform.carrier else _USUAL_OFFSET
    # The decimator is flat only over the middle of its band. The ring must stay small, too.
    widest = waveform.air_rate / (6 * (max_offset + waveform.bandwidth / 2))
    decimation = max(int(widest), math.ceil(waveform.samples_a_symbol / 128))
    rate = waveform.air_rate / decimation
    return decimation, min(max_offset, rate / 2 if decimation == 1 else rate / 4)


@inlined
def _demodulate(samples: NDArray[Any], out: Floats, _: Any, state: Any) -> int:
    ring, deframer = state.ring, state.deframer
    locked = deframer.tracker.doubt < MOST_DOUBT
    room = BACKLOG - (ring.written - (state.sampler.read if locked else state.search_at))
    state.taken = store(ring, samples.view(np.float32), min(max(room, 0), BACKLOG))
    deframer.made = 0
    if locked:
        _follow(state, out)
    else:
        deframer.halted = ring.written >= state.search_at
    if deframer.halted or state.taken < len(samples):
        return interrupt(deframer.made)
    return int(deframer.made)


@compiled
def _follow(state: Any, out: Floats) -> None:
    sampler, deframer, tracker = state.sampler, state.deframer, state.deframer.tracker
    stop = min(state.ring.written, state.stop)
    while not deframer.halted and sample_symbol(sampler, state.ring.samples, stop):
        gain = tracker.gain
        symbol = equalise(state.equaliser, sampler.symbol, gain)
        if state.priming:
            state.priming -= 1
            continue
        if sampler.blind:
            sampler.blind -= 1
            symbol = complex(np.nan, np.nan)
        else:
            adjust_timing(sampler, max(tracker.mean_power, power_of(gain), tracker.noise / 2))
        kind = take_symbol(deframer, symbol, out)
        if kind == SOUND_PILOT:
            wanted = gain * pilot_at(deframer.layout, deframer.position - 1)
            train(state.equaliser, symbol, wanted, tracker.noise)
        if kind != PAYLOAD:
            _supervise(state, kind == SOUND_PILOT)
        deframer.halted |= deframer.made == len(out)


@inlined
def _supervise(state: Any, sound: bool) -> None:
    """After each pilot: keep the oscillator near the carrier, and watch how long a fade lasts."""
    deframer, tracker = state.deframer, state.deframer.tracker
    if sound and tracker.noise < _FADED * power_of(tracker.gain):
        state.faded = max(state.faded - 16 * deframer.layout.spacing, 0)
        step = _RETUNING * tracker.frequency if abs(tracker.frequency) > _OFF_TUNE else 0.0
        retune(state.sampler, step)
        shift_frequency(tracker, -step)
        return
    state.faded += deframer.layout.spacing
    if state.faded > _LONGEST_FADE:
        tracker.doubt, deframer.halted = math.inf, True
    deframer.halted |= state.faded > state.patience and state.sampler.read >= state.search_at
