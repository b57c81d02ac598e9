"""NumPy's .npy files, with one row a sample. Their numbers are taken as they stand."""

import io
import math
import warnings
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents, Items, Reader, Writer
from c3t_stream.files.packed import PackedReader, Packing, narrowed
from c3t_stream.files.streams import InputStream, OutputStream

_LONGEST_HEADER = 2**14
_WIDEST_LIKELY = 2**13  # Beyond it, the codewords of the default code would not fit into an item.


def read_npy(stream: InputStream) -> Reader:
    reader = _read_array(stream)
    reader.has_units = True
    return reader


def _read_array(stream: InputStream) -> Reader:
    stream.require_file("a NumPy array")
    shape, by_column, dtype = _read_header(stream)
    if dtype.names:
        return _read_records(stream, shape, dtype)
    if dtype.kind not in "biufc":
        raise C3TError(f"{stream.name} holds values of the type {dtype}, and not plain numbers")
    if len(shape) > 2:
        raise C3TError(f"{stream.name} has the shape {shape}; save it as (samples, channels)")
    # A single row or column is a series of samples.
    width = shape[1] if len(shape) == 2 and shape[0] != 1 else 1
    contents = Contents(np.complex64 if dtype.kind == "c" else np.float32, width)
    packing = Packing(dtype.itemsize, lambda data: narrowed(np.frombuffer(data, dtype)))
    rows = shape[0] if shape else 1
    doubt = (
        f"is read as {rows} samples of {width:,} channels: should it be transposed? Here a row is "
        f"one sample, so save array.T"
    )
    if width > _WIDEST_LIKELY and rows < 1000:
        raise C3TError(f"{stream.name} {doubt}")
    reader: Reader
    if by_column and width > 1:
        reader = _ColumnReader(stream, contents, packing, rows)
    else:
        reader = PackedReader(stream, contents, packing, math.prod(shape) * dtype.itemsize)
    if width > 1000 > rows or width > max(64, 4 * rows):
        reader.warn(doubt)
    return reader


def _read_header(stream: InputStream) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    head = io.BytesIO(stream.peek(_LONGEST_HEADER))
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy_format.read_magic(head) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, by_column, dtype = read(head)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError) as error:
        raise C3TError(f"{stream.name} is not a .npy file, or is damaged: {error}") from None
    if min(shape, default=0) < 0:
        raise C3TError(f"{stream.name} is damaged: it states the shape {shape}")
    stream.skip(head.tell())
    return shape, by_column, dtype


def _read_records(stream: InputStream, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Reader:
    """A structured array, whose fields of real numbers are its columns."""
    names = [name for name in dtype.names or () if dtype[name].kind in "biuf"]
    if dtype.hasobject or not names or dtype.itemsize > 2**12:
        raise C3TError(f"{stream.name} holds records that are not a few plain numbers each")

    def decode(data: bytes) -> Items:
        records = np.frombuffer(data, dtype)
        return narrowed(np.column_stack([records[name] for name in names]))

    size = math.prod(shape) * dtype.itemsize
    packing = Packing(dtype.itemsize, decode, values=len(names))
    return PackedReader(stream, Contents(width=len(names)), packing, size, names)


class _ColumnReader(Reader):
    """An array in Fortran's order, as a transposed one is saved: one whole column after another."""

    def __init__(
        self, stream: InputStream, contents: Contents, packing: Packing, rows: int
    ) -> None:
        self._start, self._packing, self._rows, self._done = stream.file.tell(), packing, rows, 0
        there = ((stream.size or 0) - self._start) // packing.size
        self._whole_rows = max(0, min(rows, there - rows * (contents.width - 1)))
        super().__init__(stream, Contents(contents.dtype, contents.width, length=self._whole_rows))
        if self._whole_rows < rows:
            self.warn_cut_short(self._whole_rows, rows)

    def fetch(self, count: int) -> Items | None:
        if not (count := min(count, self._whole_rows - self._done)):
            return None
        size, columns = self._packing.size, []
        for column in range(self._stored_width):
            self.stream.file.seek(self._start + (column * self._rows + self._done) * size)
            columns.append(self.stream.take(count * size))
        self._done += count
        return self._packing.decode(b"".join(columns)).reshape(-1, count).T


class NpyWriter(Writer):
    missing = np.nan

    def __init__(self, stream: OutputStream, contents: Contents) -> None:
        stream.require_file("a .npy file")
        super().__init__(stream, contents)
        stream.write(self._header())

    def store(self, rows: Items) -> None:
        self.stream.write(rows.tobytes())

    def finish(self) -> None:
        self.stream.rewrite(0, self._header())

    def _header(self) -> bytes:
        """NumPy pads it so that its size stays the same as the count grows."""
        width, dtype, header = self.contents.width, np.dtype(self.contents.dtype), io.BytesIO()
        shape = (self.count,) if width == 1 else (self.count, width)
        fields = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(header, fields)
        return header.getvalue()
