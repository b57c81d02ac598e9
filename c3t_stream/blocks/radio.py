"""The two ends of a link at one sample a symbol, and what they share with the modem's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.codes.values import whole_number
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.labels import Label
from c3t_stream.limits import DIMENSIONS, SAMPLES, SNR, Limit
from c3t_stream.radio.deframing import Deframer, Segment
from c3t_stream.radio.frames import CODEWORD, Framing
from c3t_stream.radio.receiver import Receiver
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.header import Tag

CHANNELS = Limit("the number of channels of a radio link", 1, CODEWORD.high // 2)


def channels_setting(default: str) -> Any:
    return setting(None, f"The codewords in one item; by default {default}.", limit=CHANNELS)


def n_setting() -> Any:
    doc = "Channel uses a sample; by default those of the stream's code."
    return setting(None, doc, limit=DIMENSIONS)


def framing_to_send(stream: Stream, channels: int | None, version: int) -> Framing:
    channels = _channels_of(stream.require(np.float32), channels)
    if stream.width % channels or stream.width < 2 * channels:
        raise C3TError(f"it takes codewords for {channels} channel(s), but gets {stream}")
    return Framing(stream.width // channels, channels, version)


def framing_to_receive(
    stream: Stream, n: int | None, channels: int | None, version: int
) -> Framing:
    if n is None and Label.CODE not in stream.labels:
        raise C3TError("set n: the stream does not say which code it carries")
    n = n or Code.from_dict(stream.labels[Label.CODE]).n
    return Framing(n, _channels_of(stream, channels), version)


def on_the_air(air: Stream, codewords: Stream, framing: Framing) -> Stream:
    """`air`, with what a receiver in the same graph needs to number its codewords as these are."""
    ratio = codewords.per_sample and codewords.per_sample.as_integer_ratio()
    labels = {Label.CHANNELS: framing.channels, Label.CODEWORDS_A_SAMPLE: ratio or None}
    return replace(air, per_sample=None).labelled(**labels)


def off_the_air(air: Stream, framing: Framing, rate: float | None) -> Stream:
    """The reverse of `on_the_air`."""
    # Samples from a file or a socket count for themselves, and no codeword stands for one.
    ratio = None if air.per_sample else air.labels.get(Label.CODEWORDS_A_SAMPLE)
    codewords = Stream(np.float32, framing.width, rate, ratio and Fraction(*ratio), air.labels)
    return codewords.labelled(channels=framing.channels)


def _channels_of(stream: Stream, given: int | None) -> int:
    return given or whole_number(stream.labels.get(Label.CHANNELS, 1), CHANNELS)


def _samples_a_codeword(framing: Framing) -> Fraction:
    return Fraction(framing.pairs * framing.spacing, framing.group)


@dataclass
class Framer(KernelBlock):
    """Send codewords as IQ samples, with a preamble of 256 pilots and then one pilot in 33.

    The codewords go unchanged and at once. A pilot has the mean power of a unit-energy codeword's
    samples. The figure `overhead_percent` is the pilots, preamble included, over the payload.
    """

    channels: int | None = channels_setting("as the encoder says")

    def output_type(self, stream: Stream) -> Stream:
        framing = framing_to_send(stream, self.channels, version=1)
        air = stream.carrying(np.complex64).resampled(_samples_a_codeword(framing))
        return on_the_air(air, stream, framing)

    def build_kernel(self) -> Kernel:
        self._framing = framing_to_send(self.input_stream, self.channels, version=1)
        return self._framing.framer()

    def skip(self, count: int) -> None:
        state = self.kernel.state
        position = self._framing.air_length((self.index + count) * self._framing.pairs)
        self.lose(position - state.position)
        state.position = position

    def figures(self) -> dict[str, Any]:
        payload = self.kernel.state.codewords * self._framing.pairs
        pilots = self.kernel.state.symbols - payload
        return {"overhead_percent": 100 * pilots / payload if payload else None}


@dataclass
class _Deframing(KernelBlock):
    """Gives each codeword of a `Deframer` under its own index, and tags the changes of SNR."""

    headline_figures = ("snr_db",)

    def _kernel_of(self, receiver: Deframer) -> Kernel:
        self._deframer = receiver
        self._snr_db: float | None = None
        self._lost = 0  # The index of the next item out, less the codewords that were given.
        return receiver.kernel

    def on_interrupt(self, items: Items, out: Items) -> None:
        self._deliver(self._deframer.resume(items, out))

    def skip(self, count: int) -> None:
        self._deliver(self._deframer.miss(count))

    def _deliver(self, segments: list[Segment]) -> None:
        """Send these on, and be ready for those that the kernel gives next by itself."""
        receiver = self._deframer
        given = receiver.state.given - sum(len(each.codewords) for each in segments)
        for first, codewords, snr_db in segments:
            self._prepare(first - given, snr_db)
            self.emit(codewords)
            given += len(codewords)
        if receiver.locked:
            self._prepare(receiver.state.next - given, receiver.snr_db)

    def _lose_until(self, index: int) -> None:
        self._prepare(max(index - self._deframer.state.given, self._lost), self._snr_db)

    def _prepare(self, lost: int, snr_db: float | None) -> None:
        self.lose(lost - self._lost)
        self._lost = lost
        # In half decibels, so that the decoder meets the same values again.
        snr_db = snr_db and round(2 * min(max(snr_db, SNR.low), SNR.high)) / 2
        if snr_db is not None and snr_db != self._snr_db:
            self._snr_db = snr_db
            self.add_tag("snr_db", float(snr_db))


@dataclass
class Synchroniser(_Deframing):
    """Find a Framer's pilots, and give back its codewords, each under its own index.

    It undoes delay, gain, phase and frequency offset from past pilots alone, so while locked it
    holds nothing back. An `snr_db` tag tells the decoder of each change of 0.5 dB in the SNR. After
    a gap it locks again, and the codewords that it could not recover are lost.
    """

    n: int | None = n_setting()
    channels: int | None = channels_setting("as the stream says, or 1")

    def output_type(self, stream: Stream) -> Stream:
        framing = self._framing_for(stream.require(np.complex64, width=1))
        return off_the_air(stream, framing, stream.resampled(1 / _samples_a_codeword(framing)).rate)

    def build_kernel(self) -> Kernel:
        self._receiver = Receiver(self._framing_for(self.input_stream))
        self._receiver.compile()
        return self._kernel_of(self._receiver)

    def on_tags(self, tags: Sequence[Tag]) -> None:
        for tag in tags:
            if tag.key == "c3t_length":
                self._receiver.end_at(whole_number(tag.value, SAMPLES))

    def _deliver(self, segments: list[Segment]) -> None:
        super()._deliver(segments)
        if self._receiver.locks_lost:
            self.warn("lost lock: samples were dropped or inserted, or the signal faded")

    def flush(self) -> None:
        self._lose_until(self._receiver.codewords_sent or 0)
        if self.index and not self._receiver.locks:
            self.warn(
                f"found no pilots in {self.index:,} samples: check that a Framer sends them, "
                f"and the SNR and the frequency offset"
            )

    def figures(self) -> dict[str, Any]:
        receiver = self._receiver
        figures: dict[str, Any] = {"locks": receiver.locks, "locks_lost": receiver.locks_lost}
        if receiver.mean_snr_db is not None:
            figures["snr_db"] = receiver.mean_snr_db
            figures["delay_iq_samples"] = receiver.delay
            figures["gain"] = receiver.gain
            figures["frequency_offset"] = receiver.frequency
        return figures

    def _framing_for(self, stream: Stream) -> Framing:
        return framing_to_receive(stream, self.n, self.channels, version=1)
