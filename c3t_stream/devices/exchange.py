"""Sending to a device and collecting its answers: all that the kernels leave to Python."""

from collections.abc import Sequence
from time import monotonic, monotonic_ns
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from c3t_stream.devices import kernels
from c3t_stream.devices.alignment import Aligner
from c3t_stream.devices.detector import FITS, NEVER
from c3t_stream.devices.in_flight import InFlight, room, usual_most
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.wire.header import Tag
from c3t_stream.wire.reading import Arrival
from c3t_stream.wire.route import Route
from c3t_stream.wire.system_calls import WOULD_BLOCK, ask_for_receipts

Items = NDArray[Any]

QUIET = 0.1  # Seconds of silence after which a device is taken to have nothing more to say,
SETTLE = 0.5  # and the same when it is known to owe answers. GNU Radio's threads nap.
TICK = 0.02

_ROWS, _FLOATS = 4096, 2**12  # The most in a message of answers: more is slow to allocate.
_TURNS = 256  # The most messages that are passed on before the worker has its thread back.


class Owner(Protocol):
    """The block that an exchange works for."""

    send: str
    datagram: int
    in_flight: int | None
    timeout: float
    start_timeout: float
    tail: int
    realign: bool
    spin_us: float

    def warn(self, message: str) -> None: ...

    def lose(self, count: int) -> None: ...

    def add_tag(self, key: str, value: Any, offset: int = 0, source: Any = False) -> None: ...

    def wait_for(
        self, readable: Sequence[Any], seconds: float, writable: Sequence[Any] = ()
    ) -> bool: ...

    def _deliver(self, answers: Items, began: int, left: int) -> None: ...


