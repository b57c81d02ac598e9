"""The numbers in a table's chosen columns, each column in one unit."""

import math
from collections import Counter

from c3t_stream.errors import C3TError
from c3t_stream.files.tables.cells import (
    Kind,
    is_known_unit,
    kind_of,
    mark_shown_by,
    number_and_unit,
    parse,
    plain,
    unprefixed,
)
from c3t_stream.files.tables.dialect import Dialect
from c3t_stream.files.tables.rows import Complain, Row


class Values:
    """A missing value is NaN, so that the rest keep their places."""

    def __init__(self, dialect: Dialect, chosen: list[int], complain: Complain) -> None:
        self.decimal = dialect.decimal
        self._chosen, self._complain = chosen, complain
        layout = dialect.layout
        self.units: dict[int, str] = {}  # Of the columns that have one.
        self._unit_follows: set[int] = set()  # In a column of its own.
        for at in chosen:
            if layout.kinds[at] is Kind.QUANTITY:
                self.units[at] = _usual([number_and_unit(cell)[1] for cell in layout.column(at)])
            elif layout.kinds[at + 1 : at + 2] == [Kind.WORDS]:
                after = [plain(cell) for cell in layout.column(at + 1) if cell.strip()]
                if after and all(map(is_known_unit, after)):
                    self.units[at] = _usual(after)
                    self._unit_follows.add(at)

    def of(self, row: Row) -> list[float]:
        # The quick way, for cells that have no mark but the file's own, and their column's unit.
        if self.decimal and not self._unit_follows:
            try:
                texts = [row.cells[at] for at in self._chosen]
                if self.units:
                    texts = [self._bare(*each) for each in zip(self._chosen, texts, strict=True)]
                if self.decimal == ",":
                    texts = [text.replace(".", "?").replace(",", ".") for text in texts]
                values = list(map(float, texts))
                if not math.isnan(sum(values)) and "_" not in "".join(texts):
                    return values
            except (ValueError, IndexError):
                pass
        return [self._number(row, at) * self.factor(row, at) for at in self._chosen]

    def _bare(self, at: int, cell: str) -> str:
        unit = self.units.get(at)
        return cell if unit is None else cell.removesuffix(unit) * cell.endswith(unit)

    def factor(self, row: Row, at: int) -> float:
        """What takes a cell's number to the unit of its column."""
        if at not in self.units or at >= len(row.cells) or not kind_of(row.cells[at]).is_value:
            return 1.0
        follows = at in self._unit_follows
        unit = (
            plain("".join(row.cells[at + 1 : at + 2]))
            if follows
            else number_and_unit(row.cells[at])[1]
        )
        usual = self.units[at] = self.units[at] or unit
        if unit == usual:
            return 1.0
        (base, factor), (usual_base, usual_factor) = unprefixed(unit), unprefixed(usual)
        if base == usual_base:
            self._complain(f"has {unit} on line {{line}}: converted to {usual}", row.line)
            return factor / usual_factor
        if unit and not follows:
            raise C3TError(f"{row.cells[at]!r:.40} is not in {usual}, as the rows before it are")
        self._complain(f"has a value that is not marked as {usual} on line {{line}}", row.line)
        return 1.0

    def _number(self, row: Row, at: int) -> float:
        cell = row.cells[at] if at < len(row.cells) else ""
        if "_" not in cell and "." not in cell and (self.decimal == "," or "," not in cell):
            try:
                if not math.isnan(value := float(cell.replace(",", "."))):
                    return value
            except ValueError:
                pass
        if (kind := kind_of(cell)) is Kind.MISSING:
            self._complain("lacks a value on line {line}: read as NaN", row.line)
            return math.nan
        if kind is not Kind.NUMBER and not (kind is Kind.QUANTITY and at in self.units):
            raise C3TError(f"{cell!r:.40} is not a number")
        text = number_and_unit(cell)[0]
        self.decimal = self.decimal or mark_shown_by(text)
        if self.decimal is None and "," in text:
            raise C3TError(
                f"the comma in {cell!r} may mark decimals or thousands, or part two columns: say "
                f"which with --decimal or --separator"
            )
        try:
            return parse(text, self.decimal or ".")
        except ValueError:
            name = "comma" if self.decimal == "," else "point"
            raise C3TError(
                f"{cell!r:.40} is not a number with a decimal {name}, as those before it"
            ) from None


def _usual(units: list[str]) -> str:
    """Among V and mV it is V, which has no prefix."""
    counts = Counter(filter(None, units))
    most = counts.most_common(1)[0][0] if counts else ""
    return base if (base := unprefixed(most)[0]) in counts else most
