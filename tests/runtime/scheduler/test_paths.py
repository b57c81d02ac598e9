"""The compiled path and the Python path give the same, on graphs drawn at random."""

import signal
import threading
import time
from dataclasses import dataclass, fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import c3t_stream as c3t
from c3t_stream.jit import intrinsics
from tests.toys import Drop, Gain, Mark, chain

X = np.random.default_rng(0).uniform(-1, 1, (9000, 2)).astype(np.float32)
CODE = c3t.Code.paper(3)

# Each takes two channels, and gives two.
STAGES = [
    lambda: [c3t.Gain(0.5, 0.1)],
    lambda: [c3t.Delay(3)],
    lambda: [c3t.Clip(-0.3, 0.3)],
    lambda: [c3t.IIR([0.5], [1, -0.5])],
    lambda: [c3t.Head(700)],
    lambda: [c3t.C3TEncoder(CODE), c3t.AWGNChannel(), c3t.MMSEDecoder(CODE)],
    lambda: [Gain(-1)],
    lambda: [Mark(every=211)],
    lambda: [Drop(150, 170)],
]
JOIN, LOOP = len(STAGES), len(STAGES) + 1


def in_python(block):
    """The same block with a `work` of its own, which keeps it off the compiled path."""
    kind = type(block)
    if not isinstance(block, c3t.KernelBlock | c3t.Source):
        return block
    if isinstance(block, c3t.Add):
        twin = type(kind.__name__, (kind,), {"work": lambda self, a, b: kind.work(self, a, b)})
    else:
        twin = type(kind.__name__, (kind,), {"work": lambda self, items: kind.work(self, items)})
    return twin(**{each.name: getattr(block, each.name) for each in fields(block)})


def outcome(recipe, layout, source, convert):
    """Each step of the `recipe` is a kind of stage, and the earlier outputs that it takes."""
    graph, outputs = c3t.Flowgraph(layout), [convert(source)]
    for kind, first, second in recipe:
        one, other = (outputs[-1 - each % len(outputs)] for each in (first, second))
        blocks = [*map(convert, STAGES[kind]() if kind < JOIN else [c3t.Add([1, -0.5])])]
        graph.connect(one, *blocks)
        if kind == JOIN:
            graph.connect(other, blocks[0])
        if kind == LOOP:
            graph.connect(blocks[0], convert(c3t.Delay(1 + 40 * second)), blocks[0])
        outputs.append(blocks[-1])
    sinks = [c3t.ArraySink() for _ in outputs]
    for output, sink in zip(outputs, sinks, strict=True):
        graph.connect(output, sink)
    graph.connect(outputs[-1], convert(c3t.NullSink(name="last")))
    graph.measure = "last"
    result = graph.run()
    counts = {stage.name: stage.items for stage in result.stages}
    tags = [sink.received_tags for sink in sinks]
    return [sink.items for sink in sinks], result.sdr_db, (counts, tags, result.samples_lost)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, LOOP), *[st.integers(0, 2)] * 2), min_size=2, max_size=7),
    st.sampled_from(["thread", "fused"]),
    st.sampled_from([(1, 900), (13, 900), (None, 9000)]),
    st.sampled_from([None, 200_000]),
)
def test_random_graphs_give_the_same_output_and_counts(recipe, layout, messages, rate):
    chunk, length = messages
    (items, sdr_db, counts), expected = (
        outcome(recipe, layout, c3t.ArraySource(X[:length], rate, chunk=chunk), convert)
        for convert in (lambda block: block, in_python)
    )
    for ours, theirs in zip(items, expected[0], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert sdr_db == pytest.approx(expected[1], abs=0.01)
    assert counts == expected[2]


def test_plain_messages_do_take_the_compiled_path(monkeypatch):
    """Or the test above would compare Python with itself."""
    calls, run = [], c3t.Kernel.run
    monkeypatch.setattr(c3t.Kernel, "run", lambda *arguments: calls.append(1) or run(*arguments))
    recipe = [(0, 0, 0), (5, 0, 0), (JOIN, 0, 2), (LOOP, 0, 0)]
    outcome(recipe, "thread", c3t.ArraySource(X[:900], chunk=1), lambda block: block)
    assert len(calls) < 10
    outcome(recipe, "thread", c3t.ArraySource(X[:900], chunk=1), in_python)
    assert len(calls) > 7 * 900


@pytest.mark.parametrize(("layout", "warned"), [("thread", True), ("fused", False)])
def test_without_libzmqs_functions_the_output_is_the_same_and_the_user_is_told(
    monkeypatch, layout, warned
):
    monkeypatch.setattr(intrinsics, "libzmq", lambda: None)
    sink = c3t.ArraySink()
    result = chain(c3t.ArraySource(X, chunk=50), *STAGES[5](), sink, layout=layout).run()
    np.testing.assert_allclose(sink.items, c3t.Chain(*STAGES[5]()).step(X), atol=2e-6)
    assert ["libzmq's functions were not found" in each for each in result.warnings] == [
        True
    ] * warned


@dataclass
class Signalled(c3t.Sink):
    """Has a handled signal sent to its worker's thread, over and over."""

    def start(self):
        self.over, worker = threading.Event(), threading.get_ident()

        def pester():
            while not self.over.is_set():
                signal.pthread_kill(worker, signal.SIGUSR1)
                time.sleep(0)

        self.thread = threading.Thread(target=pester)
        self.thread.start()

    def work(self, items):
        pass

    def close(self):
        self.over.set()
        self.thread.join()


def test_handled_signals_lose_no_message():
    heard = []
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append(1))
    try:
        source = c3t.UniformSource(rate=100_000, samples=30_000, chunk=1)
        result = chain(source, *(c3t.Gain() for _ in range(8)), Signalled()).run()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert heard
    assert (result.samples_out, result.sdr_db) == (30_000, np.inf)
