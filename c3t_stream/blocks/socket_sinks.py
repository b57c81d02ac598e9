"""Sinks on sockets to the outside: ZeroMQ, UDP and raw TCP."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal

from c3t_stream.blocks.sockets import DATAGRAM_ITEMS, LONG_WAIT, SIZED_DOC, converter_for
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.limits import BACKLOG
from c3t_stream.runtime.graph.block import MAX_WAIT, Sink
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.sample_formats import SCALE, SCALE_DOC, FormatName
from c3t_stream.wire import writing, zeromq
from c3t_stream.wire.backlog import USUAL_MS, SinkBacklog
from c3t_stream.wire.endpoint import Endpoint, split
from c3t_stream.wire.header import Tag
from c3t_stream.wire.plain_sender import PlainSender
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams

_BACKLOG_DOC = "Hold the graph back once this much of the stream waits for the peer."
_SHORTEST_NAP = 0.0002


@dataclass(kw_only=True, eq=False)
class _SocketSink(KernelBlock, Sink):
    format: FormatName | None = setting(None, "How to write each value; by default f32 or cf32.")
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)

    def _open(self) -> Endpoint:
        raise NotImplementedError

    def _writer_for(self, stream: Stream) -> writing.Writer:
        return writing.Writer(converter_for(stream, self.format, self.scale))

    def _most_backlog_ms(self) -> float | None:
        return None

    def output_type(self, stream: Stream) -> None:
        self._writer_for(stream)

    def start(self) -> None:
        stream = self.input_stream
        self._writer = self._writer_for(stream)
        self._item_size = self._writer.converter.size * stream.width
        self._endpoint = endpoint = self._open()
        pace = stream.rate and stream.rate * self._item_size
        self._backlog = SinkBacklog(endpoint, self._most_backlog_ms(), pace, self.warn)
        self._sender = PlainSender(endpoint, self._writer, self._backlog.tally, stream.width)
        self._figures: dict[str, Any] = {}
        super().start()

    def build_kernel(self) -> Kernel:
        return self._sender.kernel

    def on_tags(self, tags: Sequence[Tag]) -> None:
        self._sender.take_over()

    def skip(self, count: int) -> None:
        self._sender.take_over()

    def on_interrupt(self, items: Items, out: Items) -> None:
        done, is_begun = self._sender.take_over()
        while done < len(items):
            count = len(items) if is_begun else self._await_room(len(items) - done)
            tags = () if done else self.tags
            done += self._send(self.index + done, items[done : done + count], tags)
        if not self._backlog.peer_lags:
            self._sender.hand_over(self.index + len(items))

    def flush(self) -> None:
        self._sender.take_over()
        self._look()
        self._endpoint.begin_end()
        began = monotonic()
        for message in self._writer.end(self.index):
            # A peer that has all its items may have left, and then nobody needs to hear the end.
            while not self._endpoint.send(message) and (
                monotonic() < began + LONG_WAIT or self._endpoint.is_awaited()
            ):
                self._wait_for_peer(began)
        if delivered := self._endpoint.finish():
            while not self.wait_for([delivered], LONG_WAIT):
                self.warn(f"it waits for {self._endpoint.address} to take the last items")

    def close(self) -> None:
        if endpoint := vars(self).get("_endpoint"):
            if "_sender" in vars(self):
                self._sender.take_over()
                self._figures = self._figures_now()
            # A block must be picklable for its next run, which a socket is not.
            for name in ("_endpoint", "_backlog", "_sender"):
                vars(self).pop(name, None)
            endpoint.close()

    def figures(self) -> dict[str, Any]:
        if "_endpoint" not in vars(self):
            return self._figures
        self._look()  # While the compiled path carries everything, no other Python of ours runs.
        return self._figures_now()

    def _figures_now(self) -> dict[str, Any]:
        clipped = self._sender.clipped
        return {"clipped": clipped, **self._endpoint.figures(), **self._backlog.figures()}

    def _look(self) -> None:
        self._endpoint.check()
        self._backlog.look()
        self._sender.follow_endpoint()

    def _await_room(self, wanted: int) -> int:
        """Hold the graph back while too much waits for the peer. Return how many items may go."""
        backlog = self._backlog
        if backlog.room <= 0:
            self._look()
            while backlog.room <= 0:
                self.wait_for((), min(_SHORTEST_NAP + backlog.age / 1e9 / 20, MAX_WAIT))
                self._look()
        if backlog.peer_lags and self._most_backlog_ms():
            return min(wanted, max(1, backlog.room // self._item_size))
        return wanted

    def _send(self, index: int, items: Items, tags: Sequence[Tag]) -> int:
        """Return how many of the items have gone."""
        for message in self._writer.write(index, items, tags):
            began = monotonic()
            while not self._endpoint.send(message):
                self._wait_for_peer(began)
            self._backlog.note_sent(self._endpoint.overhead + len(message), len(items))
        return len(items)

    def _wait_for_peer(self, began: float) -> None:
        readable, writable = self._endpoint.blockers()
        if not self.wait_for(readable, MAX_WAIT, writable):
            self._look()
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
    max_backlog_ms: float | None = setting(USUAL_MS, _BACKLOG_DOC, limit=BACKLOG)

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

    def _most_backlog_ms(self) -> float | None:
        return self.max_backlog_ms if self.pattern == "push" else None

    def _await_room(self, wanted: int) -> int:
        if isinstance(self._endpoint, zeromq.Rep):
            began = monotonic()
            while (asked := self._endpoint.request()) is None:
                self._wait_for_peer(began)
            return min(wanted, asked)
        count = super()._await_room(wanted)
        # The peer's own queue counts messages, so longer ones would hide a longer wait in it.
        keeps_size = self._backlog.peer_lags and self._most_backlog_ms() and self.input_stream.rate
        return min(count, self._backlog.usual_items) if keeps_size else count

    def _send(self, index: int, items: Items, tags: Sequence[Tag]) -> int:
        if not isinstance(self._endpoint, zeromq.Rep):
            return super()._send(index, items, tags)
        (answer,) = self._writer.write(index, items, tags if len(items) else ())
        return len(items) if self._endpoint.send(answer) else 0


@dataclass(eq=False)
class UDPSink(_SocketSink):
    """Send items in UDP datagrams of one size, and empty datagrams at the end."""

    address: str = setting(doc="udp://HOST:PORT: a peer, a multicast group or a broadcast address.")
    numbered: bool = setting(False, "Send GNU Radio's sequence number, which reveals loss.")
    datagram: int = setting(
        1, "The items in a datagram, which waits for all.", limit=DATAGRAM_ITEMS
    )
    sized: bool = setting(False, f"Send {SIZED_DOC}")

    def output_type(self, stream: Stream) -> None:
        split(self.address, "udp")
        super().output_type(stream)

    def _open(self) -> Endpoint:
        return Datagrams(self.address, bind=False, warn=self.warn)

    def _writer_for(self, stream: Stream) -> writing.Writer:
        converter = converter_for(stream, self.format, self.scale)
        return writing.DatagramWriter(
            converter, stream.width, self.datagram, self.numbered, self.sized
        )

    def flush(self) -> None:
        if self._endpoint.refusals:
            self.warn(f"for some or all of the run, nothing listened at {self.address}")
        super().flush()


@dataclass(eq=False)
class TCPSink(_SocketSink):
    """Send bare items over a raw TCP connection. It holds the graph back for a slow peer."""

    address: str = setting(doc="tcp://HOST:PORT.")
    bind: bool = setting(True, "Listen at the address, instead of connecting to it.")
    max_backlog_ms: float | None = setting(USUAL_MS, _BACKLOG_DOC, limit=BACKLOG)

    def output_type(self, stream: Stream) -> None:
        split(self.address, "tcp")
        super().output_type(stream)

    def _open(self) -> Endpoint:
        return Connection(self.address, self.bind, self.warn)

    def _most_backlog_ms(self) -> float | None:
        return self.max_backlog_ms
