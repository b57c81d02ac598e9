"""Blocks at work in the caller's own thread, with no worker and no sockets."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import Block, Composite, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Step
from c3t_stream.runtime.graph.seeds import seeds_of
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.graph.stream_types import settle
from c3t_stream.runtime.graph.wiring import Placed
from c3t_stream.runtime.scheduler.edges import Call
from c3t_stream.runtime.scheduler.node import Bundle, Inlet, Node
from c3t_stream.runtime.scheduler.trace import Trace
from c3t_stream.runtime.supervision.workers import Drafts
from c3t_stream.runtime.waiting import ready_among
from c3t_stream.wire.header import Tag

_log = logging.getLogger("c3t_stream")


class Standalone:
    """Starts a row of blocks, and stands in for their worker. What the last sends is in `sent`.

    A block's failure is raised as a `Failure`, which `with` turns into a C3TError. Leaving the
    `with` closes the blocks, and keeps the files that they wrote if the stream was ended.
    """

    def __init__(self, blocks: Sequence[Block], streams: tuple[Stream, ...]) -> None:
        steps = _steps(blocks, streams)
        self.sent: list[tuple[int, Items, Sequence[Tag]]] = []  # Each with its first index.
        self.output = steps[-1].output
        self._drafts = Drafts(
            [path for block in blocks for path in block.reads],
            [path for block in blocks for path in block.writes],
        )
        self.nodes = [Node(step, self, Trace(kept=False)) for step in steps]
        edges: list[Inlet] = [*map(Call, self.nodes[1:]), self]
        for node, onward in zip(self.nodes, edges, strict=True):
            node.outlets = [onward] if node.output else []
        self._started, self._warned = ExitStack(), set[str]()

    def __enter__(self) -> Self:
        try:
            for node in self.nodes:
                self._started.callback(node.call, node.block.close)
                node.start()
        except Failure as failure:
            self.__exit__(None, failure, None)
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        try:
            self._started.close()
            if not error and self.nodes[0].ended:
                self._drafts.keep()
        except Failure as failure:
            error = error or failure
        finally:
            self._drafts.discard()
        if isinstance(error, Failure):
            raise C3TError(str(error)) from error.__cause__

    def give(self, *arrays: Items, tags: Sequence[Tag] = ()) -> None:
        """The next message: as many items for each input of the first block, to be its own."""
        first = self.nodes[0]
        first.accept(first.position, Bundle(*arrays) if arrays[1:] else arrays[0], tags)

    def draw(self, most: int) -> bool:
        """The next message of a first block that is a source. Say whether it had one."""
        first, source = self.nodes[0], self.nodes[0].block
        assert isinstance(source, Source)
        first.position = first.sent
        count = most if source.samples is None else min(most, source.samples - first.sent)
        items = first.call(source.work, count) if count > 0 else None
        return items is not None and bool(first.call(first.emit, items))

    def end(self) -> None:
        self.nodes[0].end()

    def take(self) -> Items:
        """All the items that were sent since the last call."""
        output, pieces = self.output or Stream(), [items for _, items, _ in self.sent]
        self.sent.clear()
        return np.concatenate([np.empty((0, *output.item_shape), output.dtype), *pieces])

    # As the edge after the last block.

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        self.sent.append((index, items.copy(), tags))

    def accept_end(self, index: int) -> None:
        pass

    # As the worker.

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)

    def wait_for(self, readable: Sequence[Any], seconds: float, writable: Sequence[Any]) -> bool:
        return bool(ready_among(readable, writable, seconds))

    def draft(self, path: Path) -> Path:
        return self._drafts.paths[Path(path)]


def _steps(blocks: Sequence[Block], streams: tuple[Stream, ...]) -> list[Step]:
    steps, seeds = [], seeds_of({str(place): block for place, block in enumerate(blocks)})
    for block, seed in zip(blocks, seeds.values(), strict=True):
        name = block.name or type(block).__name__
        if len(streams) != len(block.inputs):
            raise C3TError(f"{name} has {len(block.inputs)} inputs, not {len(streams)}")
        if isinstance(block, Composite) or (isinstance(block, Listener) and not streams):
            raise C3TError(f"{name} has other blocks or a peer to wait for, and needs a Flowgraph")
        output = settle(Placed(name, block, ""), streams, ())
        steps.append(Step(name, block, "", (), streams, output, seed=seed))
        streams = (output,) if output else ()
    return steps
