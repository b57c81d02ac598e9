"""Running one block with no scheduler and no sockets, to test it or to time it."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import Block, Composite, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Step, settle
from c3t_stream.runtime.graph.stream import Items, Stream, as_items
from c3t_stream.runtime.graph.wiring import Placed
from c3t_stream.runtime.scheduler.node import Bundle, Node, items_a_message
from c3t_stream.runtime.scheduler.trace import Trace
from c3t_stream.runtime.supervision.run import log
from c3t_stream.runtime.supervision.workers import Drafts
from c3t_stream.runtime.waiting import ready_among
from c3t_stream.wire.header import Tag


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
    name = block.name or type(block).__name__
    if len(arrays) != len(block.inputs):
        raise C3TError(f"{name} has {len(block.inputs)} inputs, not {len(arrays)}")
    if isinstance(block, Composite) or (isinstance(block, Listener) and not arrays):
        raise C3TError(f"{name} has other blocks or a peer to wait for, and needs a Flowgraph")
    if len({len(each) for each in arrays}) > 1:
        raise C3TError(f"the inputs of {name} differ in length")
    step = Step(name, block, "", (), streams, settle(Placed(name, block, ""), streams, ()))
    with ExitStack() as cleanup:
        bench = _Bench(Drafts(list(block.reads), list(block.writes)))
        cleanup.callback(bench.drafts.discard)
        node = Node(step, bench, Trace())
        node.outlets = [bench] if step.output else []
        most = items_a_message(streams[0] if streams else block.output_stream)
        try:
            _drive(node, arrays, (min(size, most) for size in sizes or repeat(most)))
        except Failure as failure:
            raise C3TError(str(failure)) from failure.__cause__
        bench.drafts.keep()
    output = step.output or Stream()
    return np.concatenate([np.empty((0, *output.item_shape), output.dtype), *bench.pieces])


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


class _Bench:
    """Stands in for a block's worker, and for the edge after it."""

    def __init__(self, drafts: Drafts) -> None:
        self.drafts = drafts
        self.pieces: list[Items] = []

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        self.pieces.append(items.copy())

    def accept_end(self, index: int) -> None:
        pass

    def warn(self, message: str) -> None:
        log.warning("%s", message)

    def wait_for(self, readable: Sequence[Any], seconds: float, writable: Sequence[Any]) -> bool:
        return bool(ready_among(readable, writable, seconds))

    def draft(self, path: Path) -> Path:
        return self.drafts.paths[Path(path)]


def _drive(node: Node, arrays: list[Items], sizes: Iterable[int]) -> None:
    block = node.block
    try:
        node.call(block.start)
        for size in sizes:
            if isinstance(block, Source):
                node.position = node.sent
                count = size if block.samples is None else min(size, block.samples - node.sent)
                items = node.call(block.work, count) if count else None
                if items is None or not len(items):
                    break
                node.call(node.emit, items)
            elif node.position < len(arrays[0]):
                pieces = [each[node.position :][:size].copy() for each in arrays]
                node.accept(node.position, Bundle(*pieces) if pieces[1:] else pieces[0], ())
            else:
                break
        node.end()
    finally:
        node.call(block.close)
