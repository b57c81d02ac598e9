"""Decides what to do when `match` stops: move the answers against the items, wait, or warn."""

from collections.abc import Callable

from c3t_stream.devices import detector as detecting
from c3t_stream.devices import in_flight
from c3t_stream.devices.clock import Slips
from c3t_stream.devices.comparison import NEAR, Comparison
from c3t_stream.devices.detector import CLEAR, CONVINCING, ELSEWHERE, NEVER
from c3t_stream.devices.in_flight import InFlight
from c3t_stream.devices.search import Search
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Warn

SHIFT = Limit("the shift of a device that is found or declared", 0, 8192, "items")
FAR = int(SHIFT.high)

_FIRST_REVIEW, _FIRST_HELD = 32, 8
_STRETCH = 2048  # The most answers to look at when nothing says where to begin.
_LAST_REFIT = 4096
_RUN_DRY = 4  # So many added items at once show a device that plays on when it has none.
_LONG = 256  # So many answers in a row that fit no item are no accident.
_LONGEST_REST = 1024

_APART = "its answers do not line up with what it was sent"
_REMEDY = "set probe = true, or declare its shift"


class Aligner:
    """`lose` leaves a gap in the output. Unless it `realigns`, it only warns."""

    def __init__(
        self, flight: InFlight, lose: Callable[[int], None], warn: Warn, realigns: bool
    ) -> None:
        self.flight, self.comparison = flight, Comparison(flight)
        self._state, self._detector = flight.state, flight.state.detector
        self._lose, self._warn, self._realigns = lose, warn, realigns
        self.slips = Slips()
        self.surplus = 0
        self.is_declared = self.has_failed = False
        self._steady_since = self._last_review = self._rest = 0

    @property
    def shift(self) -> int:
        return int(self._state.shift)

    @property
    def is_confirmed(self) -> bool:
        return bool(self._detector.support >= CONVINCING)

    @property
    def verdict(self) -> str:
        if self.has_failed:
            return "failed"
        return "checked" if self.is_confirmed else "declared" if self.is_declared else "unchecked"

    def confirm(self) -> None:
        self._detector.support = CONVINCING
        self._detector.sums[:] = 0

    def begin(self, declared: int | None) -> None:
        """The next item to be sent is the first real one."""
        state, detector = self._state, self._detector
        state.first, state.watched_until = state.sent, NEVER
        if not self.is_confirmed:
            self._steady_since, detector.learned = state.first, 0
            detector.review_at = state.first + _FIRST_REVIEW
        if detector.has_own_clock:  # What it has said while idle tells nothing of its shift.
            state.shift = 0
            self.flight.forget_items()
        if declared is not None:
            self.is_declared = True
            self.flight.pass_over_answers(declared)
            state.shift = declared
        elif self._realigns and not self.comparison.has_table:
            is_deaf_to_silence = detector.has_own_clock and detector.contrast <= CLEAR
            state.checks_start = is_deaf_to_silence or not self.is_confirmed

    def begin_anew(self) -> None:
        """Give up what is under way, for the device has restarted."""
        state, flight = self._state, self.flight
        self._lose(flight.give_up(state.sent - state.next) + flight.take_gap(state.sent))
        state.read = state.received * flight.answer_floats
        state.first, state.event = NEVER, detecting.FITS
        state.watched_until = state.held_until = state.unanswered_since = 0
        self._detector.sums[:] = self._detector.support = 0
        state.shift = 0

    def handle(self) -> None:
        state, flight = self._state, self.flight
        event, state.event = state.event, detecting.FITS
        if event == in_flight.GAP and flight.is_undelivered():
            self._lose(flight.give_up(1))
        elif event == in_flight.GAP:
            self._lose(flight.take_gap(state.next))
        elif event == in_flight.MISSING:
            self._pass_missing(flight.count_missing())
        elif event == detecting.SURPLUS and not self._realigns:
            self.move(-flight.answer_floats, state.next)
        elif event in (in_flight.EARLY, detecting.SURPLUS):
            self._drop_surplus(flight.unread if event == in_flight.EARLY else 1)
        elif event == detecting.AFTER_DROP:
            self.move(flight.answer_floats, state.next)
        elif event == in_flight.SILENT_START:
            state.held_until = state.received - flight.unread + _FIRST_HELD
        elif event == in_flight.HELD:
            self._review_start()
        elif event == detecting.MAY_BE_PADDING and self._realigns:
            state.held_until = NEVER
        elif event == detecting.ALARM:
            self._review(state.next + 1)

    def release(self) -> None:
        """Decide on the answers that are held, since no more are coming to help."""
        state = self._state
        if state.held_until != NEVER:
            self._review_start()
        elif lag := self.comparison.padding_lag():
            self.move(lag, state.next)
        state.held_until = 0

    def move(self, floats: int, since: int) -> None:
        """The answers have been `floats` ahead from item `since` on."""
        state, flight, before = self._state, self.flight, self.flight.offset
        if not self._realigns and state.first != NEVER:
            self._fail("it drops, repeats or shifts items")
            state.watched_until = 0
            return
        is_at_start = since <= state.first and floats < 0
        self._lose(flight.move(floats))
        items = flight.offset - before
        items = items or (1 if floats < 0 else -1)
        self._steady_since, self._rest, self._detector.sums[:] = state.next, 0, 0
        if state.first == NEVER:
            state.shift = max(0, state.shift + flight.offset - before)
        elif is_at_start or (floats < 0 and not self.is_confirmed):
            self._found_shift(flight.offset - before)
        elif since <= state.wanted + 1:
            self._slipped(since, items)

    def finish(self) -> None:
        """Look once more, and say what could not be made sure of."""
        state, detector = self._state, self._detector
        stop = min(state.next, state.watched_until)
        if stop <= state.first or self.has_failed:
            return
        self._review(stop, is_last=True)
        if self.verdict == "unchecked":
            self._warn(
                "its alignment could not be checked on this signal, so the delay and the SDR are "
                f"right only if it neither shifts nor drops items; {_REMEDY}"
            )
        gain = self.gain
        doubt = 5 * (detector.noise / (detector.xx * detector.learned + 1e-30)) ** 0.5
        if gain is not None and abs(detector.gain - 1) > 0.1 + doubt:
            turned = " and turns their phase" * (abs(detector.gain.imag) > 0.1 * abs(gain))
            self._warn(f"it scales items by {gain:.2g}{turned}, and they are passed on so")

    @property
    def gain(self) -> float | None:
        """Of complex items, its magnitude."""
        detector = self._detector
        if self.comparison.has_table or self.verdict != "checked" or not detector.gain:
            return None
        return float(abs(detector.gain) if detector.is_complex else detector.gain.real)

    def _pass_missing(self, count: int) -> None:
        """A datagram that is lost on its way out never enters a delay line, which then stands."""
        state, flight = self._state, self.flight
        count = min(count, state.sent - state.next)
        may_stand = self.shift and self.is_confirmed and self._realigns and state.first != NEVER
        if may_stand and self.comparison.has_stood_still(count):
            flight.note_undelivered(count)
        else:
            self._lose(flight.give_up(count))
        flight.pass_over_answers(count)

    def _drop_surplus(self, count: int) -> None:
        state = self._state
        self.flight.pass_over_answers(count)
        self.surplus += count
        self._steady_since = state.next
        if state.first < state.next < state.wanted:
            self._slipped(state.next, count)
        elif state.first == state.next < state.sent:
            state.shift += count

    def _review_start(self) -> None:
        """The first answers look like silence: a delay line's, or padding from an earlier run."""
        state, count = self._state, self.flight.unread
        state.held_until = state.received + max(_FIRST_HELD, count // 4)
        search = self.comparison.search(state.next, state.next + count, FAR)
        if search and (lag := search.better_lag([])):
            self._follow(search, lag, state.next)
        elif not (search and search.is_related()) and count < FAR + _LONG:
            return
        state.held_until = 0

    def _review(self, stop: int, is_last: bool = False) -> None:
        detector, comparison, was_confirmed = self._detector, self.comparison, self.is_confirmed
        alarms = detector.since[detector.sums >= CONVINCING]
        longest = max(self._steady_since, stop - _STRETCH)
        start = max(self._steady_since, int(alarms.min())) if len(alarms) else longest
        if stop > detector.review_at:
            done = was_confirmed and stop - self._state.first > _LAST_REFIT
            detector.review_at = NEVER if done else 2 * stop - self._state.first
        if comparison.has_table and not (was_confirmed and len(alarms)):
            self._review_table(longest, stop, is_last)
            return
        start = start if was_confirmed else min(start, longest)
        near = comparison.search(start, stop, NEAR)
        if near and self._look_for_lag(near, start, stop):
            return
        # In vain, as on a fading channel. Each look costs delay, so they grow rarer.
        faded = 0.5 ** ((stop - self._last_review) / _LONGEST_REST)
        self._rest = min(int(1.5 * self._rest * faded) + 1, _LONGEST_REST)
        self._last_review = stop
        detector.silent_until = stop + max(self._rest, (stop - start) // 4)
        length, is_surprised = stop - start, self._is_surprised
        if comparison.has_table:
            if is_surprised and length >= _FIRST_REVIEW:
                self._review_table(max(longest, start - _LONG), stop, is_last, start)
        elif near and near.is_related():
            is_sharp = near.is_sharp() and not comparison.is_constant(start, stop)
            if is_sharp or (is_surprised and length >= _FIRST_REVIEW):
                comparison.adopt(near)
                detector.sums[ELSEWHERE] = 0
            if is_sharp:
                self.confirm()
        elif near and near.would_show(comparison.models() if was_confirmed else []):
            enough = _FIRST_HELD if is_last else _LONG if was_confirmed else _STRETCH
            if length >= enough:
                self._fail("it drops, shifts or changes items, or they drown in noise")

    @property
    def _is_surprised(self) -> bool:
        return bool(self._detector.sums[ELSEWHERE] >= CONVINCING)

    def _look_for_lag(self, near: Search, start: int, stop: int) -> bool:
        comparison, models = self.comparison, self.comparison.models() if self.is_confirmed else []
        lag = near.better_lag(models)
        is_close = lag and abs(comparison.in_floats(lag)) < NEAR // 2 * self.flight.answer_floats
        if lag and is_close and models:
            self._follow(near, lag, start)
            return True
        if not lag and near.is_related():
            is_settled = len(models) == 1 and not self._is_surprised
            if is_settled or near.is_sharp() or comparison.is_constant(start, stop):
                return False
        reach = _LONG if models and stop - start < 12 else FAR
        # The stretch may hold what the device has put in, or more slips, so its end has a turn too.
        middle = (start + stop) // 2 if stop - start > 3 else start
        for begin in sorted({start, middle, max(middle, stop - _FIRST_REVIEW)}):
            far = comparison.search(begin, stop, reach)
            if far and (lag := far.better_lag(models)):
                self._follow(far, lag, start)
                return True
        return False

    def _review_table(self, start: int, stop: int, is_last: bool, since: int | None = None) -> None:
        """Learn what answers of another width are made of. They have not fitted from `since` on."""
        comparison = self.comparison
        if not self.is_confirmed or since is not None:
            lag = comparison.lag_without_table(since or start, stop, FAR)
            if lag:
                self.move(lag, since or start)
                self._detector.review_at = self._state.next + 2 * _FIRST_REVIEW
                return
            if lag is None and since is not None:
                is_lively = comparison.search(since, stop, 0) is not None
                if is_lively and stop - since >= (_FIRST_REVIEW if is_last else _LONG):
                    self._fail("it drops, shifts or changes items")
                return
        if comparison.learn_table(start, stop):
            self.confirm()

    def _follow(self, search: Search, lag: int, since: int) -> None:
        was_confirmed = self.is_confirmed
        self.move(self.comparison.in_floats(lag), since)
        is_better = (
            search.noise_at(lag) < self.comparison.models()[-1].noise / 4 if was_confirmed else True
        )
        if is_better:
            self.comparison.adopt(search, lag)
        if not was_confirmed:
            self._detector.review_at = self._state.next + _FIRST_REVIEW

    def _found_shift(self, items: int) -> None:
        self._state.shift += items
        wrong = min(self._state.next, self._state.wanted) - self._state.first
        if wrong or not (self._detector.has_own_clock and self.is_confirmed):
            harm = f"the first {wrong:,} samples came out wrong" if wrong else "it allows for that"
            self._warn(f"{_APART}: they lag by {self.shift:,} items, and {harm}; {_REMEDY}")

    def _slipped(self, index: int, items: int) -> None:
        self.slips.add(index, items)
        self._detector.has_own_clock |= items >= _RUN_DRY
        what = "drops" if items < 0 else "repeats or adds"
        self._warn(f"it {what} items, after which {_APART} until they are realigned; see `slips`")

    def _fail(self, cause: str) -> None:
        self.has_failed = True
        self._warn(f"{_APART}, so the delay and the SDR cannot be trusted: {cause}")
