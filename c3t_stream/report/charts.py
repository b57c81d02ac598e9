"""Line charts and bars, as small as they can be written."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.jit.kernel import Doubles
from c3t_stream.report.markup import Markup, tag

_WIDTH, _HEIGHT, _TOP, _BOTTOM, _RIGHT = 400, 240, 8, 200, 376
_KEY = {"viewBox": "0 0 24 10", "aria_hidden": "true"}


@dataclass(frozen=True)
class Axis:
    """It covers its lines, and the values in `span` too. Unless `tight`, it ends on ticks."""

    title: str
    logarithmic: bool = False
    label: Callable[[float], str] = "{:,.9g}".format
    span: Sequence[float] = ()
    tight: bool = False

    def scaled(self, values: ArrayLike) -> Doubles:
        """What cannot be shown becomes NaN."""
        with np.errstate(all="ignore"):
            scaled = np.log10(values, dtype=float) if self.logarithmic else np.array(values, float)
        return np.where(np.isfinite(scaled), scaled, np.nan)

    def ticks(self, scaled: Doubles) -> tuple[tuple[float, float], dict[float, str]]:
        """Two ends that span `scaled`, and round places between them, each with its label."""
        scaled = np.append(scaled, self.scaled(self.span))
        shown = scaled[~np.isnan(scaled)]
        low, high = (shown.min(), shown.max()) if len(shown) else (0, 0)
        if high - low <= 1e-9 * abs(high):
            margin = 0.5 if self.logarithmic else abs(high) / 10 or 1
            low, high = low - margin, high + margin
        least = (high - low) / (6 if self.logarithmic or self.tight else 5)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(each * decade for each in (1, 2, 5, 10) if each * decade >= least)
        step = math.ceil(least) if self.logarithmic else step
        places = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        if self.tight:
            places = places[(low - step / 1e6 <= places) & (places <= high + step / 1e6)]
        labels = {each: self.label(10.0**each if self.logarithmic else each) for each in places}
        return (low, high) if self.tight else (places[0], places[-1]), labels


@dataclass(frozen=True)
class Line:
    """`style` is a class of style.css. A NaN leaves a gap."""

    name: str
    style: str
    xs: ArrayLike
    ys: ArrayLike


def chart(across: Axis, up: Axis, lines: Sequence[Line]) -> list[Markup]:
    xs, ys = [across.scaled(line.xs) for line in lines], [up.scaled(line.ys) for line in lines]
    x_ends, x_ticks = across.ticks(np.concatenate(xs))
    y_ends, y_ticks = up.ticks(np.concatenate(ys))
    left = 26 + 7 * max(map(len, y_ticks.values()))

    def x_of(scaled: ArrayLike) -> Doubles:
        return np.interp(np.asarray(scaled), x_ends, (left, _RIGHT))

    def y_of(scaled: ArrayLike) -> Doubles:
        return np.interp(np.asarray(scaled), y_ends, (_BOTTOM, _TOP))

    parts = []
    for x, label in zip(x_of(list(x_ticks)).round(), x_ticks.values(), strict=True):
        parts.append(tag("path.grid", d=f"M{x:g} {_TOP}V{_BOTTOM}"))
        parts.append(tag("text.middle", label, x=int(x), y=_BOTTOM + 16))
    for y, label in zip(y_of(list(y_ticks)).round(), y_ticks.values(), strict=True):
        parts.append(tag("path.grid", d=f"M{left} {y:g}H{_RIGHT}"))
        parts.append(tag("text.end", label, x=left - 6, y=int(y) + 4))
    parts.append(tag("text.middle", across.title, x=(left + _RIGHT) // 2, y=_HEIGHT - 4))
    parts.append(tag("text.middle", up.title, x=-_BOTTOM // 2 - 4, y=11, transform="rotate(-90)"))
    for line, x, y in zip(lines, xs, ys, strict=True):
        parts.append(tag(f"path.line.{line.style}", d=_path(x_of(x), y_of(y))))
    described = f"{up.title} against {across.title}"
    picture = tag("svg", parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=described)
    return [legend({line.name: f"line.{line.style}" for line in lines}), picture]


def legend(styles: dict[str, str]) -> Markup:
    keys = (
        tag("span", tag("svg", tag(f"path.{style}", d="M2 5h20"), **_KEY), name)
        for name, style in styles.items()
    )
    return tag("p.legend", keys)


def bar(label: str, value: str, shares: dict[str, float]) -> Markup:
    """A labelled bar in pieces, each a class of style.css with its share of the width."""
    pieces = (
        tag(f"i.{style}", style=f"width:{min(max(share, 0), 1):.2%}")
        for style, share in shares.items()
    )
    track = tag("div", pieces) if shares else None
    return tag("div.bar", tag("span", label), tag("b", value), track)


def _path(xs: Doubles, ys: Doubles) -> str:
    commands, joined = [], False
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if shown := not math.isnan(x + y):
            # h0 makes a dot of a point that stands alone.
            commands.append(f"L{x:.1f} {y:.1f}" if joined else f"M{x:.1f} {y:.1f}h0")
        joined = shown
    return "".join(commands)
