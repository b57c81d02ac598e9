"""A file to be written: which writer it takes, and whether that can hold a stream."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from c3t_stream.errors import C3TError
from c3t_stream.files import open_reader, recording
from c3t_stream.files.archives import ArchiveWriter
from c3t_stream.files.base import Contents, Writer
from c3t_stream.files.kinds import Kind, is_compressed, kind_of_name, raw_format, unknown_kind
from c3t_stream.files.npy import NpyWriter
from c3t_stream.files.packed import RawWriter
from c3t_stream.files.streams import STANDARD, OutputStream, Wait, is_stream, wait_plainly
from c3t_stream.files.tables.dialect import Hints
from c3t_stream.files.tables.reader import TableReader
from c3t_stream.files.tables.writer import CopyWriter, TableWriter
from c3t_stream.labels import Label
from c3t_stream.sample_formats import Converter, format_of
from c3t_stream.storage import naming


@dataclass(frozen=True)
class Target:
    """With no `kind` the extension decides. A pipe without one takes WAV if it carries sound."""

    path: Path
    kind: Kind | None = None
    subtype: str | None = None  # Of sound.
    format: str | None = None  # Of bare samples, as is the scale.
    scale: float | None = None
    keep_columns: bool = False  # Of the table that the stream came from.

    @property
    def files(self) -> list[Path]:
        if self.path == STANDARD:
            return []
        is_recording = (self.kind or kind_of_name(self.path)) == "sigmf"
        return recording.files_of(self.path) if is_recording else [self.path]

    def check(self, contents: Contents) -> None:
        """Refuse now what could not be written."""
        kind = self._kind_for(contents)
        if kind == "sigmf" and self.path == STANDARD:
            raise C3TError("a SigMF recording needs a file's name, not -")
        if kind == "sigmf" and is_compressed(self.path):
            raise C3TError(f"cannot write {self.path}: write a .sigmf archive, and compress that")
        if self.keep_columns:
            if kind != "csv":
                raise C3TError(f"{self.path} is not a table, so it cannot keep the other columns")
            _original_table(contents).close()
        is_real = kind == "raw" and self._converter(contents).dtype.kind == "f"
        if contents.is_complex and (is_real or kind in ("sound", "csv")):
            raise C3TError(
                f"{self.path} cannot hold complex samples: use .cf32, .cs16, .npy or .sigmf-meta"
            )
        if kind == "sound":
            from c3t_stream.files.sound import check_sound  # It loads libsndfile.

            check_sound(self._sound_suffix, contents, self.subtype)

    def open(
        self, contents: Contents, draft: Callable[[Path], Path] = Path, wait: Wait = wait_plainly
    ) -> Writer:
        """Start to write. Each of `files` is written at `draft(file)`."""
        samples, *metadata = self.files or [STANDARD]
        for path in metadata:
            with naming("write", path):
                draft(path).write_bytes(recording.metadata_of(contents))
        stream = OutputStream(samples, draft(samples) if self.files else None, wait)
        try:
            return self._writer(stream, contents)
        except BaseException:
            stream.close()
            raise

    def _writer(self, stream: OutputStream, contents: Contents) -> Writer:
        match self._kind_for(contents):
            case "sound":
                from c3t_stream.files.sound import write_sound

                return write_sound(stream, self._sound_suffix, contents, self.subtype)
            case "csv" if self.keep_columns:
                return CopyWriter(stream, contents, _original_table(contents))
            case "csv":
                return TableWriter(stream, contents)
            case "npy":
                return NpyWriter(stream, contents)
            case "sigmf" if len(self.files) == 1:
                return ArchiveWriter(stream, contents, recording.metadata_of(contents))
        return RawWriter(stream, contents, self._converter(contents))

    def _kind_for(self, contents: Contents) -> Kind:
        if kind := self.kind or kind_of_name(self.path):
            return kind
        if not is_stream(self.path):
            raise unknown_kind(self.path, "write")
        if self.keep_columns:
            return "csv"
        is_sound = contents.labels.get(Label.SOUND) and not contents.labels.get(Label.CODE)
        return "sound" if is_sound and not contents.is_complex else "raw"

    def _converter(self, contents: Contents) -> Converter:
        name = self.format or raw_format(self.path, otherwise=format_of(contents.dtype))
        return Converter(name, self.scale)

    @property
    def _sound_suffix(self) -> str:
        return self.path.suffix.lower() if kind_of_name(self.path) == "sound" else ".wav"


def _original_table(contents: Contents) -> TableReader:
    table = dict(contents.labels.get(Label.TABLE) or {})
    if not table or contents.labels.get(Label.CODE):
        raise C3TError("only samples that were read from a table's file have other columns to keep")
    reader = open_reader(table.pop("path"), table.pop("column"), kind="csv", hints=Hints(**table))
    assert isinstance(reader, TableReader)
    if reader.contents.width != contents.width:
        reader.close()
        raise C3TError(
            f"{contents.width} channel(s) cannot take the place of the {reader.contents.width} "
            f"that were read from {reader.stream.name}"
        )
    return reader
