"""Sinks on sockets to the outside: ZeroMQ, UDP and raw TCP."""

from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal

from c3t_stream.blocks.sockets import DATAGRAM_ITEMS, LONG_WAIT, SCALE_DOC, converter_for
from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import MAX_WAIT, Sink
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.sample_formats import SCALE, FormatName
from c3t_stream.wire import writing, zeromq
from c3t_stream.wire.endpoint import Endpoint, split
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams


@dataclass(kw_only=True, eq=False)
class _SocketSink(Sink):
    format: FormatName | None = setting(None, "How to write each value; by default f32 or cf32.")
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)

    def _open(self) -> Endpoint:
        raise NotImplementedError

    def _writer_for(self, stream: Stream) -> writing.Writer:
        return writing.Writer(converter_for(stream, self.format, self.scale))

    def output_type(self, stream: Stream) -> None:
        self._writer_for(stream)

    def start(self) -> None:
        self._writer = self._writer_for(self.input_stream)
        self._endpoint = self._open()

    def work(self, items: Items) -> None:
        for message in self._writer.write(self.index, items, self.tags):
            if not self._endpoint.send(message):
                self._insist(message)

    def flush(self) -> None:
        self._endpoint.make_room()
        began = monotonic()
        for message in self._writer.end(self.index):
            # A peer that has all its items may have left, and then nobody needs to hear the end.
            while not self._endpoint.send(message) and monotonic() < began + LONG_WAIT:
                self._wait_for_peer(began)
        if delivered := self._endpoint.finish():
            while not self.wait_for([delivered], LONG_WAIT):
                self.warn(f"it waits for {self._endpoint.address} to take the last items")

    def close(self) -> None:
        if endpoint := vars(self).pop("_endpoint", None):
            endpoint.close()

    def figures(self) -> dict[str, Any]:
        return {"clipped": self._writer.converter.clipped}

    def _insist(self, message: bytes) -> None:
        """Hold the graph back until the peer has room for `message`."""
        began = monotonic()
        while not self._endpoint.send(message):
            self._wait_for_peer(began)

    def _wait_for_peer(self, began: float) -> None:
        readable, writable = self._endpoint.blockers()
        self.wait_for(readable, MAX_WAIT, writable)
        if monotonic() > began + LONG_WAIT:
            self.warn(f"it has had to wait for a peer to take items at {self._endpoint.address}")


@dataclass(eq=False)
class ZeroMQSink(_SocketSink):
    """Send items to a ZeroMQ socket. Except as "pub", it holds the graph back for a slow peer."""

    address: str = setting(doc="tcp://HOST:PORT or ipc://PATH.")
    pattern: Literal["push", "pub", "rep"] = setting("push", "The kind of this end's socket.")
    bind: bool = setting(True, "Listen at the address, instead of connecting to it.")
    pass_tags: bool = setting(False, "Send GNU Radio's header, with the index and the tags.")
    key: str = setting("", "The key that a pub socket publishes under.")

    def output_type(self, stream: Stream) -> None:
        zeromq.check_address(self.address)
        if self.key and self.pattern != "pub":
            raise C3TError(f"a key needs the pattern 'pub', not {self.pattern!r}")
        super().output_type(stream)

    def _open(self) -> Endpoint:
        kind = {"push": zeromq.Push, "pub": zeromq.Pub, "rep": zeromq.Rep}[self.pattern]
        return kind(self.address, self.bind, self.warn, self.key)

    def _writer_for(self, stream: Stream) -> writing.Writer:
        tagged = writing.AnswerWriter if self.pattern == "rep" else writing.TaggedWriter
        kind = tagged if self.pass_tags else writing.Writer
        return kind(converter_for(stream, self.format, self.scale))

    def start(self) -> None:
        super().start()
        self._plain = self._writer.converter.as_is and not self.pass_tags and self.pattern != "rep"

    def work(self, items: Items) -> None:
        if self._plain:  # A short cut, since each call here shows in the link's delay.
            if not self._endpoint.send(items.tobytes()):
                self._insist(items.tobytes())
        elif isinstance(self._endpoint, zeromq.Rep):
            self._answer(self._endpoint, items)
        else:
            super().work(items)

    def _answer(self, socket: zeromq.Rep, items: Items) -> None:
        """Hand `items` out as they are asked for, never more than a request wants."""
        done, began = 0, monotonic()
        while done < len(items):
            wanted = socket.request()
            if wanted is None:
                self._wait_for_peer(began)
                continue
            piece = items[done : done + wanted]
            tags = self.tags if len(piece) and not done else ()
            socket.send(*self._writer.write(self.index + done, piece, tags))
            done += len(piece)


@dataclass(eq=False)
class UDPSink(_SocketSink):
    """Send items in UDP datagrams of one size, and empty datagrams at the end."""

    address: str = setting(doc="udp://HOST:PORT, where the peer listens.")
    numbered: bool = setting(False, "Send GNU Radio's sequence number, which reveals loss.")
    datagram: int = setting(
        1, "The items in a datagram, which waits for all.", limit=DATAGRAM_ITEMS
    )

    def output_type(self, stream: Stream) -> None:
        split(self.address, "udp")
        super().output_type(stream)

    def _open(self) -> Endpoint:
        return Datagrams(self.address, bind=False, warn=self.warn)

    def _writer_for(self, stream: Stream) -> writing.Writer:
        converter = converter_for(stream, self.format, self.scale)
        return writing.DatagramWriter(converter, stream.width, self.datagram, self.numbered)

    def flush(self) -> None:
        if self._endpoint.refusals:
            self.warn(f"for some or all of the run, nothing listened at {self.address}")
        super().flush()


@dataclass(eq=False)
class TCPSink(_SocketSink):
    """Send bare items over a raw TCP connection. It holds the graph back for a slow peer."""

    address: str = setting(doc="tcp://HOST:PORT.")
    bind: bool = setting(True, "Listen at the address, instead of connecting to it.")

    def output_type(self, stream: Stream) -> None:
        split(self.address, "tcp")
        super().output_type(stream)

    def _open(self) -> Endpoint:
        return Connection(self.address, self.bind, self.warn)
