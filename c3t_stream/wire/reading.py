"""From what a socket delivers to items: whole ones, each at its place in the stream."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import datagram_headers, header
from c3t_stream.wire.datagram_headers import NUMBER, NUMBER_AND_SIZE, WrongHeader
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.header import PREFIX, Tag

GAP = Limit("a jump in a peer's index that counts as loss", 0, 10**7, "items")

END = "c3t_end"
_MEMORY = 1024  # How many datagrams back a late one is told from a repeated one.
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


class DatagramReader(Reader):
    """Reads datagrams with no header. Each holds whole items, so that a lost one shifts none."""

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self.datagram_items = 0  # In the latest one. A gap is reckoned in datagrams of that size.
        self._first: list[bytes] = []
        self._overflowed = 0

    @property
    def expected(self) -> int | None:
        return super().expected if len(self._first) == datagram_headers.ENOUGH else None

    def realign(self) -> Arrival:
        if len(self._first) < datagram_headers.ENOUGH:
            self._check_header(no_more=True)
        return self._nothing

    def _read(self, message: bytes) -> Arrival:
        return Arrival(self._payload(message))

    def _payload(self, message: bytes) -> NDArray[Any]:
        if len(self._first) < datagram_headers.ENOUGH:
            self._first.append(message)
            misfit = (len(message) - self.header_size) % self._size
            self._check_header(no_more=bool(misfit) and not self._trusted)
        advice = "the format, the size and the header type (numbered and sized)"
        if self.header_size and len(message) <= self.header_size:
            raise C3TError(
                f"a datagram of {len(message)} bytes cannot hold a number and an item; "
                f"check that both ends agree on {advice}"
            )
        items = self._whole_items(message, self.header_size, advice)
        self.datagram_items = len(items)
        return items

    def _check_header(self, no_more: bool) -> None:
        floats = self._converter.format.part == np.float32
        datagram_headers.check_header(self._first, self.header_size, floats, no_more)

    def _overflow(self, endpoint: Endpoint) -> Sequence[Arrival]:
        more, self._overflowed = endpoint.overflowed - self._overflowed, endpoint.overflowed
        if not more:
            return ()
        self.counts["overflowed_datagrams"] += more
        self._warn(
            f"the buffer of {endpoint.address} overflowed while the graph was behind, and the "
            f"kernel dropped datagrams; a higher net.core.rmem_max gives it more room"
        )
        return self._place_overflow(more * self.datagram_items)

    def _place_overflow(self, lost: int) -> Sequence[Arrival]:
        return [self._nothing._replace(lost=lost)]


class _Misplaced(NamedTuple):
    number: int
    items: NDArray[Any]
    counts: dict[str, int]


class NumberedReader(DatagramReader):
    """Reads numbered datagrams of one size. It never waits for a late one, which is then lost."""

    reveals_gaps = True
    header_size = NUMBER.size

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self._next = 1
        self._missing: deque[int] = deque(maxlen=_MEMORY)
        self._misplaced: list[_Misplaced] = []  # The latest ones, if they count up.
        self._in_order = self._unseen = 0

    @property
    def expected(self) -> int | None:
        return None if self._misplaced or self._unseen else super().expected

    def unseen_loss(self) -> int:
        return self._unseen

    def realign(self) -> Arrival:
        super().realign()
        lost, self._unseen = self._unseen, 0
        self.counts["lost_datagrams"] += lost // max(1, self.datagram_items)
        return self._nothing._replace(lost=lost)

    def figures(self) -> dict[str, int]:
        always = ("lost_datagrams", "repeated_datagrams", "reordered_datagrams")
        return dict.fromkeys(always, 0) | super().figures()

    def _read(self, message: bytes) -> Arrival:
        items = self._payload(message)
        (number,) = NUMBER.unpack_from(message)
        if self.joins and not self._trusted:
            if number >= datagram_headers.HIGHEST_NUMBER:
                raise WrongHeader(0, self.header_size)
            self._next, self.joined_at = number, max(0, number - 1) * len(items)
        skipped = number - self._next
        if not 0 <= skipped * len(items) <= self.longest_gap:
            return self._out_of_order(number, items)
        self._missing.extend(range(max(self._next, number - _MEMORY), number))
        self.counts["lost_datagrams"] += skipped
        self._misplaced.clear()
        self._next, self._unseen = number + 1, 0
        self._in_order += 1
        return Arrival(items, skipped * len(items))

    def _check_header(self, no_more: bool) -> None:
        super()._check_header(no_more)
        # Values in the place of a number stand still, as in silence, or jump about.
        no_count = self.joins and self._in_order == 1 and not self.counts["restarts"]
        strays, repeats = self.counts["stray_datagrams"], self.counts["repeated_datagrams"]
        stands_at_0 = self._next == 1 and repeats
        if no_count and (strays + repeats >= 4 or (no_more and (strays or stands_at_0))):
            raise WrongHeader(0, self.header_size)

    def _place_overflow(self, lost: int) -> Sequence[Arrival]:
        self._unseen += lost
        return ()

    def _out_of_order(self, number: int, items: NDArray[Any]) -> Arrival:
        """Drop it, unless it shows that those before it began a new count."""
        if number in self._missing:
            self._missing.remove(number)
            counts = {"reordered_datagrams": 1, "lost_datagrams": -1}
        else:
            is_recent = -_MEMORY <= number - self._next < 0
            counts = {"repeated_datagrams" if is_recent else "stray_datagrams": 1}
        self.counts.update(counts)
        if self.counts["stray_datagrams"] > datagram_headers.ENOUGH:
            self._warn("it drops datagrams whose numbers fit no count: check the header type")
        run = self._misplaced
        if run and number == run[-1].number:
            return self._nothing
        if run and number != run[-1].number + 1:
            run.clear()
        run.append(_Misplaced(number, items, counts))
        if len(run) < _proof_of_restart(run[0]):
            return self._nothing
        for each in run:
            self.counts.subtract(each.counts)
        self._next, self._misplaced, lost, self._unseen = number + 1, [], self._unseen, 0
        self._missing.clear()
        self._restarted()
        return Arrival(np.concatenate([each.items for each in run]), lost)


def _proof_of_restart(first: _Misplaced) -> int:
    """How many datagrams in a row make a new count. Damage, repeats and late ones come in few."""
    if "reordered_datagrams" in first.counts:
        return 32
    return 2 if first.number <= 1 or "stray_datagrams" in first.counts else 8


class SizedReader(NumberedReader):
    """Reads datagrams whose header has their size after their number."""

    header_size = NUMBER_AND_SIZE.size

    def _payload(self, message: bytes) -> NDArray[Any]:
        items = super()._payload(message)
        if not datagram_headers.states_its_size(message):
            raise C3TError(f"the header of a datagram of {len(message)} bytes states another size")
        return items
