"""A running graph on the terminal: progress, rate, delay, SDR, loss and each block's load.

It is drawn with plain text and two escape codes. rich would hold the interpreter for milliseconds
at each redraw, and that would show in the very delays that are on the screen.
"""

import logging
import os
import sys
import threading
from functools import cache

from c3t_stream import Block, Flowgraph, Result, Source
from c3t_stream.measure import formatting

_REDRAW = 0.5
_BAR = 30


def watch(graph: Flowgraph) -> None:
    """Show the running graph until it ends."""
    screen, log = _Screen(), logging.getLogger("c3t_stream")
    length = cache(lambda source: _length(graph.blocks[source]))
    log.addFilter(screen)
    try:
        while not _has_ended(graph):
            if result := graph.progress():
                screen.show(_lines(result, length(result.source)))
    finally:
        log.removeFilter(screen)
        screen.show([])


def _has_ended(graph: Flowgraph) -> bool:
    try:
        graph.wait(_REDRAW)
    except TimeoutError:
        return False
    return True


class _Screen(logging.Filter):
    def __init__(self) -> None:
        self._height = 0
        self._lock = threading.Lock()

    def show(self, lines: list[str]) -> None:
        columns, rows = os.get_terminal_size(sys.stderr.fileno())
        lines = [line[: (columns or 80) - 1] + "\n" for line in lines[: (rows or 24) - 1]]
        with self._lock:
            erase = f"\x1b[{self._height}F\x1b[J" if self._height else ""
            print(erase, *lines, sep="", end="", file=sys.stderr, flush=True)
            self._height = len(lines)

    def filter(self, record: logging.LogRecord) -> bool:
        """Make way for a warning, which then stays above the view."""
        self.show([])
        return True


def _length(source: Block) -> int | None:
    known = (source.samples, source.length) if isinstance(source, Source) else ()
    return min((each for each in known if each is not None), default=None)


def _lines(result: Result, length: int | None) -> list[str]:
    progress = f"{formatting.amount(result.samples_in)} samples in {result.seconds:.1f} s"
    if length:
        progress = (
            f"{_bar(result.samples_in / length)} {result.samples_in / length:4.0%}  {progress}"
        )
    delay = result.latency
    delays = [formatting.duration(getattr(delay, each, None)) for each in ("p50", "p99", "max")]
    widest = max(len(stage.name) for stage in result.stages)
    return [
        f"{progress}; Ctrl-C stops",
        f"rate {formatting.amount(result.throughput_sps)} a second   "
        f"SDR {formatting.decibels(result.sdr_db)}   lost {formatting.amount(result.samples_lost)}",
        "delay p50 {}   p99 {}   max {}".format(*delays),
        *(
            f"{stage.name:{widest}}  {_bar(stage.load)} {stage.load:6.1%} load"
            for stage in result.stages
            if stage.load is not None
        ),
    ]


def _bar(share: float) -> str:
    return f"[{'#' * round(_BAR * min(share, 1)):.<{_BAR}}]"
