"""Tables as we write them: bare numbers, or the table that they came from, with its other cells."""

import csv
import io
import math
import re

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents, Items, Writer
from c3t_stream.files.streams import OutputStream
from c3t_stream.files.tables.cells import Kind, kind_of, number_and_unit
from c3t_stream.files.tables.reader import TableReader
from c3t_stream.files.tables.rows import Row

_FORMULA = re.compile(r"\s*([=@]|[-+].*[(|!])", re.DOTALL)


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


class CopyWriter(TableWriter):
    """The headings and rows of `original`, with the items in place of the cells that it chose."""

    def __init__(self, stream: OutputStream, contents: Contents, original: TableReader) -> None:
        super().__init__(stream, contents)
        self._original, dialect = original, original.dialect
        self._mark = dialect.decimal or "."
        if self._delimiter == "," and dialect.delimiter not in (None, " "):
            self._delimiter = str(dialect.delimiter)
        elif self._delimiter == "," == self._mark:
            self._delimiter = ";"
        layout = dialect.layout
        self._is_stamped = any(row.stamp for row in layout.samples)
        headings = [row.cells for row in layout.headings]
        if self._is_stamped:
            headings = [["time", *cells] for cells in layout.titles]
        elif layout.titles and (
            dialect.delimiter == " " or len(layout.titles[0]) > len(headings[-1])
        ):
            headings[-len(layout.titles) :] = layout.titles  # As they were matched to the columns.
        self._write(headings)

    def store(self, rows: Items) -> None:
        lines = []
        for received in rows:
            if not (sample := next(self._original.rows, None)):
                raise C3TError(f"there are more items than rows in {self._original.stream.name}")
            row, sent = sample
            cells = list(row.cells)
            for at, before, after in zip(self._original.chosen, sent, received, strict=True):
                # What was missing stays so: the link has carried a stand-in for it.
                if math.isfinite(before):
                    cells[at] = self._cell(row, at, after)
            lines.append([row.stamp] * self._is_stamped + cells)
        self._write(lines)

    def finish(self) -> None:
        self._original.close()

    def _cell(self, row: Row, at: int, value: np.float32) -> str:
        number, unit = number_and_unit(row.cells[at])
        factor = 0.01 if number.endswith("%") else self._original.values.factor(row, at)
        text = str(np.float32(value / factor)).replace(".", self._mark)
        unit = "%" if number.endswith("%") else unit
        return f"{text} {unit}".rstrip() if math.isfinite(value) else "nan"

    def _write(self, rows: list[list[str]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self._delimiter, lineterminator="\n")
        writer.writerows([_as_text(cell) for cell in row] for row in rows)
        self.stream.write(text.getvalue().encode())


def _as_text(cell: str) -> str:
    """A spreadsheet would run a note that looks like a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and kind_of(cell) is Kind.WORDS else cell
