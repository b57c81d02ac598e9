import time
from dataclasses import dataclass

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    ArraySource,
    AWGNChannel,
    Block,
    C3TEncoder,
    C3TError,
    Code,
    Composite,
    Flowgraph,
    MLPDecoder,
    NullSink,
    TorusProjection,
    UniformSource,
    setting,
)
from tests.toys import (
    LAYOUTS,
    Cancel,
    Counter,
    Decimate,
    Difference,
    Drop,
    Explode,
    Gain,
    Lag,
    Mark,
    Repeat,
    Sleep,
    chain,
)

RAMP = np.arange(10_000, dtype=np.float32)


def link_output(layout, chunk, *extra):
    code, sink = Code.paper(n=8), ArraySink()
    source = UniformSource(samples=6000, seed=3, paced=False, chunk=chunk)
    stages = C3TEncoder(code), AWGNChannel(10, seed=4), TorusProjection(code), MLPDecoder(code)
    result = chain(source, *extra, *stages, sink, layout=layout).run()
    assert (result.samples_in, result.samples_out, result.samples_lost) == (6000, 6000, 0)
    return sink.items


@pytest.mark.parametrize(
    ("layout", "chunk"),
    [("thread", 1), ("thread", 7), ("fused", 1), ("fused", 4096), ("process", 33)],
)
def test_one_seed_gives_one_output_in_every_layout_and_chunk(layout, chunk):
    np.testing.assert_allclose(link_output(layout, chunk), link_output("thread", None), atol=2e-6)


