"""c3t load: the link's delay against the rate that it is offered."""

import sys
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Abort, Option

from c3t_stream.cli import options
from c3t_stream.storage import check_outputs


def command(
    output: Annotated[
        Path | None, Option("--output", "-o", help="A plot (.png, .svg or .pdf), or .json.")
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
    from c3t_stream import LoadSweep, choose_code, link_stages, sweep_load

    if output:
        LoadSweep.check_name(output)
        check_outputs([output], [code, decoder])
    stream = sys.stderr if json else sys.stdout
    try:
        sweep = sweep_load(
            link_stages(choose_code(code, n, snr), snr, decoder, features),
            rates=rate or None,
            layouts=layout or None,
            seconds=seconds,
            chunk=chunk,
            progress=lambda point: print(point, file=stream, flush=True),
        )
    except KeyboardInterrupt:
        raise Abort from None
    if json:
        print(dumps(sweep.to_dict(), indent=2))
    if output and sweep.points:
        sweep.save(output)
