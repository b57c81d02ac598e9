"""How fast a device's clock runs against ours, from the times of its answers or from its slips."""

from collections import deque
from typing import Any

import numpy as np

_POINTS = 512
_BLOCKS = 8  # Points from one look at the rings.
_LEAST_BLOCK = 16
_LATEST = 1024  # A look takes no more, since it holds the stream up.
_MOST_OFF = 0.05  # Further than this from the stream's rate, nothing is being paced by a clock.


class Drift:
    """Fits a line under the times of a series of events, less their nominal times.

    Waiting only ever makes an event later, so the earliest of each block tells of the clock.
    """

    def __init__(self, period: float, start: int) -> None:
        self._period, self._seen = period, start
        self._origin: tuple[int, int] | None = None
        self._points: list[tuple[float, float]] = []
        self._looks, self._stride = 0, 1

    def look(self, times: Any, count: int) -> None:
        """`times` is a ring that has had `count` entries, of which those of 0 are unknown."""
        start = max(self._seen, count - min(_LATEST, len(times) // 2))
        size = (count - start) // _BLOCKS
        if size < _LEAST_BLOCK:
            return
        self._seen, self._looks = start + size * _BLOCKS, self._looks + 1
        if self._looks % self._stride:
            return
        indices = np.arange(start, self._seen)
        known = times.take(indices, mode="wrap")
        self._origin = self._origin or (start, int(known.max()))
        nominal = (indices - self._origin[0]) * self._period
        late = np.where(known > 0, known - self._origin[1] - nominal, np.inf)
        earliest = late.reshape(_BLOCKS, size).argmin(axis=1) + size * np.arange(_BLOCKS)
        self._points += zip(nominal[earliest].tolist(), late[earliest].tolist(), strict=True)
        if len(self._points) > _POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride

    def slope(self) -> tuple[float, float] | None:
        """How much longer than nominal a period is, as a share, and the doubt about that."""
        points = np.array([each for each in self._points if each[1] < np.inf])
        if len(points) < 2 * _BLOCKS:
            return None
        time, late = points.T
        first, second = np.triu_indices(len(time), 1)
        slope = float(np.median((late[second] - late[first]) / (time[second] - time[first])))
        off = late - slope * time
        return slope, 2 * float(np.percentile(np.abs(off - np.median(off)), 75) / np.ptp(time))


class Slips:
    """The places of the latest slips. A drop is negative, as a slow clock causes it."""

    def __init__(self) -> None:
        self.dropped = self.repeated = 0
        self._latest: deque[tuple[int, int]] = deque(maxlen=_POINTS)

    @property
    def count(self) -> int:
        return self.dropped + self.repeated

    def add(self, index: int, items: int) -> None:
        self.dropped += max(0, -items)
        self.repeated += max(0, items)
        self._latest.append((index, items))

    def share(self, length: int) -> float | None:
        """The items slipped for each sent, if they slip as regularly as a clock would have it."""
        if len(self._latest) < 2:
            return None
        places, sizes = np.array(self._latest, float).T
        if places[-1] <= places[0] or (self.dropped and self.repeated):
            return None
        share, typical = sizes[1:].sum() / (places[-1] - places[0]), np.abs(sizes).max()
        is_even = np.abs(np.diff(places) * share - sizes[1:]).max() <= typical / 2
        covers_the_run = abs(abs(share) * length - self.count) <= 2 * typical + self.count / 20
        return float(share) if is_even and covers_the_run and abs(share) < _MOST_OFF else None


def clock_ppm(
    sent: Drift | None, answered: Drift | None, slips: Slips, length: int
) -> float | None:
    """Parts per million by which the device is fast, or None if the run does not tell."""
    if share := slips.share(length):
        return round(1e6 * share, 2)
    ours, theirs = (each and each.slope() for each in (sent, answered))
    if not ours or not theirs or max(abs(ours[0]), abs(theirs[0])) > _MOST_OFF:
        return None
    ppm, doubt = 1e6 * ((1 + ours[0]) / (1 + theirs[0]) - 1), 1e6 * (ours[1] + theirs[1])
    # A device that slips and yet seems to keep our time may have slipped too seldom to tell.
    if doubt > max(5, abs(ppm) / 10) or (slips.count and abs(ppm) < 2 * doubt + 5):
        return None
    return round(ppm, 1) + 0.0
