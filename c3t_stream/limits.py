"""Limits on what users may ask for.

A limit stands as a module constant beside the code that enforces it, or here if several packages
share it. The table in docs/limits.md is generated from all of them.
"""

from dataclasses import dataclass
from typing import TypeVar

from c3t_stream.errors import C3TError

Number = TypeVar("Number", int, float)


@dataclass(frozen=True)
class Limit:
    what: str
    low: float
    high: float
    unit: str = ""

    def check(self, value: Number) -> Number:
        """Return `value` if it is in range. NaN never is."""
        if not self.low <= value <= self.high:
            raise C3TError(f"{self.what} must be from {self.span}, not {value}")
        return value

    @property
    def span(self) -> str:
        return f"{_written(self.low)} to {_written(self.high)} {self.unit}".rstrip()


def _written(bound: float) -> str:
    return f"{bound:.3g}" if abs(bound) >= 1e10 else f"{bound:,}".removesuffix(".0")


DIMENSIONS = Limit("n", 2, 256, "channel uses a sample")
SNR = Limit("the SNR", -40, 100, "dB")
SEED = Limit("the seed", 0, 2**32 - 1)
RATE = Limit("the rate", 0.001, 1e9, "items a second")
SAMPLES = Limit("the number of samples", 0, 10**15)
BACKLOG = Limit("the backlog of a live stream", 1, 3_600_000, "ms")
