"""Before the clock starts: wait for the device, empty it of an earlier run, and find its shift."""

from time import monotonic

from c3t_stream.devices.alignment import FAR
from c3t_stream.devices.detector import NEVER
from c3t_stream.devices.exchange import QUIET, SETTLE, TICK, Exchange
from c3t_stream.devices.probe import Probe
from c3t_stream.errors import C3TError

_LONG_WAIT = 3.0
_PACE = 8000.0  # Items a second, for a stream with no rate,
_SLOWEST = 1000.0  # and the least for a device that does not keep its own time.
_FIRST_LOOK = 32
_LONGEST_STRETCH = 8192
_LONGEST_PROBE = FAR + 2 * _LONGEST_STRETCH
_LONGEST_SLIP = 256
_TABLE_ITEMS = 512


def await_device(exchange: Exchange, seconds: float, widens: bool) -> list[str]:
    """Return the addresses at which no device has come in `seconds`."""
    route, began = exchange.route, monotonic()
    while absent := route.unconnected() if route.connects else _knock(exchange, widens):
        if monotonic() > began + _LONG_WAIT:
            exchange.owner.warn(
                f"it has had to wait for the device to come at {' or '.join(absent)}"
            )
        if monotonic() > began + seconds:
            return absent
        exchange.owner.wait_for((), 0.005)
    route.accept_breaks()
    exchange.share_descriptors()
    return []


