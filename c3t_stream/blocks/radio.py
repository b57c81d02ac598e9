"""The two ends of a link over a radio, whose delay, gain, phase and frequency are unknown."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from c3t_stream.blocks.iq import paired, unpaired
from c3t_stream.codes.code import Code
from c3t_stream.codes.values import whole_number
from c3t_stream.errors import C3TError
from c3t_stream.labels import Label
from c3t_stream.limits import DIMENSIONS, SAMPLES, SNR, Limit
from c3t_stream.radio.frames import CODEWORD, GROUP, SPACING, Framing, air_length
from c3t_stream.radio.receiver import Receiver, Segment
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

CHANNELS = Limit("the number of channels of a radio link", 1, CODEWORD.high // 2)


def _channels_of(stream: Stream, given: int | None) -> int:
    return given or whole_number(stream.labels.get(Label.CHANNELS, 1), CHANNELS)


def _samples_a_codeword(framing: Framing) -> Fraction:
    return Fraction(framing.pairs * SPACING, GROUP)


@dataclass
class Framer(Block):
    """Send codewords as IQ samples, with a preamble of 256 pilots and then one pilot in 33.

    The codewords go unchanged and at once. A pilot has the mean power of a unit-energy codeword's
    samples. The figure `overhead_percent` is the pilots, preamble included, over the payload.
    """

    channels: int | None = setting(
        None, "The codewords in one item; by default as the encoder says.", limit=CHANNELS
    )

    def output_type(self, stream: Stream) -> Stream:
        framing = self._framing_for(stream.require(np.float32))
        air = stream.carrying(np.complex64).resampled(_samples_a_codeword(framing))
        ratio = stream.per_sample and stream.per_sample.as_integer_ratio()
        labels = {Label.CHANNELS: framing.channels, Label.CODEWORDS_A_SAMPLE: ratio or None}
        return replace(air, per_sample=None).labelled(**labels)

    def start(self) -> None:
        self._framing = self._framing_for(self.input_stream)
        self._framing.frame(np.empty(0, np.complex64))
        self._payload = self._sent = 0

    def work(self, codewords: Items) -> Items:
        payload = paired(codewords)
        air = self._framing.frame(payload, self.index * self._framing.pairs)
        self._payload += len(payload)
        self._sent += len(air)
        return air

    def skip(self, count: int) -> None:
        pairs = self._framing.pairs
        self.lose(air_length((self.index + count) * pairs) - air_length(self.index * pairs))

    def figures(self) -> dict[str, Any]:
        pilots = self._sent - self._payload
        return {"overhead_percent": 100 * pilots / self._payload if self._payload else None}

    def _framing_for(self, stream: Stream) -> Framing:
        channels = _channels_of(stream, self.channels)
        if stream.width % channels or stream.width < 2 * channels:
            raise C3TError(f"it takes codewords for {channels} channel(s), but gets {stream}")
        return Framing(stream.width // channels, channels)


@dataclass
class Synchroniser(Block):
    """Find a Framer's pilots, and give back its codewords, each under its own index.

    It undoes delay, gain, phase and frequency offset from past pilots alone, so while locked it
    holds nothing back. An `snr_db` tag tells the decoder of each change of 0.5 dB in the SNR. After
    a gap it locks again, and the codewords that it could not recover are lost.
    """

    n: int | None = setting(
        None, "Channel uses a sample; by default those of the stream's code.", limit=DIMENSIONS
    )
    channels: int | None = setting(
        None, "The codewords in one item; by default as the stream says, or 1.", limit=CHANNELS
    )

    headline_figures = ("snr_db",)

    def output_type(self, stream: Stream) -> Stream:
        framing = self._framing_for(stream.require(np.complex64, width=1))
        codewords = stream.carrying(np.float32, framing.n * framing.channels)
        codewords = codewords.resampled(1 / _samples_a_codeword(framing))
        # Samples from a file or a socket count for themselves, and no codeword stands for one.
        ratio = None if stream.per_sample else stream.labels.get(Label.CODEWORDS_A_SAMPLE)
        per_sample = Fraction(*ratio) if ratio else None
        return replace(codewords, per_sample=per_sample).labelled(channels=framing.channels)

    def start(self) -> None:
        self._receiver = Receiver(self._framing_for(self.input_stream))
        self._receiver.compile()
        self._width = self.output_stream.width
        self._next = 0
        self._warned = False
        self._snr_db: float | None = None

    def work(self, samples: Items) -> None:
        for tag in self.tags:
            if tag.key == "c3t_length":
                self._receiver.end_at(whole_number(tag.value, SAMPLES))
        self._deliver(self._receiver.receive(samples))

    def skip(self, count: int) -> None:
        self._deliver(self._receiver.miss(count))

    def flush(self) -> None:
        self.lose((self._receiver.codewords_sent or 0) - self._next)
        if self.index and not self._receiver.locks:
            self.warn(
                f"found no pilots in {self.index:,} samples: check that a Framer sends them, "
                f"and the SNR and the frequency offset"
            )

    def figures(self) -> dict[str, Any]:
        receiver, tracker = self._receiver, self._receiver.tracker
        figures: dict[str, Any] = {"locks": receiver.locks, "locks_lost": receiver.locks_lost}
        if tracker.mean_noise is not None:
            figures["snr_db"] = receiver.framing.snr_db(tracker.mean_noise)
            figures["delay_iq_samples"] = receiver.delay
            figures["gain"] = tracker.gain
            figures["frequency_offset"] = tracker.frequency
        return figures

    def _framing_for(self, stream: Stream) -> Framing:
        if self.n is None and Label.CODE not in stream.labels:
            raise C3TError("set n: the stream does not say which code it carries")
        n = self.n or Code.from_dict(stream.labels[Label.CODE]).n
        return Framing(n, _channels_of(stream, self.channels))

    def _deliver(self, runs: list[Segment]) -> None:
        for first, codewords, snr_db in runs:
            if first != self._next:
                self.lose(first - self._next)
            if snr_db != self._snr_db:
                self._snr_db = snr_db
                self.add_tag("snr_db", float(min(max(snr_db, SNR.low), SNR.high)))
            self.emit(unpaired(codewords, self._width))
            self._next = first + len(codewords)
        if self._receiver.locks_lost and not self._warned:
            self._warned = True
            self.warn("lost lock: samples were dropped or inserted, or the signal faded")
