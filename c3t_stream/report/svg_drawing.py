"""A flowgraph drawn in SVG."""

from itertools import accumulate, groupby

from c3t_stream.report.markup import Markup, figure, tag
from c3t_stream.report.outline import Outline
from c3t_stream.report.text_drawing import heading
from c3t_stream.runtime.graph.plan import Edge, Plan, Step

_WIDTH, _BOX_WIDTH, _ROW, _LANE_WIDTH = 400, 270, 28, 12


def flowgraph(plan: Plan) -> Markup:
    explanation = (
        "Each arrow has its stream and its transport: a direct call, or ZeroMQ within a worker "
        "(inproc), between workers (ipc) or between hosts (tcp)."
    )
    return figure(heading(plan), picture(plan), explanation)


def picture(plan: Plan, style: Markup | None = None, **more: str) -> Markup:
    outline = Outline(plan)
    rows = outline.rows
    # There is room between two branches, and at the foot.
    heights = [
        _ROW + 16 * (isinstance(row, Step) and not outline.runs_down_from(number))
        for number, row in enumerate(rows)
    ]
    tops = list(accumulate(heights, initial=6))
    parts = _workers(outline, tops)
    for lane in outline.lanes:
        x, start = -_LANE_WIDTH * (lane.place + 1), tops[lane.start] + _ROW // 2
        for number in lane.exits:
            path = f"M0 {start}H{x}V{tops[number] + _ROW // 2}H20"
            parts.append(tag("path.edge", d=path))
    for number, (row, top) in enumerate(zip(rows, tops, strict=False)):
        if isinstance(row, Edge):
            # The line goes on from a lane, unless another input comes down from above.
            begins = outline.is_detour(number) and isinstance(rows[number - 1], Step)
            path = f"M20 {top + begins * _ROW // 2}V{top + _ROW}"
            parts.append(tag("path.edge", d=path))
            parts.append(_text("text", outline.label(row), 52, x=32, y=top + 18))
        else:
            parts += _block(row, top)
    gutter = _LANE_WIDTH * outline.places + 6
    box = f"{-gutter} 0 {_WIDTH + gutter} {tops[-1] - 8}"
    return tag("svg", style, parts, viewBox=box, role="img", aria_label="The flowgraph", **more)


def _workers(outline: Outline, tops: list[int]) -> list[Markup]:
    """A band behind each run of blocks that share a worker."""
    placed = [
        (row, top) for row, top in zip(outline.rows, tops, strict=False) if isinstance(row, Step)
    ]
    bands = []
    for worker, run in groupby(placed, lambda each: each[0].worker):
        ys = [top for _, top in run]
        height = ys[-1] - ys[0] + _ROW + 8
        bands.append(tag("rect.worker", x=-4, y=ys[0] - 4, width=_WIDTH, height=height, rx=7))
        bands.append(tag("text.small", "worker", x=_BOX_WIDTH + 10, y=ys[0] + 11))
        bands.append(_text("text.name", worker, 14, x=_BOX_WIDTH + 10, y=ys[0] + 24))
    return bands


def _block(step: Step, top: int) -> list[Markup]:
    kind, y = type(step.block).__name__, top + 18
    return [
        *([tag("path.arrow", d=f"M20 {top}l-4-8h8z")] if step.fed_by else []),
        tag("rect.block", y=top, width=_BOX_WIDTH, height=_ROW, rx=4),
        _text("text.name", step.name, 34 - min(len(kind), 16), x=8, y=y),
        _text("text.small.end", kind, 16, x=_BOX_WIDTH - 8, y=y),
    ]


def _text(name: str, text: str, room: int, x: int, y: int) -> Markup:
    """Text that is too long loses its middle, and shows whole under the pointer."""
    if len(text) <= room:
        return tag(name, text, x=x, y=y)
    return tag(name, f"{text[: room // 2 - 1]}…{text[-room // 2 :]}", tag("title", text), x=x, y=y)
