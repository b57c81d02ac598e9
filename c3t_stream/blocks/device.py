"""Equipment on a socket, a serial port or a sound card as one stage of a flowgraph."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Self

from c3t_stream.blocks.sockets import DATAGRAM_ITEMS, TIMEOUT, converter_for
from c3t_stream.devices import closing, opening
from c3t_stream.devices.alignment import SHIFT
from c3t_stream.devices.clock import Drift, clock_ppm
from c3t_stream.devices.detector import NEVER
from c3t_stream.devices.exchange import QUIET, TICK, Exchange
from c3t_stream.devices.probe import Probe
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.labels import DECODED
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.block import SPIN
from c3t_stream.runtime.graph.kernel_block import KernelBlock, as_items_of
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Items, Stream
from c3t_stream.sample_formats import SCALE, SCALE_DOC, FormatName
from c3t_stream.wire.header import Tag
from c3t_stream.wire.route import ROUTES, Binding, Route, Transport
from c3t_stream.wire.serial_port import BAUD
from c3t_stream.wire.sound_card import CARD_LATENCY

IN_FLIGHT = Limit("the number of items in flight through a device", 1, 2**20)
TAIL = Limit("the tail of a device", 0, 2**16, "items")

_CLOSING_PROBE = 64
_RECONNECTS_IN_VAIN = 3


@dataclass(eq=False)
class Device(KernelBlock, Listener):
    """Send each item to equipment, and pass on the answer that carries it.

    The device needs to know nothing of us. It can be the channel, the encoder or the decoder, and
    its round trip is this stage's time. It may delay the stream by a `shift` of some items, and
    drop or repeat items, which are its `slips`.
    """

    send: str = setting(doc="The address at which items go out.")
    receive: str = setting("", "Where they come back; without it, on the same UDP or TCP socket.")
    transport: Transport = setting("zeromq", "ZeroMQ PUSH and PULL, UDP, raw TCP, serial or sound.")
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
    probe: bool = setting(False, "Find its shift with random items, before the clock starts.")
    shift: int | None = setting(None, "The items by which its answers lag, if known.", limit=SHIFT)
    realign: bool = setting(
        True, "Follow a shift or a slip that shows in the stream; or only warn."
    )
    spin_us: float = setting(200.0, "Spin this long for an answer; 0 never spins.", limit=SPIN)
    latency_ms: float = setting(20.0, "With a sound card: its buffer.", limit=CARD_LATENCY)
    sized: bool = setting(False, "With UDP: use GNU Radio's 16-byte header, with number and size.")

    headline_figures = ("snr_db",)

    @classmethod
    def at(cls, address: str, **settings: Any) -> Self:
        """At udp://HOST:PORT, tcp://HOST:PORT, serial:PATH or sound:CARD, with the probe on.

        >>> Device.at("serial:/dev/ttyUSB0", baud=921_600).transport
        'serial'
        """
        scheme = address.partition(":")[0]
        if scheme not in ROUTES.keys() - {"zeromq"}:
            forms = "udp://HOST:PORT, tcp://HOST:PORT, serial:PATH or sound:CARD"
            raise C3TError(f"the address of a device is {forms}, not {address!r}")
        usual: dict[str, Any] = {
            "transport": scheme,
            "probe": not settings.get("tail"),
            "name": "device",
        }
        return cls(address, **usual | settings)

    def output_type(self, stream: Stream) -> Stream:
        self._route_for(stream)
        if self.tail and (self.probe or self.shift is not None):
            raise C3TError("a tail leaves the shift to a later block: drop it, or probe and shift")
        if self.width in (None, stream.width):
            return stream
        other = stream.carrying(stream.dtype, self.width or 1)
        return other.labelled(**DECODED)

    def start(self) -> None:
        stream, widths = self.input_stream, (self.input_stream.width, self.output_stream.width)
        self._route = self._route_for(stream)
        self._exchange = Exchange(self, self._route, stream.dtype, widths, stream.rate)
        self._probes = self.probe and self.shift is None
        self._probe = Probe(stream.dtype, widths, stream.labels if self._probes else {})
        self._drifts: list[Drift] = []
        self._clock_ppm: float | None = None
        self._next_check = self._next_look = self._began = 0.0
        self._reconnects: list[int] = []  # How many real items had been matched before each.
        self._matched = 0
        super().start()
        self._route.open(self.warn)
        if absent := opening.await_device(self._exchange, self.start_timeout, self._probes):
            where = " or ".join(absent)
            raise C3TError(
                f"the device is silent: none came at {where} in {self.start_timeout:g} s"
            )
        self._open()

    def build_kernel(self) -> Kernel:
        return self._exchange.sender

    def build_receiver(self) -> Kernel | None:
        return self._exchange.receiver if self._route.is_plain else None

    def on_tags(self, tags: Sequence[Tag]) -> None:
        self._exchange.keys_sent.update(tag.key for tag in tags)

    def on_interrupt(self, items: Items, out: Items) -> None:
        port = self._exchange.port
        gone = port.items_gone
        if port.since:  # The socket has refused a datagram, or part of a stream's message.
            gone = self._exchange.finish_sending(items[: gone + 1] if port.datagrams else items)
        self._send_all(items[gone:], () if gone else self.tags)

    def on_receiver_interrupt(self, out: Items) -> None:
        self._exchange.collect()
        self._mend()

    def skip(self, count: int) -> None:
        self._exchange.flight.note_gap(count)

    def waitables(self) -> Sequence[Any]:
        return self._route.inlet.readable()

    def listen(self, may_block: bool) -> None:
        exchange = self._exchange
        if may_block:
            self.wait_for(self.waitables(), TICK)
        exchange.collect()
        self._mend()
        if (now := monotonic()) > self._next_check:
            self._next_check = now + QUIET / 2
            exchange.check()
            self._look_at_clock(now)
            if self._node.in_loop:
                exchange.keep_loop_going()

    def flush(self) -> None:
        exchange, state, aligner = self._exchange, self._exchange.state, self._exchange.aligner
        if self.tail:
            # Said at once, since a device that runs ahead returns padding in place of real items.
            self.add_tag("c3t_length", self.index)
            self._send_all(exchange.zeros(self.tail))
        state.wanted, last_gap = state.sent, exchange.flight.take_gap(state.sent)
        if not self._probes:  # Zeros tell nothing, and random items show a slip in silence.
            state.watched_until = min(state.watched_until, state.wanted)
        self._look_at_clock(NEVER)
        closing.push_out(exchange, self._probe if self._probes else exchange.zeros, self._period())
        if exchange.flight.owed:
            raise exchange.failure("has hung up")
        self.lose(last_gap)
        if self._probes and aligner.shift and not self._route.is_broken():
            exchange.pad(self._probe(_CLOSING_PROBE))
        closing.await_padding(exchange)
        self._conclude()

    def close(self) -> None:
        if route := vars(self).get("_route"):
            route.close()

    def figures(self) -> dict[str, Any]:
        exchange, aligner = self._exchange, self._exchange.aligner
        is_known = aligner.is_confirmed or aligner.is_declared
        figures: dict[str, Any] = {
            "alignment": "unchecked" if self.tail else aligner.verdict,
            "shift": aligner.shift if is_known or aligner.shift else None,
            "slips": aligner.slips.count if is_known or aligner.slips.count else None,
            "clock_ppm": self._clock_ppm,
            "gain": aligner.gain,
            "padding": exchange.padding,
            "stale": exchange.stale,
            "reconnects": len(self._reconnects),
            "clipped": self._route.writer.converter.clipped,
        }
        figures |= self._route.figures(range(exchange.state.first, exchange.state.wanted))
        # A tail is for a device that shifts the stream, whose answers do not line up with ours.
        if self.output_stream.width == self.input_stream.width and not self.tail:
            figures["snr_db"] = exchange.flight.snr_db
        return figures

    def __getstate__(self) -> dict[str, Any]:
        of_a_run = ("_route", "_exchange")
        return {key: each for key, each in super().__getstate__().items() if key not in of_a_run}

    def _route_for(self, stream: Stream) -> Route:
        converter = converter_for(stream, self.format, self.scale)
        if self.pass_tags and self.transport != "zeromq":
            raise C3TError("only ZeroMQ can pass tags")
        widths = stream.width, self.width or stream.width
        route = ROUTES[self.transport](self, converter, widths, self.warn)
        route.carry(stream.rate)
        return route

    def _deliver(self, answers: Items, began: int, left: int) -> None:
        self._node.emit_early(as_items_of(self.output_stream, answers), began, left)

    def _open(self) -> None:
        """With the device there: all that comes before the first real item."""
        exchange, state = self._exchange, self._exchange.state
        if self.tail:
            state.first = state.sent
            return
        if self._route.connects:
            opening.discard_stale(exchange)
        exchange.aligner.surplus = 0
        exchange.takes_surplus = state.detector.has_own_clock or self._probes
        if self._probes:
            opening.find_shift(exchange, self._probe)
        exchange.aligner.surplus, exchange.takes_surplus = 0, state.detector.has_own_clock
        # A device on its own clock goes on talking, so its stream begins only with the first item.
        exchange.sends_directly = not state.detector.has_own_clock
        exchange.share_descriptors()
        if exchange.sends_directly:
            exchange.aligner.begin(self.shift)

    def _send_all(self, items: Items, tags: Sequence[Tag] = ()) -> None:
        exchange = self._exchange
        while len(items):
            self._mend(is_needed=True)
            if not exchange.sends_directly:
                exchange.collect()
                exchange.aligner.begin(self.shift)
                exchange.sends_directly = True
            if gone := exchange.send(items, tags):
                items, tags = items[gone:], ()

    def _mend(self, is_needed: bool = False) -> None:
        """If the device has hung up, give up what was under way, and wait for it to come back."""
        exchange, route, state = self._exchange, self._route, self._exchange.state
        if not route.is_broken() or not (is_needed or exchange.flight.owed):
            return
        # One that has fallen silent first has lost power, and needs time to boot.
        rebooted = 0 < state.unanswered_since / 1e9 < monotonic() - 2
        longest_wait = self.start_timeout if rebooted else min(self.timeout, self.start_timeout)
        failure = exchange.failure("has hung up")
        self._matched += max(0, state.next - state.first)
        self._reconnects.append(self._matched)
        if self._reconnects.count(self._matched) > _RECONNECTS_IN_VAIN:
            raise failure
        self.warn(f"the device at {self.send} has hung up; what was under way is lost")
        exchange.aligner.begin_anew()
        exchange.origin, exchange.port.partial, exchange.takes_surplus = state.sent, 0, True
        route.begin_framing()
        if opening.await_device(exchange, longest_wait, self._probes):
            raise failure
        self._drifts = []
        self._open()

    def _look_at_clock(self, now: float) -> None:
        state, rate = self._exchange.state, self.input_stream.rate
        if now < self._next_look or state.sent <= state.first:
            return
        self._next_look = now + 0.25
        if not self._began:
            self._began = state.sent_at[state.first % len(state.sent_at)] / 1e9
        if rate and not self._drifts:
            answered = state.first + self._exchange.flight.offset
            self._drifts = [Drift(1e9 / rate, state.first), Drift(1e9 / rate, answered)]
        if self._drifts:
            self._drifts[0].look(state.sent_at, state.sent)
            self._drifts[1].look(state.arrived_at, state.received)

    def _period(self) -> float:
        """Between the latest items, in seconds."""
        state, rate = self._exchange.state, self.input_stream.rate
        count = min(state.sent - state.first, len(state.sent_at) - 1, 4096)
        if count < 2:
            return 0.0
        earlier = state.sent_at[(state.sent - count) % len(state.sent_at)] / 1e9
        seen = float(self._exchange.last_sent - earlier) / (count - 1)
        return 1 / rate if rate and seen > 0.5 / rate else min(seen, QUIET / 10)

    def _conclude(self) -> None:
        exchange, state = self._exchange, self._exchange.state
        if self.tail and self.input_stream.per_sample:
            self.warn(
                "with a tail its alignment is not checked, and the delay leaves out its shift"
            )
        if not self.tail:
            exchange.aligner.finish()
        # Held back by the window, we would send on the device's clock and not on ours.
        is_paced = exchange.throttled < (monotonic() - self._began) / 10
        sent, answered = self._drifts if self._drifts and is_paced else (None, None)
        length = state.wanted - state.first
        self._clock_ppm = clock_ppm(sent, answered, exchange.aligner.slips, length)
