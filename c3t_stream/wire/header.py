"""GNU Radio's tagged stream format: a header, the tags, and then the items, in one frame."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from c3t_stream.errors import C3TError
from c3t_stream.wire import pmt

# The magic number, the version, the index of the first item, and the number of tags.
HEADER = struct.Struct("<HBQQ")
MAGIC = 0x5FF0
VERSION = 1
PREFIX = struct.pack("<HB", MAGIC, VERSION)


class Tag(NamedTuple):
    """A value attached to the item at `index` of a stream. `source` says who attached it."""

    index: int  # type: ignore[assignment]  # It hides tuple.index, which a tag has no use for.
    key: str
    value: Any
    source: Any = False


def pack(index: int, tags: Sequence[Tag] = ()) -> bytes:
    """What goes before the items of a message whose first item is at `index`."""
    packed = HEADER.pack(MAGIC, VERSION, index, len(tags))
    if not tags:
        return packed
    return packed + b"".join(map(_pack_tag, tags))


def unpack(message: bytes | memoryview) -> tuple[int, Sequence[Tag], int]:
    """The index of a message's first item, its tags, and the offset at which its items begin."""
    try:
        magic, version, index, count = HEADER.unpack_from(message)
    except struct.error:
        raise C3TError(f"a message of {len(message)} bytes is too short for a header") from None
    if magic != MAGIC:
        raise C3TError("a message does not begin with a tag header")
    if version != VERSION:
        raise C3TError(f"a tag header has version {version}, and only {VERSION} is known")
    if not count:
        return index, (), HEADER.size
    reader = pmt.Reader(message, HEADER.size)
    tags = [_read_tag(reader) for _ in range(count)]
    return index, tags, reader.offset


def _pack_tag(tag: Tag) -> bytes:
    return struct.pack("<Q", tag.index) + b"".join(map(pmt.encode, tag[1:]))


def _read_tag(reader: pmt.Reader) -> Tag:
    (index,) = reader.fields("<Q")
    key, value, source = reader.value(), reader.value(), reader.value()
    if not isinstance(key, str):
        raise C3TError("the key of a tag is not a symbol")
    return Tag(index, key, value, source)
