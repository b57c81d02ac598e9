"""Values that lie one after the other: bare files, and the bodies of WAV, .npy and SigMF."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from c3t_stream.files.base import Contents, Items, Reader, Writer
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.sample_formats import Converter


class Packing(NamedTuple):
    """`size` bytes hold that many `values`. `decode` turns many such into an array of its own."""

    size: int
    decode: Callable[[bytes], Items]
    values: int = 1


def full_scale(name: str) -> Packing:
    """Values of another program's choice, whose whole numbers span -1 to 1 by their type."""
    converter = Converter.spanning(name)
    return Packing(converter.size, converter.decode)


def narrowed(values: Any) -> Items:
    """A float32 or complex64 copy, in which what is too large has become infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(values, np.complex64 if np.iscomplexobj(values) else np.float32)


class PackedReader(Reader):
    """Reads `size` bytes from where the stream stands, or else all that there are."""

    def __init__(
        self,
        stream: InputStream,
        contents: Contents,
        packing: Packing,
        size: int | None = None,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(stream, contents, names)
        self._decode = packing.decode
        self._row_size = packing.size * contents.width // packing.values
        self._size = size
        self._taken = 0
        self._part_row = b""
        if stream.size is not None:
            there = max(0, stream.size - stream.file.tell())
            length = (there if size is None else min(size, there)) // self._row_size
            self.contents = replace(contents, length=length)

    def fetch(self, count: int) -> Items | None:
        wanted = count * self._row_size - len(self._part_row)
        if self._size is not None:
            wanted = min(wanted, self._size - self._taken)
        if not wanted or not (fresh := self.stream.some(wanted)):
            self._check_end()
            return None
        self._taken += len(fresh)
        data = self._part_row + fresh
        whole = len(data) - len(data) % self._row_size
        self._part_row = data[whole:]
        return self._decode(data[:whole]).reshape(-1, self._stored_width)

    @property
    def waiting(self) -> int:
        return super().waiting + (len(self._part_row) + self.stream.unread()) // self._row_size

    def _check_end(self) -> None:
        found, promised = self._taken // self._row_size, (self._size or 0) // self._row_size
        if found < promised:
            self.warn_cut_short(found, promised)
        elif self._part_row:
            self.warn(
                f"is cut short, or of another format or width: its last {len(self._part_row)} "
                f"bytes are left out, since an item has {self._row_size}"
            )


def read_raw(stream: InputStream, converter: Converter, width: int = 1) -> Reader:
    contents = Contents(converter.dtype, width)
    return PackedReader(stream, contents, Packing(converter.size, converter.decode))


class RawWriter(Writer):
    def __init__(self, stream: OutputStream, contents: Contents, converter: Converter) -> None:
        super().__init__(stream, contents)
        self._converter = converter

    def store(self, rows: Items) -> None:
        self.stream.write(self._converter.encode(rows))
        self.clipped = self._converter.clipped
