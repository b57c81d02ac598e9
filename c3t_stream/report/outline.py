"""The arrangement that both drawings share: one column of blocks, each under its inputs.

An edge from the block just above runs straight down. Any other takes a lane beside the column.
"""

from dataclasses import dataclass

from c3t_stream.measure.formatting import amount
from c3t_stream.runtime.graph.plan import Edge, Plan, Step


@dataclass(frozen=True)
class Lane:
    """It leaves the block in row `start`, and feeds the edges in the rows `exits`."""

    place: int
    start: int
    exits: list[int]


class Outline:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows: list[Step | Edge] = []
        self._row_of: dict[str, int] = {}
        self._detours: dict[int, list[int]] = {}
        sinks = [step for step in plan.steps.values() if step.output is None]
        for sink in sorted(sinks, key=lambda step: -len(plan.path_to(step.name))):
            self._place(sink)
        self.lanes: list[Lane] = []
        # Short lanes go innermost, where the fewest others cross them.
        for start, exits in sorted(self._detours.items(), key=lambda each: each[1][-1] - each[0]):
            taken = {
                lane.place
                for lane in self.lanes
                if lane.start < exits[-1] and start < lane.exits[-1]
            }
            self.lanes.append(Lane(min(set(range(len(taken) + 1)) - taken), start, exits))
        self.places = max((lane.place + 1 for lane in self.lanes), default=0)

    def is_detour(self, row: int) -> bool:
        return any(row in lane.exits for lane in self.lanes)

    def runs_down_from(self, row: int) -> bool:
        below = self.rows[row + 1 : row + 2]
        return any(isinstance(each, Edge) for each in below) and not self.is_detour(row + 1)

    def label(self, edge: Edge) -> str:
        rate = f" at {amount(edge.stream.rate)}/s" if edge.stream.rate else ""
        ports = self.plan.steps[edge.target].block.inputs
        port = f", into {ports[edge.port]}" if len(ports) > 1 else ""
        return f"{edge.stream}{rate}, {edge.transport}{port}"

    def _place(self, step: Step) -> None:
        if step.name in self._row_of:
            return
        for name in step.fed_by:
            self._place(self.plan.steps[name])
        above = len(self.rows) - 1
        edges = [edge for edge in self.plan.edges if edge.target == step.name]
        for edge in sorted(edges, key=lambda edge: -self._row_of[edge.source]):
            start = self._row_of[edge.source]
            if start != above or len(self.rows) > above + 1:
                self._detours.setdefault(start, []).append(len(self.rows))
            self.rows.append(edge)
        self._row_of[step.name] = len(self.rows)
        self.rows.append(step)