def test_tagged_messages_give_the_output_of_plain_ones():
    tagged = link_output("thread", 50, Mark(every=130))
    np.testing.assert_allclose(tagged, link_output("thread", None), atol=2e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fan_out_joins_rates_tags_gaps_and_composites(layout):
    source, tripled, thinned, gapped = ArraySource(RAMP, chunk=700), *(ArraySink() for _ in "abc")
    mark = Mark(every=3000, worker="front" if layout == "process" else "")
    graph = chain(source, mark, Cancel(), tripled, layout=layout)
    graph.connect(mark, Decimate(3), thinned)
    graph.connect(source, Drop(100, 900), gapped)
    result = graph.run()

    np.testing.assert_array_equal(tripled.items, 3 * RAMP)
    np.testing.assert_array_equal(thinned.items, RAMP[2::3])
    np.testing.assert_array_equal(gapped.items, np.delete(RAMP, slice(100, 900)))
    np.testing.assert_array_equal(RAMP, np.arange(10_000))
    marks = [(tag.index, tag.key, tag.value) for tag in thinned.received_tags]
    assert marks == [(at // 3, "mark", at) for at in (0, 3000, 6000, 9000)]
    assert result.stage("cancel/quadruple/gain_2").items == 10_000
    wanted = {"thread": "inproc", "process": "ipc", "fused": "call"}[layout]
    assert {stage.transport for stage in result.stages} == {None, wanted}


def test_a_block_defined_in_a_function_runs_in_another_process():
    class Negate(Block):
        def work(self, items):
            return -items

    sink = ArraySink()
    chain(ArraySource([1, 2, 3]), Negate(), sink, layout="process").run()
    assert sink.items.tolist() == [-1, -2, -3]


def test_inputs_are_joined_by_index_across_a_gap():
    source, difference, sink = ArraySource(RAMP, chunk=64), Difference(), ArraySink()
    graph = chain(source, Drop(1000, 1500), difference, sink)
    graph.connect(source, difference)
    result = graph.run()
    assert (result.samples_out, result.samples_lost) == (9500, 500)
    assert not sink.items.any()


def test_a_join_ends_with_its_shorter_input_and_stops_the_endless_one():
    difference, sink = Difference(), ArraySink()
    graph = chain(Counter(paced=False), difference, sink)
    graph.connect(ArraySource(RAMP[:5000] - 1, chunk=3), difference)
    result = graph.run()
    assert (result.stopped, result.samples_out, result.samples_lost) == (False, 5000, 0)
    np.testing.assert_array_equal(sink.items, np.ones(5000))


def test_a_fast_input_waits_for_a_paced_one():
    difference, sink = Difference(), ArraySink()
    graph = chain(Counter(samples=4000), difference, sink)
    graph.connect(Counter(paced=False), difference)
    graph.run()  # Left to run, the fast input would pass the limit on its lead within milliseconds.
    np.testing.assert_array_equal(sink.items, np.zeros(4000))


def test_a_fork_whose_branch_holds_everything_back_does_not_deadlock():
    class Hoard(Block):
        def start(self):
            self.pieces = []

        def work(self, items):
            self.pieces.append(items)

        def flush(self):
            return np.concatenate(self.pieces)

    source, difference = Counter(samples=10**6, paced=False, worker="front"), Difference()
    graph = chain(source, Hoard(), difference, NullSink())
    graph.connect(source, difference)
    assert graph.run().samples_out == 10**6


def test_a_tag_is_a_copy_that_lags_with_its_item_and_comes_once():
    class Note(Block):
        def work(self, items):
            value = {"at": 1}
            self.add_tag("note", value, offset=2)
            value["at"] = 0
            return items

    note, difference, sink = Note(), Difference(), ArraySink()
    graph = chain(ArraySource(RAMP[:20]), note, difference, Lag(5), sink, layout="fused")
    graph.connect(note, difference)
    graph.run()
    assert [(tag.index, tag.value) for tag in sink.received_tags] == [(7, {"at": 1})]


def test_a_path_that_leaves_a_worker_and_returns_does_not_deadlock():
    source = Counter(samples=3_000_000, paced=False, worker="ends")
    graph = chain(
        source, Repeat(4, worker="middle"), Decimate(4, worker="ends"), NullSink(worker="ends")
    )
    result = graph.run()
    assert (result.samples_out, result.samples_lost) == (3_000_000, 0)


def test_a_slow_reader_holds_a_fast_source_back():
    source = Counter(paced=False, worker="fast")
    graph = chain(source, Sleep(0.005, worker="slow"), NullSink(worker="slow"))
    graph.start()
    while graph.progress().samples_out < 200 * 4096:
        with pytest.raises(TimeoutError):
            graph.wait(0.1)
    so_far = graph.progress()
    graph.stop()
    assert graph.wait().samples_lost == 0
    # The queues hold some 50 messages, and the two workers' traces lie up to 50 more apart.
    assert so_far.samples_in - so_far.samples_out < 150 * 4096


def test_an_empty_stream_ends_cleanly():
    sink = ArraySink()
    result = chain(ArraySource([]), Gain(), sink).run()
    assert (result.samples_in, result.latency, result.sdr_db, len(sink.items)) == (0, None, None, 0)


def test_a_graph_runs_again_from_the_start():
    sink = ArraySink()
    graph = chain(UniformSource(samples=100, paced=False), sink)
    graph.run()
    first = sink.items
    graph.run()
    np.testing.assert_array_equal(sink.items, first)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_stop_drains_what_is_on_its_way(layout):
    sink = ArraySink()
    graph = chain(Counter(), sink, layout=layout)
    graph.start()
    with pytest.raises(C3TError, match="running already"):
        graph.start()
    while not len(sink.items):
        time.sleep(0.01)
    graph.stop()
    result = graph.wait()
    assert result.stopped
    np.testing.assert_array_equal(sink.items, np.arange(result.samples_in))


@pytest.mark.parametrize(
    ("layout", "when"),
    [("process", "work"), ("fused", "work"), *(("thread", w) for w in ("start", "flush", "close"))],
)
def test_a_block_that_raises_is_named_with_its_cause(layout, when):
    graph = chain(Counter(samples=100), Explode(when, name="bomb"), NullSink(), layout=layout)
    with pytest.raises(C3TError, match=rf"^bomb: ValueError: bang in {when} \(toys.py, line \d+\)"):
        graph.run()


def test_a_block_that_breaks_its_promise_is_named():
    class Widen(Block):
        def work(self, items):
            return np.stack([items, items], axis=1)

    with pytest.raises(C3TError, match=r"widen: it gave float32 of shape \(3, 2\)"):
        chain(ArraySource([1, 2, 3]), Widen(), NullSink()).run()


def test_a_tag_that_could_not_cross_a_socket_is_refused_when_fused_too():
    class Odd(Block):
        def work(self, items):
            self.add_tag("thing", object())
            return items

    with pytest.raises(C3TError, match=r"^odd: "):
        chain(ArraySource([1]), Odd(), NullSink(), layout="fused").run()


class Undecorated(Gain):
    level: float = setting(1.0)


@dataclass
class Shadowing(Gain):
    start: int = 0


class Untyped(Gain):
    def output_type(self, stream):
        stream.require(np.float32)


class Broken(Composite):
    def build(self, graph):
        np.reshape(RAMP, 3)


def looped():
    first, second = Difference(name="a"), Gain(name="b")
    graph = chain(Counter(), first, second, first)
    graph.connect(second, NullSink())
    return graph


def twice_fed():
    gain = Gain()
    graph = chain(Counter(), gain, NullSink())
    graph.connect(Counter(), gain)
    return graph


def unequal_rates():
    difference = Difference()
    graph = chain(Counter(), difference, NullSink())
    graph.connect(UniformSource(rate=100), difference)
    return graph


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (Flowgraph, "size of a flowgraph"),
        (lambda: chain(Counter(), Gain()), "output of gain goes nowhere"),
        (lambda: chain(Gain(), NullSink()), "nothing is connected to the input of gain"),
        (lambda: chain(Counter(), Difference(), NullSink()), r"input of difference\.right"),
        (lambda: chain(Counter(), NullSink(), NullSink()), "null_sink is a sink"),
        (lambda: chain(Counter(), Counter(), NullSink()), "counter_2 has no input"),
        (lambda: chain(Counter(), NullSink), "connect takes blocks"),
        (lambda: chain(Counter(name="x"), NullSink(name="x")), "two blocks are named 'x'"),
        (lambda: chain(Counter(), NullSink(), layout="treads"), "did you mean 'thread'"),
        (lambda: chain(Counter(), Difference().port("lift")), "did you mean 'left'"),
        (lambda: chain(Counter(), Gain("2"), NullSink()), "factor must be a number"),
        (lambda: chain(Counter(), Gain(float("nan")), NullSink()), "factor must be a finite"),
        (lambda: chain(Counter(), Gain(1000), NullSink()), "factor must be from -100 to 100"),
        (
            lambda: chain(Counter(), TorusProjection(Code.paper(4)), NullSink()),
            r"torus_projection \(after counter\): it takes float32 x 4, but gets float32",
        ),
        (
            lambda: chain(Counter(), C3TEncoder("repetition"), MLPDecoder("paper"), NullSink()),
            "not those of the encoder",
        ),
        (Undecorated, "needs @dataclass"),
        (Shadowing, "cannot be named start"),
        (lambda: chain(Counter(), Untyped(), NullSink()), "must return a Stream, not None"),
        (lambda: chain(Counter(), Broken(), NullSink()), r"broken: ValueError.*test_flowgraph.py"),
        (looped, "form a loop"),
        (twice_fed, "fed by counter and counter_2"),
        (unequal_rates, "differ in rate"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(build, complaint):
    with pytest.raises(C3TError, match=complaint):
        build().run()
