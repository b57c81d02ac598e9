"""The chosen columns of a table as channels. Whatever is left out or in doubt gets a warning."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents, Items, Reader
from c3t_stream.files.packed import narrowed
from c3t_stream.files.streams import InputStream
from c3t_stream.files.tables.cells import Kind, kind_of, plain
from c3t_stream.files.tables.columns import Columns
from c3t_stream.files.tables.dialect import HEAD, Dialect, Hints, head_of, judge, with_late_columns
from c3t_stream.files.tables.labelled import Labelled
from c3t_stream.files.tables.layout import COUNTER
from c3t_stream.files.tables.rows import Row, lines_of
from c3t_stream.files.tables.time_axis import TimeAxis, rises_evenly, stamp_step
from c3t_stream.files.tables.values import Values

_SUMMARIES = re.compile(
    r"(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std ?(dev)?|summe|gesamt)[:. ]*",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FEWEST_STEPS = 64  # Of float32, across the values of a column.

# A run opens its file several times, and judging it may take a pass over all of it.
_last_judged: dict[object, Dialect] = {}


class TableReader(Reader):
    has_units = True
    batch_values = 64

    def __init__(
        self, stream: InputStream, column: str | None = None, hints: Hints | None = None
    ) -> None:
        stream.require_file("text")
        lines = partial(lines_of, stream, stream.file.tell())
        self.dialect = dialect = _dialect_of(stream, lines, column, hints or Hints())
        self._layout = layout = dialect.layout
        self._counts = Counter[str]()
        self._first_lines: dict[str, int] = {}
        self.rows: Iterator[tuple[Row, list[float]]] = iter(())  # Each sample, with its values.
        self._low = self._high = np.zeros(0)
        if not layout.samples:
            super().__init__(stream, Contents())
            self.chosen = [0]
            self.warn("holds no samples")
            return
        columns = Columns(dialect, column, stream.name)
        self.chosen = columns.chosen
        super().__init__(stream, Contents(width=len(self.chosen)))
        self.values = Values(dialect, self.chosen, self._complain)
        self._axis = _time_axis(columns)
        self.names = [columns.name(at) or str(dialect.numbers[at]) for at in self.chosen]
        self.account = _account(columns, self.values)
        step = self._axis and (self._axis.step or 0) * (self._axis.seconds or 0)
        step = step or stamp_step(layout)
        self.contents = replace(self.contents, implied_rate=1 / step if step else None)
        guessed = () if hints and hints.first_row else _doubts_of_headings(dialect)
        for doubt in (*dialect.doubts, *columns.doubts, *guessed):
            self.warn(doubt)

        widths = Counter(len(row.cells) for row in layout.samples)
        self._usual_width = min(
            max(widths, key=lambda each: (widths[each], each)), len(layout.kinds)
        )
        self._is_dated = bool(_DATE.match(layout.samples[-1].cells[0]))
        self._low, self._high = np.full((2, len(self.chosen)), np.nan)
        self.rows = self._samples(dialect.splitter.split(lines(), self._complain))

    def fetch(self, count: int) -> Items | None:
        if not (rows := [values for _, values in islice(self.rows, count)]):
            self._sum_up()
            return None
        exact = np.array(rows)
        self._low = np.fmin(self._low, np.fmin.reduce(exact))
        self._high = np.fmax(self._high, np.fmax.reduce(exact))
        return narrowed(exact)

    def close(self) -> None:
        self._sum_up()
        super().close()

    def _samples(self, rows: Iterator[Row]) -> Iterator[tuple[Row, list[float]]]:
        start, blank = self._layout.samples[0].line, 0
        # With no time beside it, an empty row may be a value that is missing.
        is_spaced = all(b.line > a.line + 1 for a, b in pairwise(self._layout.samples))
        minds_blanks = len(self._layout.kinds) == 1 and not is_spaced
        for row in rows:
            if row.line < start or not row.cells:
                blank = blank or (row.line > start) * row.line
                continue
            if blank and minds_blanks:
                self._complain(
                    "has a blank row on line {line}: left out. Write nan for a missing value", blank
                )
            blank = 0
            try:
                values = self._values(row)
            except C3TError as error:
                if row.ended or row.line == start or not self._may_be_cut(row):
                    raise C3TError(f"{self.stream.name}, line {row.line}: {error}") from None
                self._complain("is cut short within line {line}: read as NaN", row.line)
                values = [math.nan] * len(self.chosen)
            if values is None:
                continue
            if self._axis and self._axis.jumps_at(row):
                self._complain(
                    "has a jump in its time or index on line {line}: rows may be missing there, "
                    "and the rest are sent with no gap",
                    row.line,
                )
            yield row, values

    def _values(self, row: Row) -> list[float] | None:
        """None for a row that is no sample."""
        cells, kinds = row.cells, self._layout.kinds
        is_first = row.line == self._layout.samples[0].line
        is_usual = (
            len(cells) == self._usual_width and cells[0].lstrip("+-").replace(".", "").isdigit()
        )
        if not is_usual and self._is_no_sample(row):
            return None
        if len(cells) > len(kinds) and "".join(cells[len(kinds) :]).strip():
            raise C3TError(f"it has {len(cells)} cells, and the rows before it {len(kinds)}")
        if any(kind is not Kind.MISSING for kind in kinds[len(cells) : self._usual_width]):
            # A log that was joined in mid-line lacks the start of it, not the end.
            if (
                is_first
                and not self._layout.headings
                and len(self._layout.samples[1].cells) > len(cells)
            ):
                self._complain("starts within a row on line {line}: read as NaN", row.line)
                return [math.nan] * len(self.chosen)
            if len(cells) - 1 in self.chosen or max(self.chosen) < len(cells):
                self._complain("has too few cells on line {line}, which may be cut", row.line)
        elif not row.ended and self._ends_early(row):
            self._complain("may be cut short within the last value of line {line}", row.line)
        return self.values.of(row)

    def _is_no_sample(self, row: Row) -> bool:
        cells, kinds = row.cells, self._layout.kinds
        if isinstance(self.dialect.splitter, Labelled):
            return False
        if row.is_comment or self._layout.is_repeated(row):
            return True
        if self._is_dated and (date := _DATE.search(cells[0], 1)):
            self._complain("has the start of a row that was cut on line {line}: left out", row.line)
            cells[0] = cells[0][date.start() :]
        if kind_of(cells[0]) is not Kind.WORDS:
            return False
        is_total = _SUMMARIES.fullmatch(cells[0]) and (
            kinds[0] is not Kind.WORDS or cells[0].lower().startswith("total")
        )
        has_values = any(kind_of(cell).is_value for cell in cells[1 : len(kinds)])
        # Under names, a full row of words may be other names, or a value that we cannot read.
        is_message = not self._layout.titles and bool(re.search(r"[^\W\d]{2}.* ", " ".join(cells)))
        is_text = not has_values and (len(cells) != self._usual_width or row.stamp or is_message)
        if is_total or is_text:
            self._complain("has a total or a remark on line {line}: left out", row.line)
        elif kinds[0] not in (Kind.WORDS, Kind.MISSING) and row != self._layout.samples[0]:
            self._complain("starts line {line} with words: it is taken for a sample", row.line)
        return bool(is_total or is_text)

    def _may_be_cut(self, row: Row) -> bool:
        """Whether the last cell starts like a number, and the others are in order."""
        return len(row.cells) <= len(self._layout.kinds) and bool(
            re.match(r"\s*[-+.\d]", row.cells[-1]) and len(row.cells) - 1 in self.chosen
        )

    def _ends_early(self, row: Row) -> bool:
        """Whether the last value has fewer digits, or fewer decimals, than any other."""
        at = max((at for at, cell in enumerate(row.cells) if cell.strip()), default=-1)
        if at not in self.chosen:
            return False
        pairs = zip(self._layout.column(at), self._layout.samples, strict=True)
        others = [_lengths(cell) for cell, each in pairs if each.line != row.line and cell.strip()]
        return len(others) > 2 and bool((_lengths(row.cells[at]) < np.min(others, axis=0)).any())

    def _complain(self, problem: str, line: int) -> None:
        self._counts[problem] += 1
        self._first_lines.setdefault(problem, line)

    def _sum_up(self) -> None:
        counts, self._counts = self._counts, Counter()
        for problem, count in counts.items():
            more = f" (and {count - 1:,} more)" * (count > 1)
            self.warn(problem.replace("{line}", f"{self._first_lines[problem]}{more}"))
        for name, low, high in zip(
            self.names, self._low.tolist(), self._high.tolist(), strict=True
        ):
            if 0 < high - low < _FEWEST_STEPS * 2**-23 * abs(high):
                self.warn(
                    f"has values from {low:.12g} to {high:.12g} in column {name}, which the seven "
                    f"digits of a float32 can hardly tell apart: subtract their common part first"
                )


def _lengths(cell: str) -> np.ndarray:
    text = plain(cell).lstrip("+-")
    return np.array([len(text), len(re.sub(r"^\d*", "", text))])


def _dialect_of(
    stream: InputStream,
    lines: "partial[Iterator[tuple[int, str]]]",
    column: str | None,
    hints: Hints,
) -> Dialect:
    head = head_of(lines(), hints.first_row)
    status = os.fstat(stream.file.fileno())
    key = status.st_ino, status.st_size, status.st_mtime_ns, tuple(head), column, hints
    if dialect := _last_judged.get(key):
        return dialect
    several = any(
        word.strip().isdecimal() and word.strip() != "1" for word in (column or "").split(",")
    )
    dialect = judge(head, lines, hints, several)
    goes_on = bool(head) and next(islice(lines(), head[-1][0], None), None) is not None
    if dialect.layout.samples and goes_on:
        dialect = with_late_columns(dialect, lines())
    if not dialect.layout.values:
        _refuse_unless_empty(stream, dialect, hints, goes_on)
        dialect = replace(dialect, layout=replace(dialect.layout, samples=[]))
    _last_judged.clear()
    _last_judged[key] = dialect
    return dialect


def _refuse_unless_empty(
    stream: InputStream, dialect: Dialect, hints: Hints, goes_on: bool
) -> None:
    rows = [*dialect.layout.headings, *dialect.layout.samples]
    if goes_on:
        raise C3TError(
            f"{stream.name} has no column of numbers within the {HEAD.high:,} lines in which its "
            f"samples must start: give the line of the first with --first-row"
        )
    if hints.first_row and not any(row.line >= hints.first_row for row in rows):
        raise C3TError(f"{stream.name} ends before line {hints.first_row:,}, its --first-row")
    if len(rows) > 2 or any(re.match(r"\W*\d", row.cells[0]) for row in rows):
        shown = (dialect.delimiter or " ").join(rows[-1].cells)
        raise C3TError(
            f"{stream.name} has no column of numbers: a row of it is {shown!r:.60}. --separator "
            f"and --decimal say how a table is written"
        )


def _time_axis(columns: Columns) -> TimeAxis | None:
    layout = columns.dialect.layout
    first = layout.values[0]
    is_unnamed = not layout.titles and first not in columns.chosen and rises_evenly(layout, first)
    return TimeAxis.of(layout, columns.axes or [first] * is_unnamed)


def _doubts_of_headings(dialect: Dialect) -> Iterator[str]:
    layout = dialect.layout
    for row in layout.headings:
        kinds = [kind_of(cell) for cell in row.cells]
        cells = [row.cells[at] for at in layout.values if at < len(row.cells)]
        is_numbers = kinds[0] is Kind.NUMBER and Kind.WORDS not in kinds
        is_last = row is layout.headings[-1] and len(row.cells) <= len(layout.kinds)
        is_damaged = is_last and any(
            re.search(r"\d[.,]\d+$", cell) or (kind_of(cell) is Kind.NUMBER and len(cell) > 1)
            for cell in cells
        )
        is_names = COUNTER.fullmatch(plain(row.cells[0]))
        if not row.is_comment and row.line and (is_numbers or (is_damaged and not is_names)):
            shown = (dialect.delimiter or " ").join(row.cells)
            yield (
                f"has a row that is taken for a heading on line {row.line}: {shown!r:.60}. "
                f"--first-row says where the samples start"
            )
            break
    last = layout.headings[-1].cells if layout.headings else []
    if dialect.delimiter == "," and 1 < len(last) <= layout.values[-1] and not layout.titles:
        yield (
            f"has {len(last)} headings over {len(layout.kinds)} cells: if some of its commas are "
            f"decimal marks, its numbers are cut in two"
        )


def _account(columns: Columns, values: Values) -> str:
    dialect = columns.dialect

    def shown(at: int) -> str:
        unit = f" in {values.units[at]}" if values.units.get(at) else ""
        return columns.shown(at) + unit + " (the time or index)" * (at in columns.axes)

    def listed(which: list[int]) -> str:
        return ", ".join(map(shown, which[:8])) + f" and {len(which) - 8} more" * (len(which) > 8)

    layout, chosen = dialect.layout, set(columns.chosen)
    left = [
        at for at, kind in enumerate(layout.kinds) if at not in chosen and kind is not Kind.MISSING
    ]
    parts = [f"column{'s' * (len(chosen) > 1)} {listed(columns.chosen)}"]
    parts += [f"but not {listed(left)}"] * bool(left)
    parts += [f"from line {layout.samples[0].line} on"]
    parts += ["with decimal commas"] * (dialect.decimal == ",")
    is_spread = isinstance(dialect.splitter, Labelled) and dialect.splitter.spread
    parts += ["with a new row each time that a name comes again"] * is_spread
    return ", ".join(parts)
