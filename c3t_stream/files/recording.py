"""SigMF recordings: a pair of .sigmf-meta and .sigmf-data files, or the two in a .sigmf archive.

The stream's labels travel in the metadata, as the extension `c3t`.
"""

import json
import tarfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.base import COLUMNS, Contents, Reader
from c3t_stream.files.packed import PackedReader, RawWriter, full_scale
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.labels import Label
from c3t_stream.limits import RATE, Limit
from c3t_stream.sample_formats import FORMATS, Converter, format_of
from c3t_stream.storage import DOCUMENT_SIZE, read_text

_META, _DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_EXTENSION = {"name": "c3t", "version": "1.0.0", "optional": True}
_DATATYPES = {each.sigmf: each for each in FORMATS.values()}
_BYTES = Limit("the bytes that a SigMF recording skips", 0, 2**60)

# The labels that are recorded, with the type and the limit of each.
_LABELS: dict[str, tuple[Any, Limit | None]] = {
    Label.CODE: (dict, None),
    Label.CHANNELS: (int, COLUMNS),
    Label.SOURCE_RATE: (int | float, RATE),
    Label.SOUND: (bool, None),
    Label.AIR_FORMAT: (int, None),
    Label.CARRIER: (int | float, RATE),
    "projected": (bool, None),
}


def files_of(path: Path) -> list[Path]:
    """The archive, or else the data file and the metadata, whichever of the two `path` names."""
    if path.suffix.lower() == ARCHIVE:
        return [path]
    if path.suffix.lower() not in (_META, _DATA):
        return [Path(f"{path}{_DATA}"), Path(f"{path}{_META}")]
    as_cased = str.upper if path.suffix.isupper() else str.lower
    return [path.with_suffix(as_cased(_DATA)), path.with_suffix(as_cased(_META))]


def read_recording(path: Path, width: int | None = None) -> Reader:
    """Open a recording. One of real values that names no code is cut into items of `width`."""
    *data, described_in = files_of(path)
    text, start, size = (read_text(described_in), 0, None) if data else _unpack(path)
    try:
        metadata = json.loads(text)
        contents, packing = _describe(metadata)
        before, after = _skipped_bytes(metadata)
        if dataset := _field(metadata["global"], "core:dataset", str):
            data = data and [path.with_name(Path(dataset).name)]
    except (ValueError, RecursionError, C3TError) as error:
        raise C3TError(f"{described_in} is not valid SigMF metadata: {error}") from None
    if (
        width
        and not contents.is_complex
        and contents.width == 1
        and Label.CODE not in contents.labels
    ):
        contents = replace(contents, width=width, rate=contents.rate and contents.rate / width)
    stream = InputStream(data[0] if data else path)
    stream.skip(start + before)
    if size := size if size is not None else stream.size:
        size = max(0, size - before - after)
    return PackedReader(stream, contents, packing, size)


def _unpack(path: Path) -> tuple[bytes, int, int]:
    """The metadata in an archive, and the start and size of its samples."""
    stream = InputStream(path)
    try:
        stream.require_file("a SigMF archive")
        with tarfile.open(fileobj=stream.file, mode="r:") as archive:
            members = [member for member in archive if member.isreg()]
            metas, datas = ([m for m in members if m.name.endswith(end)] for end in (_META, _DATA))
            if len(metas) != 1 or len(datas) != 1:
                raise C3TError(f"{path} holds {len(metas)} recordings, not one: unpack it with tar")
            stream.file.seek(metas[0].offset_data)
            text = stream.take(DOCUMENT_SIZE.check(metas[0].size))
            return text, datas[0].offset_data, datas[0].size
    except tarfile.TarError as error:
        raise C3TError(f"{path} is not a SigMF archive, or is cut short: {error}") from None
    finally:
        stream.close()


