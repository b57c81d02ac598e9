"""Seeds for blocks that were given none: different for each, and the same in every run."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from c3t_stream.limits import SEED
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import Unchosen, setting

# Far from the small numbers that people choose.
_STRIDE = 0x9E3779B1


def seed_setting(doc: str) -> Any:
    """Declare a block's `seed`, which it then reads with `seed_of`."""
    return setting(Unchosen(0), f"{doc} Blocks given none are independent.", limit=SEED)


def seed_of(block: Any) -> int:
    return int(block._node.seed if isinstance(block.seed, Unchosen) else block.seed)


def seeds_of(blocks: Mapping[str, Block]) -> dict[str, int]:
    """Among the sources, and among the rest, the first with no seed gets 0 if that is free."""
    seeds = dict.fromkeys(blocks, 0)
    for sources in (True, False):
        given = {
            name: getattr(block, "seed", None)
            for name, block in blocks.items()
            if sources != bool(block.inputs) and _has_our_seed(block)
        }
        taken = {seed for seed in given.values() if type(seed) is int}
        free = (seed for number in count() if (seed := number * _STRIDE % 2**32) not in taken)
        seeds |= {name: next(free) for name, seed in given.items() if isinstance(seed, Unchosen)}
    return seeds


def _has_our_seed(block: Block) -> bool:
    """The `seed` of a user's own block feeds another generator, and takes no number from ours."""
    return any(isinstance(vars(each).get("seed"), Unchosen) for each in type(block).__mro__)
