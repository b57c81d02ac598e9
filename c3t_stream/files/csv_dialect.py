"""How a table of text is laid out, as judged from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

from c3t_stream.errors import C3TError

# The cells of a row, with the number of its line.
Row = tuple[int, list[str]]

_DELIMITERS = ("\t", ";", "|", ",", " ")
# What loggers and spreadsheets put where they have no value.
_MISSING = re.compile(r"|-|\?|n/?a|-?nan|null|none|#(N/A|[A-Z/0]+[!?]|#+)", re.IGNORECASE)
_NUMBER = re.compile(
    r"'?[-+(]?(\d{1,3}([' ]\d{3})+([.,]\d*)?|\d[\d.,]*|[.,]\d+|inf(inity)?)(e[-+]?\d+)?[-)]? ?%?",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_MOMENT = re.compile(r"\d+([-/:]\d|\.\d+\.\d{2}(\d\d)?\b)[-+/:.,\d\sTZ]*(AM|PM|UTC)?", re.I)
_COUNTER = re.compile(
    r"(|#|t|n|no\.?|index|idx|row|sample|seconds?|secs?|ms|millis|epoch|date|elapsed|zeit"
    r"|(date|elapsed|unix)?[ _]?time([ _]?stamp)?)([ _][mun]?s|[ _]sec|\s*[(\[].*)?",
    re.IGNORECASE,
)


class Kind(Enum):
    MISSING, NUMBER, MOMENT, WORDS = range(4)


def plain(cell: str) -> str:
    """`cell` with its digits, signs and spaces as a keyboard has them."""
    return " ".join(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).split())


def kind_of(cell: str) -> Kind:
    cell = plain(cell)
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    if _MOMENT.fullmatch(cell):
        return Kind.MOMENT
    return Kind.NUMBER if _NUMBER.fullmatch(cell) else Kind.WORDS


def split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank. Runs of white space are one delimiter, if that is a space."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(
        (line.lstrip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    # A lone "" is not blank: it is how a value that is missing from a sole column is written.
    return ((reader.line_num, row) for row in reader if "".join(row).strip() or row == [""])


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//", "%")) and kind_of(cells[0]) is not Kind.MISSING


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    kinds: list[Kind]  # What each column mostly holds.
    headings: list[list[str]]  # The rows above the samples: a title, names, units.
    samples: list[Row]  # The first of them.
    numbered: int  # How many of the lines show a number.

    @classmethod
    def of(cls, lines: list[str]) -> "Dialect":
        stated = re.match(r'"?sep=(.)"?\s*$', lines[0]) if lines else None
        candidates = [stated[1]] if stated else _DELIMITERS
        layouts = [cls._split_at(lines, delimiter) for delimiter in candidates]
        whole = cls._split_at(lines, stated[1] if stated else ";")
        # A delimiter must part numbers from their neighbours, and not just in a title. The rarer
        # signs go first.
        enough = 0.6 * max(each.numbered for each in layouts)
        parted = (each for each in layouts if len(each.kinds) > 1 and each.numbered > enough)
        best = next(parted, whole)
        return whole if whole.kinds == [Kind.NUMBER] and _cuts_numbers(best) else best

    @classmethod
    def _split_at(cls, lines: list[str], delimiter: str) -> "Dialect":
        rows = list(split(lines, delimiter))
        table = [(line, cells) for line, cells in rows if not is_comment(cells)]
        judged = [[kind_of(cell) for cell in cells] for _, cells in table]
        with_numbers = [kinds for kinds in judged if Kind.NUMBER in kinds]
        # The later rows speak for the table: the earlier may be an instrument's settings.
        widths = Counter(map(len, with_numbers[-max(5, len(with_numbers) // 2) :]))
        width = max(widths, key=lambda width: (widths[width], width), default=0)
        kinds = [_usual(row[at] for row in with_numbers if at < len(row)) for at in range(width)]
        first = _first_sample(judged, kinds)
        if first == 0 and table and table[0][1] == ["", *map(str, range(max(1, width - 1)))]:
            first = 1  # What pandas calls columns that have no names.
        if first < len(table) and {cell.strip() for cell in table[first][1]} in ({"-"}, {"", "-"}):
            first += 1  # A row of units, where there are none.
        start = table[first][0] if first < len(table) else len(lines) + 1
        headings = [[cell.lstrip("#%") for cell in cells] for line, cells in rows if line < start]
        if delimiter == " ":
            headings = [[cell for cell in cells if cell] for cells in headings]
        return cls(delimiter, kinds, headings, table[first:], len(with_numbers))

    @property
    def names(self) -> list[str]:
        """The heading of each column, or nothing if there are none."""
        width = len(self.kinds)
        filled = [sum(bool(cell.strip()) for cell in row[:width]) for row in self.headings]
        if not filled or max(filled) < min(2, width) - (not self.headings[-1][0]):
            return []
        # Of the last few rows that are as full, the first has names and the next their units.
        at = max(range(len(filled)), key=lambda at: (filled[at], at))
        if at and filled[at - 1] == filled[at] > 1 and all(map(_is_unit, self.headings[at])):
            at -= 1
        return [cell.strip() for cell in [*self.headings[at], *[""] * width][:width]]

    def counts(self, column: int) -> bool:
        """Whether a column is headed as a time or an index."""
        names = self.names
        return bool(names and _COUNTER.fullmatch(names[column]))

    def sole_column(self, origin: object) -> int:
        """The one column of numbers that is not headed as a time or an index."""
        names = self.names
        numbers = [at for at, kind in enumerate(self.kinds) if kind is Kind.NUMBER]
        values = [at for at in numbers if not self.counts(at)] or numbers
        if len(values) == 1:
            return values[0]
        listed = ", ".join(repr(names[at]) if names else str(at + 1) for at in values[:8])
        advice = ""
        if self.delimiter == "," and _could_be_decimal(self):
            advice = ". If its commas are decimal marks, put a heading on its first line"
        raise C3TError(
            f"{origin} has {len(values)} columns of numbers ({listed}): choose with --column, "
            f"which takes names, numbers from 1, or all{advice}"
        )


def _usual(kinds: Iterable[Kind]) -> Kind:
    counts = Counter(kind for kind in reversed(list(kinds)) if kind is not Kind.MISSING)
    return counts.most_common(1)[0][0] if counts else Kind.MISSING


def _first_sample(rows: list[list[Kind]], kinds: list[Kind]) -> int:
    """Where the samples start. A row with one bad value must count, so that it is not lost."""
    below_names = False
    for at, row in enumerate(rows):
        fits = [
            found is usual
            for found, usual in zip(row, kinds, strict=False)
            if usual in (Kind.NUMBER, Kind.MOMENT) and found is not Kind.MISSING
        ]
        is_dated_title = row[0] is Kind.MOMENT and len(row) < len(kinds)
        if (any(fits) if below_names else any(fits[:1])) and not is_dated_title:
            return at
        if kinds and set(row) == {Kind.MISSING}:
            return at
        below_names = (
            len(row) >= len(kinds)
            and set(row) == {Kind.WORDS}
            and _are_last_names(rows[at : at + 50])
        )
    return len(rows)


def _are_last_names(rows: list[list[Kind]]) -> bool:
    """Whether no further row of names follows the first of `rows` closely."""
    return not any(set(row) == {Kind.WORDS} for row in rows[2:])


def _is_unit(cell: str) -> bool:
    return len(cell.strip()) <= 3 or cell.strip().startswith(("(", "[", "Second", "Volt"))


def _could_be_decimal(dialect: Dialect) -> bool:
    lines = (",".join(cells).strip() for _, cells in dialect.samples)
    return all(re.fullmatch(r"[-+]?[\d.]*\d(,\d+)?([eE][-+]?\d+)?|[a-zA-Z/#]+", x) for x in lines)


def _cuts_numbers(dialect: Dialect) -> bool:
    """Whether lines such as 0,25 or 1 250 are one number each, and not two whole ones."""
    if dialect.delimiter == " ":
        return len({len(cells) for _, cells in dialect.samples}) > 1
    pairs = [cells for _, cells in dialect.samples if len(cells) == 2]
    if not _could_be_decimal(dialect) or any(re.search(r"\.(?!\d{3}(\.|$))", x) for x, _ in pairs):
        return False
    if dialect.headings:
        return len(dialect.headings[-1]) == 1
    return any(whole == "-0" or re.match(r"0\d", fraction) for whole, fraction in pairs)
