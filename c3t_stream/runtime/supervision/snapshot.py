"""A run's totals and latest items at one moment, as plain data for a live page."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.measure.histogram import Histogram, Integers
from c3t_stream.measure.recent import Recent, kept_items
from c3t_stream.measure.result import Result
from c3t_stream.runtime.graph.plan import Plan, Step
from c3t_stream.runtime.graph.stream import Items, Stream

# Of each block, if no snapshot is taken for a while.
_MOST_UNREAD = 8


@dataclass(frozen=True)
class Snapshot:
    # Since the clock began to run.
    seconds: float
    # The seconds of which each load in the result is a share.
    span: float
    result: Result
    # The value of each (block, setting) that has been changed.
    settings: dict[tuple[str, str], Any]
    delays: Histogram
    # The two sums whose ratio is the SDR.
    energies: tuple[float, float]
    # What was sent and what arrived, item for item, if they can be compared. NaN marks a gap.
    paired: tuple[Items, Items] | None
    # The last items of the blocks that were asked for.
    items: dict[str, Items]


class Scope:
    """The latest items of each block, and of the two ends of the measured path in pairs."""

    def __init__(self, plan: Plan, path: Sequence[Step]) -> None:
        self._streams = {name: step.stream for name, step in plan.steps.items()}
        self._ends = path[0].name, path[-1].name
        self._recent = {name: Recent() for name in self._streams}
        self._paired = Recent(), Recent()
        self._unread = {name: deque[Any](maxlen=_MOST_UNREAD) for name in self._streams}

    def read(self, name: str, departures: Integers, values: Any) -> None:
        """It costs nothing until somebody asks for that block."""
        if len(values):
            self._unread[name].append((departures, values))

    def add_pair(self, index: int, sent: Items, arrived: Items) -> None:
        self._paired[0].add(index, sent)
        self._paired[1].add(index, arrived)

    def latest(self, names: Iterable[str]) -> tuple[tuple[Items, Items] | None, dict[str, Items]]:
        """The two ends in pairs if there are any, and else among the blocks of these `names`."""
        sent, arrived = (each.items() for each in self._paired)
        items = {name: self._items(name) for name in (*names, *self._ends * (not len(sent)))}
        return (sent, arrived) if len(sent) else None, items

    def _items(self, name: str) -> Items:
        stream, unread = self._streams[name], self._unread[name]
        while unread:
            departures, values = unread.popleft()
            count = len(values) // _item_bytes(stream)
            items = np.frombuffer(values, stream.dtype, count * stream.width)
            self._recent[name].add_trace(departures, items.reshape(count, *stream.item_shape))
        return self._recent[name].items()


def bytes_each_report(stream: Stream) -> int:
    """What a block's trace must copy for a `Scope`."""
    return kept_items(_item_bytes(stream)) * _item_bytes(stream)


def _item_bytes(stream: Stream) -> int:
    return int(stream.width * stream.dtype.itemsize)
