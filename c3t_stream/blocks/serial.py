"""A source and a sink on a serial port."""

from dataclasses import dataclass

from c3t_stream.blocks.socket_sinks import _SocketSink
from c3t_stream.blocks.socket_sources import _SocketSource
from c3t_stream.blocks.sockets import converter_for
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.wire.endpoint import Endpoint
from c3t_stream.wire.reading import Reader
from c3t_stream.wire.serial_frames import FrameWriter, JoiningFrameReader
from c3t_stream.wire.serial_port import BAUD, SerialPort, path_of
from c3t_stream.wire.writing import Writer


@dataclass(eq=False)
class SerialSource(_SocketSource):
    """Take items from a serial port. A damaged frame leaves a gap, and an empty one is the end."""

    address: str = setting(doc="serial:PATH.")
    baud: int = setting(115_200, "The bits a second on the line.", limit=BAUD)
    numbered: bool = setting(True, "Expect frames with an index and a CRC, and not bare values.")

    def output_type(self) -> Stream:
        path_of(self.address)
        return super().output_type()

    def _open(self) -> tuple[Endpoint, type[Reader]]:
        reader = JoiningFrameReader if self.numbered else Reader
        return SerialPort(self.address, self.baud, self.warn), reader


@dataclass(eq=False)
class SerialSink(_SocketSink):
    """Send items to a serial port, each in a frame. It holds the graph back for a slow line."""

    address: str = setting(doc="serial:PATH.")
    baud: int = setting(115_200, "The bits a second on the line.", limit=BAUD)
    numbered: bool = setting(True, "Send frames with an index and a CRC, and not bare values.")

    def output_type(self, stream: Stream) -> None:
        path_of(self.address)
        super().output_type(stream)

    def _open(self) -> Endpoint:
        return SerialPort(self.address, self.baud, self.warn)

    def _writer_for(self, stream: Stream) -> Writer:
        converter = converter_for(stream, self.format, self.scale)
        return FrameWriter(converter, stream.width) if self.numbered else Writer(converter)
