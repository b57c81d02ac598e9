"""What `link` and `run` share: running a graph in view, reporting on it, and judging it."""

import json
import signal
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from typer import Exit

from c3t_stream import C3TError, FileSink, Flowgraph, Limit, Result
from c3t_stream.cli.options import MISSED_A_LIMIT
from c3t_stream.cli.progress import watch
from c3t_stream.measure.formatting import suggestion
from c3t_stream.storage import check_outputs

MAX_P99 = Limit("--max-p99", 0, 1e15, "us")
MIN_SDR = Limit("--min-sdr", -1000, 1000, "dB")


@dataclass(frozen=True)
class RunOptions:
    json: bool = False
    deadline_us: float | None = None
    max_p99: float | None = None
    min_sdr: float | None = None
    report: Path | None = None
    delays: Path | None = None
    live: bool = False
    hdr_log: Path | None = None
    realtime: bool = False

    def __post_init__(self) -> None:
        for value, limit in (self.max_p99, MAX_P99), (self.min_sdr, MIN_SDR):
            if value is not None:
                limit.check(value)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.report, self.delays, self.hdr_log) if path]


def perform(
    graph: Flowgraph, options: RunOptions, worker: str | None = None, key: Path | None = None
) -> None:
    follows = worker and graph.hosts and worker != graph.hosts.lead
    if follows and (options.files or options.deadline_us or options.live):
        raise C3TError(
            "--live, --hdr-log, --report, --delays and --deadline belong on the host that leads"
        )
    _reserve(graph, options.files, key)
    if options.deadline_us is not None:
        graph.deadline_us = options.deadline_us
    graph.keep_signals = bool(options.report)
    graph.realtime |= options.realtime
    if path := options.delays or options.hdr_log:
        # Beside the output, because the system's scratch folder may be small or in memory.
        graph.keep_delays = path.parent if path.is_file() or not path.exists() else True
    with _live_page(graph) if options.live else nullcontext():
        result = run_in_view(graph, worker, key)
    try:
        _print(result, graph, options.json)
    finally:  # The files are wanted even if nobody reads our output.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if options.delays:
            result.save_delays(options.delays)
        if options.hdr_log:
            result.save_hdr_log(options.hdr_log)
        _write_report(options.report, graph, result)
    if missed := _missed(result, options):
        print(*(f"c3t: failed: {each}" for each in missed), sep="\n", file=sys.stderr)
        raise Exit(MISSED_A_LIMIT)


def show_drawing(graph: Flowgraph, options: RunOptions) -> None:
    from c3t_stream import draw_graph

    if options.json:
        raise C3TError("--draw runs nothing, so there is no result for --json")
    if options.live:
        raise C3TError("--draw runs nothing, so there is nothing for --live to show")
    _reserve(graph, options.files, None)
    print(draw_graph(graph))
    _write_report(options.report, graph, None)


def _live_page(graph: Flowgraph) -> AbstractContextManager[object]:
    from c3t_stream import LivePage

    page = LivePage(graph)
    print(f"c3t: the live page is at {page.address}", file=sys.stderr, flush=True)
    return page


def _write_report(path: Path | None, graph: Flowgraph, result: Result | None) -> None:
    if path:
        from c3t_stream import write_report

        write_report(path, graph, result)


def _reserve(graph: Flowgraph, outputs: list[Path], key: Path | None) -> None:
    if Path("-") in outputs:
        raise C3TError("--hdr-log, --report and --delays need the name of a file")
    check_outputs(outputs, [key])
    graph.reserve(*outputs)


def run_in_view(graph: Flowgraph, worker: str | None = None, key: Path | None = None) -> Result:
    """Run to the end or to a signal, with its progress shown if there is a terminal."""
    graph.start(worker, key, wait=False)
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # nohup
    for each in (signal.SIGINT, signal.SIGTERM, *hangup):
        signal.signal(each, lambda *_: graph.stop())
    if sys.stderr.isatty():
        with suppress(OSError):  # The terminal has gone, but the outputs must still be closed.
            watch(graph)
    return graph.wait()


def _print(result: Result, graph: Flowgraph, as_json: bool) -> None:
    outputs = {block.path for block in graph.blocks.values() if isinstance(block, FileSink)}
    stream = sys.stderr if outputs & {Path("-"), Path("/dev/stdout")} else sys.stdout
    print(json.dumps(result.to_dict(), indent=2) if as_json else result, file=stream, flush=True)
    if as_json and stream is sys.stdout and (hint := suggestion(result)):
        print(f"c3t: {hint}", file=sys.stderr)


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
        for each in result.channels if result.sdr_db and len(result.channels) > 1 else ():
            if each.sdr_db is None:
                missed.append(f"--min-sdr is given, but channel {each.name!r} is constant or empty")
            elif each.sdr_db < options.min_sdr:
                missed.append(
                    f"the SDR of channel {each.name!r} is {each.sdr_db:.2f} dB, "
                    f"under {options.min_sdr:g}"
                )
    return missed
