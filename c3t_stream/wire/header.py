"""GNU Radio's tagged stream format: a header, the tags, and then the items, in one frame."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numba.extending import register_jitable

from c3t_stream.errors import C3TError
from c3t_stream.jit.intrinsics import pointer
from c3t_stream.wire import pmt

# `index` is that of the first item, and `tags` their number.
_FIELDS = {"magic": "H", "version": "B", "index": "Q", "tags": "Q"}
HEADER = struct.Struct("<" + "".join(_FIELDS.values()))
HEADER_BYTES = HEADER.size
_RECORD = np.dtype([(name, f"<{code}") for name, code in _FIELDS.items()])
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


@register_jitable
def write_plain_header(address: int, index: int) -> None:
    """`pack` with no tags, for compiled code."""
    header = carray(pointer(address), 1, _RECORD)[0]
    header.magic, header.version, header.index, header.tags = MAGIC, VERSION, index, 0


@register_jitable
def plain_index(address: int) -> int:
    """For compiled code: the index in a sound header with no tags, and else a negative number."""
    header = carray(pointer(address), 1, _RECORD)[0]
    plain = header.magic == MAGIC and header.version == VERSION and not header.tags
    return np.int64(header.index) if plain else -1  # type: ignore[return-value]


def _pack_tag(tag: Tag) -> bytes:
    return struct.pack("<Q", tag.index) + b"".join(map(pmt.encode, tag[1:]))


def _read_tag(reader: pmt.Reader) -> Tag:
    (index,) = reader.fields("<Q")
    key, value, source = reader.value(), reader.value(), reader.value()
    if not isinstance(key, str):
        raise C3TError("the key of a tag is not a symbol")
    return Tag(index, key, value, source)
