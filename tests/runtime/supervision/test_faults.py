import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import soundfile

from c3t_stream import (
    ArraySource,
    C3TEncoder,
    C3TError,
    NullSink,
    RawFileSink,
    UniformSource,
)
from c3t_stream.runtime.waiting import ready_among
from tests.blocks.outside import eventually
from tests.running import is_alive
from tests.toys import Counter, Explode, Gain, Sleep, Suicide, chain

STAGES = ("source", "gain", "sink")
GRAPH = """
format = "c3t-flowgraph"
version = 1
layout = "process"
connections = ["source > gain > sink"]
blocks.source = { type = "ToneSource" }
blocks.gain = { type = "tests.toys:Gain" }
blocks.sink = { type = "SoundFileSink", path = "out.wav" }
"""


@pytest.fixture
def graph(tmp_path, monkeypatch, background):
    """Start a graph that runs until it is stopped, and that would replace a file."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    (tmp_path / "graph.toml").write_text(GRAPH)
    (tmp_path / "out.wav").write_text("precious")
    return lambda *flags: background("run", "graph.toml", "--json", *flags)


def assert_nothing_changed(folder):
    assert sorted(path.name for path in folder.iterdir()) == ["graph.toml", "out.wav"]
    assert (folder / "out.wav").read_text() == "precious"


@pytest.mark.parametrize("victim", STAGES)
@pytest.mark.parametrize(
    ("blow", "cause"),
    [(signal.SIGKILL, "died: it was killed by SIGKILL"), (signal.SIGSTOP, "is frozen")],
)
def test_a_killed_or_frozen_worker_stops_the_graph_and_is_named(
    graph, tmp_path, victim, blow, cause
):
    if blow == signal.SIGSTOP:
        (tmp_path / "graph.toml").write_text("frozen_after = 2" + GRAPH)
    run = graph().streaming()
    assert sorted(run.workers) == sorted(STAGES)
    run.workers[victim].send_signal(blow)
    assert run.end(within=10) == 1
    assert f"worker {victim} {cause}" in run.err
    assert_nothing_changed(tmp_path)


def test_workers_end_with_a_killed_parent(graph, tmp_path):
    run = graph().streaming()
    # A zombie's other threads may still hold its sockets. These tell when the last has gone.
    ends = [os.pidfd_open(each.pid) for each in run.workers.values()]
    run.process.kill()
    run.process.communicate(timeout=10)  # The workers hold its pipes for as long as they live.
    for end in ends:
        ready_among([end], (), 10)
        os.close(end)
    assert not any(map(is_alive, run.workers.values()))
    assert_nothing_changed(tmp_path)
    assert f"c3t-{run.process.pid}-" not in Path("/proc/net/unix").read_text()


@pytest.mark.parametrize("layout", ["thread", "process", "fused"])
def test_ctrl_c_closes_the_output_and_prints_the_report(graph, tmp_path, layout):
    run = graph("--layout", layout).streaming()
    run.press_ctrl_c()
    result = run.result(within=2)
    assert result["stopped"]
    assert (
        result["samples_in"] == result["samples_out"] == soundfile.info(tmp_path / "out.wav").frames
    )


def test_sigterm_to_the_whole_group_is_a_stop(graph):
    run = graph().streaming()
    os.killpg(run.process.pid, signal.SIGTERM)
    assert run.result(within=2)["stopped"]


def test_sigterm_to_one_worker_kills_it(graph):
    run = graph().streaming()
    run.workers["gain"].terminate()
    assert run.end(within=10) == 1
    assert "worker gain died: it was killed by SIGTERM" in run.err


def test_a_program_that_crashes_leaves_its_output_as_it_was(graph, tmp_path):
    script = "import c3t_stream; g = c3t_stream.load_flowgraph('graph.toml'); g.layout = 'fused'"
    command = [sys.executable, "-c", f"{script}; g.start(); 1 / 0"]
    assert b"ZeroDivisionError" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr
    assert_nothing_changed(tmp_path)


def test_ctrl_c_before_the_clock_runs_keeps_the_old_output(graph, tmp_path):
    (tmp_path / "graph.toml").write_text(GRAPH.replace("toys:Gain", "toys:NeverReady"))
    run = graph()
    while not psutil.Process(run.process.pid).children():
        time.sleep(0.01)
    run.press_ctrl_c()
    assert run.result(within=3)["samples_in"] == 0
    assert_nothing_changed(tmp_path)


@pytest.mark.parametrize("layout", ["thread", "process"])
def test_a_stop_does_not_wait_for_a_stuck_block(layout, tmp_path):
    stuck = tmp_path / "stuck"

    class Stuck(Sleep):
        def work(self, items):
            stuck.touch()
            return super().work(items)

    sink = RawFileSink(tmp_path / "out.f32")
    graph = chain(Counter(chunk=1), Stuck(20, at=0, name="sleep"), sink, layout=layout)
    graph.start()
    eventually(stuck.exists)
    with pytest.raises(TimeoutError):
        graph.wait(0.2)
    graph.stop()
    result = graph.wait(2)
    assert ("sleep" in result.warnings[0], result.samples_lost) == (True, None)
    assert (tmp_path / "out.f32").exists()


def test_a_block_that_freezes_the_only_worker_is_named():
    graph = chain(Counter(), Gain(), Sleep(20, at=0), NullSink(), frozen_after=1)
    with pytest.raises(C3TError, match="is frozen in the block sleep"):
        graph.run()


def test_a_block_that_takes_its_process_down_is_named():
    graph = chain(Counter(worker="a"), Suicide(worker="b"), NullSink(worker="b"))
    with pytest.raises(C3TError, match=r"worker b \(suicide, null_sink\) died"):
        graph.run()


def test_a_block_that_cannot_travel_is_named():
    gain = Gain()
    gain.lock = threading.Lock()
    with pytest.raises(C3TError, match="gain cannot go to another process"):
        chain(Counter(), gain, NullSink(), layout="process").run()


def test_a_failed_run_keeps_the_file_that_was_there(tmp_path):
    output = tmp_path / "out.f32"
    output.write_text("precious")
    with pytest.raises(C3TError, match="bang"):
        chain(Counter(samples=100), Explode("close"), RawFileSink(output)).run()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("out.f32", "precious")
    ]


def test_two_hundred_starts_and_stops_leak_nothing():
    def cycle(number):
        graph = chain(
            UniformSource(), C3TEncoder("paper"), Explode("start" * (number % 9 == 1)), NullSink()
        )
        try:
            graph.start()
        except C3TError:
            return
        graph.stop()
        assert graph.wait().samples_lost == 0

    me = psutil.Process()
    cycle(0)
    before = me.num_fds(), me.num_threads()
    for number in range(200):
        cycle(number)
    # The kernel lists a thread for a moment after it is joined.
    deadline = time.monotonic() + 5
    while me.num_threads() > before[1] and time.monotonic() < deadline:
        time.sleep(0.01)
    assert me.num_fds() <= before[0]
    assert me.num_threads() <= before[1]


def test_a_run_in_processes_leaks_nothing():
    me = psutil.Process()
    before = me.num_fds(), me.children()
    chain(ArraySource([1, 2]), NullSink(), layout="process").run()
    assert me.num_fds() <= before[0]
    assert me.children() == before[1]


def test_two_runs_side_by_side_do_not_meet_even_in_a_long_temporary_folder(
    graph, c3t, tmp_path, monkeypatch
):
    long_folder = tmp_path / ("long" * 40)
    long_folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(long_folder))
    runs = [graph("--set", f"sink.path={name}.wav", "--set", "gain.factor=0.9") for name in "ab"]
    for run in runs:
        run.streaming()
    assert "choose with --pid" in c3t("set", "gain.factor=0", fails=True).stderr
    assert (
        "from -100 to 100"
        in c3t("set", "gain.factor=101", "--pid", runs[0].process.pid, fails=True).stderr
    )
    assert (
        "gain.factor = 0.0 from item"
        in c3t("set", "gain.factor=0", "--pid", runs[0].process.pid).stdout
    )
    c3t("set", "source.amplitude=0.4", "--pid", runs[0].process.pid)
    for run in runs:
        run.press_ctrl_c()
    changed, untouched = (run.result() for run in runs)
    assert changed["sdr_db"] < 19
    assert untouched["sdr_db"] == pytest.approx(20, abs=0.01)
    assert changed["samples_lost"] == untouched["samples_lost"] == 0
    assert not list(long_folder.iterdir())
