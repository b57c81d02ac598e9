"""Sources on sockets to the outside: ZeroMQ, UDP and raw TCP."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal

from c3t_stream.blocks.sockets import SIZED_DOC, TIMEOUT, pass_on
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.limits import BACKLOG, RATE, SAMPLES
from c3t_stream.runtime.graph.block import MAX_WAIT, SPIN
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Items, Stream
from c3t_stream.sample_formats import SCALE, SCALE_DOC, Converter, FormatName
from c3t_stream.wire import datagram_reading, reading, zeromq
from c3t_stream.wire.backlog import SourceBacklog
from c3t_stream.wire.endpoint import Endpoint, split
from c3t_stream.wire.plain_receiver import PlainReceiver
from c3t_stream.wire.reading import Arrival
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams

_SPIN_DOC = "Spin this long for a message before sleeping; 0 never spins."
_MESSAGES_A_LOOK = 2**15


@dataclass(kw_only=True, eq=False)
class _SocketSource(Listener):
    format: FormatName = setting("f32", "How the peer writes each value.")
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)
    width: int = setting(1, "The values in one item.", limit=WIDTH)
    rate: float | None = setting(None, "The peer's rate, for blocks that need one.", limit=RATE)
    samples: int | None = setting(None, "End after this many items.", limit=SAMPLES)
    timeout: float | None = setting(
        None, "End after this long a silence, once items have come.", limit=TIMEOUT
    )
    max_backlog_ms: float | None = setting(
        None, "Drop and count what has waited longer than this to be read.", limit=BACKLOG
    )

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        raise NotImplementedError

    def output_type(self) -> Stream:
        return Stream(Converter(self.format).dtype, self.width, self.rate)

    def start(self) -> None:
        converter = Converter(self.format, self.scale)
        self._endpoint, reader = self._open()
        self._reader = reader(converter, self.width, self.warn)
        self._reader.joins = True
        self._backlog = SourceBacklog(self.max_backlog_ms, self.rate, self.warn)
        self._plain = PlainReceiver(self._endpoint, self._reader, converter, self.width)
        self._count = self._lost = self._breaks = 0
        self._quiet_since = (0, 0.0)  # The count of items, and when it was first seen to stand.
        self._has_ended = False
        super().start()

    def build_receiver(self) -> Kernel | None:
        return self._plain.kernel if self._plain.is_usable else None

    def waitables(self) -> Sequence[Any]:
        return self._endpoint.readable()

    def listen(self, may_block: bool) -> None:
        may_block = may_block and not self._backlog
        if self.receiver:
            super().listen(may_block)
        elif may_block:
            self.wait_for(self.waitables(), MAX_WAIT)
        self._serve(checks=True)

    def on_receiver_interrupt(self, out: Items) -> None:
        self._serve(checks=False)

    def flush(self) -> None:
        self._has_ended = True
        self._count += self._plain.take_over()[0]
        if self._reader.unseen_loss() and not self._backlog:
            self._take(self._reader.realign())

    def close(self) -> None:
        if plain := vars(self).pop("_plain", None):
            plain.stand_back()
        if endpoint := vars(self).pop("_endpoint", None):
            endpoint.close()

    def figures(self) -> dict[str, Any]:
        figures = {"lost": self._lost, "disconnects": self._breaks}
        if self._reader.joined_at:
            figures["before_joining"] = self._reader.joined_at
        return figures | self._reader.figures() | self._backlog.figures()

    def _serve(self, checks: bool) -> None:
        """Do what the compiled path leaves to Python, and then let that go on."""
        if self._has_ended:
            return
        backlog, until = self._backlog, monotonic() + MAX_WAIT
        items, looked = self._plain.take_over()
        self._count += items
        backlog.looked = max(backlog.looked, looked)
        if checks:
            self._endpoint.check()
        # Reading further ahead would only lengthen the queue, unless its oldest items are dropped.
        if (self.max_backlog_ms or not backlog) and not self._peer_has_ended():
            self._look()
        while backlog and self._count != self.samples and monotonic() < until:
            self._take(backlog.take())
        self._watch()
        allowed = 2**62 if self.samples is None else self.samples - self._count - 1
        self._plain.hand_over(allowed, backlog.looked, backlog.behind_after, bool(backlog))

    def _look(self) -> None:
        """Read what has come into the backlog."""
        endpoint, arrivals, size, ran_dry_at = self._endpoint, self._cut_by_a_break(), 0, 0
        wanted = float("inf") if self.samples is None else self.samples - self._count
        while wanted > 0 and size < self._backlog.bytes_a_look and len(arrivals) < _MESSAGES_A_LOOK:
            found = list(self._reader.read_all(endpoint))
            arrivals += found + self._cut_by_a_break()
            size += sum(each.items.nbytes for each in found)
            wanted -= sum(each.lost + len(each.items) for each in found)
            if self._peer_has_ended():
                break
            if not found:
                if not (self._backlog.is_overdue and endpoint.refills(len(arrivals) - ran_dry_at)):
                    break
                ran_dry_at = len(arrivals)
        self._backlog.add(arrivals, endpoint.take_stamps(), self._reader.batch == 1)

    def _cut_by_a_break(self) -> list[Arrival]:
        before, self._breaks = self._breaks, self._endpoint.breaks
        return [self._reader.realign()] if before != self._breaks else []

    def _take(self, arrival: Arrival) -> None:
        if self.samples is not None:
            room = self.samples - self._count
            lost = min(arrival.lost, room)
            tags = [tag for tag in arrival.tags if tag.index < room - lost]
            arrival = Arrival(arrival.items[: room - lost], lost, tags)
        pass_on(self, arrival)
        self._lost += arrival.lost
        self._count += arrival.lost + len(arrival.items)

    def _watch(self) -> None:
        """Notice the end of the stream."""
        if joined_at := self._reader.joined_at:
            self.warn(f"it joined the stream at item {joined_at:,}, and counts from there")
        self._backlog.note_progress(self._count)
        if self._quiet_since[0] != self._count:
            self._quiet_since = (self._count, monotonic())
        unseen = 0 if self._backlog else self._reader.unseen_loss()
        silent = self.timeout and self._count and monotonic() > self._quiet_since[1] + self.timeout
        is_full = self.samples is not None and self._count + unseen >= self.samples
        if is_full or (not self._backlog and (silent or self._peer_has_ended())):
            self._take(self._reader.realign())
            self.finish()

    def _peer_has_ended(self) -> bool:
        return self._reader.ended or self._endpoint.ended


@dataclass(eq=False)
class ZeroMQSource(_SocketSource):
    """Take items from a ZeroMQ socket, such as one of GNU Radio's ZeroMQ sinks."""

    address: str = setting(doc="tcp://HOST:PORT or ipc://PATH.")
    pattern: Literal["pull", "sub", "req"] = setting("pull", "The kind of this end's socket.")
    bind: bool = setting(False, "Listen at the address, instead of connecting to it.")
    pass_tags: bool = setting(False, "Expect GNU Radio's header, with the index and the tags.")
    key: str = setting("", "The key that a sub socket subscribes to.")
    spin_us: float = setting(200.0, _SPIN_DOC, limit=SPIN)
    key_prefix: bool = setting(False, "Take every key that begins with key, and not that alone.")

    def output_type(self) -> Stream:
        zeromq.check_address(self.address)
        if (self.key or self.key_prefix) and self.pattern != "sub":
            raise C3TError(f"a key needs the pattern 'sub', not {self.pattern!r}")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        pull = zeromq.Pull if self.pass_tags else zeromq.BarePull
        kind = {"pull": pull, "sub": zeromq.Sub, "req": zeromq.Req}[self.pattern]
        socket = kind(self.address, self.bind, self.warn, self.key)
        if isinstance(socket, zeromq.Sub) and self.key_prefix:
            socket.take_longer_keys()
        tagged = reading.AnswerReader if self.pattern == "req" else reading.TaggedReader
        return socket, tagged if self.pass_tags else reading.BareReader

    def start(self) -> None:
        super().start()
        self._reader.batch = 1  # A client may count on one answer for each of its messages.


