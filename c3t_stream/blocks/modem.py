"""The two ends of a link over a real radio or a sound card, each on a clock of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from c3t_stream.blocks.radio import (
    _Deframing,
    channels_setting,
    framing_to_receive,
    framing_to_send,
    n_setting,
    off_the_air,
    on_the_air,
)
from c3t_stream.codes.code import Code
from c3t_stream.codes.values import whole_number
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.labels import Label
from c3t_stream.limits import RATE, SAMPLES, Limit
from c3t_stream.radio.acquisition import CLOCK_ERROR
from c3t_stream.radio.deframing import Segment
from c3t_stream.radio.demodulation import ModemReceiver
from c3t_stream.radio.equaliser import POSTCURSORS, far_echo
from c3t_stream.radio.modulation import Transmitter
from c3t_stream.radio.waveform import PROFILES, Waveform
from c3t_stream.runtime.graph.kernel_block import KernelBlock, as_items_of
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.header import Tag

LEVEL = Limit("the level of a modem's signal", -80, 0, "dB")
FREQUENCY = Limit("a modem's carrier or offset", 0, 5e8, "Hz")

AIR_FORMAT = 2
_END_TAG = "c3t_codewords"

# What draws a warning: shares of the pilots, of the noise, and of the samples.
_HURRIED, _ECHO, _CLIPPED = 0.3, 0.1, 0.01
_LEAST_SNR_DB = -3.0


@dataclass
class Modulator(KernelBlock):
    """Send codewords as a waveform for a radio or a sound card: the Framer's work, and pulses.

    The output is complex baseband, or real if there is a `carrier`. Each codeword goes out at once.
    After the last one come 256 symbols more, which carry it again. The tag `c3t_codewords` there
    lets a Demodulator in the same graph leave them out.
    """

    air_rate: float = setting(doc="The waveform's samples a second.", limit=RATE)
    carrier: float | None = setting(None, "Of a real waveform.", limit=FREQUENCY)
    rate: float | None = setting(None, "Codewords a second; by default the stream's.", limit=RATE)
    level_db: float = setting(-12.0, "The RMS, where 0 dB is full scale.", limit=LEVEL)
    channels: int | None = channels_setting("as the encoder says")
    stereo: bool = setting(False, "Give I and Q as two real channels, as a sound file holds them.")

    def output_type(self, stream: Stream) -> Stream:
        waveform = self._waveform(stream)
        if self.stereo and self.carrier is not None:
            raise C3TError("a waveform on a carrier is real, and has no I and Q for stereo")
        is_real = self.stereo or self.carrier is not None
        air = stream.carrying(np.float32 if is_real else np.complex64, 1 + self.stereo)
        labels = {
            Label.AIR_FORMAT: AIR_FORMAT,
            Label.SOURCE_RATE: waveform.rate,
            Label.CARRIER: self.carrier,
            Label.LEVEL_DB: self.level_db,
        }
        air = replace(air, rate=self.air_rate).labelled(**labels)
        return on_the_air(air, stream, waveform.framing)

    def build_kernel(self) -> Kernel:
        flag = PROFILES.index(_profile_of(self.input_stream) or "other")
        level, waveform = 10 ** (self.level_db / 20), self._waveform(self.input_stream)
        self._transmitter = Transmitter(waveform, level, flag, self.stereo)
        return self._transmitter.kernel

    def on_interrupt(self, items: Items, out: Items) -> None:
        self.emit(out)
        self._send(items[self.kernel.state.taken :])

    def skip(self, count: int) -> None:
        self.lose(self._transmitter.jump_to(self.index + count))

    def flush(self) -> None:
        if len(tail := self._transmitter.tail()):
            self.add_tag(_END_TAG, self.index)
            self._send(tail)

    def figures(self) -> dict[str, Any]:
        waveform, peak = self._transmitter.waveform, self.kernel.state.peak
        return {
            "bandwidth_hz": waveform.bandwidth,
            "headroom_db": -20 * math.log10(peak) if peak else None,
            "standing_delay_ms": 1000 * waveform.standing_delay,
        }

    def _send(self, codewords: Items) -> None:
        for samples in self._transmitter.pieces(codewords):
            self.emit(as_items_of(self.output_stream, samples))

    def _waveform(self, stream: Stream) -> Waveform:
        if not (rate := self.rate or stream.rate):
            raise C3TError("set rate: the stream does not say how many codewords come a second")
        framing = framing_to_send(stream, self.channels, AIR_FORMAT)
        return Waveform(framing, rate, self.air_rate, self.carrier)


@dataclass
class Demodulator(_Deframing):
    """Find a Modulator's waveform, and give back its codewords, each under its own index.

    It recovers the carrier and the symbol timing, removes DC offset and IQ imbalance, equalises,
    and then does the Synchroniser's work. It takes complex samples, I and Q as two real channels,
    or a real waveform on a `carrier`. An `snr_db` tag follows each change of 2 dB, through fades.
    """

    rate: float | None = setting(None, "The source's; by default as the stream says.", limit=RATE)
    air_rate: float | None = setting(None, "By default the stream's rate.", limit=RATE)
    carrier: float | None = setting(None, "By default as the stream says.", limit=FREQUENCY)
    n: int | None = n_setting()
    channels: int | None = channels_setting("as the stream says, or 1")
    max_offset: float | None = setting(
        None,
        "How far off the signal may be: 50 kHz, or on a carrier a quarter of the symbol rate.",
        limit=FREQUENCY,
    )
    keep_index: bool = setting(
        True,
        "After joining late, keep the transmitter's index, and so count what was missed as lost.",
    )

    def output_type(self, stream: Stream) -> Stream:
        waveform = self._waveform(stream)
        labels = dict.fromkeys((Label.AIR_FORMAT, Label.CARRIER, Label.LEVEL_DB))
        return off_the_air(stream, waveform.framing, waveform.rate).labelled(**labels)

    def build_kernel(self) -> Kernel:
        self._receiver = self._receiver_for(self.input_stream)
        self._receiver.compile()
        return self._kernel_of(self._receiver)

    def on_tags(self, tags: Sequence[Tag]) -> None:
        for tag in tags:
            if tag.key == _END_TAG:
                self._receiver.end_at(whole_number(tag.value, SAMPLES))

    def profile_in(self, samples: Items, stream: Stream) -> str | None:
        """The profile that a transmitter in `samples` says it uses, or None if none is found.

        It is uniform, audio, gaussian or other. The block need not be running.
        """
        receiver = self._receiver_for(stream)
        for start in range(0, len(samples), 2**16):
            receiver.receive(samples[start : start + 2**16])
            if receiver.locks:
                break
        receiver.finish()
        return None if receiver.flag is None else PROFILES[receiver.flag]

    def _deliver(self, segments: list[Segment]) -> None:
        super()._deliver(segments)
        if self._receiver.locks > 1:
            self.warn(
                "lost lock and found it again: samples were dropped or inserted, the signal broke "
                "off, or the channel changed at once"
            )

    def flush(self) -> None:
        self._deliver(self._receiver.finish())
        if self._receiver.state.end < SAMPLES.high:
            self._lose_until(self._receiver.state.end)
        for trouble in self._troubles():
            self.warn(trouble)

    def figures(self) -> dict[str, Any]:
        receiver = self._receiver
        figures: dict[str, Any] = {
            "locked": receiver.locked,
            "locks": receiver.locks,
            "locks_lost": receiver.locks_lost,
            "standing_delay_ms": 1000 * receiver.waveform.standing_delay,
        }
        if receiver.flag is None:
            return figures
        return figures | {
            "snr_db": receiver.mean_snr_db,
            "offset_hz": receiver.offset,
            "clock_ppm": receiver.clock_ppm,
            "level_db": 20 * math.log10(receiver.level),
            "delay_air_samples": receiver.delay,
            "first_lock_s": receiver.first_lock,
            "ended_s": receiver.ended_at,
            "joined_at": receiver.joined_at,
            "lost": self._lost,
            "sent_profile": PROFILES[receiver.flag],
        }

    def _receiver_for(self, stream: Stream) -> ModemReceiver:
        parts = 0 if stream.dtype.kind == "c" else stream.width
        return ModemReceiver(self._waveform(stream), self.max_offset, self.keep_index, parts)

    def _troubles(self) -> list[str]:
        receiver, ring, tracker = self._receiver, self._receiver.ring, self._receiver.tracker
        waveform, troubles = receiver.waveform, []
        if ring.missing:
            troubles.append(
                f"{ring.missing:,} samples were not finite or far too large, and are lost"
            )
        if self.kernel.state.sampler.impulses:
            troubles.append("impulses 26 dB above the mean power were cut out, and cost samples")
        if ring.full_scale > _CLIPPED * ring.heard and not ring.beyond_scale:
            share = 100 * ring.full_scale / ring.heard
            troubles.append(f"{share:.0f}% of the samples are at full scale: lower the gain")
        if ring.heard and not receiver.locks:
            troubles.append(
                f"found no signal in {ring.heard / waveform.air_rate:.3g} s. It looked for "
                f"{waveform.rate:,.10g} samples a second of {waveform.framing.width} values, "
                f"within {receiver.max_offset:,.0f} Hz of {waveform.carrier or 0:,.10g} Hz and "
                f"{CLOCK_ERROR.high:,} ppm of {waveform.air_rate:,.10g} samples a second"
            )
        if (snr_db := receiver.mean_snr_db) is None:
            return troubles
        if not receiver.locked and receiver.still_loud:
            troubles.append(f"lost lock at {receiver.ended_at:.3f} s, though the signal goes on")
        if snr_db < _LEAST_SNR_DB:
            troubles.append(f"the SNR is {snr_db:.1f} dB, at which the lock may not hold")
        if tracker.hurried > _HURRIED * tracker.pilots and snr_db < 30:
            troubles.append("the channel's gain or phase changes faster than the pilots can follow")
        lag, share = far_echo(self.kernel.state.equaliser)
        if share > _ECHO and snr_db < 30:
            troubles.append(
                f"an echo {lag} symbols late makes {100 * min(share, 1):.0f}% of the noise: the "
                f"equaliser reaches {POSTCURSORS}"
            )
        return troubles

    def _waveform(self, stream: Stream) -> Waveform:
        if (version := stream.labels.get(Label.AIR_FORMAT) or AIR_FORMAT) != AIR_FORMAT:
            raise C3TError(f"the air format is version {version}; this release reads {AIR_FORMAT}")
        carrier = stream.labels.get(Label.CARRIER) if self.carrier is None else self.carrier
        if stream.dtype.kind == "c":
            stream.require(np.complex64, width=1)
        elif carrier is not None:
            stream.require(np.float32, width=1)
        elif stream.width == 1:
            raise C3TError("a real waveform needs its carrier, and complex baseband needs I and Q")
        else:
            stream.require(np.float32, width=2)
        if not (rate := self.rate or stream.labels.get(Label.SOURCE_RATE)):
            raise C3TError("set rate: the stream does not say what the source's is")
        if not (air_rate := self.air_rate or stream.rate):
            raise C3TError("set air_rate: the stream has no rate")
        framing = framing_to_receive(stream, self.n, self.channels, AIR_FORMAT)
        return Waveform(framing, rate, air_rate, carrier)


def _profile_of(stream: Stream) -> str | None:
    """The name of the stream's profile, if the air format has a flag for it."""
    if not (body := stream.labels.get(Label.CODE)):
        return None
    name = Code.from_dict(body).profile.name
    return name if name in PROFILES else None
