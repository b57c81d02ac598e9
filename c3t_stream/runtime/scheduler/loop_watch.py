"""Noticing a loop that has no item left to go round, and would otherwise wait for ever."""

from collections.abc import Iterable, Mapping, Sequence
from time import monotonic

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.loops import Cycle
from c3t_stream.runtime.scheduler.alignment import Input
from c3t_stream.runtime.scheduler.node import Node
from c3t_stream.runtime.scheduler.queue import Queue

WARN_AFTER = 5.0  # seconds

_CAUSE = (
    "its blocks hold back or drop as many items as its Delay has sent; make the Delay longer, "
    "and have a block that drops items call `lose`"
)


class LoopWatch:
    """One worker's view of one cycle. It is certain only if it sees every item of the cycle."""

    def __init__(
        self, cycle: Cycle, nodes: Iterable[Node], inputs: Mapping[str, Sequence[Input]]
    ) -> None:
        members = [node for node in nodes if node.name in cycle.members]
        self._certain = len(members) == len(cycle.members) and not any(
            isinstance(node.block, Listener) for node in members
        )
        self._returns = [
            each for node in members for each in node.outlets if isinstance(each, Queue)
        ]
        # For each block that joins: its inputs from within the cycle, and those from outside.
        self._joins: dict[Node, tuple[list[Input], list[Input]]] = {}
        for node in (each for each in members if len(each.inputs) > 1):
            within, outside = self._joins[node] = [], []
            for source, queue in zip(node.step.fed_by, inputs[node.name], strict=True):
                (within if source in cycle.members else outside).append(queue)
        self._progress, self._since = 0, monotonic()

    def check(self) -> None:
        """Between two messages."""
        progress, starved = sum(node.position for node in self._joins), self._starved()
        if starved and self._certain:
            raise Failure(starved.name, C3TError(f"its loop has stopped, since {_CAUSE}"))
        if not starved or progress != self._progress:
            self._progress, self._since = progress, monotonic()
        elif monotonic() > self._since + WARN_AFTER:
            starved.block.warn(
                f"nothing has come round its loop for {WARN_AFTER:g} s; perhaps {_CAUSE}"
            )

    def _starved(self) -> Node | None:
        """A block with items from outside, if every join waits for the cycle itself."""
        if any(queue.waiting or queue.closed for queue in self._returns):
            return None
        for node, (within, _) in self._joins.items():
            if node.ended or all(queue.waiting for queue in within):
                return None
        fed = (n for n, (_, outside) in self._joins.items() if any(q.waiting for q in outside))
        return next(fed, None)
