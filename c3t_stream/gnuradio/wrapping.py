"""The public way to the adapter, which imports where there is no GNU Radio."""

import sys
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import Block, Composite, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.stream import Stream


def gnuradio_block(block: Block, stream: Stream | None = None) -> Any:
    """`block` as a GNU Radio block, whose inputs carry `stream`: by default, single floats.

    An item of several values is a vector. Tags pass, each live setting NAME has a method
    `set_NAME(value)`, and `figures()` gives the block's figures.
    """
    if not isinstance(block, Block):
        raise C3TError(f"gnuradio_block takes a block, such as Gain(2), not {block!r:.60}")
    check_adaptable(type(block))
    try:
        from c3t_stream.gnuradio.adapter import Adapter
    except ImportError as error:
        raise C3TError(
            f"{sys.executable} cannot import GNU Radio ({error}); `c3t gnuradio install` says how "
            f"to mend that"
        ) from error
    return Adapter(block, stream or Stream())


def check_adaptable(kind: type[Block]) -> None:
    if issubclass(kind, Source | Listener | Composite):
        raise C3TError(
            f"{kind.__name__} cannot run inside GNU Radio: only a block that works on its inputs "
            f"alone can, and not a source, a composite, or a block that waits for a peer"
        )
