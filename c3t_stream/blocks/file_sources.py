"""Sources that read a file, a pipe, or standard input as `-`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from c3t_stream.files import open_reader
from c3t_stream.files.base import DEFAULT_RATE, Contents, Reader
from c3t_stream.files.kinds import kind_of_name, raw_format
from c3t_stream.files.recording import files_of
from c3t_stream.files.streams import STANDARD, is_stream
from c3t_stream.limits import RATE
from c3t_stream.runtime.graph.block import MAX_WAIT, Source
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import WIDTH, Items, Stream
from c3t_stream.sample_formats import SCALE, SCALE_DOC, Converter, FormatName


@dataclass
class FileSource(Source):
    """Read any file that c3t knows, as its extension or else its content shows.

    A pipe holds WAV or bare samples. It is never paced: its samples are sent as they come.
    """

    path: str | Path = setting(doc="The file, or - for standard input.")
    rate: float | None = setting(None, "By default the file's own, or else 8000.", limit=RATE)
    column: str | None = setting(
        None,
        "The columns or channels to take: names or numbers from 1, joined with commas, or all.",
        parse=lambda value: ",".join(map(str, value)) if isinstance(value, list) else str(value),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reader: Reader | None = None
        self.contents = Contents()  # Known once `output_type` has been called.

    def open(self) -> Reader:
        return open_reader(self.path, self.column)

    @property
    def reads(self) -> Sequence[Path]:
        path = Path(self.path)
        if kind_of_name(path) == "sigmf":
            return files_of(path)
        return [Path("/dev/stdin") if path == STANDARD else path]

    @property
    def stays_in_process(self) -> bool:
        return is_stream(Path(self.path))

    @property
    def length(self) -> int | None:
        return self.contents.length

    def output_type(self) -> Stream:
        reader = self._reader or self.open()
        self.contents = contents = reader.contents
        if self.stays_in_process:
            self._reader = reader  # What has been read from a pipe cannot be read again.
            self.paced = self.paced and not reader.stream.live
        else:
            reader.close()
        rate = self.rate or contents.rate or DEFAULT_RATE
        return Stream(contents.dtype, contents.width, float(rate), labels=contents.labels)

    def start(self) -> None:
        self._reader = self._reader or self.open()
        own_rate = self._reader.contents.rate
        if self.rate and own_rate and not math.isclose(self.rate, own_rate):
            self.warn(f"the file's {own_rate:g} Hz are played at {self.rate:g} Hz, not resampled")
        self._pass_on_warnings()

    def ready(self, seconds: float) -> bool:
        """Whether `work` can answer at once, after waiting up to `seconds` for that."""
        assert self._reader
        return self._reader.ready(seconds, self.wait_for)

    def work(self, count: int) -> Items | None:
        assert self._reader
        while not self._reader.ready(MAX_WAIT, self.wait_for):
            pass
        return self._reader.read(count)

    def close(self) -> None:
        if self._reader:
            self._pass_on_warnings()
            self._reader.close()
            self._reader = None

    def _pass_on_warnings(self) -> None:
        for warning in self._reader.warnings if self._reader else ():
            self.warn(warning)


@dataclass
class SoundFileSource(FileSource):
    """Read WAV, FLAC, Ogg, MP3, AIFF and more. An item has one value for each channel."""

    def open(self) -> Reader:
        return open_reader(self.path, self.column, kind="sound")


@dataclass
class CSVFileSource(FileSource):
    """Read a table of text, one row a sample. With no `column` it takes the only one of values."""

    def open(self) -> Reader:
        return open_reader(self.path, self.column, kind="csv")


@dataclass
class NpyFileSource(FileSource):
    """Read a NumPy array of the shape (samples,) or (samples, channels)."""

    def open(self) -> Reader:
        return open_reader(self.path, self.column, kind="npy")


@dataclass
class RawFileSource(FileSource):
    """Read values with no header, as GNU Radio's File Sink writes them."""

    format: FormatName | None = setting(None, "By default as the extension says, or else f32.")
    width: int = setting(1, "The values in one item.", limit=WIDTH)
    scale: float | None = setting(None, SCALE_DOC, limit=SCALE)

    def open(self) -> Reader:
        converter = Converter(self.format or raw_format(Path(self.path)), self.scale)
        return open_reader(
            self.path, self.column, kind="raw", width=self.width, converter=converter
        )


@dataclass
class SigMFSource(FileSource):
    """Play a SigMF recording of any data type, with the code that its metadata names."""

    width: int | None = setting(
        None, "Cut one channel of real values into items this wide.", limit=WIDTH
    )

    @property
    def reads(self) -> Sequence[Path]:
        return files_of(Path(self.path))

    def open(self) -> Reader:
        return open_reader(self.path, self.column, kind="sigmf", width=self.width)
