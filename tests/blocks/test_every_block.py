"""The jig, over the blocks that need no socket. Those that do have their own tests of this."""

import subprocess
import sys

import numpy as np
import pytest

import c3t_stream as c3t
from c3t_stream.graphfile.registry import built_in
from tests.toys import Decimate, Difference, Lag

SAMPLES = np.random.default_rng(0).uniform(-1, 1, 700).astype(np.float32)
STEREO = SAMPLES.reshape(-1, 2)
CODE, ODD = c3t.Code.paper(8), c3t.Code.paper(3)


def received(code, samples=SAMPLES):
    clean = code.encode(samples.ravel()).reshape(len(samples), -1)
    return clean + np.random.default_rng(1).normal(0, 0.15, clean.shape).astype(np.float32)


CASES = [
    (c3t.UniformSource(samples=5000),),
    (c3t.ProfileSource("gaussian", samples=5000),),
    (c3t.ToneSource(samples=3000),),
    (c3t.ArraySource(STEREO),),
    (c3t.C3TEncoder(CODE), SAMPLES),
    (c3t.C3TEncoder(ODD), STEREO),
    (c3t.AWGNChannel(3), received(ODD)),
    (c3t.TorusProjection(CODE), received(CODE, STEREO)),
    (c3t.TorusProjection(ODD), received(ODD)),
    (c3t.MLPDecoder(CODE), received(CODE, STEREO)),
    (c3t.MMSEDecoder(ODD, features="tp"), received(ODD)),
    (c3t.MAPDecoder(CODE), received(CODE)),
    (c3t.PredictiveDecoder(CODE), received(CODE, STEREO)),
    (c3t.C3TDecoder("repetition", decoder="lmmse"), received(c3t.choose_code("repetition"))),
    (c3t.ToIQ(), received(ODD)),
    (c3t.FromIQ(3), STEREO.view(np.complex64)[:, 0]),
    (Decimate(7), SAMPLES),
    (Lag(), SAMPLES),
    (Difference(), SAMPLES, SAMPLES[::-1]),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: type(case[0]).__name__)
def test_one_output_whole_item_by_item_and_in_pieces(case):
    assert c3t.check_block(*case).std() > 0


@pytest.mark.parametrize(
    ("sink", "source", "name"),
    [
        (c3t.FileSink, c3t.FileSource, "a.npy"),
        (c3t.SoundFileSink, c3t.SoundFileSource, "a.wav"),
        (c3t.RawFileSink, c3t.RawFileSource, "a.f32"),
        (c3t.CSVFileSink, c3t.CSVFileSource, "a.csv"),
        (c3t.NpyFileSink, c3t.NpyFileSource, "a.npy"),
        (c3t.SigMFSink, c3t.SigMFSource, "a.sigmf-meta"),
    ],
)
@pytest.mark.parametrize(
    "sizes", [None, [1] * 700, [3, 500, 1, 196]], ids=["whole", "ones", "pieces"]
)
def test_files_hold_the_same_however_they_were_fed(tmp_path, sink, source, name, sizes):
    c3t.feed(sink(tmp_path / name), SAMPLES, stream=c3t.Stream(rate=8000), sizes=sizes)
    np.testing.assert_allclose(c3t.check_block(source(tmp_path / name)), SAMPLES, atol=2**-15)


def test_the_jig_catches_a_block_that_depends_on_its_messages():
    class RunningSum(c3t.Block):
        def work(self, items):
            return np.cumsum(items)

    with pytest.raises(AssertionError, match="item by item"):
        c3t.check_block(RunningSum(), SAMPLES)


def test_every_built_in_block_is_public_and_described():
    for name, block in built_in().items():
        assert getattr(c3t, name) is block
        assert block.__doc__ and not block.__doc__.startswith(name)


def test_wild_samples_are_counted_and_spoil_no_other():
    wild, tame = SAMPLES.copy(), SAMPLES.copy()
    wild[[5, 6, 7, 100, 200]] = np.nan, np.inf, -np.inf, 1.5, -1e30
    tame[[5, 6, 7, 100, 200]] = 0, 0, 0, 1, -1
    outputs = []
    for samples in (tame, wild):
        graph, sink = c3t.Flowgraph(), c3t.ArraySink()
        stages = c3t.AWGNChannel(), c3t.TorusProjection(CODE), c3t.MLPDecoder(CODE)
        graph.connect(c3t.ArraySource(samples), c3t.C3TEncoder(CODE, name="encoder"), *stages, sink)
        figures = graph.run().stage("encoder").figures
        outputs.append(sink.items)
    assert (figures["clipped"], figures["non_finite"]) == (2, 3)
    np.testing.assert_array_equal(*outputs)


def test_each_channel_gets_the_snr_that_was_asked_for():
    graph = c3t.Flowgraph()
    source = c3t.ArraySource(np.random.default_rng(2).uniform(-1, 1, (30_000, 3)))
    stages = c3t.C3TEncoder(CODE), c3t.AWGNChannel(10), c3t.MMSEDecoder(CODE, 10)
    graph.connect(source, *stages, c3t.NullSink())
    result = graph.run()
    assert (result.snr_db, result.power) == pytest.approx((10, 1), abs=0.03)
    assert result.sdr_db == pytest.approx(31.53, abs=0.1)


COMPILED_MID_STREAM = """
import c3t_stream as c3t
from numba.core import event
graph = c3t.Flowgraph()
decoder = c3t.C3TDecoder("paper", decoder="{}", name="decoder")
graph.connect(c3t.UniformSource(), c3t.C3TEncoder("paper"), decoder, c3t.NullSink())
graph.start()
with event.install_recorder("numba:compiler_lock") as compiles:
    for snr_db in (-20, 0, 20, 30, 60):
        graph.set("decoder", snr_db=snr_db)
    graph.stop()
    graph.wait()
print(len(compiles.buffer))
"""


@pytest.mark.parametrize("decoder", ["mlp", "mmse", "map"])
def test_nothing_is_compiled_or_loaded_once_the_clock_runs(decoder):
    command = [sys.executable, "-c", COMPILED_MID_STREAM.format(decoder)]
    assert subprocess.check_output(command, text=True) == "0\n"
