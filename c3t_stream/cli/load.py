"""c3t load: the link's delay against the rate that it is offered."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Abort, Option

from c3t_stream.cli import options
from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import RATE, Limit
from c3t_stream.storage import check_outputs, replacing

if TYPE_CHECKING:
    from c3t_stream.measure.result import Result
    from c3t_stream.sweeps.load import LoadPoint

SECONDS = Limit("the time at each rate of a load sweep", 0.1, 3600, "s")
_PLOTS = (".png", ".svg", ".pdf")


def command(
    output: Annotated[
        Path | None, Option("--output", "-o", help="A plot: .png, .svg or .pdf.")
    ] = None,
    layout: Annotated[
        list[str] | None, Option(help="A layout. May be repeated.", show_default="all three")
    ] = None,
    rate: Annotated[
        list[float] | None,
        Option(help="A rate to offer. May be repeated.", show_default="from 1000 to saturation"),
    ] = None,
    seconds: Annotated[float, Option(help="How long to offer each rate.")] = 1.0,
    chunk: options.Chunk = None,
    n: options.Dimensions = None,
    snr: options.Snr = 10.0,
    code: options.CodeName = "paper",
    decoder: options.DecoderName = None,
    features: options.Features = None,
    json: options.Json = False,
) -> None:
    """Measure the link's delay at rising rates, until it saturates, in each layout."""
    from dataclasses import asdict
    from functools import partial
    from json import dumps

    from c3t_stream.blocks.link import link_stages
    from c3t_stream.codes.choice import choose_code
    from c3t_stream.measure.conditions import conditions
    from c3t_stream.runtime.graph.plan import LAYOUTS
    from c3t_stream.sweeps.load import RATES, plot_load, sweep_load

    SECONDS.check(seconds)
    rates = sorted(map(RATE.check, rate or RATES))
    for name in layout or ():
        if name not in LAYOUTS:
            raise unknown("layout", name, LAYOUTS)
    if output:
        if output.suffix.lower() not in _PLOTS:
            raise C3TError(f"cannot write {output}: a plot must end in {', '.join(_PLOTS)}")
        check_outputs([output])
    stages = link_stages(choose_code(code, n, snr), snr, decoder, features)
    machine, points = conditions(), []
    for name in dict.fromkeys(layout or LAYOUTS):
        for point in sweep_load(name, rates, partial(_offer, name, stages, seconds, chunk)):
            points.append(point)
            print(_line(point), file=sys.stderr if json else sys.stdout, flush=True)
    if json:
        body = {"conditions": machine, "points": list(map(asdict, points))}
        print(dumps({"format": "c3t-load", "version": 1, **body}, indent=2))
    if output and points:
        with replacing(output) as draft:
            plot_load(points, draft)


def _offer(
    layout: Any, stages: list[Any], seconds: float, chunk: int | None, rate: float
) -> "Result":
    from c3t_stream import Flowgraph, NullSink, UniformSource

    graph = Flowgraph(layout)
    source = UniformSource(rate=rate, samples=max(1, round(rate * seconds)), chunk=chunk)
    graph.connect(source, *stages, NullSink())
    graph.start()
    try:
        result = graph.wait(2 * seconds + 1)
    except TimeoutError:  # It is far behind, and has shown that.
        graph.stop()
        return graph.wait()
    if result.stopped:
        raise Abort
    return result


def _line(point: "LoadPoint") -> str:
    from c3t_stream.measure.formatting import amount, duration

    delay, verdict = point.latency_us, "   saturated" if point.saturated else ""
    return (
        f"{point.layout:8}{amount(point.offered_sps):>12} offered "
        f"{amount(point.throughput_sps):>12} achieved   p50 {duration(delay.p50):>8}   "
        f"p99 {duration(delay.p99):>8}   max {duration(delay.max):>8}{verdict}"
    )
