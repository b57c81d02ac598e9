"""A row of blocks from a source to its end, in the caller's thread and on any system."""

from threading import Event

from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import MAX_WAIT, Block, Source
from c3t_stream.runtime.standalone import Standalone


def run_offline(*blocks: Block, stop: Event | None = None) -> list[int]:
    """Run a source, the blocks after it and a sink, unpaced and with no meter. It needs no Linux.

    Setting `stop` ends the stream early. Returns how many items each block passed on or, for the
    sink, took.
    """
    if not blocks or not isinstance(source := blocks[0], Source):
        raise C3TError("the first block must be a source; Chain and feed take arrays")
    stop = stop or Event()
    with Standalone(blocks, ()) as bench:
        if bench.output:
            raise C3TError("the last block must be a sink")
        first = bench.nodes[0]
        while not stop.is_set() and not bench.nodes[-1].ended:
            if first.call(source.ready, MAX_WAIT) and not bench.draw(first.most):
                break
        bench.end()
    return [node.sent if node.output else node.position for node in bench.nodes]
