"""A run as one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from c3t_stream import __version__
from c3t_stream.measure import formatting
from c3t_stream.measure.result import Result
from c3t_stream.report import link, signals, timing
from c3t_stream.report.markup import (
    Content,
    Markup,
    definitions,
    document,
    figure,
    notes,
    tag,
    tiles,
)
from c3t_stream.report.svg_drawing import lay_out
from c3t_stream.runtime.flowgraph import Flowgraph, inputs_of, plan_of
from c3t_stream.runtime.graph.plan import Plan
from c3t_stream.runtime.supervision.run import log
from c3t_stream.storage import check_outputs, replacing

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; media-src data:"


def write_report(path: str | Path, graph: Flowgraph, result: Result | None = None) -> None:
    """Write a page about the `result` of the graph's last run, or with none, only its drawing.

    The page has the signals and their sound if the graph ran with `keep_signals=True`.
    """
    path, plan = Path(path), plan_of(graph, result)
    check_outputs([path], inputs_of(graph))
    if result and not result.details.excerpts:
        log.warning("the report has no signals: for those, run with keep_signals=True")
    title = title_of(plan, result.source, result.sink) if result else "Flowgraph"
    began = result and datetime.fromisoformat(result.conditions["time"])
    when = f", {began:%Y-%m-%d %H:%M:%S %Z}" if began else ""
    header = tag("header", tag("h1", title), tag("p", f"c3t-stream {__version__}{when}"))
    body = _sections(plan, result) if result else tag("section", lay_out(plan).figure())
    policy = tag("meta", http_equiv="Content-Security-Policy", content=_POLICY)
    with replacing(path) as draft:
        draft.write_text(document(title, [header, tag("main", body)], policy), "utf-8")


def title_of(plan: Plan, source: str, sink: str) -> str:
    return f"From {_end(plan, source)} to {_end(plan, sink)}"


def _sections(plan: Plan, result: Result) -> Iterator[Content]:
    yield _headlines(result)
    stopped = ["The run was stopped. The figures cover what was sent until then."] * result.stopped
    empty = ["No samples were sent."] * (not result.samples_in)
    yield notes(
        [*filter(None, [formatting.host_made_tail(result)]), *stopped, *empty, *result.warnings]
    )
    yield _section("Delay", timing.delays(result))
    drawing = lay_out(plan).figure({stage.name: stage.load for stage in result.stages})
    yield _section("Stages", [drawing, timing.shares(plan, result), timing.stages(result)])
    yield _section("Signal", signals.figures(plan, result))
    yield _section("Coding", link.figures(plan, result))
    yield _section("The run", _facts(plan, result))


def _section(title: str, figures: Iterable[Markup | None]) -> Content:
    shown = [each for each in figures if each]
    return tag("section", tag("h2", title), shown) if shown else None


def _headlines(result: Result) -> Markup:
    delay, deadline = result.latency, formatting.duration(result.deadline_us)
    values = {
        "median delay": formatting.duration(delay.p50 if delay else None),
        "p99 delay": formatting.duration(delay.p99 if delay else None),
        f"within {deadline}": formatting.percent(result.deadline_share),
        "SDR": formatting.decibels(result.sdr_db),
        "SNR, measured": formatting.decibels(result.snr_db),
        f"lost, of {result.samples_in:,}": formatting.amount(result.samples_lost),
    }
    return tiles(values | timing.rounds(result))


def _facts(plan: Plan, result: Result) -> Iterator[Markup]:
    rows = [*formatting.summary(result), ("Machine", formatting.machine(result.conditions))]
    explanation = f"Measured from {result.source} to {result.sink}. A dash is a figure not known."
    if plan.across_hosts:
        explanation += " The machine is the one that wrote this page."
    yield figure("Figures and conditions", definitions(rows), explanation)
    yield figure("Key", definitions(formatting.key(result)), "The words of this page.")
    rows = []
    for stage in result.stages:
        block = plan.steps[stage.name].block
        facts = [f"reads {Path(path).name}" for path in block.reads]
        facts += [f"writes {Path(path).name}" for path in block.writes]
        if text := ", ".join(filter(None, [*facts, formatting.figures(stage.figures)])):
            rows.append((stage.name, text))
    if rows:
        yield figure("Blocks", definitions(rows), "Each block's files, and its own figures.")


def _end(plan: Plan, name: str) -> str:
    """The file at one end of the measured path, or else the block's name."""
    block = plan.steps[name].block
    return next((Path(path).name for path in (*block.reads, *block.writes)), name)
