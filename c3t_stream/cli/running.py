"""What `link` and `run` share: running a graph in view, reporting on it, and judging it."""

import json
import signal
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from typer import Exit

from c3t_stream.blocks.file_sinks import FileSink
from c3t_stream.cli.live import watch
from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.measure.delay_log import DelayLog
from c3t_stream.measure.result import Result
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.plan import Plan, make_plan
from c3t_stream.runtime.graph.wiring import unfold
from c3t_stream.runtime.supervision.metering import DEADLINE, measured_path
from c3t_stream.storage import check_outputs

MAX_P99 = Limit("--max-p99", 0, 1e15, "us")
MIN_SDR = Limit("--min-sdr", -1000, 1000, "dB")
MISSED_A_LIMIT = 3


@dataclass(frozen=True)
class RunOptions:
    json: bool = False
    deadline_us: float | None = None
    max_p99: float | None = None
    min_sdr: float | None = None
    report: Path | None = None
    delays: Path | None = None

    def __post_init__(self) -> None:
        limits = (self.deadline_us, DEADLINE), (self.max_p99, MAX_P99), (self.min_sdr, MIN_SDR)
        for value, limit in limits:
            if value is not None:
                limit.check(value)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.report, self.delays) if path]


def perform(
    graph: Flowgraph, options: RunOptions, worker: str | None = None, key: Path | None = None
) -> None:
    follows = worker and graph.hosts and worker != graph.hosts.lead
    if follows and (options.files or options.deadline_us):
        raise C3TError("--report, --delays and --deadline belong on the host that leads")
    _reserve(graph, options.files, key)
    with ExitStack() as cleanup:
        delays = cleanup.enter_context(DelayLog(options.delays)) if options.delays else None
        graph._metering = replace(
            graph._metering,
            deadline_us=options.deadline_us or graph._metering.deadline_us,
            excerpts=bool(options.report),
            write_delays=delays.add if delays else None,
        )
        result = run_in_view(graph, worker, key)
        assert graph._run
        try:
            _print(result, graph._run.plan, options.json)
        finally:  # The files are wanted even if nobody reads our output.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if delays:
                delays.save()
            _write_report(options.report, graph._run.plan, result)
    if missed := _missed(result, options):
        print(*(f"c3t: failed: {each}" for each in missed), sep="\n", file=sys.stderr)
        raise Exit(MISSED_A_LIMIT)


def show_drawing(graph: Flowgraph, options: RunOptions) -> None:
    from c3t_stream.report.text_drawing import draw

    if options.json:
        raise C3TError("--draw runs nothing, so there is no result for --json")
    _reserve(graph, options.files, None)
    plan = make_plan(graph, graph.layout)
    plan = replace(plan, across_hosts=bool(graph.hosts))
    measured_path(plan, graph._metering.sink)
    print(draw(plan))
    _write_report(options.report, plan, None)


def _write_report(path: Path | None, plan: Plan, result: Result | None) -> None:
    if path:
        from c3t_stream.report.page import write_report

        write_report(path, plan, result)


def _reserve(graph: Flowgraph, outputs: list[Path], key: Path | None) -> None:
    """Check our own outputs, and keep the blocks from writing them or the key."""
    if Path("-") in outputs:
        raise C3TError("--report and --delays need the name of a file")
    read = [path for each in unfold(graph)[0] for path in each.block.reads]
    check_outputs(outputs, [*read, *graph._reserved, key])
    graph._reserved = [*graph._reserved, *outputs, *([key] if key else [])]


def run_in_view(graph: Flowgraph, worker: str | None = None, key: Path | None = None) -> Result:
    """Run to the end or to a signal, with the live view if there is a terminal."""
    run = graph._launch(worker, key)
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # nohup
    for each in (signal.SIGINT, signal.SIGTERM, *hangup):
        signal.signal(each, lambda *_: run.stop())
    if sys.stderr.isatty():
        with suppress(OSError):  # The terminal has gone, but the outputs must still be closed.
            watch(run)
    return graph.wait()


def _print(result: Result, plan: Plan, as_json: bool) -> None:
    outputs = {each.block.path for each in plan.steps.values() if isinstance(each.block, FileSink)}
    stream = sys.stderr if outputs & {Path("-"), Path("/dev/stdout")} else sys.stdout
    if as_json:
        print(json.dumps(result.to_dict(), indent=2), file=stream, flush=True)
    else:
        from c3t_stream.cli.table import print_result

        print_result(result, stream)


def _missed(result: Result, options: RunOptions) -> list[str]:
    """A limit on a figure that the run could not measure is missed too."""
    missed = []
    if result.samples_lost is None and (options.max_p99, options.min_sdr) != (None, None):
        missed.append("a limit is given, but not every sample could be accounted for")
    if options.max_p99 is not None:
        if not result.latency:
            missed.append("--max-p99 is given, but no delay was measured")
        elif result.latency.p99 > options.max_p99:
            missed.append(f"the p99 delay is {result.latency.p99:g} us, over {options.max_p99:g}")
    if options.min_sdr is not None:
        if result.sdr_db is None:
            missed.append("--min-sdr is given, but no SDR was measured")
        elif result.sdr_db < options.min_sdr:
            missed.append(f"the SDR is {result.sdr_db:.2f} dB, under {options.min_sdr:g}")
    return missed
