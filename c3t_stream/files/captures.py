"""The captures of a SigMF recording, between which may lie headers, and samples that were lost."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from c3t_stream.files.base import Contents, Items, Reader
from c3t_stream.files.packed import Packing
from c3t_stream.files.streams import InputStream


class Capture(NamedTuple):
    start: int  # The sample of the file at which it begins.
    header_bytes: int  # Before that sample.
    lost: int  # The samples before it that were never recorded.


class _Run(NamedTuple):
    offset: int  # In bytes.
    first: int  # Its first item's index in the stream.
    items: int


class CapturesReader(Reader):
    """An item holds `samples` of the file's. One that a gap cuts in two is lost with it."""

    def __init__(
        self,
        stream: InputStream,
        contents: Contents,
        packing: Packing,
        samples: int,
        captures: list[Capture],
        size: int,
    ) -> None:
        self._decode, self._item_size = packing.decode, packing.size * contents.width
        sample_size = self._item_size // samples
        self._runs = deque[_Run]()
        skipped = lost = 0
        for capture, following in zip(captures, [*captures[1:], None], strict=True):
            skipped, lost = skipped + capture.header_bytes, lost + capture.lost
            there = (size - skipped) // sample_size
            end = there if following is None else min(following.start, there)
            first = -(-(capture.start + lost) // samples)
            if (items := (end + lost) // samples - first) > 0:
                offset = skipped + (first * samples - lost) * sample_size
                self._runs.append(_Run(offset, first, items))
        length = self._runs[-1].first + self._runs[-1].items if self._runs else 0
        super().__init__(stream, replace(contents, length=length))
        self._index = 0
        if missing := length - sum(run.items for run in self._runs):
            self.warn(f"has gaps, as its captures say: {missing:,} samples were never recorded")
        if (size - skipped) % sample_size or captures[-1].start > (size - skipped) // sample_size:
            self.warn("is cut short: it ends within a sample, or before its last capture")

    def fetch(self, count: int) -> Items | None:
        if not self._runs:
            return None
        offset, index, items = self._runs.popleft()
        count = min(count, items)
        size = count * self._item_size
        if count < items:
            self._runs.appendleft(_Run(offset + size, index + count, items - count))
        self.gap += index - self._index
        self._index = index + count
        self.stream.seek(offset)
        data = self.stream.take(size)
        whole = data[: len(data) - len(data) % self._item_size]
        return self._decode(whole).reshape(-1, self._stored_width)
