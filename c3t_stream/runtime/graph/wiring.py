"""Which block feeds which, and how hierarchical blocks unfold into plain ones."""

import re
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.block import Block, Composite, Port

BLOCKS = Limit("the size of a flowgraph", 1, 128, "blocks")
NESTING = Limit("the nesting of hierarchical blocks", 0, 16, "levels")
NAME = Limit("the length of a block's or a worker's name", 1, 100, "characters")


class Link(NamedTuple):
    source: Port
    target: Port


class Wiring:
    """Blocks, in the order in which they were first named, and the links between them."""

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}
        self._links: list[Link] = []

    def connect(self, *chain: Block | Port) -> None:
        """Feed each block's output to the next block: to its first free input, or to a `port`."""
        ports = [end if isinstance(end, Port) else Port(end, "") for end in chain]
        for block, _ in ports:
            if not isinstance(block, Block):
                raise C3TError(f"connect takes blocks, such as NullSink(), not {block!r}")
            self._blocks.setdefault(id(block), block)
        for source, (block, name) in pairwise(ports):
            self._links.append(Link(source, Port(block, name or self._free_input(block))))

    def _free_input(self, block: Block) -> str:
        taken = {link.target.name for link in self._links if link.target.block is block}
        free = [name for name in block.inputs if name not in taken]
        # With none free, the plan names the mistake: it knows what the blocks are called.
        return (*free, *block.inputs, "")[0]


@dataclass
class Placed:
    """A block under its full name."""

    name: str
    block: Block
    worker: str
    depth: int = 0


def unfold(wiring: Wiring) -> tuple[list[Placed], list[Link]]:
    """The plain blocks of `wiring` and their links. One inside a composite is named outer/inner."""
    waiting, links = _named(list(wiring._blocks.values())), wiring._links
    plain: dict[int, Placed] = {}
    while waiting:
        placed = waiting.pop(0)
        if isinstance(placed.block, Composite):
            inside, links = _open(placed, placed.block, links)
            waiting = inside + waiting
        elif plain.setdefault(id(placed.block), placed) is not placed:
            raise C3TError(f"{placed.name} and {plain[id(placed.block)].name} are the same block")
        BLOCKS.check(len(plain) + len(waiting))
    BLOCKS.check(len(plain))
    return list(plain.values()), links


def _open(outer: Placed, block: Composite, links: list[Link]) -> tuple[list[Placed], list[Link]]:
    NESTING.check(outer.depth + 1)
    inner = Wiring()
    try:
        block.build(inner)
    except Exception as error:
        raise C3TError(f"{outer.name}: {cause_of(error)}") from error
    feeds = [link for link in links if link.target.block is block]
    exits = [link.source for link in inner._links if link.target.block is block]

    def seen_from_outside(source: Port) -> Port:
        if source.block is not block:
            return source
        port = source.name or block.inputs[0]
        found = [link.source for link in feeds if link.target.name == port]
        if len(found) != 1:
            raise C3TError(f"{outer.name}.{port} needs one connection, and has {len(found)}")
        return found[0]

    def output() -> Port:
        if len(exits) != 1:
            raise C3TError(f"{outer.name} needs one block to give its output, and has {len(exits)}")
        return seen_from_outside(exits[0])

    kept = [link for link in links if link.target.block is not block]
    added = [link for link in inner._links if link.target.block is not block]
    if feeds and not any(link.source.block is block for link in inner._links):
        raise C3TError(f"{outer.name} takes no input")
    links = [Link(output() if each.block is block else each, target) for each, target in kept]
    links += [Link(seen_from_outside(source), target) for source, target in added]
    inside = [
        Placed(
            f"{outer.name}/{each.name}", each.block, each.worker or outer.worker, outer.depth + 1
        )
        for each in _named([each for each in inner._blocks.values() if each is not block])
    ]
    return inside, links


def _named(blocks: list[Block]) -> list[Placed]:
    given = [block.name for block in blocks if block.name]
    for name in given + [block.worker for block in blocks if block.worker]:
        NAME.check(len(name))
        if not name.isprintable():
            raise C3TError(f"the name {name!r} has characters that cannot be printed")
        if given.count(name) > 1:
            raise C3TError(f"two blocks are named {name!r}")
    taken, placed = set(given), []
    for block in blocks:
        stem = re.sub(
            r"(?<=[a-z])(?=[A-Z])|(?<=.)(?=[A-Z][a-z])", "_", type(block).__name__
        ).lower()
        candidates = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        name = block.name or next(each for each in candidates if each not in taken)
        taken.add(name)
        placed.append(Placed(name, block, block.worker))
    return placed
