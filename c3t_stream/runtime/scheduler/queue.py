"""Items that wait within a worker: for a block's other inputs, or on the way back round a loop."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from c3t_stream.jit.intrinsics import copy_bytes
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler.records import NEVER, QueueRecord
from c3t_stream.wire.header import Tag

_FIRST_BYTES = 2**16


class _Mark(NamedTuple):
    place: int
    first_index: int
    tags: Sequence[Tag]


class Queue(QueueRecord):
    """Gaps and tags are marks beside the items. Compiled code takes items up to the next mark."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.item_bytes, self.mark = stream, stream.item_bytes, NEVER
        self.end: int | None = None
        self._marks: deque[_Mark] = deque()
        self._items = np.empty((0, *stream.item_shape), stream.dtype)

    @property
    def waiting(self) -> int:
        return self.written - self.read

    def put(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        if tags or index != self.index_in:
            self._marks.append(_Mark(self.written, index, tags))
            self.mark = self._marks[0].place
        if self.written + len(items) - self.base > self.capacity:
            self._make_room(len(items))
        start = self.written - self.base
        self._items[start : start + len(items)] = items
        self.written += len(items)
        self.index_in = index + len(items)

    def close(self, index: int) -> None:
        self.end, self.closed = index, True

    def head(self) -> tuple[int, int, Sequence[Tag]]:
        """The index of the first item, how many follow it with no gap or tag, and its tags."""
        if self.mark != self.read:
            return self.index_out, min(self.written, self.mark) - self.read, ()
        end = self._marks[1].place if len(self._marks) > 1 else self.written
        return self._marks[0].first_index, end - self.read, self._marks[0].tags

    def take(self, count: int) -> Items:
        """No more than `head` has said."""
        if self.mark == self.read:
            self.index_out = self._marks.popleft().first_index
            self.mark = self._marks[0].place if self._marks else NEVER
        start = self.read - self.base
        self.read += count
        self.index_out += count
        return self._items[start : start + count].copy()

    def _make_room(self, count: int) -> None:
        waiting = self._items[self.read - self.base : self.written - self.base]
        self.capacity = max(2 * (len(waiting) + count), _FIRST_BYTES // self.item_bytes)
        self._items = np.empty((self.capacity, *self.stream.item_shape), self.stream.dtype)
        self._items[: len(waiting)] = waiting
        self.data, self.base = self._items.ctypes.data, self.read


@register_jitable
def put(queue: QueueRecord, index: int, items: int, count: int) -> bool:
    """Say whether the items follow no gap, and have found room."""
    waiting, size = queue.written - queue.read, queue.item_bytes
    if index != queue.index_in or 2 * (waiting + count) > queue.capacity:
        return False
    if not waiting or queue.written + count - queue.base > queue.capacity:
        copy_bytes(queue.data, front(queue), waiting * size)
        queue.base = queue.read
    copy_bytes(queue.data + (queue.written - queue.base) * size, items, count * size)
    queue.written += count
    queue.index_in += count
    return True


@register_jitable
def plain_items(queue: QueueRecord) -> int:
    return min(queue.written, queue.mark) - queue.read


@register_jitable
def front(queue: QueueRecord) -> int:
    return queue.data + (queue.read - queue.base) * queue.item_bytes


@register_jitable
def drop(queue: QueueRecord, count: int) -> None:
    queue.read += count
    queue.index_out += count
