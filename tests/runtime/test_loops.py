"""Flowgraphs with a cycle."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import c3t_stream as c3t
from c3t_stream import C3TError
from c3t_stream.runtime.flowgraph import plan_of
from c3t_stream.runtime.scheduler import alignment, loop_watch
from c3t_stream.runtime.supervision.loop_meter import loop_paths
from tests.toys import Drop, Mark

X = np.random.default_rng(0).uniform(-1, 1, 500).astype(np.float32)


@dataclass
class Hold(c3t.Block):
    """It takes its time over every fourth item."""

    def work(self, items):
        time.sleep(0.02 * (self.index % 4 == 0))
        return items


def echo(source, *way_back, layout="fused", **options):
    """The sum of the source and of what comes back."""
    graph, add, sink = c3t.Flowgraph(layout, **options), c3t.Add(), c3t.ArraySink()
    graph.connect(add, *way_back, add)  # The way back is the first input.
    graph.connect(source, add, sink)
    return graph, sink


@pytest.mark.parametrize(
    ("layout", "items", "rate"),
    [("fused", 1, None), ("thread", 7, None), ("thread", 1, 5000), ("process", 300, None)],
)
def test_a_loop_is_the_recursive_filter_that_it_should_be(layout, items, rate):
    graph, sink = echo(c3t.ArraySource(X, rate), c3t.Gain(0.9), c3t.Delay(items), layout=layout)
    result = graph.run()
    expected = signal.lfilter([1], [1, *[0] * (items - 1), -0.9], X)
    np.testing.assert_allclose(sink.items, expected, atol=1e-5)
    assert (result.samples_lost, result.warnings) == (0, [])
    assert (result.loops[0].closed_by, result.loops[0].latency_us.min > 0) == ("delay", True)


def test_a_source_far_faster_than_the_loop_is_held_back():
    graph, sink = echo(c3t.StepSource(paced=False, samples=300_000), c3t.Delay(1))
    graph.run()
    np.testing.assert_array_equal(sink.items, np.arange(1, 300_001))


def test_an_endless_loop_stops_cleanly():
    graph, sink = echo(c3t.StepSource(), c3t.Delay(2), layout="thread")
    graph.start()
    while len(sink.items) < 10:
        with pytest.raises(TimeoutError):
            graph.wait(0.001)
    graph.stop()
    result = graph.wait()
    assert (result.samples_in, result.samples_lost) == (len(sink.items), 0)


def test_the_meter_times_each_round_against_the_deadline():
    source = c3t.ArraySource(X[:20], 25)
    graph, _ = echo(source, c3t.Delay(2), Hold(), c3t.Delay(1, name="last"), deadline_us=20_000)
    [loop] = graph.run().loops
    assert loop.closed_by == "last"
    assert loop.latency_us.max >= 20_000 > loop.latency_us.min > 0
    assert 0 < loop.deadline_share <= 0.75


def test_a_sink_behind_the_delay_is_timed_from_the_sample_that_it_gets():
    graph, add, delay = c3t.Flowgraph(), c3t.Add([1, 0]), c3t.Delay(5)
    graph.connect(c3t.ArraySource(X, 5000), add, delay, add)
    graph.connect(delay, c3t.NullSink())
    result = graph.run()
    assert (result.algorithmic_delay_samples, result.sdr_db) == (5, np.inf)
    assert result.latency.min > 0
    assert (result.samples_out, result.samples_lost) == (500, 0)


def test_the_delay_may_carry_wider_items_than_enter_the_loop():
    spread, gather = c3t.StateSpace(d=[[0.25], [0.5]]), c3t.StateSpace(d=[[1, 1]])
    graph, sink = echo(c3t.ArraySource(X), spread, c3t.Delay(1), gather)
    graph.run()
    np.testing.assert_allclose(sink.items, signal.lfilter([1], [1, -0.75], X), atol=1e-5)


def test_loops_within_loops():
    graph, add, sink = c3t.Flowgraph(), c3t.Add([1, 0.5, -0.25]), c3t.ArraySink()
    first = c3t.Delay(1)
    graph.connect(c3t.ArraySource(X), add, first, add, sink)
    graph.connect(first, c3t.Delay(1), add)
    assert len(graph.run().loops) == 1
    np.testing.assert_allclose(sink.items, signal.lfilter([1], [1, -0.5, 0.25], X), atol=1e-5)


@pytest.mark.parametrize("where", ["inside", "outside"])
def test_a_lost_item_does_not_leave_a_loop_waiting(where):
    source, drop = c3t.ArraySource(np.ones(8), chunk=1), Drop(3, 4)
    graph, add, sink = c3t.Flowgraph(), c3t.Add(), c3t.ArraySink()
    graph.connect(source, *[drop] * (where == "outside"), add, sink)
    graph.connect(add, *[drop] * (where == "inside"), c3t.Delay(1), add)
    [warning] = graph.run().warnings
    assert "lost in a loop" in warning
    expected = [1, 2, 3, 4, 1, 2, 3, 4] if where == "inside" else [1, 2, 3, 3, 4, 5, 6, 7]
    assert sink.items.tolist() == expected


def test_tags_go_round_only_once():
    graph, add, sink = c3t.Flowgraph(), c3t.Add(), c3t.ArraySink()
    graph.connect(c3t.ArraySource(X), Mark(every=100), add, c3t.Delay(1), add, sink)
    graph.run()
    assert [tag.index for tag in sink.received_tags] == [0, 100, 200, 300, 400]


@pytest.mark.parametrize("way_back", [c3t.Gain(), c3t.Delay(0)])
def test_a_loop_without_a_delay_is_refused_with_the_remedy(way_back):
    with pytest.raises(C3TError, match=r"form a loop: .*put a Delay of one item or more"):
        echo(c3t.ArraySource(X), way_back)[0].run()


def test_a_loop_without_a_source_is_refused():
    graph, gain = c3t.Flowgraph(), c3t.Gain()
    graph.connect(gain, c3t.Delay(1), gain, c3t.NullSink())
    with pytest.raises(C3TError, match="no source to set its pace"):
        graph.run()


@pytest.mark.parametrize(
    ("setting", "stands"), [("delay.items=1", True), ("delay.items=31", False)]
)
def test_the_pendulum_stands_unless_its_answers_come_late(setting, stands):
    path = Path(__file__).parents[2] / "flowgraphs/control_loop.toml"
    graph = c3t.load_flowgraph(path, ["gusts.paced=false", setting])
    result = graph.run()
    assert (abs(graph.blocks["state"].value[0]) < 0.05) == stands
    assert (result.samples_in, result.snr_db) == (3000, None)
    assert c3t.Result.from_dict(result.to_dict()).loops == result.loops


class Pairs(c3t.Block):
    """It passes items on only two at a time."""

    def start(self):
        self.held = np.empty(0, np.float32)

    def work(self, items):
        items = np.concatenate([self.held, items])
        items, self.held = np.split(items, [len(items) // 2 * 2])
        return items


def test_a_loop_that_holds_back_all_its_items_fails_with_the_remedy():
    with pytest.raises(C3TError, match=r"^add: its loop has stopped.*make the Delay longer"):
        echo(c3t.ArraySource(X), Pairs(), c3t.Delay(1))[0].run()
    graph, sink = echo(c3t.ArraySource(X[:20], 200), Pairs(), c3t.Delay(2))
    assert (graph.run().warnings, len(sink.items)) == ([], 20)


def test_a_loop_across_workers_that_stands_still_is_reported(monkeypatch):
    monkeypatch.setattr(loop_watch, "WARN_AFTER", 0.05)
    woken = threading.Event()

    class Waits(c3t.Block):
        stays_in_process = True

        def work(self, items):
            woken.wait()
            return items

    class Listens(c3t.Add):
        stays_in_process = True

        def warn(self, message):
            super().warn(message)
            woken.set()

    graph, add = c3t.Flowgraph(), Listens(name="add")
    graph.connect(c3t.ArraySource(X[:3]), add, Waits(worker="other"), c3t.Delay(1), add)
    graph.connect(add, c3t.NullSink())
    [warning] = graph.run().warnings
    assert warning.startswith("add: nothing has come round its loop for 0.05 s")


def test_a_source_on_two_inputs_of_a_loop_is_held_back(monkeypatch):
    monkeypatch.setattr(alignment, "LEAD", c3t.Limit("the lead", 0, 2**19))
    graph, add, probe = c3t.Flowgraph("fused"), c3t.Add([1, 1, 1]), c3t.Probe()
    source = c3t.StepSource(paced=False, samples=200_000)
    graph.connect(source, add, probe)
    graph.connect(source, add, c3t.Delay(1), add)
    graph.run()
    assert probe.value == 400_000


def test_a_round_is_timed_from_the_source_that_sets_the_pace():
    graph, add = c3t.Flowgraph(), c3t.Add([1, 1, 0.5])
    graph.connect(c3t.ArraySource(X[:100]), add, c3t.NullSink())
    graph.connect(c3t.StepSource(rate=1000, name="clock"), add, c3t.Delay(1), add)
    [path] = loop_paths(plan_of(graph))
    assert [step.name for step in path] == ["clock", "add", "delay"]


def test_the_delay_may_carry_the_codewords_of_many_channels():
    code = c3t.Code.paper(8)
    way_back = c3t.C3TEncoder(code), c3t.Delay(1), c3t.MMSEDecoder(code, 30), c3t.Gain(0.5)
    graph, sink = echo(c3t.ArraySource(np.full((30, 5), 0.2)), *way_back)
    graph.run()
    np.testing.assert_allclose(sink.items[-1], 0.4, atol=0.01)


def test_a_stop_that_gives_up_on_a_backlog_says_so():
    graph, _ = echo(c3t.ArraySource(np.tile(X, 8)), Hold(), c3t.Delay(1))
    graph.start()
    while not (progress := graph.progress()) or not progress.samples_out:
        with pytest.raises(TimeoutError):
            graph.wait(0.01)
    graph.stop()
    result = graph.wait()
    assert result.samples_out < result.samples_in
    assert any("still on their way" in each for each in result.warnings)


def test_a_join_has_the_rate_of_whichever_input_has_one():
    graph, add, sink = c3t.Flowgraph(), c3t.Add(), c3t.ArraySink()
    graph.connect(c3t.ArraySource([1.0, 2.0]), add, c3t.PID(0, 1000), sink)
    graph.connect(c3t.StepSource(rate=1000), add)
    graph.run()
    assert sink.items.tolist() == [2, 5]
