"""The blocks that Companion is given, and their ports."""

import re

from c3t_stream.blocks.coding import (
    AWGNChannel,
    C3TDecoder,
    C3TEncoder,
    MAPDecoder,
    MLPDecoder,
    MMSEDecoder,
    TorusProjection,
)
from c3t_stream.blocks.iq import FromIQ, ToIQ
from c3t_stream.blocks.modem import Demodulator, Modulator
from c3t_stream.blocks.predictive import PredictiveDecoder
from c3t_stream.blocks.radio import Framer, Synchroniser
from c3t_stream.errors import C3TError
from c3t_stream.gnuradio.block_file import Entry, Port, parameter
from c3t_stream.gnuradio.wrapping import check_adaptable
from c3t_stream.runtime.graph.block import Block, Sink
from c3t_stream.runtime.graph.settings import settings_of

_N, _CHANNELS = parameter("n", "int", 8), parameter("channels", "int", 1, hide="part")
_SAMPLES, _CODEWORDS = Port("{channels}"), Port("{n} * {channels}")
_FRAMED, _IQ = Port("{n} * ({channels} or 1)"), Port(is_complex="True")
_RATES = {"rate": "2000", "air_rate": "48000"}
# Every block of Companion's has these, or its templates use them.
_TAKEN = ("id", "alias", "affinity", "comment", "minoutbuf", "maxoutbuf", "context", "loop")


def _decoder(name: str, label: str, block: type[Block]) -> Entry:
    return Entry(name, label, block, _CODEWORDS, _SAMPLES, [_CHANNELS])


PALETTE = (
    Entry("c3t_encoder", "C3T Encoder", C3TEncoder, _SAMPLES, _CODEWORDS, [_CHANNELS]),
    Entry(
        "c3t_awgn_channel",
        "C3T AWGN Channel",
        AWGNChannel,
        _CODEWORDS,
        _CODEWORDS,
        [_N, _CHANNELS],
        stream=", labels=dict(channels={channels})",
    ),
    Entry(
        "c3t_torus_projection",
        "C3T Torus Projection",
        TorusProjection,
        _CODEWORDS,
        _CODEWORDS,
        [_CHANNELS],
    ),
    _decoder("c3t_decoder", "C3T Decoder", C3TDecoder),
    _decoder("c3t_mlp_decoder", "C3T MLP Decoder", MLPDecoder),
    _decoder("c3t_mmse_decoder", "C3T MMSE Decoder", MMSEDecoder),
    _decoder("c3t_map_decoder", "C3T MAP Decoder", MAPDecoder),
    _decoder("c3t_predictive_decoder", "C3T Predictive Decoder", PredictiveDecoder),
    Entry(
        "c3t_modulator",
        "C3T Modulator",
        Modulator,
        _FRAMED,
        Port("2 if {stereo} else 1", "not ({carrier} or {stereo})"),
        [_N],
        defaults=_RATES,
    ),
    Entry(
        "c3t_demodulator",
        "C3T Demodulator",
        Demodulator,
        Port(is_complex="not {carrier}"),
        _FRAMED,
        defaults={**_RATES, "n": "8"},
    ),
    Entry("c3t_framer", "C3T Framer", Framer, _FRAMED, _IQ, [_N]),
    Entry("c3t_synchroniser", "C3T Synchroniser", Synchroniser, _IQ, _FRAMED, defaults={"n": "8"}),
    Entry("c3t_to_iq", "C3T To IQ", ToIQ, Port("{width}"), _IQ, [parameter("width", "int", 8)]),
    Entry("c3t_from_iq", "C3T From IQ", FromIQ, _IQ, Port("{width}"), defaults={"width": "8"}),
)


def entry_of(block: type[Block]) -> Entry:
    """Any other block. Its ports are not known before it runs, so they are parameters."""
    check_adaptable(block)
    name, is_sink = block.__name__, issubclass(block, Sink)
    if block.__module__ == "__main__" or block.__qualname__ != name or not name.isascii():
        raise C3TError(f"a flowgraph could not import {name}: define it at the top of a module")
    sides = ("input",) if is_sink else ("input", "output")
    parameters = [parameter("input_rate", "raw", None, hide="part")]
    for side in sides:
        parameters.append(parameter(f"{side}_complex", "bool", False, hide="part"))
        parameters.append(parameter(f"{side}_width", "int", 1, hide="part"))
    if taken := {*_TAKEN, *(each["id"] for each in parameters)} & set(settings_of(block)):
        raise C3TError(f"Companion needs the name of {name}'s setting {min(taken)}: rename it")
    input, output = (
        Port(f"{{{side}_width}}", f"{{{side}_complex}}") for side in ("input", "output")
    )
    module = "c3t_stream" if block.__module__.startswith("c3t_stream.") else block.__module__
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", f"{module}_{name}", flags=re.ASCII).lower()
    return Entry(
        f"c3t_{words.removeprefix('c3t_')}",
        name,
        block,
        input,
        None if is_sink else output,
        parameters,
        stream=", {input_rate}",
        module=module,
    )
