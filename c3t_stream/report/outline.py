"""The arrangement that both drawings share: one column of blocks, each under its inputs.

An edge from the block just above runs straight down. Any other takes a lane beside the column,
and the way back of a loop runs up its lane.
"""

from dataclasses import dataclass, replace

from c3t_stream.measure.formatting import amount
from c3t_stream.runtime.graph.plan import Edge, Plan, Step


@dataclass(frozen=True)
class Lane:
    """It leaves the block in row `start`, and feeds the edges in the rows `exits`."""

    place: int
    start: int
    exits: list[int]

    @property
    def top(self) -> int:
        return min(self.start, self.exits[0])

    @property
    def bottom(self) -> int:
        return max(self.start, self.exits[-1])


class Outline:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows: list[Step | Edge] = []
        self._row_of: dict[str, int] = {}
        self._begun: set[str] = set()
        self._detours: dict[str, list[int]] = {}
        sinks = [step for step in plan.steps.values() if step.output is None]
        sinks.sort(key=lambda step: -len(plan.path_to(step.name)))
        for step in (*(step for step in plan.steps.values() if step.primes), *sinks):
            self._place(step)
        self.lanes: list[Lane] = []
        lanes = [Lane(0, self._row_of[name], exits) for name, exits in self._detours.items()]
        # Short lanes go innermost, where the fewest others cross them.
        for new in sorted(lanes, key=lambda lane: lane.bottom - lane.top):
            taken = {
                lane.place for lane in self.lanes if lane.top < new.bottom and new.top < lane.bottom
            }
            self.lanes.append(replace(new, place=min(set(range(len(taken) + 1)) - taken)))
        self.places = max((lane.place + 1 for lane in self.lanes), default=0)

    def is_detour(self, row: int) -> bool:
        return any(row in lane.exits for lane in self.lanes)

    def leads_back(self, edge: Edge) -> bool:
        return self._row_of[edge.source] >= self._row_of[edge.target]

    def runs_down_from(self, row: int) -> bool:
        below = self.rows[row + 1 : row + 2]
        return any(isinstance(each, Edge) for each in below) and not self.is_detour(row + 1)

    def label(self, edge: Edge) -> str:
        rate = f" at {amount(edge.stream.rate)}/s" if edge.stream.rate else ""
        ports = self.plan.steps[edge.target].block.inputs
        port = f", into {ports[edge.port]}" if len(ports) > 1 else ""
        return f"{edge.stream}{rate}, {edge.transport}{port}"

    def _place(self, step: Step) -> None:
        if step.name in self._begun:
            return
        self._begun.add(step.name)
        for feeder in map(self.plan.steps.__getitem__, step.fed_by):
            if not (feeder.primes and feeder.cycle == step.cycle):  # Which is the way back.
                self._place(feeder)
        above = len(self.rows) - 1
        edges = [edge for edge in self.plan.edges if edge.target == step.name]
        for edge in sorted(edges, key=lambda edge: -self._row_of.get(edge.source, -1)):
            if self._row_of.get(edge.source) != above or len(self.rows) > above + 1:
                self._detours.setdefault(edge.source, []).append(len(self.rows))
            self.rows.append(edge)
        self._row_of[step.name] = len(self.rows)
        self.rows.append(step)
