"""From what a socket delivers to items: whole ones, each at its place in the stream."""

import struct
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import header
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.header import PREFIX, Tag

GAP = Limit("a jump in a peer's index that counts as loss", 0, 10**7, "items")

END = "c3t_end"
NUMBER = struct.Struct("<Q")  # GNU Radio's header of a datagram. It counts from 1.
_MEMORY = 1024  # How many datagrams back a late one is told from a repeated one.
_BATCH = 64  # The most messages that are read before their items go on.


class Arrival(NamedTuple):
    """Items that come after `lost` missing ones. The index of a tag counts from the first item."""

    items: NDArray[Any]
    lost: int = 0
    tags: Sequence[Tag] = ()


class Reader:
    """Reads a stream of bytes with no framing, in which a read may end anywhere."""

    reveals_gaps = False

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        self.counts: Counter[str] = Counter()
        self.ended = False
        self.longest_gap = int(GAP.high)
        self._converter, self._width, self._warn = converter, width, warn
        self._size = converter.size * width
        self._rest = b""
        self._nothing = Arrival(self._items(b""))
        self._trusted = False

    def read(self, message: bytes) -> Arrival:
        """A bad first message raises, as the two ends are set differently. Later ones count."""
        try:
            arrival = self._read(message)
        except C3TError as error:
            if not self._trusted:
                raise
            if not self.counts["damaged"]:
                self._warn(f"it drops damaged messages; the first: {error}")
            self.counts["damaged"] += 1
            return self._nothing
        self._trusted = True
        return arrival

    def read_all(self, endpoint: Endpoint) -> Iterator[Arrival]:
        """All that has come, in few pieces, so that a graph that has fallen behind catches up."""
        runs: list[list[Arrival]] = []
        while sum(map(len, runs)) < _BATCH and (message := endpoint.receive()) is not None:
            arrival = self.read(message)
            if arrival.lost or arrival.tags or not runs:
                runs.append([])
            runs[-1].append(arrival)
            if self.ended or len(message) > 2**12:
                break
        for first, *others in runs:
            if others:
                items = np.concatenate([each.items for each in (first, *others)])
                first = first._replace(items=items)
            yield first

    def realign(self) -> Arrival:
        """Expect a new peer, which starts on a whole item. One that was cut short is lost."""
        cut, self._rest = len(self._rest), b""
        if cut:
            self._warn("the peer stopped in the middle of an item, which is lost")
        return self._nothing._replace(lost=min(cut, 1))

    def figures(self) -> dict[str, int]:
        return dict(self.counts)

    def _read(self, message: bytes) -> Arrival:
        if self._rest or len(message) % self._size:
            message = self._rest + message
            whole = len(message) - len(message) % self._size
            message, self._rest = message[:whole], message[whole:]
        return Arrival(self._items(message))

    def _items(self, message: bytes, offset: int = 0) -> NDArray[Any]:
        values = self._converter.decode(message, offset)
        return values if self._width == 1 else values.reshape(-1, self._width)

    def _whole_items(self, message: bytes, offset: int, advice: str) -> NDArray[Any]:
        if (len(message) - offset) % self._size:
            raise self._partial(len(message) - offset, self._size, advice)
        return self._items(message, offset)

    def _partial(self, size: int, unit: int, advice: str) -> C3TError:
        return C3TError(
            f"a message ends in a partial item: its {size} bytes of {self._converter.name} are "
            f"not a multiple of {unit}; check that both ends agree on {advice}"
        )

    def _restarted(self) -> None:
        self.counts["restarts"] += 1
        self._warn("the peer has restarted, or its index has jumped; the stream goes on from there")


