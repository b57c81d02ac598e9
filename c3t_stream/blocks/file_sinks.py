"""Sinks that write a file, a pipe, or standard output as `-`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.backlog import OutputBacklog
from c3t_stream.files.base import Contents, Writer
from c3t_stream.files.streams import is_stream
from c3t_stream.files.target import Target
from c3t_stream.labels import Label
from c3t_stream.limits import BACKLOG, Limit
from c3t_stream.runtime.graph.block import Sink
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.sample_formats import SCALE, SCALE_DOC, FormatName

GAP = Limit("a gap that a file sink fills", 0, 2**28, "values")


@dataclass
class FileSink(Sink):
    """Write any file that c3t knows, as its extension says. Lost items keep their places.

    A pipe gets each item at once: as WAV if the stream came from sound, and else as bare floats.
    """

    path: str | Path = setting(doc="The file, or - for standard output.")
    _: KW_ONLY
    keep_columns: bool = setting(False, "Carry over the headings and other columns of a table.")
    max_backlog_ms: float | None = setting(
        250.0, "Hold the graph back once this much of the stream waits in a pipe.", limit=BACKLOG
    )
    drop_backlog: bool = setting(False, "Drop and count what comes then, and never wait.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._writer: Writer | None = None
        self._backlog: OutputBacklog | None = None
        self._figures: dict[str, Any] = {}

    @property
    def target(self) -> Target:
        return Target(Path(self.path))

    @property
    def writes(self) -> Sequence[Path]:
        return self.target.files

    @property
    def stays_in_process(self) -> bool:
        return is_stream(Path(self.path))

    @property
    def _target(self) -> Target:
        return replace(self.target, keep_columns=self.keep_columns)

    def output_type(self, stream: Stream) -> None:
        if self.keep_columns and stream.per_sample not in (1, None):
            raise C3TError("to keep a table's other columns it must get one item for each row")
        self._target.check(_contents_of(stream))

    def start(self) -> None:
        self._figures = {"filled": 0, "clipped": 0}
        contents = _contents_of(self.input_stream)
        self._writer = writer = self._target.open(contents, self.draft, self.wait_for)
        self._backlog, self._has_warned = None, False
        if writer.stream.is_pipe:
            self._backlog = OutputBacklog(writer, contents.rate, self.max_backlog_ms)
            self._figures |= {"backlog_ms": 0.0, "dropped": 0}

    def work(self, items: Items) -> None:
        assert self._writer
        while len(items) and (room := self._room(len(items))):
            self._writer.write(items[:room])
            items = items[room:]
        if self._backlog:
            self._backlog.room()  # It notes when these were written.

    def skip(self, count: int) -> None:
        assert self._writer
        GAP.check(count * self.input_stream.width)
        while count and (room := self._room(count)):
            filled = self._writer.fill(room)
            self._figures["filled"] += filled
            count -= filled
            self.wait_for((), 0)  # A long gap must not look like a frozen worker.

    def _room(self, count: int) -> int:
        """How many of `count` items may be written now. If none, they have been dropped."""
        if not (backlog := self._backlog):
            return count
        room = backlog.room() if self.drop_backlog else backlog.wait_for_room(self.wait_for)
        if room < 1:
            self._figures["dropped"] += count
        return int(max(0, min(count, room)))

    def flush(self) -> None:
        """End the file with the stream, so that a pipe's reader need not wait for the graph."""
        self.close()

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            self._note_backlog()
            self._backlog = None
            writer.close()
            if dropped := self._figures.get("dropped"):
                self.warn(f"{dropped:,} samples were dropped, as the pipe's reader was behind")
            self._figures["clipped"] = writer.clipped
            if writer.clipped:
                self.warn(
                    f"{writer.clipped:,} values were not within full scale, and saturated: a "
                    f"format of floats, such as .npy, would hold them"
                )
            for warning in writer.warnings:
                self.warn(warning)

    def figures(self) -> dict[str, Any]:
        self._note_backlog()
        return self._figures

    def _note_backlog(self) -> None:
        if not (backlog := self._backlog):
            return
        backlog.room()
        self._figures["backlog_ms"] = backlog.most_ms
        if backlog.is_notable and not self._has_warned:
            self._has_warned = True
            self.warn(
                f"the pipe's reader is slow, or started late: samples have waited there for "
                f"{backlog.most_ms:,.0f} ms, which the delay leaves out (see backlog_ms)"
            )


def _contents_of(stream: Stream) -> Contents:
    labels = dict(stream.labels)
    if labels.get(Label.CODE) and stream.rate and stream.per_sample:
        labels.setdefault(Label.SOURCE_RATE, float(stream.rate / stream.per_sample))
    dtype = np.complex64 if stream.dtype.kind == "c" else np.float32
    return Contents(dtype, stream.width, stream.rate, labels=labels)


@dataclass
class SoundFileSink(FileSink):
    """Write the kind of sound file that the extension names, or else WAV. Loud samples saturate."""

    subtype: str | None = setting(
        None, "libsndfile's name of an encoding, such as PCM_24 or FLOAT; by default 16 bits."
    )

    @property
    def target(self) -> Target:
        return Target(Path(self.path), "sound", subtype=self.subtype and self.subtype.upper())


@dataclass
class CSVFileSink(FileSink):
    """Write one row for each item, with no heading. A lost value is nan."""

    @property
    def target(self) -> Target:
        return Target(Path(self.path), "csv")


@dataclass
class NpyFileSink(FileSink):
    """Write a NumPy array of float32 or complex64, one row an item. A lost value is NaN."""

    @property
    def target(self) -> Target:
        return Target(Path(self.path), "npy")


@dataclass
class RawFileSink(FileSink):
    """Write values with no header, as GNU Radio's File Source reads them."""

    format: FormatName | None = setting(None, "By default as the extension says, or else floats.")
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)

    @property
    def target(self) -> Target:
        return Target(Path(self.path), "raw", format=self.format, scale=self.scale)


@dataclass
class SigMFSink(FileSink):
    """Record in SigMF, with the stream's code, channels and source rate in the metadata."""

    @property
    def target(self) -> Target:
        return Target(Path(self.path), "sigmf")
