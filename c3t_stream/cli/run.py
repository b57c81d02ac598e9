"""c3t run: a flowgraph from its TOML file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from c3t_stream.cli import options


def command(
    graph: Annotated[Path, Argument(help="A flowgraph file.")],
    changes: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="BLOCK.SETTING=VALUE",
            help="Replace a setting, or with NAME=VALUE a variable. May be repeated.",
        ),
    ] = None,
    layout: Annotated[
        str | None, Option(help=options.LAYOUTS, show_default="the file's, or thread")
    ] = None,
    worker: Annotated[
        str | None, Option(help="Run only this worker: the others run on other hosts.")
    ] = None,
    key: Annotated[Path | None, Option(help="The worker's secret key, from `c3t keygen`.")] = None,
    draw: Annotated[bool, Option("--draw", help="Draw the graph, and do not run it.")] = False,
    json: options.Json = False,
    deadline: options.Deadline = None,
    max_p99: options.MaxP99 = None,
    min_sdr: options.MinSdr = None,
    report: options.Report = None,
    delays: options.Delays = None,
    hdr_log: options.HdrLog = None,
    realtime: options.Realtime = False,
    live: options.Live = False,
) -> None:
    """Run a flowgraph file, and measure it."""
    from c3t_stream import load_flowgraph
    from c3t_stream.cli.running import RunOptions, perform, show_drawing

    options = RunOptions(json, deadline, max_p99, min_sdr, report, delays, live, hdr_log, realtime)
    flowgraph = load_flowgraph(graph, changes or ())
    if layout is not None:
        flowgraph.layout = layout  # type: ignore[assignment]  # The plan checks it.
    if draw:
        show_drawing(flowgraph, options)
    else:
        perform(flowgraph, options, worker, key)
