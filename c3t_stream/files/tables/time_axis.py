"""The columns that count time or rows. They are not the signal, but show where rows are missing."""

import math
import re
from dataclasses import dataclass

import numpy as np

from c3t_stream.files.tables.cells import Kind, kind_of, number_and_unit, seconds_of_day
from c3t_stream.files.tables.layout import COUNTER, Layout
from c3t_stream.files.tables.rows import Row

_STAMP = -1  # In place of a column: the time that stands before the cells.
_DAY = 86_400
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    "ns": 1e-9,
    **dict.fromkeys(("minute", "minutes"), 60.0),
    **dict.fromkeys(("hour", "hours"), 3600.0),
}
_COUNTING_WORDS = {
    *_SECONDS,
    *("time", "timestamp", "uptime", "runtime", "tick", "ticks", "epoch", "unix", "x"),
    *("ts", "id"),
    *("index", "sample", "samples", "seq", "sequence", "nr", "record", "frame", "point", "scan"),
    *("zeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "время", "时间", "時間"),
}


def is_named_axis(layout: Layout, at: int) -> bool:
    """Whether its heading says so. T may be a temperature, so a short one needs rows in order."""
    if not layout.titles or at >= len(layout.titles[0]):
        return False
    if not COUNTER.fullmatch(name := layout.titles[0][at]):
        return False
    return bool(re.search("time|date", name, re.I)) or _is_in_order(_steps(layout, at))


def is_likely_axis(layout: Layout, at: int) -> bool:
    """Whether it rises, and has a word or unit of time or counting in its headings or cells."""
    steps = _steps(layout, at)
    words = _words(layout, at) & _COUNTING_WORDS
    if words == {"x"}:  # Which is also an axis in space.
        return rises_evenly(layout, at)
    return bool(words) and bool((steps > 0).any()) and _is_in_order(steps)


def rises_evenly(layout: Layout, at: int) -> bool:
    return _even_step(_steps(layout, at)) is not None


@dataclass
class TimeAxis:
    """An axis that rises, and follows the rows as they are read."""

    at: int
    is_clock: bool
    step: float | None  # If they are even.
    seconds: float | None  # That 1 stands for, if the table says.
    _last: float = math.nan

    @classmethod
    def of(cls, layout: Layout, axes: list[int]) -> "TimeAxis | None":
        clocks = [at for at, kind in enumerate(layout.kinds) if kind is Kind.MOMENT]
        found = []
        for at in (*axes, *clocks):
            if step := _even_step(_steps(layout, at)):
                units = [_SECONDS[word] for word in sorted(_words(layout, at)) if word in _SECONDS]
                seconds = 1.0 if at in clocks else units[0] if units else None
                found.append(cls(at, at in clocks, step, seconds))
            elif at in axes and (steps := _steps(layout, at)).size and np.median(steps) > 0:
                found.append(cls(at, False, None, None))
        return max(found, key=lambda axis: (bool(axis.step), bool(axis.seconds)), default=None)

    def jumps_at(self, row: Row) -> bool:
        """Whether this row, the next, is not one step on. Rounded times differ by less."""
        now = _time(row.cells[self.at] if self.at < len(row.cells) else "", self.is_clock)
        step, self._last = now - self._last, now
        step = step % _DAY if self.is_clock else step
        if self.step is None:
            return step < 0
        return step < 0.25 * self.step or step > 1.75 * self.step


def stamp_step(layout: Layout) -> float | None:
    """A terminal's stamps tell the rate, but are too uneven to show a missing row."""
    return _even_step(_steps(layout, _STAMP))


def _words(layout: Layout, at: int) -> set[str]:
    titles = [row[at] for row in layout.titles if at < len(row)]
    text = " ".join([*titles, number_and_unit(layout.column(at)[-1])[1]])
    text = re.sub(r"\b\w{1,3}/s\b", "", text)  # A speed is no time.
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()))


def _time(cell: str, is_clock: bool) -> float:
    if is_clock:
        return math.nan if (seconds := seconds_of_day(cell)) is None else seconds
    try:
        return float(cell)
    except ValueError:
        try:
            text = number_and_unit(cell)[0] if kind_of(cell).is_value else ""
            return float(text.replace(",", "."))
        except ValueError:
            return math.nan


def _steps(layout: Layout, at: int) -> np.ndarray:
    is_clock = at == _STAMP or layout.kinds[at] is Kind.MOMENT
    cells = [row.stamp for row in layout.samples] if at == _STAMP else layout.column(at)
    times = np.array([_time(cell, is_clock) for cell in cells])
    steps = np.diff(times[np.abs(times) < 1e300])
    return steps % _DAY if is_clock else steps


def _is_in_order(steps: np.ndarray) -> bool:
    """Either way, and but for a logger's restarts."""
    restarts = 0 if len(steps) < 5 else math.ceil(len(steps) / 50)
    return bool(min((steps < 0).sum(), (steps > 0).sum()) <= restarts)


def _even_step(steps: np.ndarray) -> float | None:
    if len(steps) < 2 or (usual := float(np.median(steps))) <= 0:
        return None
    even = steps[np.abs(steps - usual) <= 0.35 * usual]
    return float(even.mean()) if len(even) >= 0.8 * len(steps) else None
