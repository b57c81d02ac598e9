"""Sources on sockets to the outside: ZeroMQ, UDP and raw TCP."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal

from c3t_stream.blocks.sockets import SCALE_DOC, TIMEOUT, pass_on
from c3t_stream.errors import C3TError
from c3t_stream.limits import RATE, SAMPLES
from c3t_stream.runtime.graph.block import MAX_WAIT, SPIN
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Stream
from c3t_stream.runtime.waiting import Spinner
from c3t_stream.sample_formats import SCALE, Converter, FormatName
from c3t_stream.wire import reading, zeromq
from c3t_stream.wire.endpoint import Endpoint, split
from c3t_stream.wire.reading import Arrival
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams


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

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        raise NotImplementedError

    def output_type(self) -> Stream:
        return Stream(Converter(self.format).dtype, self.width, self.rate)

    def start(self) -> None:
        self._endpoint, reader = self._open()
        self._reader = reader(Converter(self.format, self.scale), self.width, self.warn)
        self._count = self._lost = self._breaks = 0
        self._quiet_since = (0, 0.0)  # The count of items, and when it was first seen to stand.

    def waitables(self) -> Sequence[Any]:
        return self._endpoint.readable()

    def listen(self, may_block: bool) -> None:
        if may_block:
            self.wait_for(self.waitables(), MAX_WAIT)
        for arrival in self._reader.read_all(self._endpoint):
            self._take(arrival)
        self._watch()

    def close(self) -> None:
        if endpoint := vars(self).pop("_endpoint", None):
            endpoint.close()

    def figures(self) -> dict[str, Any]:
        return {"lost": self._lost, "disconnects": self._breaks, **self._reader.figures()}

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
        """Notice a peer that has gone, and the end of the stream."""
        if self._breaks != self._endpoint.breaks:
            self._breaks = self._endpoint.breaks
            self._take(self._reader.realign())
        if self._quiet_since[0] != self._count:
            self._quiet_since = (self._count, monotonic())
        silent = self.timeout and self._count and monotonic() > self._quiet_since[1] + self.timeout
        if silent or self._count == self.samples or self._peer_has_ended():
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
    spin_us: float = setting(200.0, "Spin this long for a message; 0 never spins.", limit=SPIN)

    def output_type(self) -> Stream:
        zeromq.check_address(self.address)
        if self.key and self.pattern != "sub":
            raise C3TError(f"a key needs the pattern 'sub', not {self.pattern!r}")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        pull = zeromq.Pull if self.pass_tags else zeromq.BarePull
        kind = {"pull": pull, "sub": zeromq.Sub, "req": zeromq.Req}[self.pattern]
        socket = kind(self.address, self.bind, self.warn, self.key)
        socket.wait_at_most(MAX_WAIT)
        self._spinner = Spinner(socket.readable()[0], self.spin_us)
        tagged = reading.AnswerReader if self.pattern == "req" else reading.TaggedReader
        return socket, tagged if self.pass_tags else reading.BareReader

    def listen(self, may_block: bool) -> None:
        if may_block and self.spin_us:
            self._spinner.spin()
        # One blocking call wakes sooner than a poll and a read, and nothing else precedes `emit`.
        message = self._endpoint.receive(may_block)
        if message is None:
            self._watch()
        elif self.samples is None and isinstance(self._reader, reading.BareReader):
            items = self._reader.read_items(message)
            self.emit(items)
            self._count += len(items)
        else:
            self._take(self._reader.read(message))
            self._watch()


@dataclass(eq=False)
class UDPSource(_SocketSource):
    """Take items from UDP datagrams, each of whole items. An empty one ends the stream."""

    address: str = setting(doc="udp://HOST:PORT, where it listens.")
    numbered: bool = setting(False, "Expect GNU Radio's sequence number, which reveals loss.")

    def output_type(self) -> Stream:
        split(self.address, "udp")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        reader = reading.NumberedReader if self.numbered else reading.DatagramReader
        return Datagrams(self.address, bind=True, warn=self.warn), reader


@dataclass(eq=False)
class TCPSource(_SocketSource):
    """Take bare items from a raw TCP connection. After a reset it waits for the next one."""

    address: str = setting(doc="tcp://HOST:PORT.")
    bind: bool = setting(False, "Listen at the address, instead of connecting to it.")
    reconnect: bool = setting(False, "Go on also after the peer has closed in good order.")

    def output_type(self) -> Stream:
        split(self.address, "tcp")
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[reading.Reader]]:
        return Connection(self.address, self.bind, self.warn), reading.Reader

    def _peer_has_ended(self) -> bool:
        return self._endpoint.ended and not self.reconnect
