"""What a live page costs the default link: served to nobody, and open in Chromium on this host."""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from bench.rounds import Row, compare, interleave
from c3t_stream import Code, Flowgraph, LivePage, NullSink, UniformSource, link_stages

# Many short turns: the host's own speed swings by more than the page costs.
SAMPLES, TURNS_A_ROUND = 6000, 3


def live(rounds: int) -> Iterator[Row]:
    if not (chromium := shutil.which("chromium")):
        print("chromium is not installed, so the live page is left out", file=sys.stderr)
        return
    from playwright.sync_api import sync_playwright

    plain, served, opened = _link(), _link(), _link()
    with sync_playwright() as playwright, LivePage(served), LivePage(opened) as page:
        tab = playwright.chromium.launch(executable_path=chromium).new_page()
        tab.goto(page.address)
        _delays(opened)  # The browser is slow to draw its first frames.
        graphs = {"no page": plain, "served to nobody": served, "open in Chromium": opened}
        turns = {name: partial(_delays, graph) for name, graph in graphs.items()}
        figures = interleave(turns, TURNS_A_ROUND * rounds)
        tab.wait_for_selector("#tail svg")
    for name in list(graphs)[1:]:
        for figure, label in ("p50", "p50"), ("p99", "p99"), ("p999", "p99.9"):
            ours, without = figures[name][figure], figures["no page"][figure]
            target = {"at_most": 1.2} if figure == "p50" else {}
            yield compare(f"{label} with a page {name}, over none", "us", ours, without, **target)


def _link() -> Flowgraph:
    graph = Flowgraph()
    graph.connect(UniformSource(samples=SAMPLES), *link_stages(Code.paper()), NullSink())
    return graph


def _delays(graph: Flowgraph) -> dict[str, float]:
    latency = graph.run().latency
    assert latency
    return asdict(latency)
