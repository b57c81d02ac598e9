"""c3t sweep"""

import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from c3t_stream.cli.counting import counting
from c3t_stream.cli.options import Column, Decimal, FirstRow, Json, ProfileName, Seed, Separator
from c3t_stream.errors import C3TError
from c3t_stream.storage import check_outputs

Names = list[str] | None


def _several(flag: str, meaning: str, default: str) -> Any:
    return Option(flag, help=f"{meaning} Repeat it, or use commas.", show_default=default)


def command(
    source: Annotated[
        str | None,
        Argument(
            help="A recording, or gauss-markov:CORRELATION. Linear links are then measured too.",
            show_default="independent samples of the profile",
        ),
    ] = None,
    code: Annotated[Names, _several("--code", "A code, as for `c3t link`.", "paper")] = None,
    n: Annotated[
        Names, _several("--n", "Values sent for each sample.", "8, or the code's own")
    ] = None,
    decoder: Annotated[
        Names, _several("--decoder", "A decoder or a model file.", "mlp where bundled, else mmse")
    ] = None,
    features: Annotated[
        Names, _several("--features", "What the decoder sees.", "tp with mlp, else raw")
    ] = None,
    snr: Annotated[Names, _several("--snr", "In dB, or as LOW:HIGH:STEP.", "-10:10:2.5")] = None,
    profile: ProfileName = None,
    column: Column = None,
    separator: Separator = None,
    decimal: Decimal = None,
    first_row: FirstRow = None,
    output: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="A .csv, .json, .png, .svg or .pdf file. Repeat it."),
    ] = None,
    precision: Annotated[
        float, Option(help="Stop a point once its 95 % interval is within this many dB of it.")
    ] = 0.1,
    samples: Annotated[int, Option(help="The most samples for one point.")] = 10_000_000,
    seed: Seed = 0,
    workers: Annotated[
        int | None, Option(help="Local processes.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Use the Dask cluster at this address, as in tcp://HOST:8786.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure the signal-to-distortion ratio (SDR) against the signal-to-noise ratio (SNR).

    With an output, the same command resumes an interrupted sweep.
    """
    from c3t_stream import FileSource, SDRSweep, sweep_sdr

    table: dict[str, Any] = {"column": column, "separator": separator, "decimal": decimal}
    table["first_row"] = first_row
    given = [flag.replace("_", "-") for flag, value in table.items() if value is not None]
    if given and not source:
        raise C3TError(f"--{given[0]} needs a recording")
    paths = output or []
    for path in paths:
        SDRSweep.check_name(path)
    check_outputs(paths, [*_items(code), *_items(decoder), profile, source])
    checkpoint = Path(f"{paths[0]}.progress") if paths else None
    try:
        with counting("points") as show:
            sweep = sweep_sdr(
                _items(snr) or "-10:10:2.5",
                code=_items(code) or "paper",
                n=[_whole_number(text) for text in _items(n)] or None,
                decoder=_items(decoder) or None,
                features=_items(features) or None,
                profile=profile,
                source=FileSource(source, **table) if source and given else source,
                precision_db=precision,
                samples=samples,
                seed=seed,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
                progress=show,
            )
    except KeyboardInterrupt:
        advice = "the same command resumes it" if checkpoint else "one with -o can be resumed"
        print(f"c3t: the sweep was interrupted; {advice}", file=sys.stderr)
        raise Exit(130) from None
    for path in paths:
        sweep.save(path)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    print(json.dumps(sweep.to_dict(), indent=1) if as_json else sweep)


def _items(values: Names) -> list[str]:
    """Split at commas, except in the name of a file."""
    lists = ([value] if os.path.isfile(value) else value.split(",") for value in values or ())  # noqa: PTH113
    return [item.strip() for items in lists for item in items]


def _whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise C3TError(f"n must be a whole number, not {text!r}") from None
