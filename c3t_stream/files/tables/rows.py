"""From the bytes of a table to its lines, and from its lines to rows of cells."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol

from c3t_stream.errors import C3TError
from c3t_stream.files.streams import InputStream
from c3t_stream.files.tables.cells import Kind, kind_of
from c3t_stream.limits import Limit
from c3t_stream.storage import naming, text_encoding

LINE = Limit("the length of a line of CSV", 0, 2**17, "characters")
QUOTED = Limit("the length of a quoted cell of CSV", 1, 100, "lines")

Line = tuple[int, str]  # With its number, from 1.
# Takes a problem with {line} in it, and that line's number.
Complain = Callable[[str, int], None]

_CLOCK = r"(?:\d+[-/.]\d+[-/.]\d+[ T])?\d+:\d\d(?::\d\d)?"
# The time that a serial terminal puts before each line, set off by brackets, an arrow or a space.
MARKED_STAMP = re.compile(
    rf"\s*(\[\s*\d[-+\d\s:./TZ]*(?:,\d+)?\w*\]|{_CLOCK}(?:[.,:]\d+)?(?=\s*[-=]?>|: ))"
    r"\s*(?:[-=]?>|:)?[ \t]*(?![\s,;|]*[,;|])"
)
SPACED_STAMP = re.compile(
    rf"\s*({_CLOCK}(?:\.\d+)?(?>Z| ?[-+]\d\d:?\d\d\b| [AP]M\b)?+)[ \t]+(?=[-+.(\[]*\d|\w+ ?[:=])"
)
_BRACKETED = re.compile(r"\s*[(\[<]([^()\[\]<>]*,[^()\[\]<>]*)[)\]>][\s,;]*")


class Row(NamedTuple):
    line: int
    cells: list[str]  # None at all in a blank row.
    stamp: str = ""  # The time that stood before the cells.
    ended: bool = True  # By a line end, which the last row of a file may lack.
    has_separators: bool = False  # Of a blank row.

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith(("#", "//", "%")) and kind_of(first) is not Kind.MISSING


class Splitter(Protocol):
    def split(self, lines: Iterable[Line], complain: Complain | None = None) -> Iterator[Row]: ...


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, so a wrong guess can only misspell a heading."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("c3t-windows", _as_windows)


def lines_of(stream: InputStream, offset: int) -> Iterator[Line]:
    """The lines of the text that starts at `offset`. Only the latest call may be read on."""
    stream.file.seek(offset)
    if (start := stream.peek(4)) in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
        raise C3TError(f"{stream.name} is a spreadsheet's own file or an archive: save it as CSV")
    file = io.FileIO(stream.file.fileno(), closefd=False)
    text = io.TextIOWrapper(io.BufferedReader(file), text_encoding(start), "c3t-windows")
    with naming("read", stream.name), text:
        for number, line in enumerate(iter(lambda: text.readline(int(LINE.high) + 1), ""), 1):
            # Old programs end a file with Ctrl-Z, and a logger that lost power with zeros.
            line = line.strip("\0\x1a\ufeff")
            if "\0" in line:
                raise C3TError(f"{stream.name}, line {number}: this is not text")
            if len(line) > LINE.high:
                raise C3TError(f"{stream.name}, line {number}: it is over {LINE.high:,} characters")
            yield number, line


def without_stamp(text: str, stamp: re.Pattern[str] | None) -> tuple[str, str]:
    """The rest of a line, and the time before it."""
    found = stamp.match(text) if stamp else None
    return (text[found.end() :], found[1]) if found else (text, "")


@dataclass(frozen=True)
class Delimited:
    """Cells with a `delimiter` between them. If that is a space, any run of white space is one."""

    delimiter: str
    stamp: re.Pattern[str] | None = None

    def split(self, lines: Iterable[Line], complain: Complain | None = None) -> Iterator[Row]:
        lines, ahead = iter(lines), deque[Line]()
        has_commas = self.delimiter == ","
        while line := ahead.popleft() if ahead else next(lines, None):
            number, text = line
            ended = text.endswith("\n")
            text, stamp = without_stamp(text, self.stamp) if self.stamp else (text, "")
            if has_commas and text[:1] in "([< " and (listed := _BRACKETED.fullmatch(text)):
                text = listed[1]
            if ";" in text and self.delimiter in ", " and text.rstrip()[-1] == ";":  # It ends rows.
                text = text.rstrip()[:-1]
            if '"' not in text:
                cells = self._unquoted(text)
            elif (quoted := self._quoted([text])) is not None:
                cells = quoted
            else:
                ahead.extend(islice(lines, int(QUOTED.high) - len(ahead)))
                cells = self._over_lines(number, text, ahead, complain)
            # A lone "" is not blank: it stands for a value that is missing from a sole column.
            if cells[0].strip() or "".join(cells).strip() or text.strip() == '""':
                yield Row(number, cells, stamp, ended)
            else:
                yield Row(number, [], stamp, ended, len(cells) > 1)

    def _unquoted(self, text: str) -> list[str]:
        if self.delimiter == " ":
            return re.split(r"[ \t]+", text.strip())
        cells = text.rstrip("\n").split(self.delimiter)
        return [cell.lstrip(" ") for cell in cells] if " " in text else cells

    def _quoted(self, texts: list[str]) -> list[str] | None:
        """The cells, or None if a quote is still open at the end."""
        if self.delimiter == " ":
            texts = [text.replace("\t", " ").strip() for text in texts]
        pieces = [texts[0].lstrip(" "), *texts[1:], ""]
        reader = csv.reader(pieces, delimiter=self.delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:  # The cell is too long to be one.
            return None
        return cells if reader.line_num <= len(texts) else None

    def _over_lines(
        self, number: int, text: str, ahead: deque[Line], complain: Complain | None
    ) -> list[str]:
        """A quoted cell may go on over lines, but it must end, and it swallows no row."""
        alone = self._quoted([text.rstrip("\n") + '"']) or self._unquoted(text)
        texts = [text]
        for _, more in ahead:
            before, quote, after = more.partition('"')
            kinds = [kind_of(cell) for cell in self._unquoted(before)]
            is_row = len(kinds) >= len(alone) and (Kind.NUMBER in kinds or Kind.MOMENT in kinds)
            if is_row or (quote and after.lstrip(" ")[:1] not in f'"\n{self.delimiter}'):
                break
            texts.append(more)
            if quote and (cells := self._quoted(texts)) is not None:
                for _ in texts[1:]:
                    ahead.popleft()
                return cells
        if complain:
            complain("has a quote that is never closed on line {line}: read without it", number)
        return [*alone[:-1], *self._unquoted(alone[-1])]
