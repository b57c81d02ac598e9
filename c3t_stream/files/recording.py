"""SigMF recordings: a pair of .sigmf-meta and .sigmf-data files, or the two in a .sigmf archive.

The stream's labels travel in the metadata, as the extension `c3t`.
"""

import json
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.archives import DATA, META, ArchivedSamples
from c3t_stream.files.base import COLUMNS, Contents, Reader
from c3t_stream.files.captures import Capture, CapturesReader
from c3t_stream.files.kinds import is_compressed
from c3t_stream.files.packed import PackedReader, full_scale
from c3t_stream.files.streams import InputStream
from c3t_stream.labels import Label
from c3t_stream.limits import RATE, Limit
from c3t_stream.sample_formats import FORMATS, format_of
from c3t_stream.storage import read_text

LOST = Limit("a gap between the captures of a SigMF recording", 0, 2**32, "samples")

ARCHIVE = ".sigmf"
_EXTENSION = {"name": "c3t", "version": "1.0.0", "optional": True}
_DATATYPES = {each.sigmf: each for each in FORMATS.values()}
_BYTES = Limit("the bytes that a SigMF recording skips", 0, 2**60)
_INDEX = Limit("an index in a SigMF recording", 0, 2**64)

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
    if path.suffix.lower() == ARCHIVE or is_compressed(path):
        return [path]
    if path.suffix.lower() not in (META, DATA):
        return [Path(f"{path}{DATA}"), Path(f"{path}{META}")]
    as_cased = str.upper if path.suffix.isupper() else str.lower
    return [path.with_suffix(as_cased(DATA)), path.with_suffix(as_cased(META))]


def read_recording(path: Path, width: int | None = None) -> Reader:
    """Open a recording. One of real values that names no code is cut into items of `width`."""
    *data, described_in = files_of(path)
    archived = None if data else ArchivedSamples(path)
    try:
        text = archived.metadata if archived else read_text(described_in)
        try:
            metadata = json.loads(text)
            contents, packing = _describe(metadata)
            captures, doubts = _captures(metadata)
            after = _field(metadata["global"], "core:trailing_bytes", int, _BYTES) or 0
            if dataset := _field(metadata["global"], "core:dataset", str):
                data = [path.with_name(Path(dataset).name)]
        except (ValueError, RecursionError, C3TError) as error:
            raise C3TError(f"{described_in} is not valid SigMF metadata: {error}") from None
        _check_extensions(metadata["global"], described_in)
    except BaseException:
        if archived:
            archived.close()
        raise
    is_flat = not contents.is_complex and contents.width == 1 and Label.CODE not in contents.labels
    if (samples := width if width and is_flat else 1) > 1:
        contents = replace(contents, width=samples, rate=contents.rate and contents.rate / samples)
    stream = archived or InputStream(data[0])
    reader: Reader
    if len(captures) > 1:
        stream.require_file("a recording with gaps")
        size = max(0, (stream.size or 0) - after)
        reader = CapturesReader(stream, contents, packing, samples, captures, size)
    else:
        stream.skip(before := captures[0].header_bytes)
        reader = PackedReader(
            stream, contents, packing, stream.size and max(0, stream.size - before - after)
        )
    for doubt in doubts:
        reader.warn(doubt)
    return reader


def _describe(metadata: Any) -> tuple[Contents, Any]:
    """Only the fields in use are checked: many programs' recordings fail the full schema."""
    if not isinstance(metadata, dict) or not isinstance(fields := metadata.get("global"), dict):
        raise C3TError('it lacks the object "global"')
    datatype = _field(fields, "core:datatype", str) or ""
    if not (kind := _DATATYPES.get(datatype.replace("8_le", "8").replace("8_be", "8"))):
        raise C3TError(f"core:datatype is {datatype!r}, and not a type such as cf32_le or ci16_le")
    _field(fields, "core:extensions", list | dict)
    labels = {name: _field(fields, f"c3t:{name}", *rule) for name, rule in _LABELS.items()}
    contents = Contents(
        np.complex64 if kind.is_complex else np.float32,
        _field(fields, "core:num_channels", int, COLUMNS) or 1,
        _field(fields, "core:sample_rate", int | float, RATE),
        labels={name: value for name, value in labels.items() if value is not None},
    )
    return contents, full_scale(kind.name)


def _check_extensions(fields: dict[str, Any], origin: Path) -> None:
    for extension in fields.get("core:extensions") or ():
        if not isinstance(extension, dict):
            continue
        name, version = extension.get("name"), str(extension.get("version"))
        if name == _EXTENSION["name"] and not version.startswith("1."):
            raise C3TError(
                f"{origin}: its c3t extension has version {version:.40}; this release reads "
                f"version 1"
            )
        if name != _EXTENSION["name"] and extension.get("optional") in (False, "false"):
            raise C3TError(
                f"{origin} requires the SigMF extension {name!r:.40}, which we do not know. If its "
                f'samples can be read without that, set "optional" to true'
            )


def _captures(metadata: dict[str, Any]) -> tuple[list[Capture], list[str]]:
    """The first, and those that follow a header or a gap. And what is odd about them."""
    listed = [each for each in _field(metadata, "captures", list) or () if isinstance(each, dict)]
    starts = [_field(each, "core:sample_start", int, _INDEX) or 0 for each in listed]
    # A recording that is split over several files counts on from the one before.
    offset = _field(metadata["global"], "core:offset", int, _INDEX) or 0
    offset *= min(starts, default=0) >= offset
    captures, doubts, ahead = [Capture(0, 0, 0)], [], 0
    for number, (start, each) in enumerate(
        sorted(zip(starts, listed, strict=True), key=itemgetter(0))
    ):
        header = _field(each, "core:header_bytes", int, _BYTES) or 0
        index = _field(each, "core:global_index", int, _INDEX)
        lost = 0 if index is None else index - start - ahead
        ahead += lost
        if number == 0:
            captures = [Capture(0, header, 0)]
            continue
        if lost < 0:
            doubts = [f"has a core:global_index that goes back at sample {start:,}: no gap is left"]
        if header or lost > 0:
            captures.append(Capture(start - offset, header, LOST.check(max(0, lost))))
    return captures, doubts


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

    # Version 1.1 adds a profile for each channel.
    has_channels = "channels" in (contents.labels.get(Label.CODE) or {}).get("profile", ())
    fields = {
        "core:datatype": FORMATS[format_of(contents.dtype)].sigmf,
        "core:num_channels": contents.width,
        "core:sample_rate": contents.rate,
        "core:recorder": "c3t-stream",
        "core:extensions": [_EXTENSION | {"version": "1.1.0"} if has_channels else _EXTENSION],
        **{f"c3t:{name}": contents.labels.get(name) for name in _LABELS},
    }
    known = {key: value for key, value in fields.items() if value is not None}
    recording = SigMFFile(global_info=known)
    recording.add_capture(0)
    recording.validate()
    return f"{recording.dumps()}\n".encode()
