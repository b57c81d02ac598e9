"""HTML and SVG in which every string is escaped, unless it was made here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from c3t_stream.measure.formatting import UNKNOWN, printable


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
    end = "" if name in ("meta", "input", "link") else f"</{name}>"
    return Markup(f"<{name}{written}>{_markup(children)}{end}")


def figure(title: str, content: Content, explanation: str, wide: bool = False) -> Markup:
    name = "figure.wide" if wide else "figure"
    return tag(name, tag("h3", title), content, tag("figcaption", explanation))


def tiles(values: Mapping[str, str]) -> Markup:
    """Headline figures, each over its label. What is not known is left out."""
    known = (tag("p", tag("b", each), label) for label, each in values.items() if each != UNKNOWN)
    return tag("div.tiles", known)


def notes(texts: Sequence[str]) -> Markup | None:
    return tag("ul.warnings", (tag("li", each) for each in texts)) if texts else None


def asset(name: str, package: str = __package__) -> Markup:
    """A style sheet or script that lies in a package."""
    return Markup(files(package).joinpath(name).read_text("utf-8"))


def document(title: str, body: Content, *in_head: Content) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title} - c3t-stream"),
        tag("style", asset("style.css")),
        in_head,
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n"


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