def _describe(metadata: Any) -> tuple[Contents, Any]:
    """Only the fields in use are checked: many programs' recordings fail the full schema."""
    if not isinstance(metadata, dict) or not isinstance(fields := metadata.get("global"), dict):
        raise C3TError('it lacks the object "global"')
    datatype = _field(fields, "core:datatype", str) or ""
    if not (kind := _DATATYPES.get(datatype.replace("8_le", "8").replace("8_be", "8"))):
        raise C3TError(f"core:datatype is {datatype!r}, and not a type such as cf32_le or ci16_le")
    for extension in _field(fields, "core:extensions", list | dict) or ():
        ours = isinstance(extension, dict) and extension.get("name") == _EXTENSION["name"]
        if ours and not str(version := extension.get("version")).startswith("1."):
            raise C3TError(f"its c3t extension has version {version}; this release reads version 1")
    labels = {name: _field(fields, f"c3t:{name}", *rule) for name, rule in _LABELS.items()}
    contents = Contents(
        np.complex64 if kind.is_complex else np.float32,
        _field(fields, "core:num_channels", int, COLUMNS) or 1,
        _field(fields, "core:sample_rate", int | float, RATE),
        labels={name: value for name, value in labels.items() if value is not None},
    )
    return contents, full_scale(kind.name)


def _skipped_bytes(metadata: dict[str, Any]) -> tuple[int, int]:
    """How many bytes before and after the samples are something else."""
    captures = [each for each in _field(metadata, "captures", list) or () if isinstance(each, dict)]
    first, *later = [_field(each, "core:header_bytes", int, _BYTES) for each in captures] or [0]
    if any(later):
        raise C3TError("headers between its captures are not supported")
    return first or 0, _field(metadata["global"], "core:trailing_bytes", int, _BYTES) or 0


def _field(fields: dict[str, Any], key: str, kind: Any, limit: Limit | None = None) -> Any:
    value = fields.get(key)
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is not None and not isinstance(value, kind):
        raise C3TError(f"{key} cannot be {value!r:.40}")
    if value is not None and limit and not limit.low <= value <= limit.high:
        raise C3TError(f"{key} must be from {limit.span}, not {value!r:.40}")
    return value


def metadata_of(contents: Contents) -> bytes:
    """It has no checksum, so it stays true when a channel is applied to the data file."""
    from sigmf import SigMFFile

    fields = {
        "core:datatype": FORMATS[format_of(contents.dtype)].sigmf,
        "core:num_channels": contents.width,
        "core:sample_rate": contents.rate,
        "core:recorder": "c3t-stream",
        "core:extensions": [_EXTENSION],
        **{f"c3t:{name}": contents.labels.get(name) for name in _LABELS},
    }
    known = {key: value for key, value in fields.items() if value is not None}
    recording = SigMFFile(global_info=known)
    recording.add_capture(0)
    recording.validate()
    return f"{recording.dumps()}\n".encode()


class ArchiveWriter(RawWriter):
    """A tar file whose last member is the samples, so that it can be written as they come."""

    def __init__(self, stream: OutputStream, contents: Contents) -> None:
        stream.require_file("a SigMF archive")
        super().__init__(stream, contents, Converter(format_of(contents.dtype)))
        metadata = metadata_of(contents)
        before = self._header(_META, len(metadata)) + metadata + _padding(len(metadata))
        self._data_header_at = len(before)
        stream.write(before + self._header(_DATA, 0))

    def finish(self) -> None:
        size = self.count * self.contents.width * self._converter.size
        self.stream.write(_padding(size) + bytes(2 * tarfile.BLOCKSIZE))
        self.stream.rewrite(self._data_header_at, self._header(_DATA, size))

    def _header(self, suffix: str, size: int) -> bytes:
        stem = self.stream.path.stem
        member = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
        member.size, member.mtime = size, int(time.time())
        # In GNU's format a header is as long for any size.
        return member.tobuf(tarfile.GNU_FORMAT)


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)
