"""Sound, CSV, .npy, SigMF and bare samples, read and written as streams in bounded memory."""

from pathlib import Path

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Reader
from c3t_stream.files.kinds import Kind, kind_of_content, kind_of_name, raw_format, unknown_kind
from c3t_stream.files.npy import read_npy
from c3t_stream.files.packed import read_raw
from c3t_stream.files.recording import read_recording
from c3t_stream.files.streams import STANDARD, InputStream
from c3t_stream.files.tables.dialect import Hints
from c3t_stream.files.tables.reader import TableReader
from c3t_stream.sample_formats import Converter


def open_reader(
    path: str | Path,
    column: str | None = None,
    *,
    kind: Kind | None = None,
    width: int | None = None,
    converter: Converter | None = None,
    hints: Hints | None = None,
) -> Reader:
    """Open a file, a pipe or `-`, as the `kind` that its extension or else its content shows.

    `column` chooses columns or channels: names, numbers from 1, or `all`. Bare samples are read
    by `converter` or as their extension says, in items of `width` values. `hints` say how a table
    is written.

        with open_reader("log.csv", "pressure") as reader:
            peak = max(abs(items).max() for items in reader)
    """
    path = Path(path)
    is_hinted = hints not in (None, Hints())
    kind = kind or kind_of_name(path) or ("csv" if is_hinted else None)
    if is_hinted and kind != "csv":
        raise C3TError(f"{path} is not a table, so it has no separator, decimal mark or first row")
    if kind == "sigmf":
        return _with_columns(read_recording(path, width), column)
    stream = InputStream(path)
    try:
        kind = kind or kind_of_content(stream)
        if kind == "csv":
            return TableReader(stream, column, hints)
        if kind is None and not stream.live and path != STANDARD:
            raise unknown_kind(path, "read")
        if kind == "sound":
            from c3t_stream.files.sound import read_sound  # It loads libsndfile.

            reader = read_sound(stream)
        elif kind == "npy":
            reader = read_npy(stream)
        else:
            reader = read_raw(stream, converter or Converter(raw_format(path)), width or 1)
        return _with_columns(reader, column)
    except BaseException:
        stream.close()
        raise


def _with_columns(reader: Reader, column: str | None) -> Reader:
    try:
        if column is not None:
            reader.choose(column)
    except BaseException:
        reader.close()
        raise
    return reader
