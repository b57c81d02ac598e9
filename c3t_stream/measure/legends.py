"""A legend of users' own names, on a matplotlib plot."""

from collections.abc import Iterable, Sequence
from typing import Any


def add_legend(axes: Any, lines: Sequence[Any], names: Iterable[str], **style: Any) -> None:
    """Matplotlib reads $ as a formula, and before 3.10 leaves out a name that starts with _."""
    texts = axes.legend(lines, [""] * len(lines), **style).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text=name, parse_math=False)
