"""Delay at 8 kHz in each layout, the fastest rates at one sample a message, and start-up."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench import bare
from bench.rounds import Row, c3t, compare, interleave, json_of
from c3t_stream import Block, Items

SAMPLES = 16_000
PASS_THROUGH = Path(__file__).with_name("pass_through.toml")


class PassThrough(Block):
    def work(self, items: Items) -> Items:
        return items


def delay(rounds: int) -> Iterator[Row]:
    def ours(*arguments: object) -> dict[str, float]:
        return dict(json_of(c3t(*arguments, "--json"))["latency_us"])

    link = partial(ours, "link", "--samples", SAMPLES, "--layout")
    figures = interleave(
        {
            "thread": partial(link, "thread"),
            "hops": partial(json_of, bare.command("hops", SAMPLES)),
            "fused": partial(link, "fused"),
            "pass-through": partial(
                ours, "run", PASS_THROUGH, "--set", f"source.samples={SAMPLES}"
            ),
            "process": partial(link, "process"),
            "relays": partial(json_of, bare.command("chain", SAMPLES)),
        },
        rounds,
    )
    for layout, peer, figure, beside, most in (
        ("thread", "hops", "p50", "five bare inproc hops", 2),
        ("fused", "hops", "p50", "five bare inproc hops", 0.6),
        ("process", "relays", "p50", "as many bare relay processes", 1.3),
        ("thread", "pass-through", "p99", "four pass-through blocks", 3),
    ):
        measure = f"{figure} at 8 kHz, {layout}, over {beside}"
        yield compare(measure, "us", figures[layout][figure], figures[peer][figure], at_most=most)


def pace(rounds: int) -> Iterator[Row]:
    """Keeping up is sending all in time, and not only in the end: the median shows a backlog."""

    def turn(layout: str, rate: int) -> dict[str, float]:
        result = json_of(c3t("link", "--layout", layout, "--rate", rate, "--chunk", 1, "--json"))
        return {"rate": result["throughput_sps"], "p50": result["latency_us"]["p50"]}

    rates = {"thread": 48_000, "fused": 192_000}
    figures = interleave({name: partial(turn, name, rates[name]) for name in rates}, rounds)
    for name, rate in rates.items():
        where = f"{rate // 1000} kHz, --chunk 1, {name}"
        achieved, p50 = figures[name]["rate"], figures[name]["p50"]
        apart, period = [1e6 / each for each in achieved], [1e6 / rate] * rounds
        yield compare(
            f"{where}: time between samples over a period", "us", apart, period, at_most=1.01
        )
        yield compare(f"{where}: p50 over a period", "us", p50, period, at_most=1)


def startup(rounds: int) -> Iterator[Row]:
    def importing() -> dict[str, float]:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numba"], check=True)
        return {"seconds": time.perf_counter() - began}

    def linking() -> dict[str, float]:
        began, command = time.perf_counter(), c3t("link", "--samples", 100, "-o", "-")
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as link:
            assert link.stdout
            link.stdout.read(1)
            return {"seconds": time.perf_counter() - began}

    linking()  # Fills numba's cache.
    figures = interleave({"c3t link": linking, "import numba": importing}, 2 * rounds)
    times = figures["c3t link"]["seconds"], figures["import numba"]["seconds"]
    yield compare("time to the first sample, over import numba", "s", *times, at_most=3)
