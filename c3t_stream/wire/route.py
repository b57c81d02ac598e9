"""The way to a device and back, over each transport: its sockets, its writer and its reader."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any, ClassVar, Literal, Protocol

from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import datagram_reading, reading, writing, zeromq
from c3t_stream.wire.endpoint import Endpoint, Warn, split
from c3t_stream.wire.serial_frames import OVERHEAD, FrameReader, FrameWriter
from c3t_stream.wire.serial_port import BITS_A_BYTE, SerialPort, path_of
from c3t_stream.wire.sound_callback import Format
from c3t_stream.wire.sound_card import CARD_CHANNELS, CARD_RATE
from c3t_stream.wire.sound_loop import SoundLoop, card_of
from c3t_stream.wire.tcp import Connection
from c3t_stream.wire.udp import Datagrams

Binding = Literal["send", "receive", "both", "neither"]
Framing = tuple[writing.Writer, type[reading.Reader]]

_DATAGRAMS = 128  # As many as a default socket buffer holds, with room to spare.


class Settings(Protocol):
    """What a route reads of its Device."""

    send: str
    receive: str
    bind: Binding | None
    pass_tags: bool
    numbered: bool
    sized: bool
    datagram: int
    baud: int
    latency_ms: float


class Route:
    """Nothing is opened before `open`, but wrong addresses are refused at once.

    A transport defines `_check` and `_open`, and `_framing` if it does not carry bare values.
    """

    # Whether a connection shows that the device is there. If not, only an answer to padding does.
    connects: ClassVar[bool] = True
    # The most items in flight, unless the user says otherwise.
    window = 16_384
    widest = 16_384  # How far a probe may widen it, for a device that holds many.
    # Whether compiled code can do its sending and receiving: plain floats on a plain socket.
    is_plain = False

    def __init__(
        self, settings: Settings, converter: Converter, widths: tuple[int, int], warn: Warn
    ) -> None:
        """`widths` are those of an item that is sent, and of one that comes back."""
        self.settings, self.send, self.receive = settings, settings.send, settings.receive
        self._sockets = ExitStack()
        for address in filter(None, (self.send, self.receive)):
            self._check(address)
        self._converter, self._widths, self._warn = converter, widths, warn
        self._breaks = 0
        self.begin_framing()

    def begin_framing(self) -> None:
        """Count from the start, as a device that has just come does."""
        self.writer, reader = self._framing(self._converter, self._widths[0])
        self.reader = reader(self._converter, self._widths[1], self._warn)

    def open(self, warn: Warn) -> None:
        self.outlet = self.inlet = self._sockets.enter_context(closing(self._open(True, warn)))
        if self.receive:
            self.inlet = self._sockets.enter_context(closing(self._open(False, warn)))

    def unconnected(self) -> list[str]:
        """The addresses at which the device has not appeared yet."""
        ends = dict.fromkeys((self.outlet, self.inlet))
        return [end.address for end in ends if not end.is_connected()]

    def arrivals(self, in_flight: int) -> Iterator[reading.Arrival]:
        """What has come. A gap cannot be longer than what is `in_flight`."""
        self.reader.longest_gap = max(0, in_flight)
        return self.reader.read_all(self.inlet)

    def descriptors(self) -> tuple[int, int]:
        return self.outlet.descriptor, self.inlet.descriptor

    def read_datagram(
        self, datagram: bytes, expected: int, in_flight: int
    ) -> tuple[reading.Arrival, int]:
        """Read what compiled code has left, and give the number for it to expect next, or -1."""
        if expected >= 0:
            self.reader.resume(expected)
        self.reader.longest_gap = max(0, in_flight)
        arrival = self.reader.read(datagram)
        return arrival, -1 if self.reader.expected is None else self.reader.expected

    def take_restart(self) -> int:
        """If the device's numbers have begun anew: how many items it has answered since."""
        return 0

    def check(self) -> None:
        for end in dict.fromkeys((self.outlet, self.inlet)):
            end.check()

    def is_broken(self) -> bool:
        """Whether the device has hung up since `accept_breaks`."""
        return self.inlet.breaks + self.outlet.breaks > self._breaks

    def accept_breaks(self) -> None:
        self._breaks = self.inlet.breaks + self.outlet.breaks

    def carry(self, rate: float | None) -> None:
        """Learn the stream's rate, before `open`. A transport may refuse it."""

    def figures(self, real: range) -> dict[str, Any]:
        """Of all the items sent, only the `real` ones are the stream's."""
        return self.reader.figures()

    def too_slow_for(self, rate: float) -> str | None:
        """Why the transport itself cannot carry so many items a second, if it cannot."""
        return None

    def mishap(self) -> str | None:
        """What has happened that makes it impossible to match answers any longer, if anything."""
        if self.reader.counts["restarts"]:
            return "has restarted its count"
        if self.reader.counts["damaged"] and not self.reader.reveals_gaps:
            return "has sent a partial item"
        return None

    def close(self) -> None:
        self._sockets.close()
        # A block must be picklable for its next run, which a socket is not.
        for end in ("outlet", "inlet"):
            vars(self).pop(end, None)

    def _check(self, address: str) -> Any:
        raise NotImplementedError

    def _framing(self, converter: Converter, width: int) -> Framing:
        return writing.Writer(converter), reading.Reader

    def _open(self, outward: bool, warn: Warn) -> Endpoint:
        raise NotImplementedError

    def _end(self, outward: bool, usual: Binding) -> tuple[str, bool]:
        """The address of one direction, and whether we listen on it."""
        address, name = (self.send, "send") if outward else (self.receive, "receive")
        return address, (self.settings.bind or usual) in (name, "both")