def _knock(exchange: Exchange, widens: bool) -> list[str]:
    """With no connection to wait for, zeros are sent until some come back."""
    state, route = exchange.state, exchange.route
    count, until = max(exchange.owner.datagram, state.sent - exchange.origin), monotonic() + QUIET
    route.accept_breaks()
    if widens and exchange.flight.under_way >= state.window:
        _widen(exchange, 2 * state.window)  # It may hold back more than the window.
    while count > 0 and monotonic() < until and not route.is_broken():
        count -= exchange.pad(exchange.zeros(min(count, route.window // 2 + 1))) or count
        if state.window > route.window:
            exchange.owner.wait_for((), route.window / 2 / _PACE)
    before = state.received
    exchange.wait(QUIET)
    state.unanswered_since = 0
    if route.unconnected() and not exchange.origin:
        exchange.flight.forget()
    if state.received <= before and not (state.received and not exchange.origin):
        return [route.send]
    route.reader.counts.clear()
    exchange.padding = 0
    return []


def discard_stale(exchange: Exchange) -> None:
    """What comes before anything is sent answers nothing of this run."""
    state, until = exchange.state, monotonic() + SETTLE
    before, drops_early = state.received, state.drops_early
    state.drops_early = True
    while monotonic() < until and exchange.owner.wait_for(exchange.route.inlet.readable(), QUIET):
        exchange.collect()
        if exchange.route.is_broken():
            break
    state.drops_early = drops_early
    exchange.stale += state.received - before
    if monotonic() > until and state.received > before:
        state.detector.has_own_clock = True
    else:
        exchange.route.reader.realign()
        exchange.port.partial = 0


def find_shift(exchange: Exchange, probe: Probe) -> None:
    state, aligner = exchange.state, exchange.aligner
    start, found = state.next, None
    pacer = Pacer(exchange, probe)
    until, stretch = monotonic() + exchange.owner.start_timeout, _FIRST_LOOK
    while state.next - start < _LONGEST_PROBE and monotonic() < until:
        pacer.run_for(max(_FIRST_LOOK, stretch // 3), until)
        stretch = min(state.next - start, _LONGEST_STRETCH)
        # What was in the device before may fit by chance, but not twice.
        lag, before = _lag_of_probe(exchange, stretch), found
        found = (
            None if lag is None else lag - state.read + state.next * exchange.flight.answer_floats
        )
        if lag is not None and found == before:
            if lag:
                aligner.move(lag, state.next)
            if _learn(exchange, pacer, stretch):
                aligner.confirm()
                break
            found = None
    if not aligner.is_confirmed:
        exchange.owner.warn("the probe has not come back, so it looks for the shift in the stream")
    _drain(exchange)


def _lag_of_probe(exchange: Exchange, stretch: int) -> int | None:
    comparison, stop = exchange.aligner.comparison, exchange.state.next
    if comparison.has_table:
        return comparison.lag_without_table(stop - stretch, stop, FAR)
    search = comparison.search(stop - stretch, stop, FAR)
    lag = search.strongest() if search else None
    return None if lag is None else comparison.in_floats(lag)


def _learn(exchange: Exchange, pacer: "Pacer", stretch: int) -> bool:
    """Give the detector its model, from answers that come now that they line up."""
    state, comparison = exchange.state, exchange.aligner.comparison
    start = state.next
    if comparison.has_table:
        pacer.run_for(_TABLE_ITEMS)
        return comparison.learn_table(start, state.next)
    # A slip spoils the stretch that it falls in, so the best of a few is taken.
    least = None
    for count in (_FIRST_LOOK, _FIRST_LOOK, stretch):
        if least and count > _FIRST_LOOK:
            break
        start = state.next if least else start
        pacer.run_for(count)
        search = comparison.search(start, state.next, _LONGEST_SLIP)
        if search and (lag := search.strongest()) is not None:
            if lag:
                exchange.aligner.move(comparison.in_floats(lag), start)
            if not least or search.noise_at(lag) < least / 1.5:
                least = search.noise_at(lag)
                comparison.adopt(search, lag)
    return bool(least)


def _drain(exchange: Exchange) -> None:
    """Wait until the device has no more to say, so that no sample queues behind the probe."""
    state, flight, aligner = exchange.state, exchange.flight, exchange.aligner
    round_trip = flight.least_round_trip()
    idle_since, exchange.takes_surplus = None, True
    while exchange.wait(QUIET) and not state.detector.has_own_clock:
        if state.next >= state.sent:
            idle_since = idle_since or monotonic()
            state.detector.has_own_clock = monotonic() > idle_since + 2 * QUIET
    until = monotonic() + exchange.owner.timeout
    while state.detector.has_own_clock and flight.under_way > 0 and monotonic() < until:
        exchange.wait(TICK)
    state.unanswered_since = 0
    exchange.held = max(0, flight.under_way)
    on_their_way = max(exchange.held, int((exchange.rate or 0) * round_trip)) - aligner.shift
    _widen(exchange, exchange.route.window + 2 * on_their_way)


def _widen(exchange: Exchange, window: int) -> None:
    if not exchange.owner.in_flight:
        exchange.state.window = max(exchange.state.window, min(window, exchange.flight.widest))


class Pacer:
    """Sends the probe at the stream's rate, which is what a device with a clock expects."""

    def __init__(self, exchange: Exchange, probe: Probe) -> None:
        self._exchange, self._probe = exchange, probe
        self._rate = exchange.rate or _PACE
        if not exchange.state.detector.has_own_clock:
            self._rate = max(self._rate, _SLOWEST)
        self._began, self._first = monotonic(), exchange.state.sent

    def run_for(self, answers: int, until: float = NEVER) -> None:
        """Go on until so many more answers have been matched."""
        exchange, state = self._exchange, self._exchange.state
        goal = state.next + answers
        while state.next < goal and monotonic() < until:
            due = 1 + int((monotonic() - self._began) * self._rate) - (state.sent - self._first)
            if due > 2 * _FIRST_LOOK:  # After a stall, a burst would only fill the device's queue.
                self._first, due = self._first - due + _FIRST_LOOK, _FIRST_LOOK
            is_stuck = due > 0 and not exchange.pad(self._probe(min(due, _FIRST_LOOK)))
            if is_stuck and monotonic() > exchange.last_heard + SETTLE:
                _widen(exchange, 2 * state.window)
            exchange.wait(0 if due > _FIRST_LOOK else min(1 / self._rate, TICK))
            exchange.check()
            if mishap := exchange.route.mishap() or (exchange.route.is_broken() and "has hung up"):
                raise C3TError(f"the device at {exchange.route.send} {mishap} during the probe")
