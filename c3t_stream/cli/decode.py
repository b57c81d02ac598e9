"""c3t decode: codewords to samples, from file to file."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from c3t_stream.cli import options


def command(
    context: Context,
    input: Annotated[
        Path,
        Argument(
            help="Codewords as `c3t encode` writes them, or - for float32 on standard input. A "
            "SigMF recording names its own code, profile, rate and channels."
        ),
    ],
    output: Annotated[
        Path,
        Option(
            "--output", "-o", help="Sound, CSV, .npy or bare samples, or - for standard output."
        ),
    ],
    code: options.CodeName = "paper",
    n: options.Dimensions = None,
    snr: options.Snr = 10.0,
    profile: options.ProfileName = None,
    decoder: options.DecoderName = None,
    fill_lost: options.FillLost = False,
    features: options.Features = None,
    rate: options.Rate = None,
    channels: Annotated[
        int | None,
        Option(
            help="How many channels were encoded.",
            show_default="the file's, or one for each profile",
        ),
    ] = None,
) -> None:
    """Estimate the sample behind each codeword of a file."""
    from c3t_stream import code_flags, decode_stages, recorded_code
    from c3t_stream.cli.converting import code_for, convert
    from c3t_stream.files.kinds import kind_of_name

    origin = context.get_parameter_source("code")
    named = code if origin is not None and origin.name != "DEFAULT" else None
    chosen = recorded_code(input, named, n, snr, profile) or code_for(
        code, n, snr, profile, sound=kind_of_name(output) == "sound"
    )
    stages = decode_stages(
        input,
        chosen,
        output,
        snr,
        decoder,
        features,
        rate=rate,
        channels=channels,
        fill_lost=fill_lost,
    )
    stream = stages[0].output_type()
    for stage in stages[1:-1]:
        stream = stage.output_type(stream)
    assert stream
    count = convert(*stages)[-1]
    used = [*code_flags(chosen), "--snr", f"{snr:g}", "--rate", f"{stream.rate:.12g}"]
    used += ["--channels", str(stream.width)]
    print(f"Decoded {count:,} samples as with {shlex.join(used)}", file=sys.stderr)