class ZeroMQRoute(Route):
    def _check(self, address: str) -> None:
        zeromq.check_address(address)
        if self.receive in ("", self.send):
            raise C3TError("with ZeroMQ, receive needs an address of its own")

    def _framing(self, converter: Converter, width: int) -> Framing:
        if self.settings.pass_tags:
            return writing.TaggedWriter(converter), reading.JoiningReader
        return writing.Writer(converter), reading.BareReader

    def _open(self, outward: bool, warn: Warn) -> Endpoint:
        pull = zeromq.Pull if self.reader.reveals_gaps else zeromq.BarePull
        return (zeromq.Push if outward else pull)(*self._end(outward, "send"), warn)


class TCPRoute(Route):
    def _check(self, address: str) -> None:
        split(address, "tcp")
        if self.receive == self.send:
            self.receive = ""

    def _framing(self, converter: Converter, width: int) -> Framing:
        self.is_plain = converter.as_is
        return super()._framing(converter, width)

    def _open(self, outward: bool, warn: Warn) -> Endpoint:
        return Connection(*self._end(outward, "neither"), warn)


class _Numbers(datagram_reading.NumberedReader):
    """A restart needs no warning here: it is either harmless, or the end of the run."""

    def _restarted(self) -> None:
        self.counts["restarts"] += 1

    def take_restart(self) -> int:
        return self._next - 1 if self.counts.pop("restarts", 0) else 0


class _NumbersAndSizes(_Numbers):
    header_size = datagram_reading.SizedReader.header_size


class UDPRoute(Route):
    connects = False

    def take_restart(self) -> int:
        if isinstance(self.reader, _Numbers):
            return self.reader.take_restart() * self.settings.datagram
        return 0

    def _check(self, address: str) -> None:
        split(address, "udp")
        if self.settings.bind not in (None, "receive") or self.receive == self.send:
            raise C3TError("with UDP, the device listens at send, and we listen at receive")

    def _framing(self, converter: Converter, width: int) -> Framing:
        count, numbered = self.settings.datagram, self.settings.numbered
        self.window, self.is_plain = _DATAGRAMS * count, converter.as_is and count == 1
        writer = writing.DatagramWriter(converter, width, count, numbered, self.settings.sized)
        if self.settings.sized:
            self.is_plain = False
            return writer, _NumbersAndSizes
        return writer, _Numbers if numbered else datagram_reading.DatagramReader

    def _open(self, outward: bool, warn: Warn) -> Endpoint:
        return Datagrams(*self._end(outward, "receive"), warn)


class SerialRoute(Route):
    connects = False  # Many boards reset when their port is opened, and are deaf for a while.
    window = widest = 64

    def too_slow_for(self, rate: float) -> str | None:
        size = self._converter.size * max(self._widths)
        most = self.settings.baud / BITS_A_BYTE / (size + OVERHEAD * self.settings.numbered)
        if most >= rate:
            return None
        return f"{self.settings.baud} baud carries {most:,.0f} items a second, and not {rate:,.0f}"

    def _check(self, address: str) -> None:
        path_of(address)
        if self.receive == self.send:
            self.receive = ""

    def _framing(self, converter: Converter, width: int) -> Framing:
        if self.settings.numbered:
            return FrameWriter(converter, width), FrameReader
        return super()._framing(converter, width)

    def _open(self, outward: bool, warn: Warn) -> Endpoint:
        return SerialPort(self.send if outward else self.receive, self.settings.baud, warn)


class SoundRoute(Route):
    """An item is a frame. A complex value takes two channels."""

    widest = 2**16

    def carry(self, rate: float | None) -> None:
        if rate is None:
            raise C3TError("a sound card plays at the stream's rate, and this stream has none")
        if not self._converter.as_is or self._widths[0] != self._widths[1]:
            raise C3TError("a sound card returns items as it takes them: give no format or width")
        channels = CARD_CHANNELS.check(self._converter.size * self._widths[0] // 4)
        self._format = Format(CARD_RATE.check(rate), channels, self.settings.latency_ms)
        # Enough to keep it playing, and no more, for an unpaced stream fills the window.
        self.window = self._format.frames_in(8 * self.settings.latency_ms + 100)

    def open(self, warn: Warn) -> None:
        self._loop = SoundLoop(self.send, self.receive or self.send, self._format, warn)
        self.outlet = self.inlet = self._sockets.enter_context(closing(self._loop))

    def figures(self, real: range) -> dict[str, Any]:
        return self._loop.card_figures(real)

    def too_slow_for(self, rate: float) -> str | None:
        return "the stream is ahead of the card and waits for it, which counts in the delay"

    def _check(self, address: str) -> None:
        card_of(address)


Transport = Literal["zeromq", "udp", "tcp", "serial", "sound"]
ROUTES: dict[str, type[Route]] = {
    "zeromq": ZeroMQRoute,
    "udp": UDPRoute,
    "tcp": TCPRoute,
    "serial": SerialRoute,
    "sound": SoundRoute,
}
