"""Fresh examples for training: what a decoder would see, and the sample that was sent."""

from collections.abc import Sequence

import numpy as np

from c3t_stream.codes.channel import awgn, noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.features import extractor
from c3t_stream.jit.kernel import Floats

EPOCH = 15_000  # examples, as in the paper


class Examples:
    """Made by the link's own kernels, so that a network is trained on what it will meet."""

    def __init__(self, code: Code, features: tuple[str, ...], seed: int) -> None:
        self._code = code = code.with_profile(code.profile.spanning(-1, 1))
        self._rng = np.random.default_rng(seed)
        self._encode, self._extract = code.encoder(), extractor(code, features)
        self._add_noise_at_0_db = awgn(code.n, 0, seed)

    def draw(self, snrs_db: Sequence[float], count: int) -> tuple[Floats, Floats]:
        """`count` rows of features at each SNR, and their samples on a scale of [-1, 1]."""
        n, shape = self._code.n, (len(snrs_db), count)
        samples = self._code.profile.draw(self._rng, len(snrs_db) * count)
        sent = self._encode(samples).reshape(*shape, n)
        noise = self._add_noise_at_0_db(np.zeros_like(sent)).reshape(sent.shape)
        gains = np.sqrt([n * noise_variance(snr_db, n) for snr_db in snrs_db], dtype=np.float32)
        seen = self._extract(sent + gains[:, None, None] * noise)
        return seen.reshape(*shape, -1), samples.reshape(shape)
