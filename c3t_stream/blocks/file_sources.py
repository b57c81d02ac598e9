"""Sources that read a file, a pipe, or standard input as `-`."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from c3t_stream.files import open_reader
from c3t_stream.files.backlog import InputBacklog
from c3t_stream.files.base import DEFAULT_RATE, Contents, Reader
from c3t_stream.files.kinds import Kind, kind_of_name, raw_format
from c3t_stream.files.recording import files_of
from c3t_stream.files.streams import STANDARD, is_stream
from c3t_stream.files.tables.dialect import FIRST_ROW, Hints, decimal_named, separator_named
from c3t_stream.files.tables.reader import TableReader
from c3t_stream.labels import Label
from c3t_stream.limits import BACKLOG, RATE, SAMPLES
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
    _: KW_ONLY
    separator: str | None = setting(
        None, "Between a table's cells: a sign, tab or space.", parse=separator_named
    )
    decimal: str | None = setting(None, "A table's decimal mark.", parse=decimal_named)
    first_row: int | None = setting(None, "The line of a table's first sample.", limit=FIRST_ROW)
    max_backlog_ms: float | None = setting(
        None, "Drop and count what has waited longer than this in a pipe.", limit=BACKLOG
    )

    _kind: ClassVar[Kind | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reader: Reader | None = None
        self._backlog: InputBacklog | None = None
        self._figures: dict[str, Any] = {}
        # These are known once `output_type` has been called.
        self.contents = Contents()
        self._account = ""
        self._has_units = False

    def open(self) -> Reader:
        return open_reader(self.path, self.column, kind=self._kind, hints=self._hints)

    @property
    def _hints(self) -> Hints:
        return Hints(self.separator, self.decimal, self.first_row)

    @property
    def reads_ahead(self) -> bool:  # type: ignore[override]
        return not self.stays_in_process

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
        self._account, self._has_units = reader.account, reader.has_units
        labels = dict(contents.labels)
        if reader.names:
            labels[Label.NAMES] = reader.names
        if isinstance(reader, TableReader) and not self.stays_in_process:
            path = str(Path(self.path).absolute())
            labels[Label.TABLE] = {"path": path, "column": self.column, **asdict(self._hints)}
        rate = self.rate or contents.rate or DEFAULT_RATE
        return Stream(contents.dtype, contents.width, float(rate), labels=labels)

    def describe(self) -> str:
        """Which columns it takes and what rate it assumes, or nothing if there is no doubt."""
        rate, own = self.output_type().rate, self.contents
        parts = [f"taking {self._account}"] * bool(self._account)
        if not self.rate and not own.rate:
            implied = f": its times suggest {own.implied_rate:.4g}" if own.implied_rate else ""
            parts.append(f"assuming a rate of {rate:g} Hz, as no --rate is given{implied}")
        elif parts:
            parts[0] += f", at {rate:g} Hz"
        name = "standard input" if Path(self.path) == STANDARD else self.path
        return f"{name}: {'; '.join(parts)}" if parts else ""

    def ranges(self) -> list[tuple[float, float]] | None:
        """The lowest and highest finite value of each channel, from a pass over the file.

        None for sound and bare samples, whose range is -1 to 1, and for what can be read only once.
        """
        stream = self.output_type()
        if not self._has_units or self.stays_in_process or self.contents.is_complex:
            return None
        low, high = np.full((2, stream.width), np.nan)
        left = SAMPLES.high if self.samples is None else self.samples
        with self.open() as reader:
            while left and (items := reader.read(int(min(left, 2**13)))) is not None:
                left -= len(items)
                values = np.where(np.isfinite(items), items, np.nan).reshape(len(items), -1)
                low = np.fmin(low, np.fmin.reduce(values))
                high = np.fmax(high, np.fmax.reduce(values))
        return list(zip(np.nan_to_num(low).tolist(), np.nan_to_num(high).tolist(), strict=True))

    def start(self) -> None:
        self._reader = reader = self._reader or self.open()
        own_rate = reader.contents.rate
        if self.rate and own_rate and not math.isclose(self.rate, own_rate):
            self.warn(f"the file's {own_rate:g} Hz are played at {self.rate:g} Hz, not resampled")
        rate = self.rate or own_rate or DEFAULT_RATE
        self._figures = {"columns": ", ".join(reader.names[:8])} if reader.names else {}
        if not self.rate and not own_rate:
            self._figures["assumed_rate"] = rate
        is_live = reader.stream.live
        self._backlog = InputBacklog(reader, rate, self.max_backlog_ms) if is_live else None
        self._has_warned = False
        for warning in reader.warnings:
            self.warn(warning)

    def ready(self, seconds: float) -> bool:
        """Whether `work` can answer at once, after waiting up to `seconds` for that."""
        assert self._reader
        is_ready = self._reader.ready(seconds, self.wait_for)
        return is_ready and (not self._backlog or self._backlog.settle(self.wait_for))

    def work(self, count: int) -> Items | None:
        reader, backlog = self._reader, self._backlog
        assert reader
        while not self.ready(MAX_WAIT):
            pass
        if backlog:
            reader.gap += backlog.before_read()
        items = reader.read(count)
        if backlog and items is not None:
            backlog.count(len(items))
        if reader.gap:
            left = int(SAMPLES.high if self.samples is None else self.samples) - self.index
            gap, reader.gap = min(reader.gap, left), 0
            self.lose(gap)
            items = None if items is None else items[: left - gap]
        return items

    def figures(self) -> dict[str, Any]:
        if not (backlog := self._backlog):
            return self._figures
        # An endless run must hear of it early. What is dropped is summed up at the end.
        if not self._has_warned and not backlog.dropped and (warning := backlog.warning(1.0)):
            self._has_warned = True
            self.warn(warning)
        return self._figures | {"backlog_ms": backlog.most_ms, "dropped": backlog.dropped}

    def close(self) -> None:
        reader, self._reader = self._reader, None
        if not reader:
            return
        reader.close()
        for warning in reader.warnings:
            self.warn(warning)
        backlog = self._backlog
        is_news = backlog and (backlog.dropped or not self._has_warned)
        if backlog and is_news and (late := backlog.warning(0.1)):
            self.warn(late)


@dataclass
class SoundFileSource(FileSource):
    """Read WAV, FLAC, Ogg, MP3, AIFF and more. An item has one value for each channel."""

    _kind = "sound"


@dataclass
class CSVFileSource(FileSource):
    """Read a table of text, one row a sample. With no `column` it takes the only one of values."""

    _kind = "csv"


@dataclass
class NpyFileSource(FileSource):
    """Read a NumPy array of the shape (samples,) or (samples, channels)."""

    _kind = "npy"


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
