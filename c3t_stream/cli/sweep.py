"""c3t sweep"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from c3t_stream.cli.counting import counting
from c3t_stream.cli.options import Json, ProfileName, Seed
from c3t_stream.errors import C3TError
from c3t_stream.storage import check_outputs

if TYPE_CHECKING:
    from c3t_stream.sweeps.point import Measurement

Names = list[str] | None


def _several(flag: str, meaning: str, default: str) -> Any:
    return Option(flag, help=f"{meaning} Repeat it, or use commas.", show_default=default)


def command(
    code: Annotated[Names, _several("--code", "A code, as for `c3t link`.", "paper")] = None,
    n: Annotated[Names, _several("--n", "Channel uses a sample.", "8, or the code's own")] = None,
    decoder: Annotated[
        Names, _several("--decoder", "A decoder or a model file.", "mlp where bundled, else mmse")
    ] = None,
    features: Annotated[
        Names, _several("--features", "What the decoder sees.", "tp with mlp, else raw")
    ] = None,
    snr: Annotated[Names, _several("--snr", "In dB, or as LOW:HIGH:STEP.", "-10:10:2.5")] = None,
    profile: ProfileName = None,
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
    """Measure SDR against SNR. With an output, the same command resumes an interrupted sweep."""
    from c3t_stream.sweeps import outputs
    from c3t_stream.sweeps.plan import parse_snrs, plan
    from c3t_stream.sweeps.point import Rule
    from c3t_stream.sweeps.running import sweep

    rule, paths = Rule(precision, samples, seed), output or []
    for path in paths:
        outputs.check_suffix(path)
    check_outputs(paths, [*_items(code), *_items(decoder), profile])
    points = plan(
        [value for text in _items(snr) or ["-10:10:2.5"] for value in parse_snrs(text)],
        _items(code) or ["paper"],
        [_whole_number(text) for text in _items(n)] or [None],
        _items(decoder) or [None],
        _items(features) or [None],
        profile,
        skipped=lambda reason: print(f"c3t: skipped: {reason}", file=sys.stderr),
    )
    checkpoint = Path(f"{paths[0]}.progress") if paths else None
    try:
        with counting("points") as show:
            rows = sweep(
                points,
                rule,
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
        outputs.write_output(path, rows, rule)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    if as_json:
        print(outputs.as_json(rows, rule))
    else:
        _print_table(rows)


def _items(values: Names) -> list[str]:
    """Split at commas, except in the name of a file."""
    lists = ([value] if os.path.isfile(value) else value.split(",") for value in values or ())  # noqa: PTH113
    return [item.strip() for items in lists for item in items]


def _whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise C3TError(f"n must be a whole number, not {text!r}") from None


def _print_table(rows: Sequence["Measurement"]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    figures = ("SNR", "SDR", "95 % interval", "samples")
    names = (Column(name, overflow="fold") for name in ("code", "n", "decoder", "features"))
    table = Table(*names, *(Column(name, justify="right") for name in figures), box=None)
    for row in rows:
        interval = f"{row.sdr_low_db:.2f} to {row.sdr_high_db:.2f}{'' if row.settled else ' *'}"
        setting = (row.code, str(row.n), row.decoder, row.features, f"{row.snr_db:g}")
        table.add_row(*setting, f"{row.sdr_db:.2f}", interval, f"{row.samples:,}")
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table)
    if not all(row.settled for row in rows):
        console.print("* Too few samples to rule out rare large errors; raise --samples.")
