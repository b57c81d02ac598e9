"""HTML and SVG in which every string is escaped, unless it was made here."""

from collections.abc import Iterable
from html import escape

from c3t_stream.measure.formatting import printable


class Markup(str):
    """Text that is HTML already."""


Content = str | Iterable["Content"] | None


def tag(name: str, /, *children: Content, **attributes: object) -> Markup:
    """An element. `name` may go on with classes, as in "p.note". In a key, _ stands for -."""
    name, *classes = name.split(".")
    written = "".join(
        f' {key.replace("_", "-")}="{_markup(each if isinstance(each, str) else str(each))}"'
        for key, each in ({"class": " ".join(classes) or None} | attributes).items()
        if each is not None
    )
    end = "" if name == "meta" else f"</{name}>"
    return Markup(f"<{name}{written}>{_markup(children)}{end}")


def figure(title: str, content: Content, explanation: str, wide: bool = False) -> Markup:
    name = "figure.wide" if wide else "figure"
    return tag(name, tag("h3", title), content, tag("figcaption", explanation))


def definitions(rows: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", ([tag("dt", label), tag("dd", text)] for label, text in rows))


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Markup:
    head = tag("tr", (tag("th", each) for each in headings))
    body = (tag("tr", (tag("td", each) for each in row)) for row in rows)
    return tag("div.scrolls", tag("table", head, body))


def _markup(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(printable(content))
    return "".join(map(_markup, content or ()))
