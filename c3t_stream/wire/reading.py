"""From what a socket delivers to items: whole ones, each at its place in the stream."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import header
from c3t_stream.wire.datagram_headers import WrongHeader
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.header import PREFIX, Tag

GAP = Limit("a jump in a peer's index that counts as loss", 0, 10**7, "items")

END = "c3t_end"
_BATCH = 64  # The most messages that are read before their items go on.


class Arrival(NamedTuple):
    """Items that come after `lost` missing ones. The index of a tag counts from the first item."""

    items: NDArray[Any]
    lost: int = 0
    tags: Sequence[Tag] = ()


def merged(arrivals: Sequence[Arrival]) -> Iterator[Arrival]:
    """The same, in as few pieces as its gaps and tags allow."""
    runs: list[list[Arrival]] = []
    for arrival in arrivals:
        if arrival.lost or arrival.tags or not runs:
            runs.append([])
        runs[-1].append(arrival)
    for first, *others in runs:
        if others:
            first = first._replace(items=np.concatenate([each.items for each in (first, *others)]))
        yield first


class Reader:
    """Reads a stream of bytes with no framing, in which a read may end anywhere."""

    reveals_gaps = False
    header_size = 0

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        self.counts: Counter[str] = Counter()
        self.ended = False
        self.longest_gap = int(GAP.high)
        self.batch = _BATCH
        # Whether the stream begins at the first index or number that comes, and how far in that is.
        self.joins, self.joined_at = False, 0
        self._converter, self._width, self._warn = converter, width, warn
        self._size = converter.size * width
        self._rest = b""
        self._nothing = Arrival(self._items(b""))
        self._trusted = False
        self._next: Any = 0  # The index or the number that the next message should have.

    @property
    def expected(self) -> int | None:
        """What compiled code must find in the next header, or None if it is to read nothing."""
        return self._next if self._trusted and not self._rest else None

    def resume(self, expected: int) -> None:
        """Go on from where compiled code has left off."""
        self._next = expected

    def read(self, message: bytes) -> Arrival:
        """A bad first message raises, as the two ends are set differently. Later ones count."""
        try:
            arrival = self._read(message)
        except C3TError as error:
            if not self._trusted or isinstance(error, WrongHeader):
                raise
            if not self.counts["damaged"]:
                self._warn(f"it drops damaged messages; the first: {error}")
            self.counts["damaged"] += 1
            return self._nothing
        self._trusted = True
        return arrival

    def read_all(self, endpoint: Endpoint) -> Iterator[Arrival]:
        """All that has come, in few pieces, so that a graph that has fallen behind catches up."""
        arrivals: list[Arrival] = []
        while len(arrivals) < self.batch and (message := endpoint.receive()) is not None:
            arrivals += self._overflow(endpoint)
            arrivals.append(self.read(message))
            if self.ended or len(message) > 2**12:
                break
        return merged([*arrivals, *self._overflow(endpoint)])

    def realign(self) -> Arrival:
        """Expect a new peer, which starts on a whole item. One that was cut short is lost."""
        cut, self._rest = len(self._rest), b""
        if cut:
            self._warn("the peer stopped in the middle of an item, which is lost")
        return self._nothing._replace(lost=min(cut, 1))

    def figures(self) -> dict[str, int]:
        return dict(self.counts)

    def unseen_loss(self) -> int:
        """Items known to be missing after the last message, which the next one would reveal."""
        return 0

    def _overflow(self, endpoint: Endpoint) -> Sequence[Arrival]:
        return ()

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
    header_size = header.HEADER.size

    def _read(self, message: bytes) -> Arrival:
        if not message.startswith(PREFIX[:2]):
            raise C3TError("the peer sends no tags, which are on here: set pass_tags alike on both")
        index, tags, offset = header.unpack(message)
        items = self._whole_items(message, offset, "the format and the vector length")
        if self.joins and not self._trusted:
            self._next = self.joined_at = index
        lost = index - self._next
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

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self.joins = True
