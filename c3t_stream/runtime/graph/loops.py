"""The cycles of a flowgraph, and an order of its blocks in which only their delays lead back."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from c3t_stream.errors import C3TError

FedBy = Mapping[str, tuple[str, ...]]


class Cycle(NamedTuple):
    """Blocks that all lead to one another, and those outside that feed them."""

    members: frozenset[str]
    feeders: tuple[str, ...]


def cycles_of(fed_by: FedBy) -> dict[str, Cycle]:
    """The cycle of each block that is on one."""
    upstream = {name: _upstream_of(name, fed_by) for name in fed_by}
    found = {}
    for name in fed_by:
        if members := [
            each for each in fed_by if each in upstream[name] and name in upstream[each]
        ]:
            feeders = [
                source for each in members for source in fed_by[each] if source not in members
            ]
            if not feeders:
                raise C3TError(
                    f"the loop of {', '.join(members)} has no source to set its pace; "
                    f"join one to it, with an Add or a Merge"
                )
            found[name] = Cycle(frozenset(members), tuple(feeders))
    return found


def upstream_first(
    fed_by: FedBy, cycles: Mapping[str, Cycle], delays: Collection[str]
) -> list[str]:
    """A cycle comes after all that feed it, and is cut after each of its `delays`."""
    before = {name: list(sources) for name, sources in fed_by.items()}
    for name, cycle in cycles.items():
        kept = [each for each in fed_by[name] if each not in delays or each not in cycle.members]
        before[name] = [*cycle.feeders, *kept]
    try:
        return list(TopologicalSorter(before).static_order())
    except CycleError as error:
        raise C3TError(
            f"the connections form a loop: {' > '.join(error.args[1])}; "
            f"put a Delay of one item or more on it, so that it can start"
        ) from error


def _upstream_of(name: str, fed_by: FedBy) -> set[str]:
    found, waiting = set[str](), [name]
    while waiting:
        fresh = set(fed_by[waiting.pop()]) - found
        found |= fresh
        waiting += fresh
    return found
