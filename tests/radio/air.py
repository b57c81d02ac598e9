"""A radio channel in NumPy, and a link over it that remembers what was sent."""

import numpy as np

from c3t_stream.blocks.iq import paired, unpaired
from c3t_stream.radio.frames import Framing
from c3t_stream.radio.receiver import Receiver


def frame(framing, payload, first=0):
    """The symbols for `payload`, which follows `first` earlier payload symbols."""
    framer = framing.framer()
    framer.state.position = framing.air_length(first)
    return framer(unpaired(payload, framing.width))


def noise(count, snr_db, n, rng):
    return rng.normal(size=(count, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / n)


def through(air, delay=37, gain=0.5, phase=2.0, offset=4e-4):
    """A negative delay cuts the start off. `gain` and `phase` may differ from sample to sample."""
    late = np.concatenate([np.zeros(max(delay, 0)), air[max(-delay, 0) :]])
    turned = np.exp(1j * (phase + 2 * np.pi * offset * np.arange(len(late))))
    return (gain * late * turned).astype(np.complex64)


class Link:
    """Random codewords of constant power, and in `air` their framed samples with noise added."""

    def __init__(self, count=6000, snr_db=20, n=8, channels=1, seed=1):
        self.rng = np.random.default_rng(seed)
        self.framing = Framing(n, channels)
        turns = self.rng.random((count, self.framing.pairs))
        self.sent = (self.framing.amplitude * np.exp(2j * np.pi * turns)).astype(np.complex64)
        if self.framing.width % 2:
            self.sent[:, -1] = self.sent[:, -1].real
        clean = frame(self.framing, self.sent)
        self.air = clean + noise(len(clean), snr_db, n, self.rng)
        self.receiver = Receiver(self.framing)

    def receive(self, samples):
        return self.receiver.receive(samples)

    def wrong(self, runs):
        """The indices of the codewords that are further from those sent than noise takes them."""
        indices, codewords = joined(runs)
        errors = np.mean(np.abs(codewords - self.sent[indices]) ** 2, axis=1)
        return indices[errors > 0.2 * self.framing.amplitude**2]

    def lost(self, runs):
        return np.setdiff1d(np.arange(len(self.sent)), joined(runs)[0])


def joined(runs):
    """Every codeword's index, and the codewords."""
    indices = np.concatenate([run.first + np.arange(len(run.codewords)) for run in runs])
    assert np.all(np.diff(indices) > 0)
    return indices, paired(np.concatenate([run.codewords for run in runs])).reshape(
        len(indices), -1
    )
