"""Joining several inputs by index, so that a block sees the same samples on each."""

from collections.abc import Sequence
from time import monotonic_ns

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler.node import Bundle, Node, items_a_message
from c3t_stream.runtime.scheduler.queue import Queue
from c3t_stream.wire.header import Tag, pack

LEAD = Limit("the lead of one input of a block over another", 0, 2**29, "bytes")

# From so many bytes on, the worker holds back whatever feeds the input that is ahead.
_FAR_AHEAD = 2**18


class Input(Queue):
    """One of a node's several inputs, with the items that wait there for the others."""

    def __init__(self, node: Node, stream: Stream, siblings: list["Input"]) -> None:
        super().__init__(stream)
        self.node, self.siblings = node, siblings
        self._origins = node.step.origins[len(siblings)]
        self._most = min(map(items_a_message, node.inputs))

    @property
    def congested(self) -> bool:
        if self.waiting * self.item_bytes <= _FAR_AHEAD or self.node.ended:
            return False
        # To hold back a source that feeds a lagging input too would keep that from catching up.
        return not any(self._origins & each._origins for each in self.siblings if not each.waiting)

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        if self.node.ended:
            return
        if self is self.siblings[0]:
            self.node.trace.note_arrival(index, len(items), monotonic_ns())
        gap = index - self.index_in if self.node.step.cycle else 0
        if (self.waiting + gap + len(items)) * self.item_bytes > LEAD.high:
            error = C3TError(f"one input is more than {LEAD.high:,} bytes ahead of another")
            raise Failure(self.node.name, error)
        if gap:
            self.put(self.index_in, self.node.stand_ins(self.stream, gap), ())
        self.put(index, items, tags)
        self.join()

    def accept_end(self, index: int) -> None:
        self.close(index)
        self.join()

    def join(self) -> None:
        inputs = self.siblings
        while all(each.waiting for each in inputs) and not self.node.ended:
            heads = [each.head() for each in inputs]
            start = max(index for index, _, _ in heads)
            if any(index < start for index, _, _ in heads):
                # What another input has lost has no partner.
                for each, (index, count, _) in zip(inputs, heads, strict=True):
                    if index < start:
                        each.take(min(count, start - index))
                continue
            count = min(self._most, *(count for _, count, _ in heads))
            # A tag that has come both ways round a fork is still one tag.
            tags = list({pack(0, [tag]): tag for _, _, tags in heads for tag in tags}.values())
            self.node.accept(start, Bundle(*(each.take(count) for each in inputs)), tags)
        ends = [each.end for each in inputs if each.end is not None and not each.waiting]
        if ends:
            self.node.accept_end(min(ends))


def inputs_of(node: Node) -> list[Input]:
    inputs: list[Input] = []
    for stream in node.inputs:
        inputs.append(Input(node, stream, inputs))
    return inputs
