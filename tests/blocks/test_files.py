import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import pytest
import soundfile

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
from c3t_stream.blocks.sinks import ArraySink
from c3t_stream.blocks.sources import ArraySource
from c3t_stream.errors import C3TError
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.runtime.testing import check_block, feed

STEREO = np.random.default_rng(1).uniform(-1, 1, (2500, 2)).astype(np.float32)


def run(*blocks, layout="thread"):
    graph = Flowgraph(layout)
    graph.connect(*blocks)
    return graph.run()


@pytest.mark.parametrize("size", [1, 7, 4096])
@pytest.mark.parametrize(
    ("sink", "writing", "source", "reading", "error"),
    [
        (SoundFileSink, {}, SoundFileSource, {}, 2**-15),
        (SoundFileSink, {"subtype": "float"}, FileSource, {}, 0),
        (CSVFileSink, {}, CSVFileSource, {"column": [1, 2]}, 0),
        (NpyFileSink, {}, NpyFileSource, {}, 0),
        (RawFileSink, {}, RawFileSource, {"width": 2}, 0),
        (
            RawFileSink,
            {"format": "s16", "scale": 2000},
            RawFileSource,
            {"format": "s16", "scale": 2000, "width": 2},
            1 / 3999,
        ),
        (SigMFSink, {}, SigMFSource, {}, 0),
    ],
)
def test_a_source_reads_what_its_sink_wrote(tmp_path, sink, writing, source, reading, error, size):
    path = tmp_path / "any name"
    feed(sink(path, **writing), STEREO, stream=Stream(width=2, rate=100), sizes=repeat(size))
    np.testing.assert_allclose(check_block(source(path, **reading)), STEREO, 0, error)


@pytest.mark.parametrize("layout", ["thread", "process", "fused"])
def test_sound_keeps_its_rate_channels_and_length(tmp_path, layout):
    soundfile.write(tmp_path / "in.wav", STEREO, 44_100)
    run(FileSource(tmp_path / "in.wav"), FileSink(tmp_path / "out.FLAC"), layout=layout)
    (sent, _), (heard, rate) = (soundfile.read(tmp_path / name) for name in ("in.wav", "out.FLAC"))
    np.testing.assert_array_equal(heard, sent)
    assert rate == 44_100


def test_what_a_source_tells_of_its_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", STEREO, 44_100)
    np.save(tmp_path / "a.npy", STEREO)
    sound = FileSource(tmp_path / "a.wav")
    assert sound.output_type() == Stream(width=2, rate=44_100)
    assert sound.output_type().labels == {"sound": True}
    assert pickle.loads(pickle.dumps(sound)).length == len(STEREO)
    assert FileSource(tmp_path / "a.npy").output_type() == Stream(width=2, rate=8000)
    assert FileSource(tmp_path / "a.npy", rate=5, column="2").output_type() == Stream(rate=5)


def test_warnings_reach_the_report(tmp_path):
    (tmp_path / "a.f32").write_bytes((STEREO * 2).tobytes()[:-1])
    result = run(FileSource(tmp_path / "a.f32", paced=False), FileSink(tmp_path / "a.wav"))
    saturated, cut = sorted(result.warnings)
    assert "cut short" in cut and "saturated" in saturated
    assert result.stage("file_sink").figures["clipped"] == np.sum(abs(STEREO.ravel()[:-1]) > 0.5)


@dataclass
class Gaps(Block):
    """Lose the 50,000 items after the first, and the last five."""

    def work(self, items):
        for at in range(len(items)):
            if 0 < self.index + at <= 50_000 or self.index + at >= 50_005:
                self.lose(1)
            else:
                self.emit(items[at : at + 1])


@pytest.mark.parametrize(
    ("suffix", "filling"), [("wav", 0), ("f32", 0), ("npy", np.nan), ("csv", np.nan)]
)
def test_gaps_are_filled(tmp_path, suffix, filling):
    sent = np.full(50_010, 0.5, np.float32)
    result = run(ArraySource(sent), Gaps(), FileSink(tmp_path / f"a.{suffix}"))
    expected = np.r_[0.5, [filling] * 50_000, [0.5] * 4, [filling] * 5]
    np.testing.assert_array_equal(feed(FileSource(tmp_path / f"a.{suffix}")), expected)
    assert result.stage("file_sink").figures["filled"] == 50_005


def test_a_graph_runs_twice(tmp_path):
    np.save(tmp_path / "a.npy", STEREO)
    graph = Flowgraph()
    graph.connect(FileSource(tmp_path / "a.npy", paced=False), FileSink(tmp_path / "b.npy"))
    assert graph.run().samples_out == graph.run().samples_out == len(STEREO)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), STEREO)


def test_named_pipes_join_two_graphs(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.wav")
    sending = Flowgraph()
    sending.connect(ArraySource(np.tile(STEREO, (20, 1)), rate=1e6), FileSink(pipe))
    receiving = Flowgraph()
    receiving.connect(FileSource(pipe), sink := ArraySink())
    with ThreadPoolExecutor() as pool:
        sent = pool.submit(sending.run)
        assert receiving.run().samples_out == sent.result().samples_out
    np.testing.assert_allclose(sink.items, np.tile(STEREO, (20, 1)), 0, 2**-15)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (SoundFileSink("a.flac", subtype="PCM_32"), "unknown subtype of FLAC"),
        (SigMFSink("-"), "needs a file's name"),
    ],
)
def test_impossible_outputs_are_refused(block, cause):
    with pytest.raises(C3TError, match=cause):
        block.output_type(Stream())
