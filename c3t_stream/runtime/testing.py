"""Running one block with no scheduler and no sockets, to test it or to time it."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import Block, Source
from c3t_stream.runtime.graph.stream import Items, Stream, as_items
from c3t_stream.runtime.scheduler.node import items_a_message
from c3t_stream.runtime.standalone import Standalone


def feed(
    block: Block,
    *inputs: ArrayLike,
    stream: Stream | None = None,
    sizes: Iterable[int] | None = None,
) -> Items:
    """Give `block` an array for each input, in messages of these `sizes`, and return its output.

    `stream` is the inputs' type, by default that of each array. A source is read to its end.
    """
    arrays = [np.asarray(each, stream.dtype) if stream else as_items(each) for each in inputs]
    streams = tuple(stream or Stream(each.dtype, *each.shape[1:]) for each in arrays)
    if len({len(each) for each in arrays}) > 1:
        raise C3TError(f"the inputs of {block.name or type(block).__name__} differ in length")
    with Standalone([block], streams) as bench:
        most = items_a_message(streams[0] if streams else block.output_stream)
        _drive(bench, arrays, (min(size, most) for size in sizes or repeat(most)))
    return bench.take()


def check_block(block: Block, *inputs: ArrayLike, stream: Stream | None = None) -> Items:
    """Assert that `block` gives one output whole, item by item and in random pieces. Return it."""
    whole = feed(block, *inputs, stream=stream)
    random = np.random.default_rng(0)
    rounding = 1e-5 * float(np.abs(whole[np.isfinite(whole)]).max(initial=0))
    for how, sizes in (
        ("item by item", repeat(1)),
        ("in random pieces", (int(2 ** random.uniform(0, 8)) for _ in repeat(None))),
    ):
        pieces = feed(block, *inputs, stream=stream, sizes=sizes)
        np.testing.assert_allclose(pieces, whole, 0, rounding, err_msg=f"it differs {how}")
    return whole


def _drive(bench: Standalone, arrays: list[Items], sizes: Iterable[int]) -> None:
    node = bench.nodes[0]
    for size in sizes:
        if isinstance(node.block, Source):
            if not bench.draw(size):
                break
        elif node.position < len(arrays[0]) and not node.ended:
            bench.give(*(each[node.position :][:size].copy() for each in arrays))
        else:
            break
    bench.end()
