"""A row of blocks inside the caller's own loop."""

import sys
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import Failure, cause_of
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting_named
from c3t_stream.runtime.graph.stream import Items, Stream, as_items
from c3t_stream.runtime.scheduler.kernel_chain import CompiledGraph, Link
from c3t_stream.runtime.scheduler.node import Inlet, items_a_message
from c3t_stream.runtime.standalone import Standalone

_SCALARS = frozenset({float, int, np.float32, np.float64})


class Chain:
    """`step` takes samples through the blocks, which keep their state from one call to the next.

    The output is that of a flowgraph of the same blocks. `stream` is the type of the input, which
    is otherwise taken from the first call, and has no rate.

    >>> code = Code.paper(n=8)
    >>> link = Chain(C3TEncoder(code), AWGNChannel(30), MMSEDecoder(code, 30))
    >>> round(float(link.step(0.25)), 2)
    0.25
    """

    def __init__(self, *blocks: Block, stream: Stream | None = None) -> None:
        if not blocks or not all(isinstance(block, Block) for block in blocks):
            raise C3TError("a chain takes one block or more")
        if len(set(map(id, blocks))) < len(blocks):
            raise C3TError("a block can stand in a chain only once")
        for block in blocks:
            if isinstance(block, Listener):
                name = block.name or type(block).__name__
                raise C3TError(f"{name} has a peer to wait for, and needs a Flowgraph")
        self._blocks, self._closed = blocks, False
        self._why_closed = ""
        self._bench: Standalone | None = None
        # For a plain number: the links at the two ends of the compiled path.
        self._shortcut: tuple[Standalone, Link, Link] | None = None
        if stream:
            self._start(stream)

    def step(self, sample: ArrayLike) -> Any:
        """The output for one item, or for an array of items.

        One item gives one item, unless a block changes their number: then it gives an array.
        """
        try:
            if not (self._shortcut and type(sample) in _SCALARS):
                return self._step(np.asarray(sample))
            bench, entrance, last = self._shortcut
            out = entrance.graph.pass_one(entrance, bench.nodes[0].position, sample, last)
            if out is None:
                out = bench.take()
                return out[0] if len(out) == 1 else out
            return out
        except Failure as failure:
            self._close(failure)

    def set(self, block: Block, **settings: Any) -> None:
        """Change live settings of one of the blocks, from the next step on."""
        if not any(block is each for each in self._blocks):
            raise C3TError("that block is not in the chain")
        self._require_open()
        nodes = [node for node in self._bench.nodes if node.block is block] if self._bench else []
        for name, value in settings.items():
            try:
                if nodes:
                    nodes[0].change(name, value)
                else:
                    setattr(block, name, setting_named(type(block), name).check(value))
            except Failure as failure:
                self._close(failure)
            except Exception as error:
                raise C3TError(cause_of(error)) from error

    def close(self) -> Items:
        """End the stream and close the blocks. Return the items that they still held."""
        try:
            if self._bench and not self._closed:
                self._bench.end()
        except Failure as failure:
            self._close(failure)
        self._close(None)
        return self._bench.take() if self._bench else np.empty(0, np.float32)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if error:
            self._close(None)
        else:
            self.close()

    def _require_open(self) -> None:
        if self._closed:
            raise C3TError(f"the chain is closed{self._why_closed}")

    def _close(self, failure: Failure | None) -> None:
        self._shortcut, was_closed, self._closed = None, self._closed, True
        if self._bench and not was_closed:
            self._bench.__exit__(None, failure, None)

    def _give_up(self, name: str) -> None:
        if not self._closed:
            self._why_closed = f", for {name} was started elsewhere; give each chain its own blocks"
            self.close()

    def _step(self, values: Items) -> Any:
        self._require_open()
        bench = self._bench or self._start_for(values)
        first = bench.nodes[0]
        stream = first.inputs[0]
        single = values.shape == stream.item_shape
        items = values[None] if single else values
        items = items[:, 0] if items.shape[1:] == (1,) else items
        fits = items.ndim and items.shape[1:] == stream.item_shape
        if not fits or not _can_hold(stream.dtype, items):
            raise C3TError(f"the chain takes {stream}, not {values.dtype} of shape {values.shape}")
        for start in range(0, len(items), self._most):
            piece = items[start : start + self._most].astype(stream.dtype)
            self._entrance[0].accept(first.position, piece, ())
        out = bench.take()
        return out[0] if single and self._one_for_one and len(out) == 1 else out

    def _start_for(self, values: Items) -> Standalone:
        """A flat array is many samples, unless the first block can take it only as one item."""
        items = as_items(np.atleast_1d(values)[:1].tolist())
        try:
            return self._start(Stream(items.dtype, *items.shape[1:]))
        except C3TError as error:
            if values.ndim != 1 or len(values) < 2:
                raise
            try:
                return self._start(Stream(items.dtype, len(values)))
            except C3TError:
                raise error from error.__cause__

    def _start(self, stream: Stream) -> Standalone:
        self._bench = bench = Standalone(self._blocks, (stream,)).__enter__()
        for node in bench.nodes:
            node.on_takeover = self._give_up
        self._most = items_a_message(stream)
        self._one_for_one = bool(bench.output and bench.output.per_sample == stream.per_sample)
        self._entrance: list[Inlet] = [bench.nodes[0]]
        if sys.platform == "linux" and any(node.kernel_at for node in bench.nodes):
            graph = CompiledGraph()
            for node in bench.nodes:
                graph.add_node(node)
            graph.add_edges(self._entrance, stream)
            scalars = stream.width == 1 and stream.dtype.kind in "fc"
            if scalars and self._one_for_one and isinstance(self._entrance[0], Link):
                self._shortcut = bench, self._entrance[0], graph.link_at(bench.nodes[-1].last_link)
        return bench


def _can_hold(dtype: np.dtype[Any], items: Items) -> bool:
    if dtype.kind in "iu" and items.dtype.kind in "iu":
        return np.array_equal(items.astype(dtype), items)
    return np.can_cast(items.dtype, dtype, "same_kind")
