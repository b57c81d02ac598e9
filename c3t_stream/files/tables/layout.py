"""Which rows of a table are samples and which headings, and what each column holds."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, takewhile

from c3t_stream.files.tables.cells import (
    Kind,
    is_known_unit,
    kind_of,
    number_and_unit,
    plain,
    unprefixed,
)
from c3t_stream.files.tables.rows import Row

# The heading of a time or an index.
COUNTER = re.compile(
    r"(|#|t|n|no\.?|index|idx|row|sample|seconds?|secs?|ms|millis|epoch|date|elapsed|zeit"
    r"|(date|elapsed|unix)?[ _]?time([ _]?stamp)?)([ _][mun]?s|[ _]sec|\s*[(\[].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    kinds: list[Kind]  # What each column mostly holds.
    headings: list[Row]  # The rows above the samples: a title, settings, names, units.
    samples: list[Row]  # The first of them.
    numbered: int  # How many of the rows show a number.
    settings: frozenset[str] = frozenset()  # The words that start the headings above the names.

    @classmethod
    def of(cls, rows: Iterable[Row], first_line: int | None = None) -> "Layout":
        rows = [row for row in rows if row.cells]
        table = [row for row in rows if not row.is_comment and row.line >= (first_line or 0)]
        run = _longest_run(table)
        # The later rows speak for the table: the earlier may be an instrument's settings.
        kinds = _kinds_in(table[run.start : run.stop][-max(5, len(run) // 2) :])
        if first_line:  # It may be the line of the names that was meant.
            first = int(bool(table) and _is_names(table[0], kinds))
        else:
            first = _first_sample(table, kinds, run.start)
        samples = table[first:]
        headings = [row for row in rows if not samples or row.line < samples[0].line]
        numbered = sum(map(_has_value, table))
        layout = cls(kinds, headings, samples, numbered)
        not_settings = {title[0] for title in layout.titles}
        if kinds[:1] == [Kind.WORDS]:
            not_settings |= {row.cells[0] for row in table[run.start : run.stop]}
        words = {row.cells[0] for row in headings if _is_led_by_words(row)}
        settings = frozenset(each for each in words if not {each, plain(each)} & not_settings)
        layout = replace(layout, settings=settings)
        samples = samples[:1] + [row for row in samples[1:] if not layout.is_repeated(row)]
        layout = replace(layout, kinds=_kinds_in(samples, len(kinds)), samples=samples)
        return layout._without_settings()

    def is_repeated(self, row: Row) -> bool:
        """Logs that were joined repeat their names, and their settings with other values."""
        return row.cells[0] in self.settings or tuple(row.cells) in self._wordy_headings

    @cached_property
    def _wordy_headings(self) -> set[tuple[str, ...]]:
        return {tuple(row.cells) for row in self.headings if not kind_of(row.cells[0]).is_value}

    def column(self, at: int) -> list[str]:
        return [row.cells[at] if at < len(row.cells) else "" for row in self.samples]

    @property
    def values(self) -> list[int]:
        """The columns of numbers."""
        return [at for at, kind in enumerate(self.kinds) if kind.is_value]

    @cached_property
    def titles(self) -> list[list[str]]:
        """The row of names and the rows under it, such as units. None at all if there is none."""
        rows = [_as_names(row.cells, len(self.kinds)) for row in self.headings]
        if rows and self._lacks_first_name(rows[-1]):
            return [["", *rows[-1]]]
        needed = [at for at in self.values if at] or [0]
        full = [all(at < len(row) and row[at] for at in needed) for row in rows]
        if not any(full):
            return []
        at = max(at for at, each in enumerate(full) if each)
        if any(re.fullmatch(r"[-+\d]*[.,eE][-+.,eE\d]*\d", rows[at][each]) for each in needed):
            return []  # That is a setting.
        while at and full[at - 1] and _are_units_of(rows[at], rows[at - 1], self.values):
            at -= 1
        if len(self.kinds) == 1 and is_sentence(self.headings[at].cells[0]):
            return []
        titles = rows[at:]
        stamp_has_a_name = self.samples and self.samples[0].stamp and not self.headings[at].stamp
        if stamp_has_a_name and len(titles[0]) > len(self.kinds):
            return [row[1:] for row in titles]
        return titles

    def _lacks_first_name(self, names: list[str]) -> bool:
        """R and pandas write the numbers of the rows under no heading at all."""
        if len(names) != len(self.kinds) - 1 or not names or COUNTER.fullmatch(names[0]):
            return False
        counted = [[str(at + start) for at in range(len(self.samples))] for start in (0, 1)]
        is_name = all(kind_of(name) is Kind.WORDS and not is_sentence(name) for name in names)
        return len(names) > 1 and is_name and self.column(0) in counted

    def _without_settings(self) -> "Layout":
        """An oscilloscope may list its settings beside the samples: a name, and then a value."""
        kinds = list(self.kinds)
        for at in range(len(kinds) - 1):
            if kinds[at] is not Kind.WORDS or (self.titles and any(self.titles[0][at : at + 2])):
                continue
            names, values = self.column(at), self.column(at + 1)
            named = [name for name in names if name]
            is_list = len(set(named)) == len(named) and all(
                name or not value for name, value in zip(names, values, strict=True)
            )
            mixed = any(kind_of(value) is Kind.WORDS for value in values)
            if is_list and (not names[-1] or mixed) and any(k.is_value for k in kinds[at + 2 :]):
                kinds[at + 1] = Kind.WORDS
        return replace(self, kinds=kinds)


def usual_kind(cells: Iterable[str]) -> Kind:
    """Numbers with units count as numbers only if most of them have the same unit."""
    cells = list(cells)[::-1]
    counts = Counter(kind for kind in map(kind_of, cells) if kind is not Kind.MISSING)
    usual = counts.most_common(1)[0][0] if counts else Kind.MISSING
    if usual is Kind.QUANTITY:
        units = Counter(unprefixed(unit)[0] for _, unit in map(number_and_unit, cells) if unit)
        return usual if 2 * max(units.values()) > units.total() else Kind.WORDS
    return usual


def is_sentence(text: str) -> bool:
    return text.rstrip().endswith((".", "!", "…")) or len(text.split()) > 4


def _has_value(row: Row) -> bool:
    return any(kind_of(cell).is_value for cell in row.cells)


def _is_led_by_words(row: Row) -> bool:
    return kind_of(row.cells[0]) is Kind.WORDS


def _longest_run(table: list[Row]) -> range:
    """Of rows with numbers. Settings count for little: each starts with a word of its own."""
    runs, start = [range(0)], 0
    for has_value, rows in groupby(table, _has_value):
        stop = start + len(list(rows))
        runs += [range(start, stop)] * has_value
        start = stop
    firsts = Counter(row.cells[0] for row in table)

    def weight(run: range) -> tuple[float, int]:
        rows = table[run.start : run.stop]
        lone = sum(_is_led_by_words(row) and firsts[row.cells[0]] <= 2 for row in rows)
        return len(rows) - 0.95 * lone, run.start

    return max(runs, key=weight)


def _kinds_in(rows: list[Row], width: int = 0) -> list[Kind]:
    widths = Counter(len(row.cells) for row in rows)
    width = width or max(widths, key=lambda width: (widths[width], width), default=0)
    # A column may start late, but a single longer row is more likely two that ran together.
    longer = [len(row.cells) for row in rows[-3:]]
    width = max(width, min(longer) if len(longer) == 3 else 0)
    return [usual_kind(row.cells[at] for row in rows if at < len(row.cells)) for at in range(width)]


def _fits(row: Row, kinds: list[Kind]) -> list[bool]:
    """For each number or time that the row should have, and that is not missing: if it is one."""
    return [
        found is usual or (usual, found) == (Kind.QUANTITY, Kind.NUMBER)
        for found, usual in zip(map(kind_of, row.cells), kinds, strict=False)
        if usual not in (Kind.WORDS, Kind.MISSING) and found is not Kind.MISSING
    ]


def _reaches_all(row: Row, kinds: list[Kind]) -> bool:
    return not any(kind.is_value for kind in kinds[len(row.cells) :])


def _is_names(row: Row, kinds: list[Kind]) -> bool:
    fits = _fits(row, kinds)
    return bool(fits) and not any(fits) and _reaches_all(row, kinds)


def _is_whole(row: Row, kinds: list[Kind]) -> bool:
    fits = _fits(row, kinds)
    is_setting = _is_led_by_words(row) and kinds[:1] != [Kind.WORDS]
    return bool(fits) and all(fits) and _reaches_all(row, kinds) and not is_setting


def _first_sample(table: list[Row], kinds: list[Kind], run: int) -> int:
    """Where the samples start. A row with one bad value must count, so that it is not lost."""
    # The run may begin with names that have numbers in them, and with the settings above those.
    if kinds and kinds[0] is not Kind.WORDS:
        leading = takewhile(lambda at: not _is_whole(table[at], kinds), range(run, len(table) - 1))
        run = max((at + 1 for at in leading if _is_names(table[at], kinds)), default=run)
    firsts = {row.cells[0] for row in table[run:] if _has_value(row) and _is_led_by_words(row)}
    names = [
        at
        for at, row in enumerate(table[:run])
        if _is_names(row, kinds) and not (kinds[0] is Kind.WORDS and row.cells[0] in firsts)
    ]
    sure = [
        at
        for at, row in enumerate(table[:run])
        if _is_whole(row, kinds) and (not _is_led_by_words(row) or row.cells[0] in firsts)
    ]
    # A number or two above the only names are settings, or left over from an earlier log.
    is_stray = len(kinds) > 1 and len(sure) <= 2 and names and sure and sure[-1] < names[0]
    names = names if is_stray or not sure else [at for at in names if at < sure[0]]
    start = 0
    if names:  # Logs that were joined repeat their names.
        start = next(at for at in names if table[at].cells == table[names[-1]].cells) + 1
    for at in range(start, len(table)):
        if _is_sample(table, at, kinds, below_names=bool(names) and at == start):
            return at
    return len(table)


def _is_sample(table: list[Row], at: int, kinds: list[Kind], below_names: bool) -> bool:
    row, fits = table[at], _fits(table[at], kinds)
    cells = [cell.strip() for cell in row.cells]
    if at == 0 and cells == ["", *map(str, range(max(1, len(kinds) - 1)))]:
        return False  # What pandas calls columns that have no names.
    if kinds and all(kind_of(cell) is Kind.MISSING for cell in cells):
        # Dashes are a row of units where there are none, or a rule under the names.
        return not (any(cells) and all(set(cell) <= {"-"} for cell in cells))
    if not any(fits):
        return False
    if not _is_led_by_words(row):
        is_dated_title = kind_of(cells[0]) is Kind.MOMENT and not _reaches_all(row, kinds)
        return (fits[0] and not is_dated_title) or (below_names and not is_dated_title)
    if kinds[0] is Kind.MISSING and kinds[1:2] and kinds[1].is_value:
        # The name of a setting that has a value for each channel, or else a rare note.
        return below_names and not any(map(_is_led_by_words, table[at + 1 : at + 2]))
    if kinds[0] in (Kind.WORDS, Kind.MISSING):
        return (all(fits) and _reaches_all(row, kinds)) or below_names
    # Two cells that start with a word are most likely a setting.
    is_damaged = len(kinds) > 2 or re.search(r"\d", cells[0])
    return below_names and bool(is_damaged or COUNTER.fullmatch(plain(table[at - 1].cells[0])))


def _as_names(cells: list[str], width: int) -> list[str]:
    """Where spaces part the cells, a unit in brackets has become a cell of its own."""
    names = [plain(cell) for cell in cells]
    if names[0].startswith(("#", "%", "//")) and (names[0] != "#" or len(names) > width):
        first = names[0].lstrip("#%/ ")
        names = [first] * bool(first or len(names) <= width) + names[1:]
    joined = names[:1]
    for name in names[1:]:
        if len(names) > width and name.startswith(("(", "[")):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined or [""]


def _are_units_of(row: list[str], above: list[str], values: list[int]) -> bool:
    cells = [row[at] for at in values if at < len(row)]
    names = [above[at] for at in values if at < len(above)]
    if any(kind_of(name).is_value and not re.fullmatch(r"\d", name) for name in names):
        return False
    units = sum(cell.startswith(("(", "[")) or is_known_unit(cell) for cell in cells)
    is_terse = len(row) == len(above) > 2 and all(len(cell) <= 3 for cell in cells)
    return bool(cells) and (2 * units >= len(cells) or is_terse)
