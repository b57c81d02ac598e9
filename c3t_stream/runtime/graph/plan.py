"""A checked flowgraph: every block in order, with its types and its worker."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from c3t_stream.errors import C3TError, unknown
from c3t_stream.runtime.graph.block import Block, Primer
from c3t_stream.runtime.graph.loops import Cycle, cycles_of, upstream_first
from c3t_stream.runtime.graph.seeds import seeds_of
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.runtime.graph.stream_types import settle_all, stream_from
from c3t_stream.runtime.graph.wiring import Link, Placed, Wiring, unfold

Layout = Literal["thread", "process", "fused"]
LAYOUTS = get_args(Layout)


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    block: Block
    worker: str
    fed_by: tuple[str, ...]
    inputs: tuple[Stream, ...]
    output: Stream | None
    # For each input, the sources that its items come from.
    origins: tuple[frozenset[str], ...] = ()
    seed: int = 0
    cycle: Cycle | None = None

    @property
    def primes(self) -> bool:
        """Whether it starts a loop, with items that it sends before it has had any."""
        return bool(self.cycle) and _can_prime(self.block)

    @property
    def stream(self) -> Stream:
        """That of its output, or of a sink's input."""
        return self.output or self.inputs[0]


class Edge(NamedTuple):
    source: str
    target: str
    port: int
    stream: Stream
    transport: Literal["call", "inproc", "ipc", "tcp"]

    @property
    def label(self) -> str:
        return f"{self.source} > {self.target}"


@dataclass(frozen=True)
class Plan:
    layout: Layout
    steps: Mapping[str, Step]
    across_hosts: bool = False

    @cached_property
    def edges(self) -> list[Edge]:
        found = []
        for step in self.steps.values():
            for port, (source, stream) in enumerate(zip(step.fed_by, step.inputs, strict=True)):
                edge = Edge(source, step.name, port, stream, "tcp" if self.across_hosts else "ipc")
                if self.steps[source].worker == step.worker:
                    edge = edge._replace(transport="call" if self.layout == "fused" else "inproc")
                found.append(edge)
        return found

    @cached_property
    def workers(self) -> dict[str, list[Step]]:
        grouped: dict[str, list[Step]] = {}
        for step in self.steps.values():
            grouped.setdefault(step.worker, []).append(step)
        return grouped

    def step_named(self, name: str) -> Step:
        if name not in self.steps:
            raise unknown("block", name, self.steps)
        return self.steps[name]

    def path_to(self, name: str, avoiding: Collection[str] = ()) -> list[Step]:
        """The steps from a source to `name`, by each one's first input that is no way back."""
        return self._path_to(self.step_named(name), set(avoiding))

    def _path_to(self, step: Step, seen: set[str]) -> list[Step]:
        seen.add(step.name)
        for source in step.fed_by:
            if source not in seen and (path := self._path_to(self.steps[source], seen)):
                return [*path, step]
        return [] if step.fed_by else [step]

    def files(self, workers: list[str]) -> tuple[list[Path], list[Path]]:
        """What these workers read, and what they write."""
        blocks = [step.block for worker in workers for step in self.workers[worker]]
        reads = [Path(path) for block in blocks for path in block.reads]
        return reads, [Path(path) for block in blocks for path in block.writes]


def make_plan(wiring: Wiring, layout: Layout, known: Mapping[str, Stream] | None = None) -> Plan:
    """Check `wiring`, and settle its types. Across hosts, the sources' types are `known`."""
    if layout not in LAYOUTS:
        raise unknown("layout", str(layout), LAYOUTS)
    placed, links = unfold(wiring)
    by_name = {each.name: each for each in placed}
    fed_by = _feeders(placed, links)
    cycles = cycles_of(fed_by)
    delays = [name for name in cycles if _can_prime(by_name[name].block)]
    order = upstream_first(fed_by, cycles, delays)
    outputs = settle_all([by_name[name] for name in order], fed_by, cycles, known or {})
    seeds = seeds_of({each.name: each.block for each in placed})
    steps: dict[str, Step] = {}
    for name in order:
        inputs = tuple(stream_from(outputs, source, name) for source in fed_by[name])
        # A loop's delay sends at its own pace, as a source does.
        origins = tuple(
            frozenset().union(*(source not in delays and steps[source].origins) or [{source}])
            for source in fed_by[name]
        )
        block, worker = by_name[name].block, worker_of(by_name[name], layout)
        facts = inputs, outputs[name], origins, seeds[name], cycles.get(name)
        steps[name] = Step(name, block, worker, fed_by[name], *facts)
    used = {source for sources in fed_by.values() for source in sources}
    for step in steps.values():
        if step.output is not None and step.name not in used:
            raise C3TError(f"the output of {step.name} goes nowhere; connect it to a sink")
    return Plan(layout, steps, across_hosts=known is not None)


def worker_of(placed: Placed, layout: Layout) -> str:
    return placed.worker or (placed.name if layout == "process" else "main")


def _feeders(placed: list[Placed], links: list[Link]) -> dict[str, tuple[str, ...]]:
    """For each block, the name of the block on each of its inputs."""
    names = {id(each.block): each.name for each in placed}
    fed_by = {}
    for each in placed:
        found: dict[str, list[str]] = {port: [] for port in each.block.inputs}
        for source, target in links:
            if target.block is each.block:
                if not found:
                    raise C3TError(f"{each.name} has no input for {names[id(source.block)]}")
                found[target.name].append(names[id(source.block)])
        for port, sources in found.items():
            label = f"{each.name}.{port}" if len(found) > 1 else each.name
            if not sources:
                raise C3TError(f"nothing is connected to the input of {label}")
            if len(sources) > 1:
                raise C3TError(f"the one input of {label} is fed by {' and '.join(sources)}")
        fed_by[each.name] = tuple(sources[0] for sources in found.values())
    return fed_by


def _can_prime(block: Block) -> bool:
    return isinstance(block, Primer) and block.algorithmic_delay > 0
