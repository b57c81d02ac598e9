"""Figures that print as plain text in a terminal, and show as HTML tables in a notebook."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from c3t_stream.measure.formatting import printable

_WIDTH = 120
_GAP = "  "


@dataclass(frozen=True)
class Table:
    """The first `names` columns are text, and the others figures. With no `headings`, each row is
    a label and a sentence."""

    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()
    names: int = 1

    def text(self, width: int) -> str:
        rows = [list(map(printable, row)) for row in (self.headings, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if not self.headings:
            return "\n".join(_beside(label.ljust(widths[0]), text, width) for label, text in rows)
        lines = [
            _GAP.join(
                cell.ljust(size) if number < self.names else cell.rjust(size)
                for number, (cell, size) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        lines.insert(1, "-" * len(lines[0]))
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        def cell(kind: str, column: int, text: str) -> str:
            side = "right" if self.headings and column >= self.names else "left"
            wrap = "nowrap" if self.headings or not column else "normal"
            style = f"text-align: {side}; white-space: {wrap}; padding: 2px 8px"
            return f'<{kind} style="{style}">{escape(printable(text))}</{kind}>'

        rows = [[cell("th", *each) for each in enumerate(self.headings)]] * bool(self.headings)
        rows += [
            [cell("td" if self.headings or k else "th", k, text) for k, text in enumerate(row)]
            for row in self.rows
        ]
        return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"


class Tabulated:
    """A dataclass that derives from this needs `repr=False`."""

    def _tables(self) -> Sequence[Table | str]:
        """What to show, in order. A string is a paragraph."""
        raise NotImplementedError

    def __repr__(self) -> str:
        on_terminal = getattr(sys.stdout, "isatty", bool)()
        width = max(40, shutil.get_terminal_size().columns) if on_terminal else _WIDTH
        return "\n\n".join(
            part.text(width) if isinstance(part, Table) else textwrap.fill(printable(part), width)
            for part in self._shown()
        )

    def _repr_html_(self) -> str:
        parts = (
            part.html() if isinstance(part, Table) else f"<p>{escape(printable(part))}</p>"
            for part in self._shown()
        )
        # The classes keep MathJax from taking a $ in a name for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _shown(self) -> list[Table | str]:
        return [part for part in self._tables() if (part.rows if isinstance(part, Table) else part)]


def _beside(label: str, text: str, width: int) -> str:
    first = label + _GAP
    room = max(20, width - len(first))
    lines = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False)
    return (first + ("\n" + " " * len(first)).join(lines)).rstrip()
