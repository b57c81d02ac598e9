"""A user's compiled block, a step of a Chain, and a round of the control loop."""

import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import c3t_stream as c3t
from bench.rounds import Row, compare, interleave

CONTROL_LOOP = Path(__file__).parents[2] / "flowgraphs/control_loop.toml"


def halve(items: c3t.Items, out: c3t.Items, constants: c3t.State, state: c3t.State) -> None:
    for row in range(len(items)):
        out[row, 0] = constants.factor * items[row, 0]


class Halve(c3t.KernelBlock):
    def build_kernel(self) -> c3t.Kernel:
        return c3t.Kernel(halve, constants={"factor": 0.5})


def blocks(rounds: int) -> Iterator[Row]:
    def link(rate: int, *more: c3t.Block, fused: bool = False) -> dict[str, float]:
        graph, stages = c3t.Flowgraph("fused" if fused else "thread"), c3t.link_stages("paper")
        graph.connect(
            c3t.UniformSource(rate=rate, samples=rate // 4), *stages, *more, c3t.NullSink()
        )
        latency = graph.run().latency
        assert latency
        return {"us": latency.p50}

    def loop() -> dict[str, float]:
        [timed] = c3t.load_flowgraph(CONTROL_LOOP, ["gusts.samples=250"]).run().loops
        assert timed.latency_us
        return {"us": timed.latency_us.p50}

    def calls(function: partial[object]) -> dict[str, float]:
        return {"us": min(timeit.repeat(function, number=10_000, repeat=3)) / 10_000 * 1e6}

    chain = c3t.Chain(*c3t.link_stages(c3t.Code.paper(8)))
    figures = interleave(
        {
            "link": partial(link, 8000),
            "gain": partial(link, 8000, Halve()),
            "fused": partial(link, 8000, fused=True),
            "fused gain": partial(link, 8000, Halve(), fused=True),
            "step": partial(calls, partial(chain.step, 0.25)),
            "sine": partial(calls, partial(np.sin, np.linspace(0, 1, 8))),
            "loop": loop,
            "slow link": partial(link, 1000),
        },
        4 * rounds,  # Short turns, since the host changes its speed from second to second.
    )
    for measure, ours, peer, most in (
        ("p50 at 8 kHz with a user's compiled gain, over the link alone", "gain", "link", 1.15),
        ("the same, fused", "fused gain", "fused", 1.15),
        ("Chain.step of the default link, over np.sin of eight values", "step", "sine", 8),
        ("p50 round control_loop.toml, over the default link at 1 kHz", "loop", "slow link", 4),
    ):
        yield compare(measure, "us", figures[ours]["us"], figures[peer]["us"], at_most=most)
