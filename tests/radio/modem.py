"""A link through the modem's blocks, with RadioChannel between them."""

from dataclasses import dataclass

import numpy as np

from c3t_stream import (
    ArraySource,
    C3TDecoder,
    Code,
    Demodulator,
    Flowgraph,
    Modulator,
    RadioChannel,
    Stream,
    feed,
)
from tests.blocks.test_iq import Places

CODE, RATE, AIR_RATE = Code.paper(8), 8000, 250_000
SYMBOL = AIR_RATE / 33_600  # in samples
ALL_AT_ONCE = {
    "clock_ppm": 200,
    "offset": 25_000,
    "delay": 1234.5,
    "phase": 2,
    "gain": 0.4,
    "dc": 0.05,
    "bits": 8,
}


def uniform(count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, count).astype(np.float32)


class Air:
    """The waveform of `samples`, and its type."""

    def __init__(self, samples, air_rate=AIR_RATE, rate=RATE, code=CODE, **settings):
        self.sent, self.code = samples, code
        channels = samples.size // len(samples)
        labels = {"code": code.to_dict(), "channels": channels}
        codewords = Stream(np.float32, code.n * channels, rate, labels=labels)
        modulator = Modulator(air_rate, **settings)
        self.stream = modulator.output_type(codewords)
        rows = code.encode(samples.ravel()).reshape(len(samples), -1)
        self.samples = feed(modulator, rows, stream=codewords)

    def through(self, snr_db=10, **channel):
        return feed(
            RadioChannel(snr_db, **{"seed": 1, **channel}), self.samples, stream=self.stream
        )

    def receive(self, heard, *between, **settings):
        stream, sink, graph = self.stream, Places(), Flowgraph("fused")
        rate, channels = stream.labels["source_rate"], stream.labels["channels"]
        known = {"carrier": stream.labels["carrier"], "n": self.code.n, "channels": channels}
        graph.connect(
            ArraySource(heard, stream.rate, paced=False),
            *between,
            Demodulator(rate, **known | settings, name="demodulator"),
            C3TDecoder(self.code, features="raw"),
            sink,
        )
        result = graph.run()
        placed = np.full(
            (max([len(self.sent), *sink.indices[-1:]]) + 1, *self.sent.shape[1:]), np.nan
        )
        placed[sink.indices] = sink.items
        figures, tags = result.stage("demodulator").figures, sink.received_tags
        return Reception(self.sent, placed, figures, " ".join(result.warnings), tags)


@dataclass
class Reception:
    sent: np.ndarray
    placed: np.ndarray  # with NaN for what was lost
    figures: dict
    warnings: str
    tags: list

    @property
    def errors(self):
        return self.placed[: len(self.sent)] - self.sent

    @property
    def lost(self):
        return np.flatnonzero(np.isnan(self.errors))

    def sdr_db(self, start=0, stop=None):
        """Against the variance of a uniform source. It is NaN if a sample was lost."""
        return -10 * np.log10(3 * np.mean(self.errors[start:stop] ** 2))
