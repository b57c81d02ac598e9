"""The offset of another host's clock from ours, measured by round trips."""

from collections import deque
from time import monotonic_ns

# Two quartz clocks drift apart by up to this share of the time that passes.
_DRIFT = 100e-6


class RemoteClock:
    """The other end read its clock at some moment of each round trip, which bounds the offset."""

    def __init__(self) -> None:
        self.trips = 0
        self.worst_uncertainty = 0.0
        self._recent: deque[tuple[int, int, int]] = deque(maxlen=64)

    def add(self, sent: int, read_there: int, returned: int) -> None:
        self.trips += 1
        self._recent.append((returned, (returned - sent) // 2, read_there - (sent + returned) // 2))

    def offset(self) -> int:
        """How many nanoseconds the other clock is ahead, by the trip that bounds it best now."""
        now = monotonic_ns()
        uncertainty, offset = min(
            (half_trip + _DRIFT * (now - when), offset) for when, half_trip, offset in self._recent
        )
        self.worst_uncertainty = max(self.worst_uncertainty, uncertainty)
        return offset
