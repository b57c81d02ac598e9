"""What waits in a pipe before the source, or after the sink."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from c3t_stream import ArraySink, ArraySource, FileSink, FileSource, Flowgraph, RawFileSource, Sink
from c3t_stream.files.streams import _waiting_in

RATE = 4000
RAMP = np.arange(10 * RATE, dtype="<f4")


@pytest.fixture
def pipe():
    """The path of each end, and the ends themselves."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", 0) as output, os.fdopen(writing, "wb", 0) as input:
        yield f"/dev/fd/{reading}", f"/dev/fd/{writing}", output, input


def connected(*blocks):
    graph = Flowgraph("fused")
    graph.connect(*blocks)
    return graph


def record(pipe, **settings):
    """A recorder that began three seconds before the run, and goes on for 0.4 s."""
    path, _, _, input = pipe
    input.write(RAMP[: 3 * RATE].tobytes())
    graph = connected(RawFileSource(path, RATE, name="source", **settings), sink := ArraySink())
    graph.start()
    while _waiting_in(input):
        time.sleep(0.005)
    for piece in RAMP[3 * RATE : 3 * RATE + 1600].reshape(-1, 40):
        time.sleep(40 / RATE)
        input.write(piece.tobytes())
    input.close()
    return graph.wait(), sink.items


def test_the_backlog_of_a_live_pipe_is_reported_and_kept(pipe):
    result, items = record(pipe)
    np.testing.assert_array_equal(items, RAMP[: 3 * RATE + 1600])
    assert result.stage("source").figures == {"backlog_ms": 3000, "dropped": 0}
    (warning,) = result.warnings
    assert "3,000 ms" in warning and "--max-backlog" in warning


def test_a_bound_drops_what_came_before_the_run(pipe):
    result, items = record(pipe, max_backlog_ms=500)
    dropped = result.stage("source").figures["dropped"]
    np.testing.assert_array_equal(items, RAMP[dropped : 3 * RATE + 1600])
    assert 3 * RATE <= dropped < 3 * RATE + 1600 and result.samples_lost == 0
    assert f"{dropped:,} from before the run" in result.warnings[0]


class Announcer(Sink):
    has_come = threading.Event()

    def work(self, items):
        self.has_come.set()


def test_what_is_dropped_later_is_lost_and_the_rest_keep_their_places(pipe, tmp_path):
    path, _, _, input = pipe
    source = RawFileSource(path, RATE, max_backlog_ms=100, name="source")
    graph = connected(source, FileSink(tmp_path / "a.npy"))
    graph.connect(source, first := Announcer())
    input.write(RAMP[:10].tobytes())
    graph.start()
    assert first.has_come.wait(60)
    input.write(RAMP[10:1010].tobytes())
    input.close()
    result = graph.wait()
    expected = np.r_[RAMP[:10], [np.nan] * 800, RAMP[810:1010]]
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected)
    assert result.samples_lost == result.stage("source").figures["dropped"] == 800


def test_a_pipe_that_a_file_feeds_is_not_late(pipe):
    path, _, _, input = pipe
    input.write(RAMP[: 3 * RATE].tobytes())
    graph = connected(FileSource(path, RATE), sink := ArraySink())
    graph.start()
    input.close()
    assert not graph.wait().warnings and len(sink.items) == 3 * RATE


def play(pipe, **settings):
    """A second of samples at once, for a reader that takes them at their rate."""
    _, path, output, input = pipe
    waiting, heard, ended = [], [], threading.Event()

    def listen():
        while data := output.read(160):
            heard.append(data)
            waiting.append(_waiting_in(output) // 4)
            ended.wait(40 / RATE)

    with ThreadPoolExecutor() as pool:
        listening = pool.submit(listen)
        source = ArraySource(RAMP[:RATE], rate=RATE, paced=False)
        try:
            result = connected(source, FileSink(path, name="sink", **settings)).run()
        finally:
            input.close()
            ended.set()
        listening.result()
    return result, np.frombuffer(b"".join(heard), "<f4"), max(waiting)


def test_a_slow_reader_holds_the_graph_back_and_is_reported(pipe):
    result, heard, waiting = play(pipe)
    np.testing.assert_array_equal(heard, RAMP[:RATE])
    assert waiting <= RATE / 4 and result.stage("sink").figures["backlog_ms"] > 200
    assert "reader is slow" in result.warnings[0]


def test_a_live_sink_drops_and_counts_what_its_reader_has_no_time_for(pipe):
    result, heard, waiting = play(pipe, max_backlog_ms=50, drop_backlog=True)
    dropped = result.stage("sink").figures["dropped"]
    assert len(heard) + dropped == RATE and waiting <= 200 < dropped
    assert any(f"{dropped:,} samples were dropped" in each for each in result.warnings)


def test_a_reader_that_waits_for_our_end_is_not_waited_for(pipe):
    _, path, output, input = pipe
    connected(ArraySource(RAMP[:RATE], rate=RATE, paced=False), FileSink(path)).run()
    input.close()
    assert output.read() == RAMP[:RATE].tobytes()
