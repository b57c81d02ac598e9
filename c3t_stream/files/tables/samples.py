"""The rows of a table that are samples. None is left out, or read as cut, without a complaint."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.tables.cells import Kind, kind_of, plain
from c3t_stream.files.tables.columns import Columns
from c3t_stream.files.tables.labelled import Labelled
from c3t_stream.files.tables.rows import Complain, Row
from c3t_stream.files.tables.time_axis import TimeAxis, rises_evenly
from c3t_stream.files.tables.values import Values

_SUMMARIES = re.compile(
    r"(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std ?(dev)?|summe|gesamt)[:. ]*",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_BLANK = "has a blank row on line {line}: left out. Write nan for a missing value"
_JUMP = (
    "has a jump in its time or index on line {line}: rows may be missing there, and the rest are "
    "sent with no gap"
)


class Samples:
    def __init__(self, columns: Columns, origin: Path, complain: Complain) -> None:
        self._layout = layout = columns.dialect.layout
        self._chosen, self._origin, self._complain = columns.chosen, origin, complain
        self._is_labelled = isinstance(columns.dialect.splitter, Labelled)
        self.values = Values(columns.dialect, columns.chosen, complain)
        first = layout.values[0]
        is_unnamed = not layout.titles and first not in self._chosen and rises_evenly(layout, first)
        self.axis = TimeAxis.of(layout, columns.axes or [first] * is_unnamed)
        self._is_timed = bool(columns.axes or self.axis or Kind.MOMENT in layout.kinds)
        widths = Counter(len(row.cells) for row in layout.samples)
        self._usual_width = min(max(widths, key=lambda n: (widths[n], n)), len(layout.kinds))
        self._is_dated = bool(_DATE.match(layout.samples[-1].cells[0]))

    def among(self, rows: Iterator[Row]) -> Iterator[tuple[Row, list[float]]]:
        """Each sample, with the values of the chosen columns."""
        layout, axis, blank = self._layout, self.axis, 0
        start = layout.samples[0].line
        # With no time beside it, an empty row may be a sample whose values are missing.
        is_spaced = all(b.line > a.line + 1 for a, b in pairwise(layout.samples))
        minds_blanks = not is_spaced and not self._is_timed
        for row in rows:
            if row.line < start:
                continue
            if not row.cells:
                if minds_blanks and (row.has_separators or len(layout.kinds) == 1):
                    blank = blank or row.line
                continue
            if blank:
                self._complain(_BLANK, blank)
                blank = 0
            try:
                values = self._values(row)
            except C3TError as error:
                if row.ended or row.line == start or not self._may_be_cut(row):
                    raise C3TError(f"{self._origin}, line {row.line}: {error}") from None
                self._complain("is cut short within line {line}: read as NaN", row.line)
                values = [math.nan] * len(self._chosen)
            if values is not None:
                if axis and axis.jumps_at(row):
                    self._complain(_JUMP, row.line)
                yield row, values

    def _values(self, row: Row) -> list[float] | None:
        """None for a row that is no sample."""
        cells, kinds = row.cells, self._layout.kinds
        if self._is_dated and (date := _DATE.search(cells[0], 1)):
            self._complain("has the start of a row that was cut on line {line}: left out", row.line)
            cells[0] = cells[0][date.start() :]
        if len(cells) == self._usual_width and row.ended and cells[0][:1] in "0123456789+-":
            if cells[0][-1:].isdigit() or not self._is_no_sample(row):
                return self.values.of(row)
            return None
        if self._is_no_sample(row):
            return None
        if len(cells) > len(kinds) and "".join(cells[len(kinds) :]).strip():
            raise C3TError(f"it has {len(cells)} cells, and the rows before it {len(kinds)}")
        if any(kind is not Kind.MISSING for kind in kinds[len(cells) : self._usual_width]):
            if self._lacks_its_start(row):
                self._complain("starts within a row on line {line}: read as NaN", row.line)
                return [math.nan] * len(self._chosen)
            if len(cells) - 1 in self._chosen or max(self._chosen) < len(cells):
                self._complain("has too few cells on line {line}, which may be cut", row.line)
        elif not row.ended and self._ends_early(row):
            self._complain("may be cut short within the last value of line {line}", row.line)
        return self.values.of(row)

    def _lacks_its_start(self, row: Row) -> bool:
        """A logger that is joined in mid-line gives a short first row."""
        first, second = (self._layout.samples * 2)[:2]
        is_first = row.line == first.line and not self._layout.headings
        return is_first and len(second.cells) > len(row.cells)

    def _is_no_sample(self, row: Row) -> bool:
        cells, kinds = row.cells, self._layout.kinds
        if self._is_labelled or kind_of(cells[0]) is not Kind.WORDS:
            return not self._is_labelled and self._layout.is_repeated(row)
        if self._layout.is_repeated(row):
            return True
        has_values = any(kind_of(cell).is_value for cell in cells[1 : len(kinds)])
        if row.is_comment:
            if has_values and len(cells) == self._usual_width:
                self._complain("has a row that is marked as a comment on line {line}", row.line)
            return True
        is_total = _SUMMARIES.fullmatch(cells[0]) and (
            kinds[0] is not Kind.WORDS or cells[0].lower().startswith("total")
        )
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
            re.match(r"\s*[-+.\d]", row.cells[-1]) and len(row.cells) - 1 in self._chosen
        )

    def _ends_early(self, row: Row) -> bool:
        """Whether the last value has fewer digits, or fewer decimals, than any other."""
        at = max((at for at, cell in enumerate(row.cells) if cell.strip()), default=-1)
        if at not in self._chosen:
            return False
        pairs = zip(self._layout.column(at), self._layout.samples, strict=True)
        others = [_lengths(cell) for cell, each in pairs if each.line != row.line and cell.strip()]
        return len(others) > 2 and bool((_lengths(row.cells[at]) < np.min(others, axis=0)).any())


def _lengths(cell: str) -> np.ndarray:
    text = plain(cell).lstrip("+-")
    return np.array([len(text), len(re.sub(r"^\d*", "", text))])