@dataclass(eq=False)
class UDPSource(_SocketSource):
    """Take items from UDP datagrams, each of whole items. An empty one ends the stream."""

    address: str = setting(doc="udp://HOST:PORT, where it listens, or a multicast group.")
    numbered: bool = setting(False, "Expect GNU Radio's sequence number, which reveals loss.")
    sized: bool = setting(False, f"Expect {SIZED_DOC}")
    spin_us: float = setting(200.0, _SPIN_DOC, limit=SPIN)

    def output_type(self) -> Stream:
        split(self.address, "udp")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        reader = (
            datagram_reading.NumberedReader if self.numbered else datagram_reading.DatagramReader
        )
        endpoint = Datagrams(self.address, bind=True, warn=self.warn)
        return endpoint, datagram_reading.SizedReader if self.sized else reader


@dataclass(eq=False)
class TCPSource(_SocketSource):
    """Take bare items from a raw TCP connection. After a reset it waits for the next one."""

    address: str = setting(doc="tcp://HOST:PORT.")
    bind: bool = setting(False, "Listen at the address, instead of connecting to it.")
    reconnect: bool = setting(False, "Go on also after the peer has closed in good order.")
    spin_us: float = setting(200.0, _SPIN_DOC, limit=SPIN)

    def output_type(self) -> Stream:
        split(self.address, "tcp")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        return Connection(self.address, self.bind, self.warn), reading.Reader

    def _peer_has_ended(self) -> bool:
        return self._endpoint.ended and not self.reconnect
