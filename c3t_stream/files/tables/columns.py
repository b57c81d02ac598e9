"""Which columns of a table are sent."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from c3t_stream.errors import C3TError
from c3t_stream.files.column_choice import find_columns
from c3t_stream.files.tables.cells import Kind, is_known_unit, kind_of, number_and_unit, plain
from c3t_stream.files.tables.dialect import Dialect
from c3t_stream.files.tables.time_axis import is_likely_axis, is_named_axis, rises_evenly


@dataclass
class Columns:
    """The columns that `choice` names, or else the only one of values. `origin` is for errors."""

    dialect: Dialect
    choice: str | None
    origin: object
    chosen: list[int] = field(init=False)
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._layout = layout = self.dialect.layout
        self.axes = self._axes()
        if self.choice is None:
            self.chosen = [self._sole()]
        elif self.choice.strip().lower() == "all":
            self.chosen = layout.values
        else:
            self.chosen = self._named(self.choice)
        if self.choice is None or self.choice.strip().lower() == "all":
            self._require_a_signal()
            self._doubt_what_is_left()
        self._doubt_mixed_rows()

    def name(self, at: int) -> str:
        """Its heading, or else nothing."""
        return self._names[at] if at < len(self._names) else ""

    @cached_property
    def _names(self) -> list[str]:
        """With no headings, each row may have the same word before each of its values."""
        layout = self._layout
        if layout.titles:
            return layout.titles[0]
        before = {at: set(layout.column(at - 1)) for at in layout.values if at}
        words = {at: x.pop() for at, x in before.items() if len(x) == 1}
        words = {at: word for at, word in words.items() if kind_of(word) is Kind.WORDS}
        return [words.get(at, "") for at in range(len(layout.kinds))] if len(words) > 1 else []

    def shown(self, at: int) -> str:
        name, number = self.name(at), self.dialect.numbers[at]
        return f"{number} ({name!r})" if name.isdecimal() else repr(name) if name else str(number)

    def _axes(self) -> list[int]:
        layout = self._layout
        named = [at for at in layout.values if is_named_axis(layout, at)]
        likely = [at for at in layout.values if at in named or is_likely_axis(layout, at)]
        # Beside a time, a last column that rises is a signal: a count of pulses, say.
        is_timed = named or Kind.MOMENT in layout.kinds or layout.samples[0].stamp
        return named if likely == layout.values and is_timed else likely

    def _sole(self) -> int:
        layout = self._layout
        values = [at for at in layout.values if at not in self.axes] or layout.values
        values = [at for at in values if not self._is_setting(at)] or values
        if len(values) == 1:
            return values[0]
        advice = ""
        if self.dialect.commas_may_be_decimal:
            advice = ". If its commas are decimal marks, pass --decimal ,"
        elif not self.name(values[0]) and not self.axes and rises_evenly(layout, values[0]):
            advice = f". Column {self.shown(values[0])} rises evenly, as a time axis does"
        listed = ", ".join(map(self.shown, values[:8])) + ", ..." * (len(values) > 8)
        raise C3TError(
            f"{self.origin} has {len(values)} columns of numbers ({listed}): choose with --column, "
            f"which takes names, numbers from 1, or all{advice}"
        )

    def _is_setting(self, at: int) -> bool:
        """Such as a gain of 2x, which each row repeats."""
        cells = set(self._layout.column(at))
        if self._layout.kinds[at] is not Kind.QUANTITY or len(cells) > 1:
            return False
        return not is_known_unit(number_and_unit(cells.pop())[1])

    def _named(self, choice: str) -> list[int]:
        layout = self._layout
        headings = [
            *(layout.titles or [self._names]),
            *(row.cells for row in reversed(layout.headings)),
        ]
        chosen, clashes = find_columns(choice, headings, self.dialect.numbers, self.origin)
        for clash in clashes:
            if clash.by_number in self.axes or not layout.kinds[clash.by_number].is_value:
                raise C3TError(f"{self.origin}: {clash}. The first is not a signal")
            self.doubts.append(f"is in doubt: {clash}. The first is taken")
        if not clashes and len(layout.kinds) > 1 and all(at in self.axes for at in chosen):
            axis = self.shown(chosen[0])
            self.doubts.append(f"has its time or index in column {axis}: as asked, that is sent")
        return chosen

    def _require_a_signal(self) -> None:
        if any(at not in self.axes for at in self.chosen):
            return
        layout, axis = self._layout, self.shown(self.chosen[0])
        others = [at for at in range(len(layout.kinds)) if at not in self.axes]
        others = [at for at in others if self.name(at) or layout.kinds[at] is not Kind.MISSING]
        if others or len(self.axes) > 1:
            holds = "".join(
                f"; column {self.shown(at)} holds {layout.column(at)[-1]!r:.40}"
                for at in others[-2:]
            )
            raise C3TError(
                f"{self.origin} has no column of numbers but that of its time or index, {axis}"
                f"{holds}. To send that all the same, name it with --column"
            )
        if is_named_axis(layout, self.chosen[0]) and rises_evenly(layout, self.chosen[0]):
            self.doubts.append("has no column of numbers but that of its time or index")

    def _doubt_what_is_left(self) -> None:
        """A column that was passed over may be a signal that we failed to read."""
        layout = self._layout
        may_be_axis = (
            len(self.chosen) == 1 and not self.axes and rises_evenly(layout, self.chosen[0])
        )
        for at, kind in enumerate(layout.kinds):
            cells = [cell for cell in layout.column(at) if cell.strip()]
            numbers = sum(kind_of(cell) is Kind.NUMBER for cell in cells)
            if (
                kind is Kind.WORDS
                and numbers > 1
                and (self.name(at) or cells[-1] == layout.column(at)[-1])
            ):
                self.doubts.append(
                    f"has both words and numbers in column {self.shown(at)}, which is left out"
                )
            elif may_be_axis and at > self.chosen[0] and self._may_be_signal(at, cells):
                self.doubts.append(
                    f"may have a time axis in column {self.shown(self.chosen[0])}, which is sent: "
                    f"column {self.shown(at)} holds {layout.column(at)[-1]!r:.40}, and no numbers"
                )
                may_be_axis = False

    def _may_be_signal(self, at: int, cells: list[str]) -> bool:
        """Beside a column that rises evenly: it has digits, or that one counts from the start."""
        if self._layout.kinds[at] not in (Kind.WORDS, Kind.MISSING):
            return False
        counts = re.fullmatch(r"[-+0.,eE]+|1", self._layout.column(self.chosen[0])[0].strip())
        varies = len(set(cells)) > 1
        has_digits = varies and all(re.search(r"\d", cell) for cell in cells)
        return has_digits or bool(counts and (varies or self.name(at)))

    def _doubt_mixed_rows(self) -> None:
        """A table may have a row for each sensor at each time, and a column that says which."""
        layout = self._layout
        for at, kind in enumerate(layout.kinds):
            cells = [plain(cell) for cell in layout.column(at)] if kind is Kind.WORDS else []
            counts = Counter(cells)
            is_few = len(counts) > 1 and min(counts.values()) >= 3 and "" not in counts
            in_turn = sum(one != other for one, other in pairwise(cells)) > 0.9 * len(cells) - 1
            if is_few and in_turn and not all(map(is_known_unit, counts)):
                self.doubts.append(
                    f"takes turns among {', '.join(map(repr, list(counts)[:4]))} in column "
                    f"{self.shown(at)}: if those are sensors, their rows are mixed in one channel"
                )
