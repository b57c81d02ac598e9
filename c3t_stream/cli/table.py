"""A result as a table for the terminal."""

from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from c3t_stream.measure import formatting
from c3t_stream.measure.result import Result


def print_result(result: Result, file: TextIO) -> None:
    width = None if file.isatty() else 120
    console = Console(file=file, width=width, markup=False, highlight=False, emoji=False)
    lines = Table.grid(padding=(0, 2))
    lines.add_column(style="bold")
    for label, text in [
        *formatting.summary(result),
        ("Machine", formatting.machine(result.conditions)),
    ]:
        lines.add_row(label, formatting.printable(text))

    stages = Table("stage", "edge", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("transit p50", "p99", "work p50", "p99", "load"):
        stages.add_column(heading, justify="right", no_wrap=True)
    for stage in result.stages:
        stages.add_row(stage.name, stage.transport or "", *formatting.stage_times(stage))

    notes = Table.grid(padding=(0, 2))
    for stage in result.stages:
        if stage.figures:
            notes.add_row(stage.name, formatting.figures(stage.figures))
    with console.capture() as capture:
        console.print(lines, "", stages, *(["", notes] if notes.rows else []))
    print(*(line.rstrip() for line in capture.get().splitlines()), sep="\n", file=file, flush=True)
