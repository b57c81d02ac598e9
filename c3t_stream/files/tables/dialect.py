"""How a table of text is written, as judged from its first lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from c3t_stream.errors import C3TError
from c3t_stream.files.tables.cells import Kind, kind_of, mark_shown_by, number_and_unit
from c3t_stream.files.tables.labelled import Labelled, is_labelled
from c3t_stream.files.tables.layout import Layout, usual_kind
from c3t_stream.files.tables.rows import (
    MARKED_STAMP,
    SPACED_STAMP,
    Delimited,
    Line,
    Row,
    without_stamp,
)
from c3t_stream.limits import Limit

HEAD = Limit("the part of a CSV file in which its samples must start", 0, 1000, "lines")
FIRST_ROW = Limit("the line of a table's first sample", 1, 10**12)

_HEAD_CHARACTERS = 2**18
_HEADING_LINES = 100  # That are kept of those above a first row that the user names.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARK_NAMES = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_COMMA_DOUBT = (
    "has commas that are taken as decimal marks: pass --decimal , if they are, or --separator , if "
    "they part two values"
)
_NO_DELIMITER = "\x1f"  # No text has it, so each line is one cell.


def separator_named(name: object) -> str:
    sign = _DELIMITER_NAMES.get(str(name).lower(), str(name))
    if len(sign) != 1 or sign.isalnum() or sign in '"\r\n\0.':
        raise C3TError(f"the separator must be one sign such as ; or tab or space, not {name!r}")
    return sign


def decimal_named(name: object) -> str:
    if (mark := _MARK_NAMES.get(str(name).lower())) is None:
        raise C3TError(f"the decimal mark must be . or , or point or comma, not {name!r}")
    return mark


@dataclass(frozen=True)
class Hints:
    """What the user says of a table. All else is judged from the table itself."""

    separator: str | None = None
    decimal: str | None = None
    first_row: int | None = None  # The line of the first sample, from 1.

    def __post_init__(self) -> None:
        if self.separator is not None:
            object.__setattr__(self, "separator", separator_named(self.separator))
        if self.decimal is not None:
            object.__setattr__(self, "decimal", decimal_named(self.decimal))
        if self.first_row is not None:
            FIRST_ROW.check(self.first_row)


@dataclass(frozen=True)
class Dialect:
    splitter: Delimited | Labelled
    layout: Layout
    decimal: str | None = None  # None while no number has shown it.
    numbers: list[int] = field(default_factory=list)  # That users call the columns by.
    doubts: list[str] = field(default_factory=list)  # Guesses that the user must hear of.

    @property
    def delimiter(self) -> str | None:
        delimiter = self.splitter.delimiter if isinstance(self.splitter, Delimited) else None
        return None if delimiter == _NO_DELIMITER else delimiter

    @property
    def commas_may_be_decimal(self) -> bool:
        return self.delimiter == "," and _could_be_one_number(self.layout, ",")


def head_of(lines: Iterator[Line], first_row: int | None) -> list[Line]:
    above = min((first_row or 1) - 1, _HEADING_LINES)
    skipped = (first_row or 1) - 1 - above
    head, size = [], 0
    for line in islice(lines, skipped, skipped + above + int(HEAD.high)):
        head.append(line)
        if (size := size + len(line[1])) > _HEAD_CHARACTERS and len(head) > above + 3:
            break
    return head


def judge(
    head: list[Line], whole: Callable[[], Iterator[Line]], hints: Hints, several: bool
) -> Dialect:
    """The dialect of the lines of `whole`, of which the user may expect `several` columns."""
    stated = re.match(r'"?sep=(.)"?\s*$', head[0][1]) if head else None
    hints = replace(hints, separator=hints.separator or (stated[1] if stated else None))
    head = head[1:] if stated else head
    best = as_written = _delimited(head, None, hints, several)
    later = [text for _, text in head if text.strip()]
    later = later[len(later) // 2 :][-50:]
    stamp = next((each for each in (MARKED_STAMP, SPACED_STAMP) if _most(each.match, later)), None)
    is_spaced = as_written.delimiter in (" ", "\t") and as_written.layout.values
    if stamp and not (stamp is SPACED_STAMP and is_spaced):
        best = _delimited(head, stamp, hints, several)
    has_names = best.layout.values and best.layout.titles and best.delimiter not in (" ", None)
    if not has_names and _most(lambda text: is_labelled(without_stamp(text, stamp)[0]), later):
        best = _labelled(head, whole(), stamp, hints)
    return replace(
        best,
        decimal=hints.decimal or _decimal_mark(best),
        numbers=_numbers(best.layout, as_written.layout if is_spaced else None),
    )


def with_late_columns(dialect: Dialect, lines: Iterator[Line]) -> Dialect:
    """Look through the whole table for what the columns hold that are empty at its start."""
    layout, kinds = dialect.layout, list(dialect.layout.kinds)
    found: dict[int, list[str]] = {at: [] for at, kind in enumerate(kinds) if kind is Kind.MISSING}
    idle, last = list(found), layout.samples[-1].line
    for row in dialect.splitter.split(lines) if idle else ():
        for at in idle:
            if at < len(row.cells) and row.cells[at] and row.line > last:
                is_sample = not row.is_comment and not layout.is_repeated(row)
                if is_sample and kind_of(row.cells[at]) is not Kind.MISSING:
                    found[at].append(row.cells[at])
                    idle = [each for each in idle if len(found[each]) < 100]
        if not idle:
            break
    for at, cells in found.items():
        kinds[at] = usual_kind(cells)
    return replace(dialect, layout=replace(layout, kinds=kinds))


def _most(test: Callable[[str], object], texts: list[str]) -> bool:
    return sum(bool(test(text)) for text in texts) > 0.6 * len(texts)


def _delimited(
    head: list[Line], stamp: re.Pattern[str] | None, hints: Hints, several: bool
) -> Dialect:
    def split_at(delimiter: str) -> Dialect:
        splitter = Delimited(delimiter, stamp)
        layout = Layout.of(splitter.split(head), hints.first_row)
        # Names beyond the last cell of the rows may be of columns that start late.
        named = len(layout.titles[0]) if layout.titles and delimiter != " " else 0
        late = [usual_kind(layout.column(at)) for at in range(len(layout.kinds), named)]
        return Dialect(splitter, replace(layout, kinds=layout.kinds + late * bool(layout.kinds)))

    if hints.separator:
        return split_at(hints.separator)
    shown = [each for each in _DELIMITERS if any(each in text for _, text in head)]
    readings, whole = [split_at(each) for each in shown], split_at(_NO_DELIMITER)
    is_one_column = bool(whole.layout.values)
    if hints.decimal == "," and is_one_column:
        readings = [each for each in readings if each.delimiter != ","]
    # A delimiter must part numbers from their neighbours, and not just in a title. The rarer
    # signs go first.
    enough = 0.6 * max(each.layout.numbered for each in (*readings, whole))
    parted = (each for each in readings if _parts_rows(each.layout, enough))
    best = next(parted, whole)
    has_one_cell = best.layout.values == [0] and set(best.layout.kinds[1:]) == {Kind.MISSING}
    if has_one_cell and best.delimiter != "," and "," in shown and not hints.decimal:
        # A sign that only ends each row tells nothing of the commas before it.
        if several:
            return split_at(",")
        if not best.layout.titles and any("," in cell for cell in best.layout.column(0)):
            return replace(best, doubts=[_COMMA_DOUBT])
    if best is whole or not is_one_column or several or best.delimiter not in (",", " "):
        return best
    if best.delimiter == " ":
        return _spaces_in_numbers(best, whole)
    if hints.decimal == ".":  # Under a single name, 1,250 has a mark for thousands.
        return (
            whole
            if whole.layout.titles and not best.layout.titles and _are_thousands(whole)
            else best
        )
    return _commas_in_numbers(best, whole)


def _are_thousands(whole: Dialect) -> bool:
    return all(re.search(r",\d{3}\b", cell) for cell in whole.layout.column(0) if "," in cell)


def _parts_rows(layout: Layout, enough: float) -> bool:
    parted = sum(len(row.cells) > 1 for row in layout.samples)
    return parted > min(2, len(layout.samples) // 2) and layout.numbered > enough


def _could_be_one_number(layout: Layout, delimiter: str) -> bool:
    """Rows that have no digits are remarks, or values that are missing."""
    texts = (delimiter.join(row.cells) for row in layout.samples)
    return all(kind_of(text).is_value or not re.search(r"\d", text) for text in texts)


def _spaces_in_numbers(parted: Dialect, whole: Dialect) -> Dialect:
    """A space may stand before a unit, or mark the thousands in 1 250."""
    if whole.layout.kinds == [Kind.QUANTITY]:
        return whole if len(parted.layout.values) == 1 else parted
    # The first and the last row may have been cut.
    rows = parted.layout.samples[1:-1] if len(parted.layout.samples) > 4 else parted.layout.samples
    if len({len(row.cells) for row in rows}) <= 1 or not _could_be_one_number(parted.layout, " "):
        return parted
    spaced = next(row for row in parted.layout.samples if len(row.cells) > 1)
    doubt = (
        f"has {' '.join(spaced.cells)!r} on line {spaced.line}, which is read as one number: if "
        f"its spaces part columns, pass --separator space"
    )
    return replace(whole, doubts=[doubt])


def _commas_in_numbers(parted: Dialect, whole: Dialect) -> Dialect:
    """A line such as 21,5 may be one number, or two whole ones."""
    layout = parted.layout
    pairs = [row for row in layout.samples if len(row.cells) == 2]
    if len(layout.kinds) != 2 or not pairs or not _could_be_one_number(layout, ","):
        return parted
    if layout.titles or any(re.search(r"\.(?!\d{3}(\.|$))", row.cells[0]) for row in pairs):
        return parted
    if any(row.cells[0] == "-0" for row in pairs):
        return whole
    has_one_name = whole.layout.titles and "," not in whole.layout.titles[0][0]
    if not has_one_name and not any(re.match(r"0\d", row.cells[1]) for row in pairs):
        return parted
    return replace(whole, doubts=[_COMMA_DOUBT])


def _labelled(
    head: list[Line], lines: Iterator[Line], stamp: re.Pattern[str] | None, hints: Hints
) -> Dialect:
    def from_first_row(lines: Iterator[Line]) -> Iterator[Line]:
        return (line for line in lines if line[0] >= (hints.first_row or 0))

    commas = hints.decimal == "," or (hints.decimal is None and hints.separator != ",")
    splitter = Labelled.of(from_first_row(lines), stamp, commas)
    samples = list(splitter.split(from_first_row(iter(head))))
    kinds = [usual_kind(row.cells[at] for row in samples) for at in splitter.columns.values()]
    has_commas = any("," in x and kind_of(x).is_value for row in samples for x in row.cells)
    layout = Layout(kinds, [Row(0, splitter.names or [""])], samples, len(samples))
    return Dialect(splitter, layout, doubts=[_COMMA_DOUBT] * (has_commas and not hints.decimal))


def _decimal_mark(dialect: Dialect) -> str | None:
    """The mark that the first rows show. Semicolons stand between numbers with decimal commas."""
    layout = dialect.layout
    numbers = [
        number_and_unit(cell)[0]
        for row in layout.samples
        for cell, kind in zip(row.cells, layout.kinds, strict=False)
        if kind.is_value and kind_of(cell).is_value
    ]
    if shown := next(filter(None, map(mark_shown_by, numbers)), None):
        return shown
    if any("," in number for number in numbers):
        return "," if dialect.delimiter == ";" else None
    return "." if dialect.delimiter == "," or any("." in each for each in numbers) else None


def _numbers(layout: Layout, spaced: Layout | None) -> list[int]:
    """Where white space sets off stamps and names, they count as columns, as they would to awk."""
    if spaced and len(spaced.values) == len(layout.values) and spaced.values != layout.values:
        places = dict(zip(layout.values, spaced.values, strict=True))
        return [places.get(at, -1) + 1 for at in range(len(layout.kinds))]
    return list(range(1, len(layout.kinds) + 1))
