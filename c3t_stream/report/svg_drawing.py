"""A flowgraph drawn in SVG."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, groupby

from c3t_stream.report.markup import Markup, figure, tag
from c3t_stream.report.outline import Outline
from c3t_stream.report.text_drawing import heading
from c3t_stream.runtime.graph.plan import Edge, Plan, Step

_WIDTH, _BOX_WIDTH, _ROW, _LANE_WIDTH = 400, 290, 28, 12

Loads = Mapping[str, float | None]


@dataclass(frozen=True)
class Diagram:
    """All that does not change in a run. Each block is its name, its type and its top."""

    heading: str
    view_box: str
    background: list[Markup]
    blocks: list[tuple[str, str, int]]
    has_loop: bool

    def picture(self, *first: Markup, loads: Loads | None = None, **more: str) -> Markup:
        blocks = [_block(*each, (loads or {}).get(each[0])) for each in self.blocks]
        parts = [first, self.background, blocks]
        return tag(
            "svg", parts, viewBox=self.view_box, role="img", aria_label="The flowgraph", **more
        )

    def figure(self, loads: Loads | None = None) -> Markup:
        explanation = (
            "Each arrow has its stream and its transport: a direct call, or ZeroMQ within a worker "
            "(inproc), between workers (ipc) or between hosts (tcp)."
        )
        if self.has_loop:
            explanation += " A dashed one is the way back of a loop."
        if loads:
            explanation += " A block is filled by its load, the share of the time that it works."
        return figure(self.heading, self.picture(loads=loads), explanation)


def lay_out(plan: Plan) -> Diagram:
    outline = Outline(plan)
    rows = outline.rows
    # There is room between two branches, and at the foot.
    heights = [
        _ROW + 16 * (isinstance(row, Step) and not outline.runs_down_from(number))
        for number, row in enumerate(rows)
    ]
    tops = list(accumulate(heights, initial=6))
    parts, blocks = _workers(outline, tops), []
    for lane in outline.lanes:
        x, start = -_LANE_WIDTH * (lane.place + 1), tops[lane.start] + _ROW // 2
        for number in lane.exits:
            path = f"M0 {start}H{x}V{tops[number] + _ROW // 2}H20"
            parts.append(tag("path.edge.back" if number < lane.start else "path.edge", d=path))
        if lane.top < lane.start:
            parts.append(tag("path.arrow", d=f"M{x} {start - _ROW}l-4 8h8z"))
    for number, (row, top) in enumerate(zip(rows, tops, strict=False)):
        if isinstance(row, Edge):
            # The line goes on from a lane, unless another input comes down from above.
            begins = outline.is_detour(number) and isinstance(rows[number - 1], Step)
            path = f"M20 {top + begins * _ROW // 2}V{top + _ROW}"
            parts.append(tag("path.edge", d=path))
            parts.append(_text("text", outline.label(row), 52, x=32, y=top + 18))
        else:
            blocks.append((row.name, type(row.block).__name__, top))
            if row.fed_by:
                parts.append(tag("path.arrow", d=f"M20 {top}l-4-8h8z"))
    gutter = _LANE_WIDTH * outline.places + 6
    box = f"{-gutter} 0 {_WIDTH + gutter} {tops[-1] - 8}"
    return Diagram(heading(plan), box, parts, blocks, any(map(outline.leads_back, plan.edges)))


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
        bands.append(_text("text.name", worker, 12, x=_BOX_WIDTH + 10, y=ys[0] + 24))
    return bands


def _block(name: str, kind: str, top: int, load: float | None) -> list[Markup]:
    y, right, room = top + 18, _BOX_WIDTH - 8, 36
    parts = [tag("rect.block", y=top, width=_BOX_WIDTH, height=_ROW, rx=4)]
    if load is not None:
        width = f"{(_BOX_WIDTH - 2) * min(max(load, 0), 1):.1f}"
        parts.append(tag("rect.load", x=1, y=top + 1, width=width, height=_ROW - 2))
        parts.append(tag("text.name.end", f"{100 * load:.1f} %", x=right, y=y))
        right, room = right - 54, room - 7
    parts.append(_text("text.name", name, room - min(len(kind), 16), x=8, y=y))
    return [*parts, _text("text.small.end", kind, 16, x=right, y=y)]


def _text(name: str, text: str, room: int, x: int, y: int) -> Markup:
    """Text that is too long loses its middle, and shows whole under the pointer."""
    if len(text) <= room:
        return tag(name, text, x=x, y=y)
    return tag(name, f"{text[: room // 2 - 1]}…{text[-room // 2 :]}", tag("title", text), x=x, y=y)
