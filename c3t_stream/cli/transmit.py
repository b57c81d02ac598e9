"""c3t transmit: samples to a waveform for a radio or a sound card."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from c3t_stream.cli import options
from c3t_stream.labels import Label

Carrier = Annotated[
    float | None,
    Option(
        "--carrier",
        help="The waveform is real, on a carrier of this frequency, as for a sound card.",
        show_default="complex baseband",
    ),
]


def command(
    input: Annotated[
        Path, Argument(help="Sound, CSV, .npy or bare samples, or - for standard input.")
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="The waveform: a .sigmf-meta or .sigmf recording, which describes itself; bare "
            ".cf32, .cs16, .cs8 or .cu8; .wav or .npy; or - for standard output.",
        ),
    ],
    air_rate: Annotated[float, Option("--air-rate", help="The waveform's samples a second.")],
    carrier: Carrier = None,
    format: Annotated[
        str | None,
        Option(
            help="Write bare samples in this format, such as cs8 for hackrf_transfer.",
            show_default="as the name says, and floats for a pipe",
        ),
    ] = None,
    level_db: Annotated[
        float, Option(help="The waveform's RMS, where 0 dB is full scale.")
    ] = -12.0,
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
    """Encode a file's samples, and modulate them for a radio or a sound card."""
    from c3t_stream import (
        C3TEncoder,
        FileSink,
        FileSource,
        Flowgraph,
        Modulator,
        RawFileSink,
        code_flags,
        code_for_file,
    )
    from c3t_stream.cli.running import run_in_view
    from c3t_stream.files.kinds import kind_of_name

    table: dict[str, Any] = {"separator": separator, "decimal": decimal, "first_row": first_row}
    source = FileSource(input, rate, column, name="source", paced=False, **table)
    stream = source.output_type()
    is_sound = bool(stream.labels.get(Label.SOUND))
    chosen = code_for_file(source, code, n, snr, profile)
    kind = "raw" if format else kind_of_name(output)
    stereo = carrier is None and kind in ("sound", "csv")
    graph = Flowgraph("fused")
    graph.connect(
        source,
        C3TEncoder(chosen, name="encoder"),
        Modulator(air_rate, carrier, level_db=level_db, stereo=stereo, name="modulator"),
        RawFileSink(output, format, name="sink") if format else FileSink(output, name="sink"),
    )
    result = run_in_view(graph)

    figures, clipped = result.stage("modulator").figures, result.stage("sink").figures["clipped"]
    headroom = (
        "" if figures["headroom_db"] is None else f"{figures['headroom_db']:.1f} dB of headroom, "
    )
    words = ["c3t", "receive", str(output), "-o", "received.wav" if is_sound else "received.csv"]
    if kind != "sigmf":
        words += ["--air-rate", f"{air_rate:.12g}"] * (kind != "sound")
        words += ["--rate", f"{stream.rate:.12g}", *code_flags(chosen)]
        words += ["--carrier", f"{carrier or 0:.12g}"] * (carrier is not None)
        words += ["--channels", str(stream.width)] * (stream.width > 1)
    print(
        f"Sent {result.stage('source').items:,} samples in {figures['bandwidth_hz']:,.0f} Hz, with "
        f"{headroom}{clipped:,} values clipped. To receive them:\n  {shlex.join(words)}",
        file=sys.stderr,
    )
