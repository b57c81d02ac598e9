"""What `--column` means."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from c3t_stream.errors import C3TError, unknown


class Clash(NamedTuple):
    """A number that is one column's position, and another's heading."""

    word: str
    by_number: int
    other_number: int

    def __str__(self) -> str:
        return (
            f"--column {self.word} may mean column number {self.word} (say number:{self.word}), or "
            f"the one headed {self.word!r}, which is number {self.other_number} (say "
            f"name:{self.word})"
        )


def find_columns(
    choice: str, headings: Sequence[Sequence[str]], numbers: Sequence[int], origin: object
) -> tuple[list[int], list[Clash]]:
    """The positions of `all` columns, or of names and `numbers` joined with commas.

    A name is sought in one row of `headings` after another, and in the first also without its unit.
    """
    rows = [[_plain(name) for name in row[: len(numbers)]] for row in headings]
    bare = [[re.sub(r"\s*[(\[].*[)\]]$", "", name) for name in row] for row in rows[:1]]
    clashes = []

    def find(word: str) -> int:
        way, _, rest = word.partition(":")
        way, word = (way, rest.strip()) if way in ("name", "number") and rest else ("", word)
        if (
            way != "name"
            and word.isdecimal()
            and len(word) < 10
            and int(word) in set(numbers) - {0}
        ):
            at = numbers.index(int(word))
            if not way and rows and word in rows[0] and rows[0].index(word) != at:
                clashes.append(Clash(word, at, numbers[rows[0].index(word)]))
            return at
        sought = [*rows[:1], *bare, *([] if word.isdecimal() else rows[1:])]
        for row in sought if word and way != "number" else ():
            if row.count(word) > 1:
                count = row.count(word)
                raise C3TError(f"{origin} has {count} columns named {word!r}: choose by number")
            if word in row:
                return row.index(word)
        if rows and any(rows[0]) and not word.isdecimal():
            raise C3TError(
                f"{origin}: {unknown('column', word, [each for each in rows[0] if each][:40])}"
            )
        known = [number for number in numbers if number]
        in_order = known == list(range(1, len(known) + 1))
        span = f"1 to {len(known)}" if in_order else ", ".join(map(str, known))
        raise C3TError(f"{origin} has no column {word!r}: its columns are numbered {span}")

    if (whole := _plain(choice)) == "all":
        return list(range(len(numbers))), []
    is_one_name = "," in whole and any(whole in row for row in rows)
    return [find(_plain(word)) for word in ([whole] if is_one_name else whole.split(","))], clashes


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("'")