class BareReader(Reader):
    """Reads messages of whole values. A peer that knows nothing of codewords may split those."""

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self._plain = converter.as_is and width == 1
        self._dtype = converter.dtype

    def read_items(self, message: bytes) -> NDArray[Any]:
        """`read` with a short cut for plain floats, where each call shows in the link's delay."""
        usual = self._plain and self._trusted and not len(message) % self._size
        if usual and not message.startswith(PREFIX):
            return np.frombuffer(message, self._dtype).copy()
        return self.read(message).items

    def _read(self, message: bytes) -> Arrival:
        # Items can begin like a header, but hardly with a small tag count in its place as well.
        if message.startswith(PREFIX) and message[13 : header.HEADER.size] == bytes(6):
            raise C3TError("the peer sends tags, which are off here: set pass_tags alike on both")
        if len(message) % self._converter.size:
            raise self._partial(len(message), self._converter.size, "the format")
        return super()._read(message)


class TaggedReader(Reader):
    """Reads GNU Radio's tagged messages. One with no items ends the stream."""

    reveals_gaps = True
    _next: int | None = 0

    def _read(self, message: bytes) -> Arrival:
        if not message.startswith(PREFIX[:2]):
            raise C3TError("the peer sends no tags, which are on here: set pass_tags alike on both")
        index, tags, offset = header.unpack(message)
        items = self._whole_items(message, offset, "the format and the vector length")
        lost = 0 if self._next is None else index - self._next
        self._next, self.ended = index + len(items), not len(items) and self._is_end(tags)
        if not 0 <= lost <= self.longest_gap:
            lost = 0
            self._restarted()
        inside = [tag for tag in tags if index <= tag.index < self._next]
        return Arrival(items, lost, [tag._replace(index=tag.index - index) for tag in inside])

    def _is_end(self, tags: Sequence[Tag]) -> bool:
        return True


class AnswerReader(TaggedReader):
    """GNU Radio's REP at times answers with no items, so here the end needs a tag as well."""

    def _is_end(self, tags: Sequence[Tag]) -> bool:
        return any(tag.key == END for tag in tags)


class JoiningReader(TaggedReader):
    """Takes the first index as the start, for a peer whose count has run on from an earlier run."""

    _next = None


class DatagramReader(Reader):
    """Reads datagrams with no header. Each holds whole items, so that a lost one shifts none."""

    def _read(self, message: bytes) -> Arrival:
        return Arrival(self._whole_items(message, 0, "the format, the size and the numbering"))


class NumberedReader(Reader):
    """Reads numbered datagrams of one size. It never waits for a late one, which is then lost."""

    reveals_gaps = True

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self._next = 1
        self._missing: deque[int] = deque(maxlen=_MEMORY)
        self._suspect: int | None = None

    def figures(self) -> dict[str, int]:
        always = ("lost_datagrams", "repeated_datagrams", "reordered_datagrams")
        return dict.fromkeys(always, 0) | super().figures()

    def _read(self, message: bytes) -> Arrival:
        if len(message) <= NUMBER.size:
            raise C3TError(f"a datagram of {len(message)} bytes cannot hold a number and an item")
        items = self._whole_items(message, NUMBER.size, "the format, the size and the numbering")
        (number,) = NUMBER.unpack_from(message)
        suspect, self._suspect = self._suspect, None
        skipped = number - self._next
        if 0 <= skipped * len(items) <= self.longest_gap:
            self._missing.extend(range(max(self._next, number - _MEMORY), number))
            self.counts["lost_datagrams"] += skipped
        elif number in self._missing:
            self._missing.remove(number)
            self.counts.update(reordered_datagrams=1, lost_datagrams=-1)
            return self._nothing
        elif number - 1 == suspect:
            # One wild number may be damage. Two in a row are a new count, less its first datagram.
            skipped = 1
            self._missing.clear()
            self._restarted()
        else:
            is_recent = -_MEMORY <= skipped < 0
            self.counts["repeated_datagrams" if is_recent else "stray_datagrams"] += 1
            self._suspect = number if number == 1 or not is_recent else None
            return self._nothing
        self._next = number + 1
        return Arrival(items, skipped * len(items))
