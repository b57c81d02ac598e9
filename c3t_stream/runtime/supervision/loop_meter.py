"""The delay round a closed loop: from when a period's sample was due until its answer is back."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from c3t_stream.measure.delay import DelayMeter
from c3t_stream.measure.histogram import Integers
from c3t_stream.measure.result import Loop
from c3t_stream.measure.trace_rows import INDEX
from c3t_stream.runtime.graph.block import Source
from c3t_stream.runtime.graph.plan import Plan, Step


class LoopMeter:
    """`path` leads from a source to the delay that closes the loop. Times are in nanoseconds."""

    def __init__(self, path: Sequence[Step], period: float, deadline: float) -> None:
        self._path, self._per_sample = path, path[-1].stream.per_sample
        self._delay = DelayMeter(period, self._per_sample or Fraction(1), deadline)

    def read(self, step: Step, departures: Integers) -> None:
        if step is self._path[0]:
            self._delay.add_sent(departures)
        elif step is self._path[-1] and self._per_sample:
            self._delay.add_arrived(by_cause(departures, self._path))

    def join(self) -> None:
        self._delay.join()

    def result(self) -> Loop:
        delay = self._delay
        share = delay.in_time / delay.samples if delay.samples else None
        return Loop(self._path[-1].name, delay.histogram.percentiles(), share)


def loop_paths(plan: Plan) -> list[list[Step]]:
    """For each cycle, the path to the delay that is farthest from its source."""
    # An unpaced source's samples wait for the source that sets the pace, and that is no delay.
    unpaced = [name for name, step in plan.steps.items() if _is_unpaced(step)]
    delays = [name for name, step in plan.steps.items() if step.primes]
    paths = [plan.path_to(name, unpaced) or plan.path_to(name) for name in delays]
    return list({path[-1].cycle: path for path in sorted(paths, key=len)}.values())


def _is_unpaced(step: Step) -> bool:
    block = step.block
    return isinstance(block, Source) and not (block.own_clock or (block.paced and step.stream.rate))


def by_cause(departures: Integers, path: Sequence[Step]) -> Integers:
    """The departures at the end of `path`, each under the index of the sample that set it off.

    A delay in a loop passes item k on at once, as item k + items.
    """
    lead = sum(
        step.block.algorithmic_delay / (step.stream.per_sample or 1) for step in path if step.primes
    )
    items = int(lead * (path[-1].stream.per_sample or 1))
    return departures - items * (np.arange(departures.shape[1]) == INDEX) if items else departures
