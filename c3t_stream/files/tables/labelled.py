"""Logs in which each value has its name beside it, such as `temp:20.5, hum:40`.

A value's name decides its column, wherever it stands. A row may be spread over several lines.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from c3t_stream.files.base import COLUMNS
from c3t_stream.files.tables.cells import UNIT, is_known_unit, kind_of, plain
from c3t_stream.files.tables.rows import Complain, Line, Row, without_stamp

_NAME = r"""(?<![^\W\d])([^\W\d](?:(?![(\[]\d)[^:=,;\t|{}"'<>]){0,40}?)["']?\s{0,9}"""
_COLON = r"(?:=|(?<![ T-]\d\d)(?<![ T]\d):|:(?!\d\d))"  # But not that of a time.
_MOMENT = r"\d+(?:[-/]\d+[-/]|:\d)[-+\d/:.TZ]*(?: \d+:[\d:.]+)?(?:,\d{3} )?"
_NUMBER = r"[-+]?(?:0x[\da-fA-F]+|(?:{comma}\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_WITH_COMMA = r"(?<![\d,],)(?<![\d,],[-+])\d+,\d+(?!\d|[.,][-+]?\d)|"
_TOKENS = {
    commas: re.compile(
        rf"""(?:{_NAME}{_COLON}\s*["'\[(]?|(?<![\w.]))"""
        rf"""(?:({_MOMENT})|({_NUMBER.format(comma=_WITH_COMMA * commas)})"""
        r"""|(?(1)((?:[\w#/?-]++(?!\s*[:=]))?)|(?!)))"""
    )
    for commas in (False, True)
}
_UNIT = re.compile(rf"( ?)((?>{UNIT})|%)(?!\s*[:=])(\s*(?:[,;|\t\"')}}]|$))?")
_RARE = 4  # A name that shows once is a remark's, if another shows this often.


def pairs_in(text: str, commas: bool = True) -> dict[str, str]:
    """The values by their names. One that has none is called after the name before it, or #."""
    found: dict[str, str] = {}
    tokens, at, name, seen = _TOKENS[commas], 0, "#", Counter[str]()
    text = text.replace("\N{MINUS SIGN}", "-")
    while token := tokens.search(text, at):
        name, value, at = plain(token[1] or name), token[2] or token[3] or token[4], token.end()
        unit = _UNIT.match(text, at) if token[3] else None
        if unit and (not unit[1] or unit[3] is not None or is_known_unit(plain(unit[2]))):
            value, at = f"{value} {unit[2]}", unit.end(2)
        seen[name] += 1
        found[name if seen[name] == 1 else f"{name} {seen[name]}"] = value
    return found


def is_labelled(text: str) -> bool:
    pairs = pairs_in(text) if ":" in text or "=" in text else {}
    return any(name[0] != "#" and kind_of(value).is_value for name, value in pairs.items())


@dataclass(frozen=True)
class Labelled:
    # The column of each name. In a `spread` row, a name goes with the first name of its line.
    columns: dict[tuple[str, str], int]
    spread: bool
    stamp: re.Pattern[str] | None
    commas: bool  # Whether 20,5 is one number.

    @classmethod
    def of(cls, lines: Iterable[Line], stamp: re.Pattern[str] | None, commas: bool) -> "Labelled":
        """It reads all the lines, since a name may first show on the last."""
        counts = Counter[tuple[str, str]]()
        for _, text in lines:
            names = list(_named(without_stamp(text, stamp)[0], commas))
            counts.update((names[0], name) for name in names)
            COLUMNS.check(max(1, len(counts)))
        least = 2 if max(counts.values(), default=0) >= _RARE else 1
        firsts = {first for (first, name), n in counts.items() if first == name and n >= least}
        spread = len(firsts) > 1 and not any(
            name in firsts and name != first and first in firsts for first, name in counts
        )
        totals = Counter[tuple[str, str]]()
        for (first, name), count in counts.items():
            totals[first * spread, name] += count
        usual = [key for key, count in totals.items() if count >= least]
        return cls({key: at for at, key in enumerate(usual)}, spread, stamp, commas)

    @property
    def names(self) -> list[str]:
        counts = Counter(name for _, name in self.columns)
        return [name if counts[name] == 1 else f"{first} {name}" for first, name in self.columns]

    def split(self, lines: Iterable[Line], complain: Complain | None = None) -> Iterator[Row]:
        row: Row | None = None
        filled: set[int] = set()
        for number, line in lines:
            text, stamp = without_stamp(line, self.stamp)
            pairs = _named(text, self.commas)
            first = next(iter(pairs), "") * self.spread
            places = {self.columns.get((first, name), -1): value for name, value in pairs.items()}
            is_odd = places.pop(-1, None) is not None or (not places and text.strip())
            if is_odd and complain and (row or places) and not text.startswith(("#", "//")):
                complain("has a remark, or a name that no other line has, on line {line}", number)
            if not places:
                continue
            if row and (not self.spread or filled & places.keys()):
                yield row
                row, filled = None, set()
            row = row or Row(number, [""] * len(self.columns), stamp)
            row = row._replace(ended=line.endswith("\n"))
            filled |= places.keys()
            for at, value in places.items():
                row.cells[at] = value
        if row:
            yield row


def _named(text: str, commas: bool) -> dict[str, str]:
    """The pairs of a line, unless it is a comment or has no name in it."""
    pairs = {} if text.startswith(("#", "//")) else pairs_in(text, commas)
    return pairs if any(name[0] != "#" for name in pairs) else {}
