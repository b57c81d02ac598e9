"""The random items that show a device's shift before the stream begins, and again after it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.devices.exchange import Items
from c3t_stream.labels import Label


class Probe:
    """Never the same twice, since a device may still hold the probe of an earlier run."""

    def __init__(self, dtype: Any, widths: tuple[int, int], labels: Mapping[str, Any]) -> None:
        self._random = np.random.default_rng()
        self._dtype, self._width = np.dtype(dtype), widths[0]
        self._code = None
        self._peak = 0.5 if widths[0] == widths[1] else 1.0
        if code := labels.get(Label.CODE):
            code = Code.from_dict(code)
            self._peak = min(1.0, (3 / code.n) ** 0.5)  # A codeword's power, within full scale.
            # A decoder is to get what it can decode.
            if widths[0] != widths[1] and self._dtype.kind == "f" and not widths[0] % code.n:
                self._code = Code(code.mapping)

    def __call__(self, count: int) -> Items:
        shape = count, self._width * self._dtype.itemsize // 4
        if self._code:
            samples = self._random.uniform(-1, 1, count * self._width // self._code.n)
            return self._code.encode(samples).reshape(shape)
        values = self._random.uniform(-self._peak, self._peak, shape)
        return values.astype(np.float32).view(self._dtype)
