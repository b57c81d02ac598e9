"""c3t encode: samples to codewords, from file to file."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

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
) -> None:
    """Encode each sample of a file as a codeword of n values."""
    from c3t_stream.blocks.coding import C3TEncoder
    from c3t_stream.blocks.file_sinks import FileSink
    from c3t_stream.blocks.file_sources import FileSource
    from c3t_stream.blocks.iq import ToIQ
    from c3t_stream.cli.converting import code_for, convert
    from c3t_stream.codes.choice import code_flags
    from c3t_stream.files.kinds import kind_of_name, raw_format

    source = FileSource(input, rate, column, name="source", paced=False)
    stream = source.output_type()
    is_sound = bool(stream.labels.get(Label.SOUND))
    chosen = code_for(code, n, snr, profile, sound=is_sound)
    is_recording = kind_of_name(output) == "sigmf"
    as_iq = [ToIQ()] if is_recording or raw_format(output).startswith("c") else []
    encoder, sink = C3TEncoder(chosen, name="encoder"), FileSink(output, name="sink")
    count = convert(source, encoder, *as_iq, sink)[0]

    words = ["c3t", "decode", str(output), "-o", "decoded.wav" if is_sound else "decoded.csv"]
    advice = "To decode them"
    if not is_recording:
        advice = "Bare codewords do not name their code, so decode them with"
        words += [*code_flags(chosen), "--rate", f"{stream.rate:.12g}"]
        words += ["--channels", str(stream.width)]
    print(f"Encoded {count:,} samples. {advice}:\n  {shlex.join(words)}", file=sys.stderr)
