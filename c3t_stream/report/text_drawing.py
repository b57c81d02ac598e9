"""A flowgraph drawn in ASCII, for `c3t run --draw`."""

import sys

from c3t_stream.measure.formatting import printable
from c3t_stream.report.outline import Outline
from c3t_stream.runtime.graph.plan import Edge, Plan, Step


def draw(plan: Plan) -> str:
    outline = Outline(plan)
    name_width = max(map(len, plan.steps))
    type_width = max(len(type(step.block).__name__) for step in plan.steps.values())
    lines = [heading(plan)]
    for number, row in enumerate(outline.rows):
        gutter, passing = _gutter(outline, number), _gutter(outline, number - 0.5)
        if isinstance(row, Edge) and outline.is_detour(number):
            if isinstance(outline.rows[number - 1], Step):
                lines.append(passing)
            origin = f"{'back ' * outline.leads_back(row)}from {row.source}"
            lines.append(f"{gutter}--+  {outline.label(row)}, {origin}")
        elif isinstance(row, Edge):
            lines.append(f"{gutter}  |  {outline.label(row)}")
        else:
            lines.append(passing + "  v" * bool(row.fed_by))
            name, kind = f"[{row.name}]", type(row.block).__name__
            lines.append(
                f"{gutter}{name:{name_width + 2}}  {kind:{type_width}}  worker {row.worker}"
            )
    text = "\n".join(printable(line).rstrip() for line in lines)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def heading(plan: Plan) -> str:
    counts = (len(plan.steps), "block"), (len(plan.workers), "worker")
    blocks, workers = (f"{count} {noun}{'s' * (count > 1)}" for count, noun in counts)
    return f"{blocks} on {workers}{' across hosts' * plan.across_hosts}, {plan.layout} layout"


def _gutter(outline: Outline, row: float) -> str:
    """The lanes beside a row, or between two. Lines join at a +, and cross anywhere else."""
    cells = [" "] * (3 * outline.places)
    for lane in outline.lanes:
        column = len(cells) - 3 * (lane.place + 1)
        if row == lane.start or row in lane.exits:
            cells[column:] = ["+", *(each.replace(" ", "-") for each in cells[column + 1 :])]
        elif lane.top < row < lane.bottom:
            cells[column] = "^" if row == lane.start - 0.5 else "|"
    return "".join(cells)
