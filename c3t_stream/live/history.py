"""Figures of the recent past, from the differences between snapshots of a run's totals."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from c3t_stream.measure.histogram import Histogram
from c3t_stream.runtime.supervision.snapshot import Snapshot

# The recent past is one second, or up to ten if a slow stream needs them for so many samples.
_SHORTEST, _LONGEST, _FEWEST_SAMPLES = 1.0, 10.0, 32
PLOTTED_SECONDS = 30


@dataclass(frozen=True)
class Interval:
    """What happened from one snapshot to a later one. With no `earlier`, since the start."""

    earlier: Snapshot | None
    later: Snapshot

    @property
    def seconds(self) -> float:
        return self.later.seconds - (self.earlier.seconds if self.earlier else 0)

    @property
    def delays(self) -> Histogram:
        return self.later.delays.since(self.earlier.delays) if self.earlier else self.later.delays

    @property
    def sdr_db(self) -> float | None:
        """None also where the meter has withdrawn the SDR of the whole run."""
        signal, error = np.subtract(
            self.later.energies, self.earlier.energies if self.earlier else 0
        )
        if signal <= 0 or self.later.result.sdr_db is None:
            return None
        return 10 * math.log10(signal / error) if error > 0 else math.inf

    @property
    def loads(self) -> dict[str, float | None]:
        before, after = _busy_seconds(self.earlier), _busy_seconds(self.later)
        seconds = self.later.span - (self.earlier.span if self.earlier else 0)
        if seconds <= 0:
            return {}
        return {name: max(0, busy - before.get(name, 0)) / seconds for name, busy in after.items()}


class History:
    def __init__(self) -> None:
        self._snapshots: deque[Snapshot] = deque()
        self._from_the_start = True
        # For each snapshot: its time; the median, p99 and worst delay since the last; the SDR.
        self.points: deque[tuple[float, ...]] = deque()
        self.last_arrival = 0.0

    def add(self, snapshot: Snapshot) -> None:
        last = self._snapshots[-1] if self._snapshots else None
        self._snapshots.append(snapshot)
        while len(self._snapshots) > 2 and self._snapshots[0].seconds < snapshot.seconds - _LONGEST:
            self._snapshots.popleft()
            self._from_the_start = False
        if _arrived(snapshot) > _arrived(last):
            self.last_arrival = snapshot.seconds
            delays, sdr_db = Interval(last, snapshot).delays, self.recent().sdr_db
            found = delays.quantiles(np.array([0.5, 0.99, 1])) if delays.count else [math.nan] * 3
            self.points.append((snapshot.seconds, *found, math.nan if sdr_db is None else sdr_db))
        while self.points and self.points[0][0] < snapshot.seconds - PLOTTED_SECONDS:
            self.points.popleft()

    def recent(self) -> Interval:
        *older, now = self._snapshots
        for each in reversed(older):
            enough = _arrived(now) - _arrived(each) >= _FEWEST_SAMPLES
            if enough and now.seconds - each.seconds >= _SHORTEST:
                return Interval(each, now)
        return Interval(None if self._from_the_start else older[0], now)


def _arrived(snapshot: Snapshot | None) -> int:
    return snapshot.result.stage(snapshot.result.sink).items if snapshot else 0


def _busy_seconds(snapshot: Snapshot | None) -> dict[str, float]:
    if not snapshot:
        return {}
    stages, seconds = snapshot.result.stages, snapshot.span
    return {stage.name: stage.load * seconds for stage in stages if stage.load is not None}
