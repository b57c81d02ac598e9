"""Joining several inputs by index, so that a block sees the same samples on each."""

from collections import deque
from collections.abc import Sequence
from time import monotonic_ns

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.measure.trace_rows import ARRIVAL
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.node import Bundle, Node
from c3t_stream.wire.header import Tag, pack

LEAD = Limit("the lead of one input of a block over another", 0, 2**29, "bytes")

# From here on the worker holds back whatever feeds the input that is ahead.
_FAR_AHEAD = 2**18
_BYTES_A_MESSAGE = 256


class Input:
    """One of a node's several inputs, with the messages that wait there for the others."""

    def __init__(self, node: Node, siblings: list["Input"], independent: bool) -> None:
        self.node, self.siblings = node, siblings
        # To hold back a source that feeds another input too would keep that from catching up.
        self._independent = independent
        self._messages: deque[tuple[int, Items, Sequence[Tag]]] = deque()
        self._waiting = 0
        self._end: int | None = None

    @property
    def congested(self) -> bool:
        return self._independent and self._waiting > _FAR_AHEAD and not self.node.ended

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None:
        if self.node.ended:
            return
        if self is self.siblings[0]:
            self.node.trace.arrivals += ARRIVAL.pack(index, len(items), monotonic_ns())
        self._messages.append((index, items, tags))
        self._waiting += items.nbytes + _BYTES_A_MESSAGE
        if self._waiting > LEAD.high:
            error = C3TError(f"one input is more than {LEAD.high:,} bytes ahead of another")
            raise Failure(self.node.step.name, error)
        self._join()

    def accept_end(self, index: int) -> None:
        self._end = index
        self._join()

    def _join(self) -> None:
        inputs = self.siblings
        while all(each._messages for each in inputs):
            heads = [each._messages[0] for each in inputs]
            start = max(index for index, _, _ in heads)
            if any(index < start for index, _, _ in heads):
                # What another input has lost has no partner.
                for each, (index, _, _) in zip(inputs, heads, strict=True):
                    if index < start:
                        each._take(start - index)
                continue
            count = min(len(items) for _, items, _ in heads)
            # A tag that has come both ways round a fork is still one tag.
            tags = list({pack(0, [tag]): tag for _, _, tags in heads for tag in tags}.values())
            self.node.accept(start, Bundle(*(each._take(count) for each in inputs)), tags)
        ends = [each._end for each in inputs if each._end is not None and not each._messages]
        if ends:
            self.node.accept_end(min(ends))

    def _take(self, count: int) -> Items:
        index, items, _ = self._messages.popleft()
        if count < len(items):
            self._messages.appendleft((index + count, items[count:], ()))
        self._waiting -= items[:count].nbytes + _BYTES_A_MESSAGE * (count >= len(items))
        return items[:count]


def inputs_of(node: Node) -> list[Input]:
    inputs: list[Input] = []
    for origin in node.step.origins:
        shared_with = sum(bool(origin & other) for other in node.step.origins)
        inputs.append(Input(node, inputs, independent=shared_with == 1))
    return inputs
