"""Equipment on sockets as one stage of a flowgraph."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic, monotonic_ns
from typing import Any

import numpy as np

from c3t_stream.blocks.sockets import (
    DATAGRAM_ITEMS,
    LONG_WAIT,
    SCALE_DOC,
    TIMEOUT,
    converter_for,
    pass_on,
)
from c3t_stream.errors import C3TError
from c3t_stream.labels import DECODED
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.block import MAX_WAIT
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Items, Stream
from c3t_stream.sample_formats import SCALE, FormatName
from c3t_stream.wire.header import Tag
from c3t_stream.wire.in_flight import Batch, InFlight
from c3t_stream.wire.route import ROUTES, Binding, Route, Transport
from c3t_stream.wire.serial_port import BAUD

IN_FLIGHT = Limit("the number of items in flight through a device", 1, 2**20)
TAIL = Limit("the tail of a device", 0, 2**16, "items")

_ROUND = 64  # Padding to a multiple of this leaves empty a device that works on short vectors.
_QUIET = 0.1  # Seconds of silence after which a device is taken to have nothing more to say,
_SETTLE = 0.5  # and the same when it is known to owe answers. GNU Radio's threads nap.


@dataclass(eq=False)
class Device(Listener):
    """Send each item to equipment on a socket, and pass on the item that it returns.

    The k-th item back answers the k-th item sent, so the device needs to know nothing of us. It
    can be the channel, the encoder or the decoder, and its round trip is this stage's time.
    """

    send: str = setting(doc="The address at which items go out.")
    receive: str = setting("", "Where they come back; without it, on the same UDP or TCP socket.")
    transport: Transport = setting("zeromq", "ZeroMQ PUSH and PULL, UDP, raw TCP, or serial.")
    bind: Binding | None = setting(
        None, "Which addresses we listen on; by default send with ZeroMQ, and neither with TCP."
    )
    format: FormatName | None = setting(None, "The values on the wire; by default f32 or cf32.")
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)
    width: int | None = setting(None, "Values in a returned item; by default as sent.", limit=WIDTH)
    pass_tags: bool = setting(False, "With ZeroMQ: use GNU Radio's header, in both directions.")
    numbered: bool = setting(True, "With UDP: number the datagrams, which reveals loss.")
    datagram: int = setting(1, "With UDP: the items in a datagram.", limit=DATAGRAM_ITEMS)
    in_flight: int | None = setting(
        None, "The most items under way; by default 16,384, or 128 datagrams.", limit=IN_FLIGHT
    )
    timeout: float = setting(5.0, "Fail after this long with no answer.", limit=TIMEOUT)
    start_timeout: float = setting(20.0, "Wait this long for the device to come.", limit=TIMEOUT)
    tail: int = setting(
        0, "At the end, pass on this many more items, for a device that shifts them.", limit=TAIL
    )
    baud: int = setting(115_200, "With a serial port: the bits a second.", limit=BAUD)

    headline_figures = ("snr_db",)

    def output_type(self, stream: Stream) -> Stream:
        self._route_for(stream)
        if self.width in (None, stream.width):
            return stream
        other = stream.carrying(stream.dtype, self.width or 1)
        return other.labelled(**DECODED)

    def start(self) -> None:
        self._flight = InFlight()
        self._gap = self._padding = self._stale = 0
        self._keys_sent: set[str] = set()
        self._last_sent = self._throttled = self._round_trip = 0.0
        self._unanswered_since: float | None = None
        self._route = self._route_for(self.input_stream)
        self._window = max(self.in_flight or self._route.window, self.datagram)
        self._route.open(self.warn)
        self._await_device()

    def work(self, items: Items) -> None:
        self._keys_sent.update(tag.key for tag in self.tags)
        self._send_all(items, self.tags)

    def skip(self, count: int) -> None:
        self._gap += count

    def waitables(self) -> Sequence[Any]:
        return self._route.inlet.readable()

    def listen(self, may_block: bool) -> None:
        if may_block:
            self.wait_for(self.waitables(), MAX_WAIT)
        self._collect()
        self._check_health()

    def flush(self) -> None:
        if self.tail:
            # Said at once, since a device that runs ahead returns padding in place of real items.
            self.add_tag("c3t_length", self.index)
            self._send_all(self._zeros(self.tail))
        flight, padding = self._flight, 0
        while flight.owed:
            # Only a device that has gone quiet is holding items back, and needs a push.
            if not self.wait_for(self.waitables(), min(2 * self._round_trip + 0.005, _SETTLE)):
                padding = max(flight.owed, 2 * padding)
                padding = self._pad(padding + -(flight.sent + padding) % _ROUND)
            self.listen(may_block=False)
        self.lose(self._gap)
        self._await_padding()
        if flight.misaligned and not self.tail:
            self.warn(
                "its answers do not line up with what it was sent: it drops, shifts or scales "
                "items, or it still held items from an earlier run"
            )

    def close(self) -> None:
        if route := vars(self).get("_route"):
            route.close()

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"padding": self._padding, "stale": self._stale}
        figures |= {"clipped": self._route.writer.converter.clipped} | self._route.reader.figures()
        # A tail is for a device that shifts the stream, whose answers do not line up with ours.
        if self.output_stream.width == self.input_stream.width and not self.tail:
            figures["snr_db"] = self._flight.snr_db
        return figures

    def _route_for(self, stream: Stream) -> Route:
        converter = converter_for(stream, self.format, self.scale)
        if self.pass_tags and self.transport != "zeromq":
            raise C3TError("only ZeroMQ can pass tags")
        widths = stream.width, self.width or stream.width
        return ROUTES[self.transport](self, converter, widths, self.warn)

    # Before the clock starts.

    def _await_device(self) -> None:
        began = monotonic()
        while absent := self._route.unconnected() if self._route.connects else self._probe():
            where = " or ".join(absent)
            if monotonic() > began + LONG_WAIT:
                self.warn(f"it has had to wait for the device to come at {where}")
            if monotonic() > began + self.start_timeout:
                raise C3TError(
                    f"the device is silent: none came at {where} in {self.start_timeout:g} s"
                )
            self.wait_for((), 0.005)
        if self._route.connects and not self.tail:
            self._discard_stale(until=monotonic() + _SETTLE)

    def _probe(self) -> list[str]:
        """UDP has no connection to wait for, so padding is sent until some of it comes back."""
        self._pad(max(self.datagram, self._flight.sent))
        self.wait_for(self.waitables(), _QUIET)
        self._collect()
        if self._route.unconnected():
            self._flight = InFlight()  # The device was not there, so it has counted none of it.
        if not self._flight.returned:
            return [self.send]
        self._route.reader.counts.clear()
        self._padding = 0
        return []

    def _discard_stale(self, until: float) -> None:
        """What comes before anything is sent answers nothing of this run."""
        while monotonic() < until and self.wait_for(self.waitables(), _QUIET):
            self._stale += sum(len(arrival.items) for arrival in self._route.arrivals(0))
        self._route.reader.realign()

    # Out.

    def _send_all(self, items: Items, tags: Sequence[Tag] = ()) -> None:
        while len(items):
            if room := self._room():
                gap, self._gap = self._gap, 0
                self._send(Batch(items[:room], monotonic_ns(), gap), tags)
                items, tags = items[room:], ()
            else:
                self._wait_for_room()

    def _wait_for_room(self) -> None:
        began, rate = monotonic(), self.input_stream.rate
        self.listen(may_block=True)
        if rate and rate * self._round_trip > self._window:
            self._throttled += monotonic() - began
        if self._throttled > 1:
            self.warn(f"in_flight = {self._window} is too few for this rate and round trip")

    def _pad(self, most: int) -> int:
        if count := min(most, self._room()):
            self._padding += count
            self._send(Batch(self._zeros(count), monotonic_ns(), padding=True))
        return count

    def _room(self) -> int:
        room = max(0, self._window - self._flight.in_flight)
        # If all datagrams under way were lost, only the answer to a later one can show it.
        if not room and not self._route.connects and monotonic() > self._last_sent + _QUIET:
            return self.datagram
        return room

    def _send(self, batch: Batch, tags: Sequence[Tag] = ()) -> None:
        index, outlet = self._flight.sent, self._route.outlet
        self._flight.note_sent(batch)
        tags = [tag._replace(index=index) for tag in tags]
        for message in self._route.writer.write(index, batch.items, tags):
            self._last_sent = monotonic()
            self._unanswered_since = self._unanswered_since or self._last_sent
            while not outlet.send(message):
                # A device may take nothing more until it has got rid of its answers.
                readable, writable = outlet.blockers()
                self.wait_for([*readable, *self.waitables()], MAX_WAIT, writable)
                self._unanswered_since = self._unanswered_since or monotonic()
                self.listen(may_block=False)
        self._pass_on_matches()

    def _zeros(self, count: int) -> Items:
        return np.zeros((count, *self.input_stream.item_shape), self.input_stream.dtype)

    # And back.

    def _collect(self) -> bool:
        """Pass on what has come, and say if anything has."""
        flight = self._flight
        before = flight.returned
        for arrival in self._route.arrivals(flight.in_flight):
            flight.note_returned(arrival)
        if -flight.in_flight > self._window:
            raise C3TError("the device returns more than it was sent: check its format and width")
        self._pass_on_matches()
        if flight.returned > before:
            self._unanswered_since = None
        return flight.returned > before

    def _await_padding(self) -> None:
        """Answers that are left in the device would come at the start of the next run."""
        until = monotonic() + _SETTLE
        while self._flight.in_flight > 0 and monotonic() < until and not self._route.mishap():
            self.wait_for(self.waitables(), MAX_WAIT)
            if self._collect():
                until = monotonic() + _SETTLE

    def _pass_on_matches(self) -> None:
        for batch, answer in self._flight.matches():
            if batch.padding:
                continue
            self.lose(batch.gap)
            # The runtime carries our own tags across, so their echoes would double them.
            tags = [tag for tag in answer.tags if tag.key not in self._keys_sent]
            self._round_trip = (monotonic_ns() - batch.time) / 1e9
            pass_on(self, answer._replace(tags=tags), since=batch.time)

    def _check_health(self) -> None:
        flight, since = self._flight, self._unanswered_since
        mishap = self._route.mishap() if flight.owed else None
        if not mishap and since and monotonic() > since + self.timeout:
            mishap = f"has been silent for {self.timeout:g} s"
        if mishap:
            advice = "" if flight.matched else "; check its format, width, and tags or numbering"
            raise C3TError(
                f"the device at {self.send} {mishap}, with {flight.owed:,} items still to come "
                f"after {flight.matched:,}{advice}"
            )
