"""What a frame holds, from the snapshots of real runs, with no server and no browser."""

import re
from dataclasses import dataclass, replace
from html import unescape

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    ArraySource,
    Block,
    C3TEncoder,
    Code,
    Flowgraph,
    NullSink,
    ToIQ,
    link_stages,
)
from c3t_stream.live.history import History
from c3t_stream.live.page import _scene
from c3t_stream.live.view import View
from c3t_stream.runtime.flowgraph import watch_runs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CODE = Code.paper(n=8)
SAMPLES = np.random.default_rng(0).uniform(-1, 1, 20_000).astype(np.float32)


def last_snapshot(*chain):
    graph, begun = Flowgraph(), []
    graph.connect(*chain)
    watch_runs(graph, lambda run: begun.append((run, _scene(run))))
    graph.run()
    [(run, scene)] = begun
    return scene, run.snapshot(scene.pairs[1:] if scene.pairs else ())


def parts_of(scene, *snapshots):
    view = View(scene)
    for each in snapshots:
        view.add(each)
    parts = view.frame()["parts"]
    assert not re.search(r"(?<![a-z])(nan|inf|None)\b", "".join(parts.values()))
    return {name: unescape(each) for name, each in parts.items() if each}


@dataclass
class LoseEveryHundredth(Block):
    def work(self, items):
        for place, item in enumerate(items, self.index):
            self.lose(1) if place % 100 == 50 else self.emit(item[None])


def test_a_snapshot_holds_the_very_last_items_of_both_ends():
    sink = ArraySink()
    scene, snapshot = last_snapshot(ArraySource(SAMPLES), *link_stages(CODE), sink)
    sent, received = map(np.ravel, snapshot.paired)
    assert np.array_equal(sent, SAMPLES[-4096:])
    assert np.array_equal(received, sink.items[-4096:])
    parts = parts_of(scene, snapshot)
    assert parts.keys() >= {
        "pairs",
        "waves",
        "spectrum",
        "sdr",
        "delay",
        "tail",
        "graph",
        "controls",
    }
    assert "700 codewords as they left channel" in parts["pairs"]


def test_the_codewords_are_those_of_their_indices():
    stages = C3TEncoder(CODE, name="encoder"), link_stages(CODE)[-1]
    _, snapshot = last_snapshot(ArraySource(SAMPLES[:2000]), *stages, NullSink())
    assert np.array_equal(snapshot.items["encoder"], CODE.encode(SAMPLES[:2000]))


def test_what_was_lost_is_a_gap_and_shifts_nothing():
    scene, snapshot = last_snapshot(ArraySource(SAMPLES[:3000]), LoseEveryHundredth(), NullSink())
    expected = np.where(np.arange(3000) % 100 == 50, np.nan, SAMPLES[:3000])
    assert all(np.array_equal(each.ravel(), expected, equal_nan=True) for each in snapshot.paired)
    parts = parts_of(scene, snapshot)
    assert "<b>30</b>lost, of 3,000" in parts["tiles"]
    assert "spectrum" in parts


def test_recent_figures_forget_the_past():
    error = np.where(np.arange(20_000) < 10_000, 0.1, 0.001).astype(np.float32)

    @dataclass
    class Offset(Block):
        def work(self, items):
            return items + error[self.index : self.index + len(items)]

    history = History()
    for seconds, count in (5, 10_000), (6, 20_000):
        scene, snapshot = last_snapshot(ArraySource(SAMPLES[:count]), Offset(), NullSink())
        history.add(snapshot := replace(snapshot, seconds=seconds))
    assert history.recent().sdr_db == pytest.approx(10 * np.log10(1 / 3 / 1e-6), abs=0.1)
    assert snapshot.result.sdr_db == pytest.approx(10 * np.log10(2 / 3 / 1e-2), abs=0.1)

    parts = parts_of(scene, *(replace(snapshot, seconds=each) for each in range(6, 30)))
    assert "Nothing has reached null_sink for 23 s" in parts["notes"]
    assert "last" not in parts["tiles"]


@pytest.mark.parametrize(
    "items",
    [[], [0.5], [0.0] * 900, [np.nan] * 900, [np.nan, np.inf, 3e38, -3e38, 0.1, 1e-40] * 150],
    ids=["none", "one", "silence", "nan", "wild"],
)
def test_awkward_samples(items):
    parts = parts_of(*last_snapshot(ArraySource(items), *link_stages(CODE), NullSink()))
    assert ("waves" in parts) == ("pairs" in parts) == bool(items)


@pytest.mark.parametrize(
    "items",
    [np.exp(0.1j * np.arange(900)), np.arange(900, dtype=np.int16), SAMPLES.reshape(-1, 4)],
    ids=["complex", "integers", "channels"],
)
def test_other_types_of_item(items):
    parts = parts_of(*last_snapshot(ArraySource(items), NullSink()))
    assert "<b>no error</b>SDR, last 1 s" in parts["tiles"]
    assert parts.keys() & {"waves", "spectrum", "pairs", "controls"} == {"waves", "spectrum"}


def test_ends_that_do_not_match_are_drawn_apart():
    chain = ArraySource(SAMPLES, name="in"), C3TEncoder(CODE), ToIQ(), NullSink(name="out")
    parts = parts_of(*last_snapshot(*chain))
    assert re.findall("<h3>(.*?)<", parts["waves"]) == ["Sent by in", "Received by out"]
    assert "SDR" not in parts["tiles"]
