"""Blocks under GNU Radio's own scheduler."""

import sys

import numpy as np
import pytest

from c3t_stream import C3TEncoder, C3TError, UniformSource, gnuradio_block

OWN_BLOCKS = """
from dataclasses import dataclass

@dataclass
class Late(Block):
    def start(self):
        self.held = np.zeros(0, np.float32)
    def output_type(self, stream):
        return stream.resampled(None)
    def work(self, items):
        out, self.held = np.split(np.append(self.held, items), [-3])
        return np.repeat(out, 50)
    def flush(self):
        return np.repeat(self.held, 50)

@dataclass
class Lossy(Block):
    def work(self, items):
        if self.tags:
            self.lose(2)
            self.add_tag("seen", [self.tags[0].value, self.index])
            return items[2:]
        return items

@dataclass
class Difference(Block):
    def work(self, plus, minus):
        return plus - minus

@dataclass
class Fragile(Block):
    def work(self, items):
        if self.index > 20_000:
            raise ValueError("worn out")
        return items

def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})

def tags_of(sink):
    return [[each.offset, str(each.key), str(each.value)] for each in sink.tags()]
"""


def test_ratios_tails_gaps_tags_and_several_inputs(inside):
    found = inside(
        OWN_BLOCKS
        + """
ramp = np.arange(1, 10_001, dtype=np.float32)
late = run(blocks.vector_source_f(ramp), gnuradio_block(Late()), blocks.vector_sink_f())

source = blocks.vector_source_f(ramp, tags=[tag(9000, "cut", pmt.from_double(0.5))])
lossy = run(source, gnuradio_block(Lossy()), blocks.vector_sink_f())

time = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5))
deep = pmt.PMT_NIL
for _ in range(100):
    deep = pmt.make_tuple(deep)
tags = [tag(0, "rx_time", time), tag(5000, "deep", deep), tag(5000, "b", pmt.PMT_T)]
source = blocks.vector_source_f(ramp / 1e4, tags=tags)
encoder = gnuradio_block(C3TEncoder("paper"))
pairs = run(source, encoder, gnuradio_block(ToIQ(), Stream(width=8)), blocks.vector_sink_c())

graph, difference, sink = gr.top_block(), gnuradio_block(Difference()), blocks.vector_sink_f()
graph.connect(blocks.vector_source_f(3 * ramp), (difference, 0), sink)
graph.connect(blocks.vector_source_f(ramp[:7777]), (difference, 1))
graph.run()

say(
    late=np.array_equal(late.data(), np.repeat(ramp, 50)),
    lossy=[len(lossy.data()), lossy.data()[8999:9003], sorted(tags_of(lossy))],
    tags=[[got.offset, pmt.equal(got.value, sent.value)] for got, sent in zip(pairs.tags(), tags)],
    difference=np.array_equal(sink.data(), 2 * ramp[:7777]),
)
"""
    )
    assert (found["late"], found["difference"], found["errors"]) == (True, True, "")
    assert found["tags"] == [[0, True], [20_000, True], [20_000, True]]
    tags = [[9000, "c3t_lost", "2"], [9002, "cut", "0.5"], [9002, "seen", "#(0.5 9000)"]]
    assert found["lossy"] == [10_000, [9000, 0, 0, 9003], tags]


def test_a_failure_ends_the_stream_and_a_graph_runs_twice(inside):
    found = inside(
        OWN_BLOCKS
        + """
fragile = gnuradio_block(Fragile(name="old"))
endless = run(blocks.vector_source_f([1], True), fragile, blocks.vector_sink_f())

graph, source, sink = gr.top_block(), blocks.vector_source_f(range(9)), blocks.vector_sink_f()
graph.connect(source, gnuradio_block(Late()), sink)
graph.run()
source.rewind()
graph.run()

refusals = []
channel = gnuradio_block(AWGNChannel(), Stream(width=8))
for wrong in lambda: channel.set_snr_db(500), lambda: gnuradio_block(MMSEDecoder("paper")):
    try:
        wrong()
    except C3TError as error:
        refusals.append(str(error))
say(error=str(fragile.error), out=len(endless.data()), twice=len(sink.data()), refusals=refusals)
"""
    )
    assert "old" in found["error"] and "worn out" in found["error"]
    assert found["errors"].count("worn out") == 1
    assert (found["out"] > 20_000, found["twice"]) == (True, 2 * 9 * 50)
    assert "snr_db must be from -40 to 100" in found["refusals"][0]
    assert "takes float32 x 8" in found["refusals"][1]


def test_a_long_run_hears_of_clipping_before_it_ends(inside):
    found = inside("""
        import c3t_stream.blocks.coding as coding
        coding._CLIPPING_SECONDS = 0
        encoder = gnuradio_block(C3TEncoder("paper"))
        run(blocks.vector_source_f([20] * 9000), encoder, blocks.null_sink(32))
        say()
    """)
    assert "C3TEncoder: so far" in found["errors"]


def test_the_modem_crosses_gnu_radios_channel_model(inside, tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, 3000).astype(np.float32)
    np.save(tmp_path / "sent.npy", samples)
    found = inside("""
        receiver = gnuradio_block(Demodulator(2000, 48_000, n=8), Stream(np.complex64))
        sink = run(
            blocks.vector_source_f(np.load("sent.npy")),
            gnuradio_block(C3TEncoder("paper")),
            gnuradio_block(Modulator(48_000, rate=2000), Stream(width=8)),
            channels.channel_model(0.05, frequency_offset=300 / 48_000, epsilon=1.00005),
            receiver,
            gnuradio_block(C3TDecoder("paper", features="raw"), Stream(width=8)),
            blocks.vector_sink_f(),
        )
        say(out=sink.data(), keys=[str(tag.key) for tag in sink.tags()], **receiver.figures())
    """)
    errors = np.array(found["out"][: len(samples)]) - samples
    assert 10 * np.log10(samples.var() / np.mean(errors**2)) > 35
    assert found["offset_hz"] == pytest.approx(300, abs=2)
    assert "snr_db" in found["keys"]


def test_what_cannot_be_wrapped_is_named(monkeypatch):
    with pytest.raises(C3TError, match="UniformSource cannot run inside GNU Radio"):
        gnuradio_block(UniformSource())
    monkeypatch.setitem(sys.modules, "gnuradio", None)
    with pytest.raises(C3TError, match="cannot import GNU Radio"):
        gnuradio_block(C3TEncoder("paper"))
