"""From datagrams to items, with the loss that their numbers or our own kernel reveal."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import datagram_headers
from c3t_stream.wire.datagram_headers import NUMBER, NUMBER_AND_SIZE, WrongHeader
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.reading import Arrival, Reader

_MEMORY = 1024  # How many datagrams back a late one is told from a repeated one.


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
        if self.header_size == NUMBER_AND_SIZE.size and not datagram_headers.states_its_size(
            message
        ):
            raise C3TError(f"the header of a datagram of {len(message)} bytes states another size")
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
