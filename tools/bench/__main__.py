"""Time the link beside its peers, in turns, and print each ratio with its spread.

Run it on a machine that is doing nothing else.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from bench.blocks import blocks
from bench.device import device
from bench.live import live
from bench.paced import delay, pace, startup
from bench.relay import relay
from bench.rounds import Row
from bench.sockets import sockets
from c3t_stream.measure.conditions import conditions


def kernels(rounds: int) -> Iterator[Row]:
    if not find_spec("torch"):
        print("torch is not installed, so the kernels are left out", file=sys.stderr)
        return
    from benchmark_kernels import measure

    found = measure(2 * rounds)
    mlp, exact = found["mlp_beside_pytorch"], found["exact_beside_numpy"]
    for name, duel, least in (
        ("MLP on one sample, times faster than the paper's in PyTorch", mlp["one_sample"], 100),
        ("MLP in bulk, times faster than the paper's in PyTorch", mlp["bulk"], 400),
        *((name, duel, 10) for name, duel in exact.items()),
    ):
        yield Row(
            name,
            "ns",
            duel["ns_a_sample"],
            duel["peer_ns_a_sample"],
            **_spread(duel["times_faster"]),
            at_least=least,
        )
    for name, kernel in found["kernels"].items():
        ours, over = 1e3 / kernel["million_samples_a_second"], kernel["times_its_limit"]
        label = f"{name}, {kernel['vector_bits']}-bit vectors, over its {kernel['limit']} limit"
        yield Row(label, "ns", ours, ours / over["median"], **_spread(over))
    for name, growth in found["growth_in_n"].items():
        (small, peer), *_, (large, ours) = growth["ns_a_sample"].items()
        label = f"{name}, n = {large} beside {small}: exponent of its cost"
        yield Row(label, "ns", ours, peer, **_spread(growth["exponent"]), at_most=1.1)


def _spread(found: dict[str, float]) -> dict[str, float]:
    return {"ratio": found["median"], "low": found["low"], "high": found["high"]}


PARTS = {
    each.__name__: each
    for each in (sockets, device, relay, delay, pace, blocks, startup, live, kernels)
}


def main() -> None:
    parser = argparse.ArgumentParser("tools/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)}; by default, all")
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 100), metavar="N")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if strange := set(arguments.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(strange)}")
    machine, before = conditions(), _cpu_ticks()
    rows = [row for part in arguments.parts or PARTS for row in PARTS[part](arguments.rounds)]
    ticks = [now - then for now, then in zip(_cpu_ticks(), before, strict=True)]
    machine["stolen_percent"] = round(100 * ticks[-1] / sum(ticks), 1)
    if arguments.json:
        listed = [asdict(row) | {"met": row.met} for row in rows]
        print(json.dumps({"conditions": machine, "rows": listed}, indent=1))
        return
    # The ratios of one table all point the same way.
    for is_gain, table in groupby(rows, lambda row: bool(row.at_least)):
        ratio = "Higher is better" if is_gain else "Lower is better"
        print(f"\n| Measure | Ours | Peer | {ratio} (range) | Target |\n|---|---|---|---|---|")
        for row in table:
            print(f"| {' | '.join(_cells(row))} |")
    print("\n" + ", ".join(f"{key} {value}" for key, value in machine.items()))


def _cpu_ticks() -> list[int]:
    """Time in each state of the processors. The last is what a hypervisor has taken from us."""
    return [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]


def _cells(row: Row) -> list[str]:
    ours, peer, ratio, low, high = (
        f"{each:,.0f}" if each >= 100 else f"{each:.3g}"
        for each in (row.ours, row.peer, row.ratio, row.low, row.high)
    )
    target = f"at least {row.at_least:g}" if row.at_least else ""
    target = f"at most {row.at_most:.3g}" if row.at_most else target
    if row.at_least and row.at_most:
        target = f"{row.at_least:.3g} to {row.at_most:.3g}"
    figures = f"{ours} {row.unit}", f"{peer} {row.unit}", f"{ratio} ({low} to {high})"
    return [row.measure, *figures, target + ("" if row.met else ": **missed**")]


main()
