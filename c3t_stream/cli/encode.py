"""c3t encode: samples to codewords, from file to file."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from c3t_stream.cli import options
from c3t_stream.labels import Label


def command(
    input: Annotated[
        Path, Argument(help="Sound, CSV, .npy or bare samples, or - for standard input.")
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="A .sigmf-meta or .sigmf recording, which names its code; bare .f32, .cf32, .s16 "
            "or .cs16; .npy or .csv; or - for bare float32 on standard output.",
        ),
    ],
    code: options.CodeName = "paper",
    n: options.Dimensions = None,
    snr: options.Snr = 10.0,
    profile: options.ProfileName = None,
    rate: options.Rate = None,
    column: options.Column = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    first_row: options.FirstRow = None,
) -> None:
    """Encode each sample of a file as a codeword of n values."""
    from c3t_stream import FileSource, code_flags, code_for_file, encode_stages
    from c3t_stream.cli.converting import convert
    from c3t_stream.files.kinds import kind_of_name

    table: dict[str, Any] = {"separator": separator, "decimal": decimal, "first_row": first_row}
    source = FileSource(input, rate, column, name="source", paced=False, **table)
    chosen, stream = code_for_file(source, code, n, snr, profile), source.output_type()
    count = convert(*encode_stages(source, chosen, output))[0]

    is_sound = bool(stream.labels.get(Label.SOUND))
    words = ["c3t", "decode", str(output), "-o", "decoded.wav" if is_sound else "decoded.csv"]
    advice = "To decode them"
    if kind_of_name(output) != "sigmf":
        advice = "Bare codewords do not name their code, so decode them with"
        words += [*code_flags(chosen), "--rate", f"{stream.rate:.12g}"]
        words += ["--channels", str(stream.width)]
    print(f"Encoded {count:,} samples. {advice}:\n  {shlex.join(words)}", file=sys.stderr)
