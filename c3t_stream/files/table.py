"""Sensor logs as CSV, however a spreadsheet or a logger saved them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents, Items, Reader, Writer, find_columns
from c3t_stream.files.csv_dialect import Dialect, Kind, Row, is_comment, kind_of, plain, split
from c3t_stream.files.packed import narrowed
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.limits import Limit
from c3t_stream.storage import naming, text_encoding

LINE = Limit("the length of a line of CSV", 0, 2**17, "characters")
HEAD = Limit("the part of a CSV file in which its samples must start", 0, 1000, "lines")

_HEAD_CHARACTERS = 2**18
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "summe", "gesamt"}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, so a wrong guess can only misspell a heading."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("c3t-windows", _as_windows)


class TableReader(Reader):
    """The chosen columns as channels. A missing value is NaN, so the rest keep their places."""

    batch_values = 64

    def __init__(self, stream: InputStream, column: str | None = None) -> None:
        stream.require_file("text")
        lines = _lines(stream)
        head = _head(lines)
        try:
            self._dialect = dialect = Dialect.of(head)
        except csv.Error as error:
            raise C3TError(f"{stream.name} is not CSV: {error}") from None
        self._columns = _columns(dialect, column, stream)
        super().__init__(stream, Contents(width=len(self._columns)))
        self._line = start = dialect.samples[0][0] if dialect.samples else len(head) + 1
        rows = split(chain(head, lines), dialect.delimiter)
        self._rows = dropwhile(lambda row: row[0] < start, rows)
        self._decimal_mark = _decimal_mark(dialect)
        self._warned_of: set[str] = set()
        if not dialect.samples:
            self.warn("holds no samples")
        elif column is None and dialect.counts(self._columns[0]):
            self.warn("has no column of numbers but that of its time or index")
        last = dialect.headings[-1] if dialect.headings else []
        if len(last) == len(dialect.kinds) and any(re.search(r"\d[.,]\d+$", cell) for cell in last):
            self.warn(
                f"has a row that is taken for a heading: {dialect.delimiter.join(last)!r:.60}"
            )

    def fetch(self, count: int) -> Items | None:
        try:
            rows = list(islice(self._rows, count))
        except csv.Error as error:
            raise C3TError(
                f"{self.stream.name} is damaged after line {self._line}: {error}"
            ) from None
        if not rows:
            return None
        values = [value for row in rows for value in self._values(row)]
        return narrowed(values).reshape(-1, len(self._columns))

    def _values(self, row: Row) -> list[float]:
        self._line, cells = row
        width = len(self._dialect.kinds)
        if is_comment(cells):
            return []
        if self._is_remark(cells):
            self._warn_once("remark", f"has a total or a remark on line {self._line}: left out")
            return []
        if len(cells) > width and "".join(cells[width:]).strip():
            raise self._error(f"it has {len(cells)} cells, and the rows before it {width}")
        try:
            return [self._number(cells[at] if at < len(cells) else "") for at in self._columns]
        except C3TError:
            # Logs that were joined repeat their headings.
            if cells in self._dialect.headings:
                return []
            raise

    def _is_remark(self, cells: list[str]) -> bool:
        kinds = self._dialect.kinds
        if cells[0].rstrip(": ").lower() in _SUMMARIES:
            return kinds[0] is not Kind.WORDS
        return len(cells) < len(kinds) and all(kind_of(cell) is Kind.WORDS for cell in cells)

    def _warn_once(self, topic: str, problem: str) -> None:
        if topic not in self._warned_of:
            self._warned_of.add(topic)
            self.warn(problem)

    def _number(self, cell: str) -> float:
        mark = self._decimal_mark
        # The quick way, for a cell that has no mark but the file's own.
        if "_" not in cell and (mark == "." or "." not in cell):
            try:
                if not math.isnan(value := float(cell.replace(",", ".") if mark == "," else cell)):
                    return value
            except ValueError:
                pass
        if (kind := kind_of(cell)) is Kind.MISSING:
            self._warn_once("missing", f"lacks a value on line {self._line}: read as NaN")
            return math.nan
        text = _unspaced(cell)
        self._decimal_mark = self._decimal_mark or _mark_shown_by(text)
        if self._decimal_mark is None and "," in text:
            raise self._error(
                f"the comma in {cell!r} may mark decimals or thousands: save the numbers with "
                f"decimal points, and with no mark for thousands"
            )
        try:
            return _parse(text if kind is Kind.NUMBER else "", self._decimal_mark or ".")
        except ValueError:
            name = "comma" if self._decimal_mark == "," else "point"
            like = f" with a decimal {name}, as those before it" if kind is Kind.NUMBER else ""
            raise self._error(f"{cell!r:.40} is not a number{like}") from None

    def _error(self, problem: str) -> C3TError:
        return C3TError(f"{self.stream.name}, line {self._line}: {problem}")


def _lines(stream: InputStream) -> Iterator[str]:
    if (start := stream.peek(4)) in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
        raise C3TError(f"{stream.name} is a spreadsheet's own file or an archive: save it as CSV")
    text = io.TextIOWrapper(io.BufferedReader(stream.file), text_encoding(start), "c3t-windows")
    with naming("read", stream.name), text:
        for number, line in enumerate(iter(lambda: text.readline(int(LINE.high) + 1), ""), 1):
            # Old programs end a file with Ctrl-Z, and a logger that lost power with zeros.
            line = line.strip("\0\x1a\ufeff")
            if "\0" in line:
                raise C3TError(f"{stream.name}, line {number}: this is not text")
            if len(line) > LINE.high:
                raise C3TError(f"{stream.name}, line {number}: it is over {LINE.high:,} characters")
            yield line


def _head(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in islice(lines, int(HEAD.high)):
        head.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            break
    return head


def _columns(dialect: Dialect, column: str | None, stream: InputStream) -> list[int]:
    if not dialect.samples:
        if len(dialect.headings) > 2 or any(re.match(r"\W*\d", row[0]) for row in dialect.headings):
            shown = dialect.delimiter.join(dialect.headings[-1])
            raise C3TError(f"{stream.name} has no column of numbers: a row of it is {shown!r:.60}")
        return [0]
    if column is None:
        return [dialect.sole_column(stream.name)]
    if column.strip().lower() == "all":
        return [at for at, kind in enumerate(dialect.kinds) if kind is Kind.NUMBER]
    return find_columns(column, dialect.headings, len(dialect.kinds), stream.name)


def _decimal_mark(dialect: Dialect) -> str | None:
    """The mark that the first rows show. Semicolons stand between numbers with decimal commas."""
    numbers = [
        _unspaced(cell)
        for _, cells in dialect.samples
        for cell, kind in zip(cells, dialect.kinds, strict=False)
        if kind is Kind.NUMBER and kind_of(cell) is Kind.NUMBER
    ]
    if shown := next(filter(None, map(_mark_shown_by, numbers)), None):
        return shown
    if any("," in number for number in numbers):
        return "," if dialect.delimiter == ";" and len(dialect.kinds) > 1 else None
    return "." if dialect.delimiter == "," or any("." in each for each in numbers) else None


def _unspaced(cell: str) -> str:
    return plain(cell).replace(" ", "").replace("'", "")


def _mark_shown_by(text: str) -> str | None:
    marks = re.findall(r"[.,]", text)
    if not marks or _MAYBE_THOUSANDS.fullmatch(text):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


def _parse(text: str, decimal_mark: str) -> float:
    """A number as a spreadsheet shows it: with thousands marked, in per cent, or as a debit."""
    if text.endswith("%"):
        return _parse(text[:-1], decimal_mark) / 100
    if debit := re.fullmatch(r"\((.*)\)|(.*)-", text):
        return -_parse(debit[1] or debit[2] or "", decimal_mark)
    thousands_mark = "," if decimal_mark == "." else "."
    whole, _, fraction = text.partition(decimal_mark)
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{thousands_mark}\d{{3}})+", whole):
        whole = whole.replace(thousands_mark, "")
    if thousands_mark in whole + fraction:
        raise ValueError(text)
    return float(f"{whole}.{fraction}" if fraction else whole)


class TableWriter(Writer):
    """One row an item and one column a value, with no heading. Values read back exactly."""

    batch_values = 64
    missing = np.nan

    def __init__(self, stream: OutputStream, contents: Contents) -> None:
        super().__init__(stream, contents)
        self._delimiter = "\t" if stream.path.suffix.lower() == ".tsv" else ","

    def store(self, rows: Items) -> None:
        lines = (self._delimiter.join(row) + "\n" for row in rows.astype(str).tolist())
        self.stream.write("".join(lines).encode())
