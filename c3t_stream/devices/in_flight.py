"""What was sent to a device and what it has returned, in two rings, and the matching of the two.

Items and answers are counted from the start of the connection, padding included. The answer at
`read` is taken to carry item `next`, and a shift or a slip moves one against the other. `read`
counts floats, since equipment that knows nothing of items can delay them by part of one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.devices import detector as detecting
from c3t_stream.devices.detector import CONVINCING, FINITE, FITS, NEVER, weigh
from c3t_stream.jit.intrinsics import copy_bytes
from c3t_stream.jit.kernel import compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State

# Why `match` has stopped, beside the detector's findings.
GAP, MISSING, EARLY, SILENT_START, HELD = range(5, 10)

_HISTORY = 24_576  # Items that stay in the rings for a search, once they are matched.
_USUAL_FLOATS = 2**22  # The most in flight, and as many in the history, unless the user insists.
_TABLE_WIDTH = 128
_BACKLOG = 32
_UNDELIVERED = 2**60  # A mark among the gaps, on an item that did not reach the device.


class Excerpt(NamedTuple):
    """Answers, and the items around those that they are taken to carry. What is missing is NaN."""

    items: NDArray[Any]
    answers: NDArray[Any]
    origin: int  # The row of `items` for the first answer.


class InFlight:
    """`widths` are those of an item and of an answer. The window can grow up to `widest`."""

    def __init__(self, dtype: Any, widths: tuple[int, int], window: int, widest: int) -> None:
        self.dtype = np.dtype(dtype)
        self.floats = self.dtype.itemsize // 4  # In a value.
        sent, back = (width * self.floats for width in widths)
        self.history = min(_HISTORY, usual_most(dtype, widths))
        self.widest = max(window, widest)
        size = 1 << (self.widest + self.history).bit_length()
        kind, compared = detecting.SAME_WIDTH, sent
        if sent != back:
            kind = detecting.WIDENS if sent < back else detecting.NARROWS
            # Of several channels, the first is enough.
            compared = min(max(sent, back) // min(sent, back), _TABLE_WIDTH)
        self.state = State(
            # Filled, so that no page is first touched while the clock runs.
            items=np.full((size, sent), 0, np.float32),
            sent_at=np.full(size, 0, np.int64),
            gaps=np.full(size, 0, np.int64),  # How many were lost upstream before each item.
            answers=np.full((size, back), 0, np.float32),
            arrived_at=np.full(size, 0, np.int64),  # 0 for one that is known to be lost.
            answer=np.zeros(back, np.float32),
            sent=0,
            received=0,
            next=0,
            read=0,
            first=NEVER,  # The items before this one are padding,
            wanted=NEVER,  # and so are those from this one on.
            shift=0,
            window=window,
            most=size - self.history - 1,
            is_numbered=False,
            unanswered_since=0,
            began=0,
            left=0,
            event=FITS,
            drops_early=True,
            watched_until=0,  # The detector sees the answers to the items before this one.
            checks_start=False,
            weighed=-1,  # The `read` of the last answer that the detector has seen.
            held_until=0,  # The count of answers that must have come before any more are matched.
            signal=0.0,
            difference=0.0,
            detector=detecting.new_detector(
                kind, compared, self.floats == 2 and kind == detecting.SAME_WIDTH
            ),
        )
        self.answer_floats = back
        self._mask = size - 1
        self.note_sent(np.zeros((0, widths[0]), dtype), 0)
        self.note_returned(np.zeros((0, widths[1]), dtype), 0)
        room(self.state)

    @property
    def unread(self) -> int:
        """The whole answers that wait. It is negative while some are still to be skipped."""
        return int(self.state.received + -self.state.read // self.answer_floats)

    @property
    def under_way(self) -> int:
        """The items whose answers have not come."""
        return int(self.state.sent - self.state.next - max(0, self.unread))

    @property
    def owed(self) -> int:
        """The real items that were sent, and are neither passed on nor given up."""
        state = self.state
        return int(max(0, min(state.wanted, state.sent) - max(state.next, state.first)))

    @property
    def offset(self) -> int:
        """By how many items the answers lag, if part of one counts as one."""
        return int(-(-self.state.read // self.answer_floats) - self.state.next)

    @property
    def snr_db(self) -> float | None:
        """The power sent over that of the difference, if the answers are the same kind of item."""
        signal, difference = self.state.signal, self.state.difference
        return 10 * math.log10(signal / difference) if signal and difference else None

    def forget(self) -> None:
        """Count from 0 again, for a device that was not there to count what it was sent."""
        state = self.state
        state.sent = state.received = state.next = state.read = state.unanswered_since = 0

    def pass_over_answers(self, count: int) -> None:
        self.state.read += count * self.answer_floats

    def least_round_trip(self) -> float:
        """Of the latest answers, in seconds."""
        state, back = self.state, np.arange(-min(self.state.next, 32), 0) + min(0, self.unread)
        left = state.sent_at[(state.next + back) & self._mask]
        came = state.arrived_at[(state.next + self.offset + back) & self._mask]
        return float(min((came - left)[came > left], default=0)) / 1e9

    def note_sent(self, items: NDArray[Any], time: int) -> None:
        items = np.ascontiguousarray(items, self.dtype)
        note_sent(self.state, items.ctypes.data, len(items), time)

    def note_returned(self, answers: NDArray[Any], time: int) -> None:
        answers = np.ascontiguousarray(answers, self.dtype)
        note_returned(self.state, answers.ctypes.data, len(answers), time)

    def note_lost(self, count: int) -> None:
        width = self.answer_floats // self.floats
        self.note_returned(np.full((count, width), np.nan, self.dtype), 0)

    def note_gap(self, count: int) -> None:
        self.state.gaps[self.state.sent & self._mask] += count

    def note_undelivered(self, count: int) -> None:
        """The items with the numbers of the next `count` answers have not reached the device."""
        place = self.state.received - self.unread
        indices = np.arange(max(place, self.state.next), min(place + count, self.state.sent))
        self.state.gaps[indices & self._mask] |= _UNDELIVERED

    def is_undelivered(self) -> bool:
        return bool(self.state.gaps[self.state.next & self._mask] >= _UNDELIVERED)

    def count_missing(self) -> int:
        """How many of the next answers in a row are known to be lost."""
        state = self.state
        place = state.read // self.answer_floats
        came = state.arrived_at[np.arange(place, state.received) & self._mask]
        return max(1, int(np.argmax(np.append(came, 1) != 0)))

    def forget_items(self) -> None:
        """Have all that was sent count as silence."""
        self.state.items[:] = 0

    def take_gap(self, index: int) -> int:
        """How many items were lost upstream before item `index`. It tells only once."""
        gaps, slot = self.state.gaps, index & self._mask
        count, gaps[slot] = int(gaps[slot]), 0
        return count

    def give_up(self, count: int) -> int:
        """Pass over `count` items, and return the length of the gap that this leaves."""
        state, owed = self.state, self.owed
        slots = np.arange(state.next, state.next + count) & self._mask
        upstream, state.gaps[slots] = int((state.gaps[slots] % _UNDELIVERED).sum()), 0
        state.next += count
        return upstream + owed - self.owed

    def move(self, floats: int) -> int:
        """Take the answers to be `floats` further ahead in the items. Return the gap, as above."""
        count = max(0, -(-floats // self.answer_floats))
        self.state.read += count * self.answer_floats - floats
        return self.give_up(count)

    def excerpt(self, start: int, stop: int, reach: int) -> Excerpt:
        """The answers taken for items `start` to `stop`, and the items within `reach` of those."""
        state, width = self.state, self.answer_floats
        stop = min(stop, state.next + self.unread, state.sent)
        oldest = max(state.next - state.read // width, state.next - self.history // 3)
        start = min(max(start, oldest, 0), stop)
        floats = np.arange((start - state.next) * width, (stop - state.next) * width) + state.read
        answers = state.answers.take(floats, mode="wrap").reshape(-1, width)
        low = start - min(reach, stop, self.history // 2)
        if state.detector.support >= CONVINCING and start > state.first:
            low = max(low, state.first - 1)  # Else silence could pass for what came before it all.
        indices = np.arange(low, min(stop + reach, state.sent))
        items = state.items[indices & self._mask]
        items[: max(0, -low)] = 0
        return Excerpt(items, answers, start - low)


def usual_most(dtype: Any, widths: tuple[int, int]) -> int:
    """The most items that the rings hold for one purpose, which bounds their size in bytes."""
    return int(_USUAL_FLOATS // (max(widths) * np.dtype(dtype).itemsize // 4))


@compiled
def room(flight: Any) -> int:
    """How many more items may be sent. Those in a delay line do not count, as they do not queue."""
    width = flight.answers.shape[1]
    unread = (flight.received * width - flight.read) // width
    owing = flight.sent - flight.next - unread - flight.shift
    if flight.is_numbered:
        owing = min(owing, flight.sent - flight.received)
    return max(0, min(flight.window - owing, flight.most - (flight.sent - flight.next)))


@inlined
def _store(ring: Any, times: Any, place: int, address: int, count: int, time: int) -> None:
    size = 4 * ring.shape[1]
    for row in range(count):
        slot = (place + row) & (len(times) - 1)
        copy_bytes(np.int64(ring.ctypes.data) + slot * size, address + row * size, size)
        times[slot] = time


@compiled
def note_sent(flight: Any, address: int, count: int, time: int) -> None:
    _store(flight.items, flight.sent_at, flight.sent, address, count, time)
    flight.sent += count
    flight.unanswered_since = flight.unanswered_since or time


@compiled
def note_returned(flight: Any, address: int, count: int, time: int) -> None:
    _store(flight.answers, flight.arrived_at, flight.received, address, count, time)
    flight.received += count
    if count:
        flight.unanswered_since = 0


@compiled
def match(flight: Any, address: int, most: int) -> int:
    """Write up to `most` answers with like round trips to `address`, and return their count.

    `began` and `left` then span their mean round trip. It stops at an `event`, which stands until
    Python has seen to it.
    """
    width, mask, answer = flight.answers.shape[1], len(flight.sent_at) - 1, flight.answer
    count = first_trip = trips = 0
    # One at a time, a backlog would never be caught up.
    is_behind = flight.received * width - flight.read > _BACKLOG * width
    while count < most and flight.event == FITS and flight.read + width <= flight.received * width:
        index, slot = flight.next, flight.next & mask
        place, part = divmod(flight.read, width)
        last = (place + (part > 0)) & mask
        if flight.held_until:
            flight.event = HELD if flight.received >= flight.held_until else FITS
            break
        if index >= flight.sent:
            flight.event = EARLY if flight.drops_early else FITS
            break
        trip = max(0, flight.arrived_at[last] - flight.sent_at[slot])
        if count and abs(trip - first_trip) > first_trip // (2 if is_behind else 100):
            break
        if flight.gaps[slot]:
            flight.event = GAP
            break
        if not (flight.arrived_at[place & mask] and flight.arrived_at[last]):
            flight.event = MISSING
            break
        for k in range(width):
            at = part + k
            answer[k] = (
                flight.answers[place & mask, at] if at < width else flight.answers[last, at - width]
            )
        is_real, item = flight.first <= index < flight.wanted, flight.items[slot]
        signal = difference = power = 0.0
        if is_real and len(item) == width:
            for k in range(width):
                signal += np.float64(item[k]) ** 2
                difference += np.float64(answer[k] - item[k]) ** 2
                power += np.float64(answer[k]) ** 2
        if flight.checks_start and is_real:
            flight.checks_start = False
            if power < signal / 4:
                flight.event = SILENT_START
                break
        if index < flight.watched_until and flight.weighed != flight.read:
            flight.weighed = flight.read
            detector = flight.detector
            flight.event = weigh(detector, flight.items, index, flight.sent, flight.wanted, answer)
            if flight.event != FITS:
                break
        flight.next, flight.read = index + 1, flight.read + width
        if is_real:
            copy_bytes(address + 4 * width * count, np.int64(answer.ctypes.data), 4 * width)
            first_trip, trips, count = first_trip if count else trip, trips + trip, count + 1
            flight.left = flight.sent_at[slot] + trip
            flight.began = flight.left - trips // count
            if signal + difference < FINITE:
                flight.signal += signal
                flight.difference += difference
    return count
