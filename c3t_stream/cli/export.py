"""c3t export: a code and its decoder as C, for firmware."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from c3t_stream.cli import options


def command(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the C files.")],
    code: options.CodeName = "paper",
    n: options.Dimensions = None,
    snr: options.Snr = 10.0,
    profile: options.ProfileName = None,
    decoder: options.DecoderName = None,
    features: options.Features = None,
    prefix: Annotated[
        str, Option(help="What the files and names start with, so that codes can share a program.")
    ] = "c3t",
    as_json: options.Json = False,
) -> None:
    """Write the encoder and the decoder as C99 for firmware, with a self-test."""
    from c3t_stream import choose_code, export_c

    firmware = export_c(choose_code(code, n, snr, profile), output, snr, decoder, features, prefix)
    print(json.dumps(firmware.to_dict(), indent=1) if as_json else firmware)
    for warning in firmware.warnings:
        print(f"c3t: warning: {warning}", file=sys.stderr)
