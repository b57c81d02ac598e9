"""The chosen columns of a table as channels. Whatever is left out or in doubt gets a warning."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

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
from c3t_stream.files.tables.rows import Line, Row, lines_of
from c3t_stream.files.tables.samples import Samples
from c3t_stream.files.tables.time_axis import stamp_step
from c3t_stream.files.tables.values import Values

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
        layout = dialect.layout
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
        samples = Samples(columns, stream.name, self._complain)
        self.values, axis = samples.values, samples.axis
        self.names = [columns.name(at) or str(dialect.numbers[at]) for at in self.chosen]
        self.account = _account(columns, self.values)
        step = (axis and (axis.step or 0) * (axis.seconds or 0)) or stamp_step(layout)
        self.contents = replace(self.contents, implied_rate=1 / step if step else None)
        guessed = () if hints and hints.first_row else _doubts_of_headings(dialect)
        for doubt in (*dialect.doubts, *columns.doubts, *guessed):
            self.warn(doubt)

        self._low, self._high = np.full((2, len(self.chosen)), np.nan)
        self.rows = samples.among(dialect.splitter.split(lines(), self._complain))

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


def _dialect_of(
    stream: InputStream,
    lines: Callable[[], Iterator[Line]],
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
