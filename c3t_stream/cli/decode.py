"""c3t decode: codewords to samples, from file to file."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from c3t_stream.cli import options
from c3t_stream.errors import C3TError
from c3t_stream.labels import Label

if TYPE_CHECKING:
    from collections.abc import Mapping

    from c3t_stream.blocks.file_sources import FileSource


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
    features: options.Features = None,
    rate: options.Rate = None,
    channels: Annotated[
        int | None,
        Option(help="How many channels were encoded.", show_default="1, or the file's"),
    ] = None,
) -> None:
    """Estimate the sample behind each codeword of a file."""
    from c3t_stream.blocks.coding import C3TDecoder
    from c3t_stream.blocks.file_sinks import FileSink
    from c3t_stream.blocks.iq import FromIQ
    from c3t_stream.cli.converting import code_for, convert, recorded_code
    from c3t_stream.codes.choice import code_flags
    from c3t_stream.files.base import COLUMNS, DEFAULT_RATE
    from c3t_stream.files.kinds import kind_of_name
    from c3t_stream.limits import RATE

    recorded = _recorded_labels(input)
    if Label.AIR_FORMAT in recorded:
        raise C3TError(f"{input} holds a modem's waveform, and not codewords: use c3t receive")
    if "code" in recorded:
        named = code if _was_given(context, "code") else None
        chosen = recorded_code(input, recorded[Label.CODE], named, n, snr, profile)
    else:
        chosen = code_for(code, n, snr, profile, sound=kind_of_name(output) == "sound")
    width = chosen.n * COLUMNS.check(
        recorded.get(Label.CHANNELS, 1) if channels is None else channels
    )

    source = _codewords(input, width)
    stream = source.output_type()
    from_iq = [FromIQ(width)] if source.contents.is_complex else []
    if not from_iq and (stream.width != width if channels else stream.width % chosen.n):
        raise C3TError(
            f"{input} has {stream.width} value(s) a sample, but codewords have n = {chosen.n} for "
            f"each channel: check --n and --channels, and that the file holds codewords"
        )
    items_a_sample = (width + 1) // 2 if from_iq else 1
    own_rate = source.contents.rate and source.contents.rate / items_a_sample
    rate = RATE.check(rate) if rate is not None else recorded.get(Label.SOURCE_RATE, own_rate)
    source.rate = (rate or DEFAULT_RATE) * items_a_sample

    block = C3TDecoder(chosen, snr, decoder=decoder, features=features, name="decoder")
    count = convert(source, *from_iq, block, FileSink(output, name="sink"))[-1]
    used = [*code_flags(chosen), "--snr", f"{snr:g}", "--rate", f"{rate or DEFAULT_RATE:.12g}"]
    used += ["--channels", str((width if from_iq else stream.width) // chosen.n)]
    print(f"Decoded {count:,} samples as with {shlex.join(used)}", file=sys.stderr)
    if not rate and kind_of_name(output) == "sound":
        print(f"{input} states no rate: pass --rate if it is not {DEFAULT_RATE}", file=sys.stderr)


def _was_given(context: Context, flag: str) -> bool:
    origin = context.get_parameter_source(flag)
    return origin is not None and origin.name != "DEFAULT"


def _recorded_labels(path: Path) -> Mapping[str, Any]:
    from c3t_stream.files import open_reader
    from c3t_stream.files.kinds import kind_of_name

    if kind_of_name(path) != "sigmf":
        return {}
    with open_reader(path) as reader:
        return reader.contents.labels


def _codewords(path: Path, width: int) -> FileSource:
    """A source of complex samples, or else of items of `width` values where the file is flat."""
    from c3t_stream.blocks.file_sources import FileSource, RawFileSource, SigMFSource
    from c3t_stream.files.kinds import kind_of_name, raw_format
    from c3t_stream.files.streams import is_stream

    settings: dict[str, Any] = {"paced": False, "name": "source"}
    kind = kind_of_name(path)
    if kind == "sigmf":
        return SigMFSource(path, width=width, **settings)
    if kind == "raw" or (kind is None and is_stream(path)):
        is_complex = raw_format(path).startswith("c")
        return RawFileSource(path, width=1 if is_complex else width, **settings)
    return FileSource(path, column="all", **settings)
