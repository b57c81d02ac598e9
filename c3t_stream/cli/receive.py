"""c3t receive: a waveform off a radio or a sound card, back to samples."""

from __future__ import annotations

import logging
import sys
from dataclasses import replace
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from c3t_stream.cli import options
from c3t_stream.cli.transmit import Carrier
from c3t_stream.errors import C3TError
from c3t_stream.labels import Label

if TYPE_CHECKING:
    from c3t_stream import Demodulator, WaveformSource

# How much of a file is read beforehand for the transmitter's profile: in samples of the source,
# and at most in samples of the air.
_PREVIEW, _LONGEST_PREVIEW = 2**15, 2**22
# The profiles that the air format can name.
_FLAGGED = ("uniform", "audio", "gaussian")


def command(
    context: Context,
    air: Annotated[
        Path,
        Argument(
            help="The waveform, or - for standard input. A SigMF recording from `c3t transmit` "
            "needs no flags."
        ),
    ],
    output: Annotated[
        Path,
        Option(
            "--output", "-o", help="Sound, CSV, .npy or bare samples, or - for standard output."
        ),
    ],
    air_rate: Annotated[
        float | None,
        Option("--air-rate", help="The waveform's samples a second.", show_default="the file's"),
    ] = None,
    rate: Annotated[
        float | None,
        Option(help="The source's samples a second.", show_default="the recording's, else 8000"),
    ] = None,
    carrier: Carrier = None,
    format: Annotated[
        str | None,
        Option(
            help="Read bare samples in this format, such as cu8 from rtl_sdr.",
            show_default="as the name says, or else the bytes",
        ),
    ] = None,
    max_offset: Annotated[
        float | None,
        Option(
            help="How far off its frequency to look for the signal.",
            show_default="50000, or on a carrier a quarter of the symbol rate",
            metavar="HZ",
        ),
    ] = None,
    code: options.CodeName = "paper",
    n: options.Dimensions = None,
    snr: Annotated[
        float,
        Option("--snr", help="The signal-to-noise ratio that the code was chosen for, in dB."),
    ] = 10.0,
    profile: Annotated[
        str | None,
        Option(help="As given to `c3t transmit`.", show_default="what the transmitter says"),
    ] = None,
    decoder: options.DecoderName = None,
    fill_lost: options.FillLost = False,
    features: Annotated[
        str | None,
        Option(help="What the decoder sees: raw, tp, ao, or several with +.", show_default="raw"),
    ] = None,
    channels: Annotated[
        int | None, Option(help="How many channels were sent.", show_default="1, or the file's")
    ] = None,
    column: Annotated[
        str | None,
        Option(help="The channel of AIR that holds a real waveform.", show_default="the first"),
    ] = None,
    max_backlog: options.MaxBacklog = None,
    json: Annotated[bool, Option("--json", help="Print the receiver's figures as JSON.")] = False,
) -> None:
    """Find the waveform of `c3t transmit`, follow it, and decode its samples."""
    from c3t_stream import (
        C3TDecoder,
        Demodulator,
        FileSink,
        Flowgraph,
        WaveformSource,
        recorded_code,
    )
    from c3t_stream.cli.converting import code_for
    from c3t_stream.cli.running import run_in_view
    from c3t_stream.files.kinds import kind_of_name

    if json and output == Path("-"):
        raise C3TError("--json and -o - would both write to standard output")
    column = column or ("all" if carrier is None else "1")
    is_real = carrier is not None
    reading: dict[str, Any] = {"format": format, "real": is_real, "max_backlog_ms": max_backlog}
    source = WaveformSource(air, air_rate, column, paced=False, name="source", **reading)
    stream = source.output_type()
    if not (air_rate or source.contents.rate):
        raise C3TError(f"{air} does not state its sample rate: pass --air-rate")
    if not (
        stream.dtype.kind == "c" or stream.width > 1 or is_real or Label.CARRIER in stream.labels
    ):
        raise C3TError(f"{air} holds real samples, and not I and Q: pass --carrier")
    origin = context.get_parameter_source("code")
    named = code if origin is not None and origin.name != "DEFAULT" else None
    recorded = recorded_code(air, named, n, snr, profile)
    chosen = recorded or code_for(code, n, snr, profile, sound=kind_of_name(output) == "sound")
    demodulator = Demodulator(
        stream.labels.get(Label.SOURCE_RATE, 8000) if rate is None else rate,
        carrier=carrier,
        n=chosen.n,
        channels=channels,
        max_offset=max_offset,
        keep_index=False,
        name="demodulator",
    )
    if not (recorded or profile or chosen.file) and (sent := _sent_profile(source, demodulator)):
        chosen = code_for(code, n, snr, sent, sound=False)

    # Torus projection would throw away the amplitudes, which tell the most in a fade.
    features = features or ("raw" if decoder in (None, "mlp") else None)
    graph = Flowgraph("fused")
    graph.connect(
        source,
        demodulator,
        C3TDecoder(
            chosen, snr, decoder=decoder, features=features, fill_lost=fill_lost, name="decoder"
        ),
        FileSink(output, name="sink"),
    )
    result = run_in_view(graph)

    figures = {
        "samples": result.stage("decoder").items,
        **result.stage("demodulator").figures,
        "format": result.stage("source").figures["format"],
        "warnings": list(result.warnings),
    }
    used = chosen.profile.name if chosen.profile.name in _FLAGGED else "other"
    if (sent := figures.get("sent_profile", used)) != used:
        told = "a profile of its own" if sent == "other" else f"the profile {sent}"
        wrong = f"the transmitter used {told}, and this was decoded with {chosen.profile.name}"
        figures["warnings"].append(f"{wrong}: pass the same --profile to both")
        logging.getLogger("c3t_stream").warning("%s", figures["warnings"][-1])
    print(
        dumps(figures, indent=2) if json else _summary(figures), file=None if json else sys.stderr
    )


def _sent_profile(source: WaveformSource, demodulator: Demodulator) -> str | None:
    """What the start of a file says. A pipe cannot be read twice."""
    from c3t_stream import feed

    if source.stays_in_process:
        return None
    stream = source.output_type()
    count = _PREVIEW * (stream.rate or 1) / (demodulator.output_type(stream).rate or 1)
    start = feed(replace(source, samples=int(min(count, _LONGEST_PREVIEW))))
    sent = demodulator.profile_in(start, stream)
    return sent if sent in _FLAGGED else None


def _summary(figures: dict[str, Any]) -> str:
    taken = f" The waveform was read as {figures['format']}." if figures["format"] else ""
    if not figures["locks"]:
        return f"Received nothing: there was no lock.{taken}"
    lines = [
        f"Received {figures['samples']:,} samples, and lost {figures['lost']:,}.{taken}",
        f"SNR {figures['snr_db']:.1f} dB, carrier offset {figures['offset_hz']:+,.1f} Hz, clock "
        f"error {figures['clock_ppm']:+.1f} ppm, level {figures['level_db']:.1f} dB.",
        f"Locked after {figures['first_lock_s']:.2f} s",
    ]
    if figures["joined_at"]:
        lines[-1] += f", having missed the first {figures['joined_at']:,} samples"
    if figures["locks"] > 1:
        lines[-1] += f"; lost lock and found it again {figures['locks'] - 1:,} time(s)"
    if not figures["locked"]:
        lines[-1] += f"; the signal was last heard at {figures['ended_s']:.2f} s"
    return "\n".join(lines) + "."
