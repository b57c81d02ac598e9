"""After the last item: push out what the device still holds, and leave it as empty as it gets."""

from collections.abc import Callable
from time import monotonic

from c3t_stream.devices.detector import NEVER
from c3t_stream.devices.exchange import SETTLE, TICK, Exchange, Items

_ROUND = 64  # Padding to a multiple of this leaves empty a device that works on short vectors.
_LOOK_AHEAD = 32
_MOST = 1024

# Makes so many items of padding.
Padding = Callable[[int], Items]


def push_out(exchange: Exchange, padding: Padding, period: float) -> None:
    """Pad until every real item is answered or known to be lost, or the device has hung up.

    What a device is known to hold is pushed out an item each `period`, as the stream would have,
    so that the last samples have the delay of the others.
    """
    state, flight, aligner = exchange.state, exchange.flight, exchange.aligner
    held = paced = max(exchange.held, aligner.shift)
    if state.detector.has_own_clock:  # A burst could overflow its queue.
        paced, period = NEVER, period or 1 / (exchange.rate or _ROUND / TICK)
    ended, pushed = max(exchange.last_sent, monotonic() - period), 0
    progress, heard, moved = (0, 0), monotonic(), monotonic()
    while flight.owed and not exchange.route.is_broken():
        now, sent = monotonic(), state.sent - state.wanted
        # A device on its own clock speaks all the time, whether or not it answers.
        latest = state.next, state.received * (not state.detector.has_own_clock)
        if latest != progress:
            progress, heard, moved = latest, now, now if latest[0] > progress[0] else moved
        longest_wait, pause = min(2 * exchange.round_trip + 0.005, SETTLE), TICK
        if state.held_until == NEVER:
            if state.sent - state.next < flight.owed + held + _LOOK_AHEAD:
                exchange.pad(padding(_rounded(exchange, _LOOK_AHEAD)))
            elif flight.unread >= _LOOK_AHEAD or now > max(heard, exchange.last_sent) + SETTLE:
                aligner.release()
                pause = 0
        elif sent < paced:
            due = min(paced, int((now - ended) / period)) if period else paced
            exchange.pad(padding(min(max(0, due - sent), _MOST)))
            pause = max(0, ended + (state.sent - state.wanted + 1) * period - monotonic())
        elif now > max(heard, exchange.last_sent) + longest_wait:
            # Only a device that has gone quiet is holding items back, and needs a push.
            pushed = exchange.pad(padding(_rounded(exchange, max(flight.owed, 2 * pushed))))
        exchange.wait(min(pause, longest_wait))
        exchange.check()
        if now > moved + exchange.owner.timeout + held * period and state.detector.has_own_clock:
            raise exchange.failure("does not return the last items")


def await_padding(exchange: Exchange) -> None:
    """Answers that are left in the device would come at the start of the next run."""
    state, until = exchange.state, monotonic() + SETTLE
    held = max(exchange.held, exchange.aligner.shift) * (not state.detector.has_own_clock)
    while exchange.flight.under_way > held and monotonic() < until:
        if exchange.route.is_broken() or exchange.route.mishap():
            return
        before = state.next
        exchange.wait(TICK)
        if state.next > before:
            until = monotonic() + SETTLE


def _rounded(exchange: Exchange, count: int) -> int:
    return int(count + -(exchange.state.sent + count) % _ROUND)
