"""The public names. With the manual, this list is what later releases keep."""

from c3t_stream.blocks.coding import (
    AWGNChannel,
    C3TDecoder,
    C3TEncoder,
    MAPDecoder,
    MLPDecoder,
    MMSEDecoder,
    TorusProjection,
)
from c3t_stream.blocks.device import Device
from c3t_stream.blocks.file_sinks import (
    CSVFileSink,
    FileSink,
    NpyFileSink,
    RawFileSink,
    SigMFSink,
    SoundFileSink,
)
from c3t_stream.blocks.file_sources import (
    CSVFileSource,
    FileSource,
    NpyFileSource,
    RawFileSource,
    SigMFSource,
    SoundFileSource,
)
from c3t_stream.blocks.iq import FromIQ, ToIQ
from c3t_stream.blocks.radio import Framer, Synchroniser
from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.socket_sinks import TCPSink, UDPSink, ZeroMQSink
from c3t_stream.blocks.socket_sources import TCPSource, UDPSource, ZeroMQSource
from c3t_stream.blocks.sources import ArraySource, ProfileSource, ToneSource, UniformSource
from c3t_stream.codes.bounds import digital_block_length, opta_lower_db, opta_upper_db
from c3t_stream.codes.choice import choose_code
from c3t_stream.codes.code import Code
from c3t_stream.codes.geometry import Geometry
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.errors import C3TError
from c3t_stream.graphfile.loading import load_flowgraph
from c3t_stream.limits import Limit
from c3t_stream.measure.result import Result
from c3t_stream.runtime.distributed.hosts import Hosts
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block, Composite, Sink, Source
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.testing import check_block, feed
from c3t_stream.wire.header import Tag

__all__ = [
    "AWGNChannel",
    "ArraySink",
    "ArraySource",
    "Block",
    "C3TDecoder",
    "C3TEncoder",
    "C3TError",
    "CSVFileSink",
    "CSVFileSource",
    "Code",
    "Composite",
    "Device",
    "FileSink",
    "FileSource",
    "Flowgraph",
    "Framer",
    "FromIQ",
    "Geometry",
    "Hosts",
    "Items",
    "Limit",
    "MAPDecoder",
    "MLPDecoder",
    "MMSEDecoder",
    "NpyFileSink",
    "NpyFileSource",
    "NullSink",
    "Profile",
    "ProfileSource",
    "RawFileSink",
    "RawFileSource",
    "Result",
    "SigMFSink",
    "SigMFSource",
    "Sink",
    "SoundFileSink",
    "SoundFileSource",
    "Source",
    "Stream",
    "Synchroniser",
    "TCPSink",
    "TCPSource",
    "Tag",
    "ToIQ",
    "ToneSource",
    "TorusProjection",
    "UDPSink",
    "UDPSource",
    "UniformSource",
    "ZeroMQSink",
    "ZeroMQSource",
    "check_block",
    "choose_code",
    "choose_decoder",
    "digital_block_length",
    "feed",
    "load_flowgraph",
    "opta_lower_db",
    "opta_upper_db",
    "setting",
]