class Exchange:
    def __init__(
        self, owner: Owner, route: Route, dtype: Any, widths: tuple[int, int], rate: float | None
    ) -> None:
        self.owner, self.route, self.rate = owner, route, rate
        most = usual_most(dtype, widths)
        window = max(owner.in_flight or min(route.window, most), owner.datagram)
        self.flight = flight = InFlight(dtype, widths, window, min(route.widest, most))
        self.state = state = flight.state
        state.drops_early = owner.realign and not owner.tail
        state.is_numbered = route.reader.reveals_gaps
        self.aligner = Aligner(flight, owner.lose, owner.warn, owner.realign)
        sizes = [width * flight.dtype.itemsize for width in widths]
        self.port = kernels.new_port(
            sizes[0], sizes[1], not route.connects, state.is_numbered, int(owner.spin_us * 1000)
        )
        shared = {"constants": self.port, "state": state, "dtype_in": dtype, "dtype_out": dtype}
        rows = min(_ROWS, -(-_FLOATS // widths[1]))
        self.sender = Kernel(kernels.send_items, *widths, ratio=0, **shared)
        self.receiver = Kernel(kernels.receive_answers, *widths, spare=rows, **shared)
        self.sender.compile()
        self.receiver.compile()
        self.keys_sent: set[str] = set()
        self.padding = self.stale = 0
        self.held = 0  # How many items the probe has left in the device.
        self.throttled = 0.0  # Seconds spent waiting for room.
        self.takes_surplus = True  # Whether the device may say more than it was sent.
        self.sends_directly = True
        self.origin = 0  # The first item of this connection.
        self._piece = state.most // 4 + 1  # The most answers that go into the ring at a time.
        self._nothing = np.empty((0, widths[0]), dtype)

    @property
    def round_trip(self) -> float:
        return float(self.state.left - self.state.began) / 1e9

    @property
    def last_sent(self) -> float:
        times = self.state.sent_at
        return float(times[(self.state.sent - 1) % len(times)]) / 1e9

    @property
    def last_heard(self) -> float:
        times = self.state.arrived_at
        return float(times[(self.state.received - 1) % len(times)]) / 1e9

    def zeros(self, count: int) -> Items:
        return np.zeros((count, self._nothing.shape[1]), self._nothing.dtype)

    def share_descriptors(self) -> None:
        """Tell the kernels of the sockets as they now are."""
        route, port = self.route, self.port
        if route.is_plain:
            outlet, inlet = (-1, -1) if route.is_broken() else route.descriptors()
            if inlet not in (-1, port.inlet):
                ask_for_receipts(inlet)
            port.outlet, port.inlet = outlet if self.sends_directly else -1, inlet

    # Out.

    def send(self, items: Items, tags: Sequence[Tag] = ()) -> int:
        """Send as many as there is room for, or else wait a little. Return how many have gone."""
        count = min(len(items), room(self.state))
        if not count and self._may_push():
            count = min(len(items), self.owner.datagram)
        if not count:
            self._wait_for_room()
            return 0
        if not self.route.is_plain:
            return self._write(items[:count], tags, monotonic_ns(), 0)
        self.share_descriptors()
        self.sender.run(np.ascontiguousarray(items[:count]).reshape(count, -1))
        return self.finish_sending(items[:count]) if self.sender.interrupted else count

    def finish_sending(self, items: Items) -> int:
        """Go on where the kernel has stopped, and return how many of `items` have gone."""
        port, gone = self.port, int(self.port.items_gone)
        if port.error not in (0, WOULD_BLOCK):
            self.route.outlet.fail(-port.error)
        if not self.route.is_broken():
            gone += self._write(items[gone:], (), port.since or monotonic_ns(), port.bytes_gone)
        self.share_descriptors()
        return gone

    def _write(self, items: Items, tags: Sequence[Tag], since: int, bytes_gone: int) -> int:
        route, index = self.route, self.state.sent - self.origin
        tags = [tag._replace(index=index) for tag in tags]
        messages = route.writer.write(index, items, tags)
        self.flight.note_sent(items, since)
        for message in messages:
            while not route.outlet.send(message[bytes_gone:]) and not route.is_broken():
                # A device may take nothing more until it has got rid of its answers.
                readable, writable = route.outlet.blockers()
                self.owner.wait_for([*readable, *route.inlet.readable()], TICK, writable)
                self.state.unanswered_since = self.state.unanswered_since or monotonic_ns()
                self.share_descriptors()
                self.collect()
                self.check()
        if not self.state.drops_early and self.flight.unread > 0:  # They have waited for these.
            self._pass_on()
        return len(items)

    def pad(self, items: Items) -> int:
        """Send as much of this padding as there is room for."""
        count = self.send(items) if len(items) else 0
        self.padding += count
        return count

    def _may_push(self) -> bool:
        """If all datagrams under way were lost, only the answer to a later one can show it."""
        state = self.state
        fits = state.sent + self.owner.datagram - state.next <= state.most
        return fits and not self.route.connects and monotonic() > self.last_sent + QUIET

    def _wait_for_room(self) -> None:
        began, state = monotonic(), self.state
        if not state.unanswered_since and began > self.last_heard + QUIET:
            # It has answered all that it was sent, so its shift has grown into the window.
            state.window = min(state.window + self.route.window, state.most)
        state.unanswered_since = state.unanswered_since or monotonic_ns() * (
            state.window == state.most
        )
        self.wait(TICK)
        self.check()
        if self.state.first != NEVER:
            self.throttled += monotonic() - began
        if (
            self.throttled > 1
            and self.rate
            and self.rate * self.round_trip > state.window + state.shift
        ):
            few = f"in_flight = {self.state.window} is too few for this rate and round trip"
            self.owner.warn(self.route.too_slow_for(self.rate) or few)

    # And back.

    def wait(self, seconds: float) -> bool:
        """Wait for answers, pass them on, and say if any have come."""
        before = self.state.received
        self.owner.wait_for(self.route.inlet.readable(), seconds)
        self.collect()
        return bool(self.state.received > before)

    def collect(self) -> None:
        """Pass on what has come."""
        route = self.route
        if not route.is_plain:
            for arrival in route.arrivals(self._longest_gap() if route.reader.reveals_gaps else 0):
                self._take(arrival)
            if route.reader.counts["restarts"]:
                self._follow_numbers()
        elif self.port.inlet < 0:
            route.unconnected()  # It takes up a connection that waits.
        if route.is_plain or self.flight.unread > 0:
            self._pass_on()

    def check(self) -> None:
        """Raise if the device has failed. One that has hung up may yet come back."""
        state, owner = self.state, self.owner
        self.route.check()
        self.share_descriptors()
        mishap = self.route.mishap() if self.flight.owed else None
        since = state.unanswered_since
        if since and monotonic_ns() > since + owner.timeout * 1e9 and not self.route.is_broken():
            mishap = mishap or f"has been silent for {owner.timeout:g} s"
        if mishap:
            raise self.failure(mishap)
        if state.held_until not in (0, NEVER) and monotonic() > self.last_heard + QUIET:
            # In a loop, nothing more is sent until these are passed on.
            self.aligner.release()
            self._pass_on()

    def keep_loop_going(self) -> None:
        """In a loop no later item comes to show a loss, or to push out what the device holds."""
        state, flight, quiet = self.state, self.flight, monotonic() - self.last_sent
        if not flight.owed or state.held_until:
            return
        if state.next <= state.first:
            if quiet > self.owner.timeout:
                advice = "in a loop, the Delay must be longer than its shift"
                raise C3TError(f"the device at {self.owner.send} holds all it was sent: {advice}")
        elif state.is_numbered and quiet > QUIET + 4 * self.round_trip:
            missing = max(0, flight.under_way - max(self.held, self.aligner.shift))
            flight.pass_over_answers(missing)
            self.owner.lose(flight.give_up(missing))

    def failure(self, mishap: str, owed: int | None = None) -> C3TError:
        done = max(0, self.state.next - self.state.first)
        advice = "" if done else "; check its format, width, and tags or numbering"
        return C3TError(
            f"the device at {self.owner.send} {mishap}, with {owed or self.flight.owed:,} items "
            f"still to come after {done:,}{advice}"
        )

    def _longest_gap(self) -> int:
        state = self.state
        own_clock = state.window * state.detector.has_own_clock
        longest = max(state.sent - state.received, self.flight.under_way, own_clock)
        return int(min(longest, state.most // 2))

    def _pass_on(self) -> None:
        state, receiver, turns = self.state, self.receiver, 0
        while turns < _TURNS or self.flight.unread > 0:
            turns += 1
            if len(answers := receiver.run(self._nothing)):
                self.owner._deliver(answers, state.began, state.left)
                if not self.route.is_plain and self.flight.unread <= 0:
                    return
            elif not receiver.interrupted:
                return
            elif state.event != FITS:
                self.aligner.handle()
                self._check_count(self.aligner.surplus - state.next + self.origin)
            elif self.port.odd != kernels.NOTHING_ODD:
                self._take_odd()
            else:
                self._check_count(NEVER)
                return
        if state.event != FITS:
            self._pass_on()

    def _check_count(self, surplus: int) -> None:
        state = self.state
        if surplus == NEVER or (surplus > state.window and not self.takes_surplus):
            raise C3TError("the device returns more than it was sent: check its format and width")

    def _take_odd(self) -> None:
        """See to what the receiving kernel has read and not understood."""
        port, route = self.port, self.route
        size, port.odd = port.odd, kernels.NOTHING_ODD
        if size < 0:
            route.inlet.fail(-size)
        elif not port.datagrams:
            route.inlet.receive()  # It finds the end of the stream too.
        elif size:
            datagram = port.incoming.view(np.uint8)[:size].tobytes()
            arrival, port.number = route.read_datagram(datagram, port.number, self._longest_gap())
            self._store(arrival, port.receipt.arrived)
            self._follow_numbers()
        self.share_descriptors()

    def _follow_numbers(self) -> None:
        """A device may first return the datagrams of an earlier run, and then begin on ours."""
        state, route = self.state, self.route
        is_opening = state.next <= state.first or not self.aligner.is_confirmed
        if is_opening and (answered := route.take_restart()) and answered <= state.sent:
            state.read = (state.received - answered + state.next) * self.flight.answer_floats
            state.held_until = 0

    def _take(self, arrival: Arrival) -> None:
        now, piece = monotonic_ns(), self._piece
        if not arrival.tags and len(arrival.items) <= piece:
            self._store(arrival, now)
            self._pass_on()
            return
        # The runtime carries our own tags across, so their echoes would double them.
        tags = [tag for tag in arrival.tags if tag.key not in self.keys_sent]
        cuts = sorted({*range(0, len(arrival.items), piece), *(tag.index for tag in tags), 0})
        for start, stop in zip(cuts, [*cuts[1:], None], strict=True):
            self._store(Arrival(arrival.items[:0], arrival.lost * (not start)), now)
            if here := [tag for tag in tags if tag.index == start]:
                self._pass_on()
                is_real = (
                    self.state.first <= self.state.next + self.flight.unread < self.state.wanted
                )
                for tag in here * is_real:
                    self.owner.add_tag(tag.key, tag.value, max(0, self.flight.unread), tag.source)
            self._store(Arrival(arrival.items[start:stop]), now)
            self._pass_on()

    def _store(self, arrival: Arrival, time: int) -> None:
        if arrival.lost:
            self.flight.note_lost(arrival.lost)
        if len(arrival.items):
            self.flight.note_returned(arrival.items, time)
