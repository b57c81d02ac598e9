"""What our matplotlib plots share. matplotlib is slow to import, so it waits for the first one."""

import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from c3t_stream.errors import C3TError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> "Figure":
    """A figure of so many inches, which a notebook shows whether or not pyplot is in use."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    return figure


def check_suffix(path: Path, what: str, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise C3TError(f"cannot write {path}: {what} must end in {', '.join(suffixes)}")


def _as_png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()
