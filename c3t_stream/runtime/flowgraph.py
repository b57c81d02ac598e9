"""Blocks joined into a graph, and run."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.measure.result import Result
from c3t_stream.runtime.distributed.hosts import Host, Hosts
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.plan import Layout, Plan, make_plan
from c3t_stream.runtime.graph.wiring import Wiring, unfold
from c3t_stream.runtime.supervision import control_port
from c3t_stream.runtime.supervision.metering import DEADLINE, Metering, measured_path
from c3t_stream.runtime.supervision.run import SILENCE, Job, Run
from c3t_stream.runtime.supervision.supervisor import Supervisor
from c3t_stream.storage import check_outputs
from c3t_stream.system import require_linux


class Flowgraph(Wiring):
    """`connect` blocks, and then `run`, or `start`, `stop` and `wait`.

    The meter follows the path to the sink named by `measure`, and counts the samples that arrive
    within `deadline_us`. A worker that is silent for `frozen_after` seconds fails the run.

    `keep_delays` keeps every sample's delay for `Result.delays`, at 24 bytes each in a scratch
    file; give a folder in place of True to say where. `keep_signals` keeps the start of each
    stream, for the plots and the sound of a report. `realtime` gives the workers real-time
    priority, cores of their own and locked memory, and warns of what it is not allowed. Each
    argument is also an attribute, which may be changed between runs.
    """

    def __init__(
        self,
        layout: Layout = "thread",
        *,
        measure: str | None = None,
        deadline_us: float = 1000.0,
        frozen_after: float = 10.0,
        hosts: Hosts | None = None,
        keep_delays: bool | str | Path = False,
        keep_signals: bool = False,
        realtime: bool = False,
    ) -> None:
        super().__init__()
        self.layout, self.hosts = layout, hosts
        self.frozen_after = SILENCE.check(frozen_after)
        self.measure, self.deadline_us = measure, DEADLINE.check(deadline_us)
        self.keep_delays, self.keep_signals = keep_delays, keep_signals
        self.realtime = realtime
        self._file: Path | None = None
        self._reserved: list[Path] = []
        self._run: Run | None = None
        self._watcher: Callable[[Supervisor], None] | None = None

    @property
    def blocks(self) -> dict[str, Block]:
        """Every block by the name that it has in a result. Hierarchical ones are unfolded."""
        return {each.name: each.block for each in unfold(self)[0]}

    def reserve(self, *paths: str | Path) -> None:
        """Declare the files that you will write after the run, such as its report.

        One that cannot be written, or that the graph reads, is refused now. One that a block
        writes is refused when the graph starts.
        """
        outputs = [Path(path) for path in paths]
        check_outputs(outputs, inputs_of(self))
        self._reserved = [*self._reserved, *outputs]

    def start(
        self, worker: str | None = None, key: str | Path | None = None, *, wait: bool = True
    ) -> None:
        """Check the graph and start it. Return once every block is ready and the clock runs.

        Across `hosts`, each starts its own `worker`, with the file of its secret `key`. With
        `wait=False` it returns at once, and a failure to start is raised by `wait`.
        """
        run = self._launch(worker, key)
        if not wait:
            return
        try:
            run.settled.wait()
        except KeyboardInterrupt:
            run.stop()
            run.thread.join()
            raise
        if run.error:
            raise run.error

    def stop(self) -> None:
        """Have the sources end, from any thread. What is on its way still arrives."""
        if self._run:
            self._run.stop()

    def wait(self, timeout: float | None = None) -> Result:
        """Return the result once the graph has ended, or raise its failure. Ctrl-C is a `stop`."""
        run = self._started()
        deadline = None if timeout is None else time.monotonic() + timeout
        while not run.finished.is_set():
            try:
                if not run.finished.wait(deadline and max(0, deadline - time.monotonic())):
                    raise TimeoutError(f"the graph still runs after {timeout:g} s")
            except KeyboardInterrupt:
                run.stop()
        run.thread.join()
        if run.error:
            raise run.error
        assert run.result
        return run.result

    def run(self, worker: str | None = None, key: str | Path | None = None) -> Result:
        self._launch(worker, key)
        return self.wait()

    def set(self, block: str, **settings: Any) -> None:
        """Change live settings of the running block of that name, in turn, between two items."""
        run = self._started()
        if not isinstance(run, Supervisor):
            raise C3TError("settings are changed on the host that leads")
        run.settled.wait()
        if not run.control_port:
            raise C3TError("the graph is not running")
        for name, value in settings.items():
            if not isinstance(value, str | Real | None):
                raise C3TError(f"{name} can be set to a number or to text, not to {value!r}")
            control_port.change(run.control_port.address, block, name, value, as_text=False)

    def progress(self) -> Result | None:
        """The figures so far, up to a quarter of a second old. None before the clock runs."""
        return self._run.progress() if self._run else None

    def _launch(self, worker: str | None, key: str | Path | None) -> Run:
        require_linux("running a flowgraph")
        if self._run and not self._run.finished.is_set():
            raise C3TError("the graph is running already")
        reserved = [Path(path) for path in (*self._reserved, self._file, key) if path]
        frozen_after = SILENCE.check(self.frozen_after)
        job = Job(self, self.layout, self._metering(), frozen_after, reserved, self._watcher)
        job = replace(job, realtime=self.realtime)
        if worker is None:
            if key:
                raise C3TError("a key belongs to one worker: name it with --worker")
            self._run = Supervisor(job)
        elif self.hosts is None:
            raise C3TError("only a flowgraph with a [hosts] table can be run a worker at a time")
        elif self._watcher and worker != self.hosts.lead:
            raise C3TError("a live page belongs on the host that leads")
        else:
            from c3t_stream.runtime.distributed.remote import Follower, Lead

            host = Host(job, self.hosts, worker, key)
            self._run = (Lead if worker == self.hosts.lead else Follower)(job, host)
        self._run.start()
        return self._run

    def _metering(self) -> Metering:
        folder = tempfile.gettempdir() if self.keep_delays is True else self.keep_delays
        deadline_us = DEADLINE.check(self.deadline_us)
        delays_in, scope = Path(folder) if folder else None, bool(self._watcher)
        return Metering(self.measure, deadline_us, self.keep_signals, delays_in, scope)

    def _started(self) -> Run:
        if not self._run:
            raise C3TError("the graph has not been started")
        return self._run


def plan_of(graph: Flowgraph, result: Result | None = None) -> Plan:
    """The graph as it stands, checked; or else as it was when it gave `result`."""
    if not isinstance(graph, Flowgraph):
        raise C3TError(f"that needs the Flowgraph, not a {type(graph).__name__}")
    if result:
        plan = getattr(graph._run, "plan", None)
        if not plan or set(plan.steps) != {stage.name for stage in result.stages}:
            raise C3TError("the result is not of this graph's last run")
        return plan
    plan = replace(make_plan(graph, graph.layout), across_hosts=bool(graph.hosts))
    measured_path(plan, graph.measure)
    return plan


def watch_runs(graph: Flowgraph, watcher: Callable[[Supervisor], None] | None) -> None:
    """Have each later run hand its supervisor to `watcher`, which may then take snapshots."""
    require_linux("running a flowgraph")
    if watcher and graph._watcher:
        raise C3TError("the graph has a live page already; any number of browsers can open that")
    if watcher and graph._run and not graph._run.finished.is_set():
        raise C3TError("the graph is running already: make its live page before it starts")
    graph._watcher = watcher


def inputs_of(graph: Flowgraph) -> list[Path]:
    """The files that its blocks read, and the one that it was loaded from."""
    reads = [Path(path) for block in graph.blocks.values() for path in block.reads]
    return [*reads, *([graph._file] if graph._file else [])]
