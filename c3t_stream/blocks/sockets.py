"""What the blocks on sockets to the outside share."""

from itertools import groupby

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.sample_formats import Converter, format_of
from c3t_stream.wire.reading import Arrival

TIMEOUT = Limit("a time-out on a socket", 0.01, 86_400, "s")
DATAGRAM_ITEMS = Limit("the number of items in a datagram", 1, 32_753)

SIZED_DOC = "GNU Radio's 16-byte header, with the sequence number and the size."
LONG_WAIT = 3.0  # Seconds after which a block says that it waits for its peer.


def converter_for(stream: Stream, format: str | None, scale: float | None) -> Converter:
    """The converter that sends `stream`, which must be complex just if the format is."""
    converter = Converter(format or format_of(stream.dtype), scale)
    if converter.dtype != stream.dtype:
        raise C3TError(
            f"the format {converter.name} carries {converter.dtype}, but it gets {stream}; "
            "ToIQ and FromIQ turn real values into complex ones and back"
        )
    return converter


def pass_on(block: Block, arrival: Arrival, since: int | None = None) -> None:
    """Emit what has arrived: first its gap, then its items, each with its tags."""
    block.lose(arrival.lost)
    start = 0
    in_order = sorted(arrival.tags, key=lambda tag: tag.index)
    for index, tags in groupby(in_order, key=lambda tag: tag.index):
        block.emit(arrival.items[start:index], since)
        start = index
        for tag in tags:
            block.add_tag(tag.key, tag.value, source=tag.source)
    block.emit(arrival.items[start:], since)
