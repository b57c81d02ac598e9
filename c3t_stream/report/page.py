"""A run as one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from importlib.resources import files
from pathlib import Path

from c3t_stream import __version__
from c3t_stream.measure import formatting
from c3t_stream.measure.result import Result
from c3t_stream.report import link, signals, timing
from c3t_stream.report.markup import Content, Markup, definitions, figure, tag
from c3t_stream.report.svg_drawing import flowgraph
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
    title = (
        f"From {_end(plan, result.source)} to {_end(plan, result.sink)}" if result else "Flowgraph"
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{title} - c3t-stream"),
        tag("style", Markup((files(__package__) / "style.css").read_text("utf-8"))),
    )
    began = result and datetime.fromisoformat(result.conditions["time"])
    when = f", {began:%Y-%m-%d %H:%M:%S %Z}" if began else ""
    header = tag("header", tag("h1", title), tag("p", f"c3t-stream {__version__}{when}"))
    body = _sections(plan, result) if result else tag("section", flowgraph(plan))
    page = tag("html", head, tag("body", header, tag("main", body)), lang="en")
    with replacing(path) as draft:
        draft.write_text(f"<!doctype html>\n{page}\n", "utf-8")


def _sections(plan: Plan, result: Result) -> Iterator[Content]:
    yield _headlines(result)
    stopped = ["The run was stopped. The figures cover what was sent until then."] * result.stopped
    empty = ["No samples were sent."] * (not result.samples_in)
    if notes := [*stopped, *empty, *result.warnings]:
        yield tag("ul.warnings", (tag("li", each) for each in notes))
    yield _section("Delay", timing.delays(result))
    yield _section("Stages", [flowgraph(plan), timing.shares(plan, result), timing.stages(result)])
    yield _section("Signal", signals.figures(plan, result))
    yield _section("Coding", link.figures(plan, result))
    yield _section("The run", _facts(plan, result))


def _section(title: str, figures: Iterable[Markup | None]) -> Content:
    shown = [each for each in figures if each]
    return tag("section", tag("h2", title), shown) if shown else None


def _headlines(result: Result) -> Markup:
    delay, deadline = result.latency, formatting.duration(result.deadline_us)
    tiles = {
        "median delay": formatting.duration(delay.p50 if delay else None),
        "p99 delay": formatting.duration(delay.p99 if delay else None),
        f"within {deadline}": formatting.percent(result.deadline_share),
        "SDR": formatting.decibels(result.sdr_db),
        "SNR, measured": formatting.decibels(result.snr_db),
        f"lost, of {result.samples_in:,}": formatting.amount(result.samples_lost),
    }
    known = {label: value for label, value in tiles.items() if value != formatting.UNKNOWN}
    return tag("div.tiles", (tag("p", tag("b", value), label) for label, value in known.items()))


def _facts(plan: Plan, result: Result) -> Iterator[Markup]:
    rows = [*formatting.summary(result), ("Machine", formatting.machine(result.conditions))]
    explanation = f"Measured from {result.source} to {result.sink}. A dash is a figure not known."
    if plan.across_hosts:
        explanation += " The machine is the one that wrote this page."
    yield figure("Figures and conditions", definitions(rows), explanation)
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
