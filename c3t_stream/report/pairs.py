"""Received codewords, a pair of values at a time, on the circles of their code."""

import math

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.jit.kernel import Floats
from c3t_stream.report.markup import Markup, figure, tag

MOST_DOTS = 700
_MOST_CIRCLES = 8


def circles(code: Code, received: Floats, origin: str, steady: bool = False) -> Markup:
    """A `steady` scale moves only in doublings, so that more noise shows as more blur."""
    rows = received.reshape(-1, code.n)
    count, pairs = min(len(rows), MOST_DOTS), len(code.radii)
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)] - code.centre
    shown = np.linspace(0, pairs - 1, min(pairs, _MOST_CIRCLES)).round().astype(int)
    points = rows[:, : 2 * pairs].reshape(count, pairs, 2)[:, shown]
    lengths = np.hypot(points[..., 0], points[..., 1])
    finite, radius = np.append(lengths[np.isfinite(lengths)], 0), max(code.radii[shown].max(), 1e-6)
    if steady:
        reach = 2 * radius * 2 ** math.ceil(math.log2(max(np.median(finite) / radius / 2, 1)))
    else:
        reach = max(np.percentile(finite, 99.8), 1.1 * radius)
    scale = 96 / reach
    panels = []
    for column, pair in enumerate(shown):
        inside = points[lengths[:, column] < 100 / scale, column] * scale
        dots = "".join(f"M{x:.0f} {-y:.0f}h0" for x, y in inside.tolist())
        picture = tag(
            "svg",
            tag("path.grid", d="M-100 0H100M0-100V100"),
            tag("path.dots", d=dots),
            tag("circle.ring", r=f"{code.radii[pair] * scale:.1f}"),
            viewBox="-100 -100 200 200",
            role="img",
            aria_label=f"Pair {pair + 1}: sine against cosine",
        )
        label = f"radius {code.radii[pair]:.3g}, frequency {code.frequencies[pair]:.3g}"
        panels.append(tag("div", picture, tag("b", f"Pair {pair + 1}"), label))
    some = f" Of the {pairs} pairs, {len(shown)} are shown." * (len(shown) < pairs)
    odd = " The last value of an odd code lies on no circle." * (code.n % 2)
    explanation = (
        f"{count:,} codewords as they left {origin}, cosine across and sine up, all to one scale. "
        f"Each was sent on its circle.{some}{odd}"
    )
    return figure("Received pairs", tag("div.circles", panels), explanation, wide=True)
