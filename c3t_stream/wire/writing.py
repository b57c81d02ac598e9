"""From items to the messages that a socket sends."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from c3t_stream.sample_formats import Converter
from c3t_stream.wire import datagram_headers, header
from c3t_stream.wire.header import Tag
from c3t_stream.wire.reading import END
from c3t_stream.wire.udp import DATAGRAM


class Writer:
    """Writes bare items, which can show neither a gap nor the end."""

    header_size = 0

    def __init__(self, converter: Converter) -> None:
        self.converter = converter

    def write(self, index: int, items: NDArray[Any], tags: Sequence[Tag]) -> Sequence[bytes]:
        return (self.converter.encode(items),)

    def end(self, index: int) -> Sequence[bytes]:
        """The last messages of a stream that ends before `index`."""
        return ()


class TaggedWriter(Writer):
    header_size = header.HEADER.size

    def write(self, index: int, items: NDArray[Any], tags: Sequence[Tag]) -> Sequence[bytes]:
        return (header.pack(index, tags) + self.converter.encode(items),)

    def end(self, index: int) -> Sequence[bytes]:
        return (header.pack(index),)


class AnswerWriter(TaggedWriter):
    """For REP, where an answer with no items does not by itself mean the end."""

    def end(self, index: int) -> Sequence[bytes]:
        return (header.pack(index, [Tag(index, END, True)]),)


class DatagramWriter(Writer):
    """Writes datagrams of `count` items each, so that a number tells the place of its items.

    Zeros fill up a datagram that a gap or the end cuts short.
    """

    def __init__(
        self, converter: Converter, width: int, count: int, numbered: bool, sized: bool = False
    ) -> None:
        super().__init__(converter)
        self.count = count
        self._item_size = converter.size * width
        self._size = self._item_size * count
        self.header_size = datagram_headers.header_size(numbered, sized)
        DATAGRAM.check(self._size + self.header_size)
        self._written = 0  # Whole datagrams.
        self.held = b""  # The start of the next one.

    def resume(self, index: int, held: bytes) -> None:
        """Go on from where compiled code has left off."""
        self._written, self.held = index // self.count, held

    def write(self, index: int, items: NDArray[Any], tags: Sequence[Tag]) -> Sequence[bytes]:
        datagram, offset = divmod(index * self._item_size, self._size)
        before_gap = self.end(index) if datagram != self._written else []
        self._written = datagram
        data = self.held.ljust(offset, b"\0") + self.converter.encode(items)
        whole = len(data) - len(data) % self._size
        self.held = data[whole:]
        payloads = (data[start : start + self._size] for start in range(0, whole, self._size))
        return [*before_gap, *map(self._datagram, payloads)]

    def end(self, index: int) -> Sequence[bytes]:
        held, self.held = self.held, b""
        return [self._datagram(held.ljust(self._size, b"\0"))] if held else []

    def _datagram(self, payload: bytes) -> bytes:
        self._written += 1
        return datagram_headers.pack(self.header_size, self._written, payload)
