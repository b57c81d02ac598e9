"""The public names. With the manual, this list is what later releases keep."""

from c3t_stream.blocks.arithmetic import Add, Clip, Gain, Multiply, Quantise
from c3t_stream.blocks.coding import (
    AWGNChannel,
    C3TDecoder,
    C3TEncoder,
    MAPDecoder,
    MLPDecoder,
    MMSEDecoder,
    TorusProjection,
)
from c3t_stream.blocks.control import PID, StateSpace
from c3t_stream.blocks.device import Device
from c3t_stream.blocks.file_coding import code_for_file, decode_stages, encode_stages, recorded_code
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
from c3t_stream.blocks.filters import FIR, IIR
from c3t_stream.blocks.iq import FromIQ, ToIQ
from c3t_stream.blocks.link import link_stages
from c3t_stream.blocks.modem import Demodulator, Modulator
from c3t_stream.blocks.predictive import PredictiveDecoder
from c3t_stream.blocks.radio import Framer, Synchroniser
from c3t_stream.blocks.radio_channel import RadioChannel
from c3t_stream.blocks.routing import Delay, Head, Merge, Probe, Split
from c3t_stream.blocks.serial import SerialSink, SerialSource
from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.socket_sinks import TCPSink, UDPSink, ZeroMQSink
from c3t_stream.blocks.socket_sources import TCPSource, UDPSource, ZeroMQSource
from c3t_stream.blocks.sound_card import SoundCardSink, SoundCardSource
from c3t_stream.blocks.sources import (
    ArraySource,
    NoiseSource,
    ProfileSource,
    StepSource,
    ToneSource,
    UniformSource,
)
from c3t_stream.blocks.waveform_source import WaveformSource
from c3t_stream.codes.bounds import digital_block_length, opta_lower_db, opta_upper_db
from c3t_stream.codes.choice import choose_code, code_flags
from c3t_stream.codes.code import Code
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.geometry import Geometry
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.design.choice import design_code
from c3t_stream.design.fit import fit_profile
from c3t_stream.design.summary import describe_code
from c3t_stream.errors import C3TError
from c3t_stream.export.firmware import Firmware, export_c
from c3t_stream.gnuradio.companion import Palette, install_gnuradio_blocks
from c3t_stream.gnuradio.wrapping import gnuradio_block
from c3t_stream.graphfile.loading import load_flowgraph
from c3t_stream.graphfile.reference import describe_blocks
from c3t_stream.jit.kernel import Kernel, interrupt
from c3t_stream.jit.state import State
from c3t_stream.limits import Limit
from c3t_stream.live.page import LivePage
from c3t_stream.measure.channels import Channel
from c3t_stream.measure.comparison import Comparison, compare_results
from c3t_stream.measure.histogram import Percentiles
from c3t_stream.measure.host import HostActivity, Realtime
from c3t_stream.measure.result import Details, Loop, Result, Stage
from c3t_stream.report.drawing import Drawing, draw_graph
from c3t_stream.report.page import write_report
from c3t_stream.runtime.chain import Chain
from c3t_stream.runtime.distributed.hosts import Hosts
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block, Composite, Port, Sink, Source
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.offline import run_offline
from c3t_stream.runtime.supervision.control_port import change_setting
from c3t_stream.runtime.testing import check_block, feed
from c3t_stream.sweeps.load import LoadPoint, LoadSweep, sweep_load
from c3t_stream.sweeps.point import Measurement
from c3t_stream.sweeps.sdr import SDRSweep, sweep_sdr
from c3t_stream.training.trained import TrainedDecoder, train_decoder
from c3t_stream.wire.header import Tag
from c3t_stream.wire.security import write_new_key

__all__ = [
    "FIR",
    "IIR",
    "PID",
    "AWGNChannel",
    "Add",
    "ArraySink",
    "ArraySource",
    "Block",
    "C3TDecoder",
    "C3TEncoder",
    "C3TError",
    "CSVFileSink",
    "CSVFileSource",
    "Chain",
    "Channel",
    "Clip",
    "Code",
    "Comparison",
    "Composite",
    "Curve",
    "Decoder",
    "Delay",
    "Demodulator",
    "Details",
    "Device",
    "Drawing",
    "FileSink",
    "FileSource",
    "Firmware",
    "Flowgraph",
    "Framer",
    "FromIQ",
    "Gain",
    "Geometry",
    "Head",
    "HostActivity",
    "Hosts",
    "Items",
    "Kernel",
    "KernelBlock",
    "Limit",
    "Listener",
    "LivePage",
    "LoadPoint",
    "LoadSweep",
    "Loop",
    "MAPDecoder",
    "MLPDecoder",
    "MMSEDecoder",
    "Mapping",
    "Measurement",
    "Merge",
    "Modulator",
    "Multiply",
    "NoiseSource",
    "NpyFileSink",
    "NpyFileSource",
    "NullSink",
    "Palette",
    "Percentiles",
    "Port",
    "PredictiveDecoder",
    "Probe",
    "Profile",
    "ProfileSource",
    "Quantise",
    "RadioChannel",
    "RawFileSink",
    "RawFileSource",
    "Realtime",
    "Result",
    "SDRSweep",
    "SerialSink",
    "SerialSource",
    "SigMFSink",
    "SigMFSource",
    "Sink",
    "SoundCardSink",
    "SoundCardSource",
    "SoundFileSink",
    "SoundFileSource",
    "Source",
    "Split",
    "Stage",
    "State",
    "StateSpace",
    "StepSource",
    "Stream",
    "Synchroniser",
    "TCPSink",
    "TCPSource",
    "Tag",
    "ToIQ",
    "ToneSource",
    "TorusProjection",
    "TrainedDecoder",
    "UDPSink",
    "UDPSource",
    "UniformSource",
    "WaveformSource",
    "ZeroMQSink",
    "ZeroMQSource",
    "change_setting",
    "check_block",
    "choose_code",
    "choose_decoder",
    "code_flags",
    "code_for_file",
    "compare_results",
    "decode_stages",
    "describe_blocks",
    "describe_code",
    "design_code",
    "digital_block_length",
    "draw_graph",
    "encode_stages",
    "export_c",
    "feed",
    "fit_profile",
    "gnuradio_block",
    "install_gnuradio_blocks",
    "interrupt",
    "link_stages",
    "load_flowgraph",
    "opta_lower_db",
    "opta_upper_db",
    "recorded_code",
    "run_offline",
    "setting",
    "sweep_load",
    "sweep_sdr",
    "train_decoder",
    "write_new_key",
    "write_report",
]
