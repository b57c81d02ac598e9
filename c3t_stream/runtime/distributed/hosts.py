"""How one flowgraph is spread over several hosts, a worker on each."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError, unknown
from c3t_stream.runtime.graph.block import Sink
from c3t_stream.runtime.graph.plan import Plan, worker_of
from c3t_stream.runtime.graph.settings import settings_of
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.runtime.graph.stream_types import settle
from c3t_stream.runtime.graph.wiring import unfold
from c3t_stream.runtime.supervision.run import Job
from c3t_stream.wire.security import Keys, parse_key, read_secret_key


@dataclass(frozen=True)
class Hosts:
    """The `lead` worker listens on `control`, supervises the others and makes the report.

    `edges` gives an address to each edge between workers, by "source > target"; the target's host
    listens on it. `keys` has each worker's public key, and turns CURVE on.
    """

    lead: str
    control: str
    edges: Mapping[str, str]
    keys: Mapping[str, str] = field(default_factory=dict)


class Host:
    """One worker's view of a spread graph. Only a source's own host can know the type it sends."""

    def __init__(self, job: Job, hosts: Hosts, worker: str, key_file: str | Path | None) -> None:
        self.hosts, self.worker = hosts, worker
        placed, links = unfold(job.wiring)
        where = {id(each.block): (each.name, worker_of(each, job.layout)) for each in placed}
        self.workers = list(dict.fromkeys(name for _, name in where.values()))
        for name in (worker, hosts.lead, *hosts.keys):
            if name not in self.workers:
                raise unknown("worker", name, self.workers)
        ends = [(where[id(link.source.block)], where[id(link.target.block)]) for link in links]
        self.addresses = _addresses(hosts, [f"{a[0]} > {b[0]}" for a, b in ends if a[1] != b[1]])
        self.keys = self._load_keys(key_file)
        self._own = [each for each in placed if worker_of(each, job.layout) == worker]
        self.fingerprints = {
            each.name: _fingerprint(
                each.block, worker_of(each, job.layout), [a for a, b in ends if b[0] == each.name]
            )
            for each in placed
        }

    @cached_property
    def sources(self) -> dict[str, Stream | None]:
        return {each.name: settle(each, (), ()) for each in self._own if not each.block.inputs}

    def peers(self, plan: Plan) -> dict[str, str]:
        """The worker that listens on each address."""
        crossing = (edge for edge in plan.edges if edge.transport == "tcp")
        found = {self.addresses[edge.label]: plan.steps[edge.target].worker for edge in crossing}
        return {**found, self.hosts.control: self.hosts.lead}

    def _load_keys(self, key_file: str | Path | None) -> Keys | None:
        if not self.hosts.keys:
            if key_file:
                raise C3TError("a secret key is given, but the flowgraph lists no public keys")
            return None
        if missing := [name for name in self.workers if name not in self.hosts.keys]:
            raise C3TError(f"the flowgraph lists keys, but none for {', '.join(missing)}")
        if not key_file:
            raise C3TError(f"the flowgraph lists keys, so {self.worker} needs its own: give --key")
        allowed = {
            name: parse_key(key, f"the key of {name}") for name, key in self.hosts.keys.items()
        }
        keys = Keys(read_secret_key(Path(key_file)), allowed)
        if keys.public != allowed[self.worker]:
            raise C3TError(f"{key_file} is not the key that the flowgraph lists for {self.worker}")
        return keys


def pack_streams(streams: Mapping[str, Stream | None]) -> dict[str, Any]:
    return {
        name: [each.dtype.str, each.width, each.rate, str(each.per_sample or ""), each.labels]
        for name, each in streams.items()
        if each
    }


def unpack_streams(packed: dict[str, Any]) -> dict[str, Stream]:
    return {
        name: Stream(dtype, width, rate, Fraction(ratio) if ratio else None, labels)
        for name, (dtype, width, rate, ratio, labels) in packed.items()
    }


def _addresses(hosts: Hosts, crossing: list[str]) -> dict[str, str]:
    given = {
        " > ".join(end.strip() for end in label.split(">")): address
        for label, address in hosts.edges.items()
    }
    for label in given:
        if label not in crossing:
            raise unknown("edge between workers", label, crossing)
    for label in crossing:
        if label not in given:
            raise C3TError(f'the edge "{label}" joins two workers, and needs an address')
        if crossing.count(label) > 1:
            raise C3TError(f'only one edge "{label}" can pass between two hosts')
    everything = [hosts.control, *given.values()]
    for address in everything:
        if not isinstance(address, str) or not address.startswith("tcp://"):
            raise C3TError(f"an address between hosts looks like tcp://HOST:PORT, not {address!r}")
        if everything.count(address) > 1:
            raise C3TError(f"the address {address} is given twice")
    return given


def _fingerprint(block: Any, worker: str, feeders: list[tuple[str, str]]) -> str:
    """What every host must agree on. A source's or a sink's settings concern only its own host."""
    shared = settings_of(type(block)) if block.inputs and not isinstance(block, Sink) else {}
    values = [repr(getattr(block, name)) for name in shared]
    facts = [
        type(block).__name__,
        worker,
        feeders,
        [each for each in values if " at 0x" not in each],
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
