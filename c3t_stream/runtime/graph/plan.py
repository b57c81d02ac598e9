"""A checked flowgraph: every block in order, with its types and its worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from c3t_stream.errors import C3TError, unknown
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.block import Block, Primer, Sink
from c3t_stream.runtime.graph.seeds import seeds_of
from c3t_stream.runtime.graph.stream import Stream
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
    in_loop: bool = False

    @property
    def primes(self) -> bool:
        """Whether it starts a loop, with items that it sends before it has had any."""
        return self.in_loop and isinstance(self.block, Primer)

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

    def path_to(self, name: str) -> list[Step]:
        """The steps from a source to `name`, by way of each one's first input."""
        step = self.step_named(name)
        return [*self.path_to(step.fed_by[0]), step] if step.fed_by else [step]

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
    steps: dict[str, Step] = {}
    seeds = seeds_of({each.name: each.block for each in placed})
    for name in _upstream_first(fed_by):
        inputs = tuple(_output_of(steps[source], name) for source in fed_by[name])
        output = (known or {}).get(name) or settle(by_name[name], inputs, fed_by[name])
        worker = worker_of(by_name[name], layout)
        origins = tuple(
            frozenset().union(*steps[source].origins or [{source}]) for source in fed_by[name]
        )
        block = by_name[name].block
        steps[name] = Step(name, block, worker, fed_by[name], inputs, output, origins, seeds[name])
    used = {source for sources in fed_by.values() for source in sources}
    for step in steps.values():
        if step.output is not None and step.name not in used:
            raise C3TError(f"the output of {step.name} goes nowhere; connect it to a sink")
    return Plan(layout, steps, across_hosts=known is not None)


def worker_of(placed: Placed, layout: Layout) -> str:
    return placed.worker or (placed.name if layout == "process" else "main")


def settle(placed: Placed, inputs: tuple[Stream, ...], fed_by: tuple[str, ...]) -> Stream | None:
    """Check a block's settings and inputs, and return the type of its output."""
    try:
        placed.block.check_settings()
        if type(placed.block).work is Block.work and inputs:
            raise C3TError("it has no work method")
        rates = {stream.rate for stream in inputs} - {None}
        if len(rates) > 1:
            raise C3TError(f"its inputs differ in rate: {sorted(map(float, filter(None, rates)))}")
        output = placed.block.output_type(*inputs)
        if not isinstance(output, Stream) and not isinstance(placed.block, Sink):
            raise C3TError(f"output_type must return a Stream, not {output!r}")
    except Exception as error:
        where = f"{placed.name} (after {' and '.join(fed_by)})" if fed_by else placed.name
        raise C3TError(f"{where}: {cause_of(error)}") from error
    return output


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


def _upstream_first(fed_by: dict[str, tuple[str, ...]]) -> list[str]:
    try:
        return list(TopologicalSorter(fed_by).static_order())
    except CycleError as error:
        raise C3TError(f"the connections form a loop: {' > '.join(error.args[1])}") from error


def _output_of(step: Step, target: str) -> Stream:
    if step.output is None:
        raise C3TError(f"{step.name} is a sink, and has no output for {target}")
    return step.output
