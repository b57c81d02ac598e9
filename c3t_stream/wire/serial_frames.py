"""Items on a serial line, in frames that a reader finds again after a lost or added byte.

A frame is the version, the index of its first item, the items and a CRC, escaped as SLIP does it
and between two END bytes. A frame with no items ends the stream.
"""

import struct
from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.header import Tag
from c3t_stream.wire.reading import Arrival, Reader
from c3t_stream.wire.writing import Writer

PAYLOAD = Limit("the size of the items in a serial frame", 0, 4096, "bytes")

VERSION = 1
_HEADER = struct.Struct("<BH")
_CRC = struct.Struct("<H")
_INDICES = 2**16
_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
OVERHEAD = _HEADER.size + _CRC.size + 2 * len(_END)
_LONGEST = 2 * (int(PAYLOAD.high) + OVERHEAD)
_ADVICE = "check the baud rate, and that the peer frames its items"


def frame(index: int, payload: bytes = b"") -> bytes:
    body = _HEADER.pack(VERSION, index % _INDICES) + payload
    body += _crc(body)
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


def _crc(body: bytes) -> bytes:
    return _CRC.pack(crc_hqx(body, 0xFFFF))


class FrameWriter(Writer):
    """Gives each item a frame of its own, so that a damaged byte costs one item."""

    def __init__(self, converter: Converter, width: int) -> None:
        super().__init__(converter)
        self._size = converter.size * width
        PAYLOAD.check(self._size)

    def write(self, index: int, items: NDArray[Any], tags: Sequence[Tag]) -> Sequence[bytes]:
        data, size = self.converter.encode(items), self._size
        frames = (frame(index + k, data[k * size : (k + 1) * size]) for k in range(len(items)))
        return (b"".join(frames),)

    def end(self, index: int) -> Sequence[bytes]:
        return (frame(index) * 2,)  # One of them may be damaged.


class FrameReader(Reader):
    """Reads frames whose indices count from 0. It drops a damaged one, which leaves a gap."""

    reveals_gaps = True
    _joins = False

    def __init__(self, converter: Converter, width: int, warn: Warn) -> None:
        super().__init__(converter, width, warn)
        self._unframed = b""
        self._index = 0
        self._after_stray: int | None = None
        self._has_read = False

    def read_all(self, endpoint: Endpoint) -> Iterator[Arrival]:
        if data := endpoint.receive():
            yield from self.read_bytes(data)

    def read_bytes(self, data: bytes) -> Iterator[Arrival]:
        """The items of the frames that `data` completes, in a piece for each gap."""
        *frames, self._unframed = (self._unframed + data).split(_END)
        if len(self._unframed) > _LONGEST:
            self._unframed = b""
            self._damaged()
        runs: list[list[Arrival]] = []
        for escaped in filter(None, frames):
            if not self.ended and (arrival := self._unpack(escaped)):
                if arrival.lost or not runs:
                    runs.append([])
                runs[-1].append(arrival)
        for run in runs:
            yield Arrival(np.concatenate([each.items for each in run]), run[0].lost)

    def realign(self) -> Arrival:
        self._unframed = b""
        return self._nothing

    def figures(self) -> dict[str, int]:
        return {"damaged": 0} | super().figures()

    def _unpack(self, escaped: bytes) -> Arrival | None:
        whole = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
        body = whole[: -_CRC.size]
        if len(body) < _HEADER.size or whole[-_CRC.size :] != _crc(body):
            self._damaged()
            return None
        version, index = _HEADER.unpack_from(body)
        if version != VERSION or (len(body) - _HEADER.size) % self._size:
            if self._has_read:  # One damaged frame in 65,536 passes the CRC.
                self._damaged()
                return None
            raise self._misfit(version, len(body) - _HEADER.size)
        items = self._items(body, _HEADER.size)
        lost = self._gap_before(index, len(items))
        if lost is None:
            return None
        self._index, self._has_read = (index + len(items)) % _INDICES, True
        self.ended = self._joins and not len(items)
        return Arrival(items, lost)

    def _gap_before(self, index: int, count: int) -> int | None:
        """How many items are missing before this frame, or None if it has no place."""
        gap = (index - self._index) % _INDICES
        after_stray, self._after_stray = self._after_stray, None
        if not self._has_read:
            if not self._joins:
                return gap if gap <= self.longest_gap else None  # Left from an earlier run.
            return (gap if gap <= self.counts["damaged"] else 0) if count else None
        if gap and not index and self._joins:
            self._restarted()
            return 0
        if gap <= min(self.longest_gap, _INDICES // 2):
            return gap
        if index == after_stray:  # One wild index may be a repeat. Two in a row are a new count.
            self._restarted()
            return 0
        self.counts["stray_frames"] += 1
        self._after_stray = (index + count) % _INDICES
        return None

    def _damaged(self) -> None:
        self.counts["damaged"] += 1
        # A reader that joins a running stream begins in the middle of a frame.
        if self._has_read:
            self._warn("bytes were lost, added or changed on the line; it drops those frames")
        elif self.counts["damaged"] > 2:
            self._warn(f"bytes have come that are no frames: {_ADVICE}")

    def _misfit(self, version: int, size: int) -> C3TError:
        if version != VERSION:
            return C3TError(f"a serial frame has version {version}, and only {VERSION} is known")
        return self._partial(size, self._size, "the format and the width")


class JoiningFrameReader(FrameReader):
    """For a source, whose peer may have been sending for a while, and may end its stream."""

    _joins = True
