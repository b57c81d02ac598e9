"""The code that suits a file, and the stages of `c3t encode` and `c3t decode`."""

import logging
import shlex
from pathlib import Path
from typing import Any

from c3t_stream.blocks.coding import C3TDecoder, C3TEncoder
from c3t_stream.blocks.file_sinks import FileSink
from c3t_stream.blocks.file_sources import FileSource, RawFileSource, SigMFSource
from c3t_stream.blocks.iq import FromIQ, ToIQ
from c3t_stream.codes.choice import ProfileChoice, choose_code, choose_profile, profile_flag
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import CHANNELS, LEVEL, Profile, round_range
from c3t_stream.errors import C3TError, within
from c3t_stream.files import open_reader
from c3t_stream.files.base import COLUMNS, DEFAULT_RATE
from c3t_stream.files.kinds import kind_of_name, raw_format
from c3t_stream.files.streams import is_stream
from c3t_stream.labels import Label
from c3t_stream.limits import RATE
from c3t_stream.runtime.graph.block import Block

log = logging.getLogger("c3t_stream")


def code_for_file(
    source: FileSource,
    name: str | Path = "paper",
    n: int | None = None,
    snr_db: float = 10.0,
    profile: ProfileChoice | None = None,
) -> Code:
    """The code that `c3t link` takes for this source. It logs what it has assumed.

    Unless `profile` or the code's file gives another, sound takes the audio profile. Each column of
    a table or an array takes a uniform one over its own range, if any value leaves -1 to 1.
    """
    code, stream = choose_code(name, n, snr_db, profile), source.output_type()
    if stream.dtype.kind == "c":
        raise C3TError(
            f"{source.path} holds IQ samples, and a link sends real ones. To send I and Q as two "
            f"channels, pass --column i,q. If they are codewords, use `c3t decode`, and if they "
            f"are a waveform of ours, `c3t receive`"
        )
    if description := source.describe():
        log.info("%s", description)
    if profile is not None or code.profile != Profile.uniform():
        return code
    if stream.labels.get(Label.SOUND):
        return code.with_profile(Profile.audio())
    ranges = source.ranges() or []
    if all(low >= -1 and high <= 1 for low, high in ranges):
        return code
    if len(ranges) > CHANNELS.high:
        raise C3TError(
            f"{source.path} has {len(ranges):,} channels, and at most {CHANNELS.high:,} can have a "
            f"range each. Give one --profile for all, or transpose it: a row is one sample"
        )
    if (most := max(max(-low, high) for low, high in ranges)) > LEVEL.high / 2:
        raise C3TError(
            f"{source.path} has a value of {most:g}, beyond any profile. If that marks an "
            f"overload, give the range of the rest, as in --profile uniform:0:100"
        )
    code = code.with_profile([Profile.uniform().spanning(*round_range(*each)) for each in ranges])
    flag = shlex.join(["--profile", profile_flag(code.profile)])
    log.info("its values leave -1 to 1, so the range is taken from the file, as with %s", flag)
    return code


def encode_stages(source: FileSource, code: Code, output: str | Path) -> list[Block]:
    """From `source` to a file of codewords, which are IQ samples where its format is complex."""
    path = Path(output)
    as_iq = kind_of_name(path) == "sigmf" or raw_format(path).startswith("c")
    sink = FileSink(path, name="sink", max_backlog_ms=None)
    return [source, C3TEncoder(code, name="encoder"), *([ToIQ()] if as_iq else []), sink]


def recorded_code(
    path: str | Path,
    name: str | None = None,
    n: int | None = None,
    snr_db: float = 10.0,
    profile: ProfileChoice | None = None,
) -> Code | None:
    """The code that a SigMF recording names, if it does. Arguments that differ are a mistake."""
    if not (body := _recorded_labels(Path(path)).get(Label.CODE)):
        return None
    with within(f"the code in {path} is damaged"):
        code = Code.from_dict(body)
    if (
        n not in (None, code.n)
        or (name and choose_code(name, code.n, snr_db).mapping != code.mapping)
        or (profile and choose_profile(profile) != code.profile)
    ):
        raise C3TError(
            f"{path} was encoded with the code {code.name}, n = {code.n} and the profile "
            f"{code.profile.name}: leave out --code, --n and --profile"
        )
    return code


def decode_stages(
    input: str | Path,
    code: Code,
    output: str | Path,
    snr_db: float = 10.0,
    decoder: str | None = None,
    features: str | None = None,
    *,
    rate: float | None = None,
    channels: int | None = None,
    fill_lost: bool = False,
) -> list[Block]:
    """From a file of codewords to one of samples. A SigMF recording knows `rate` and `channels`."""
    path, recorded = Path(input), _recorded_labels(Path(input))
    if Label.AIR_FORMAT in recorded:
        raise C3TError(f"{path} holds a modem's waveform, and not codewords: use c3t receive")
    usual = recorded.get(Label.CHANNELS, len(code.channels))
    width = code.n * COLUMNS.check(usual if channels is None else channels)
    source = _codewords(path, width)
    stream = source.output_type()
    from_iq = [FromIQ(width)] if source.contents.is_complex else []
    if not from_iq and (stream.width != width if channels else stream.width % code.n):
        raise C3TError(
            f"{path} has {stream.width} value(s) a sample, but codewords have n = {code.n} for "
            f"each channel: check --n and --channels, and that the file holds codewords"
        )
    items_a_sample = (width + 1) // 2 if from_iq else 1
    own_rate = source.contents.rate and source.contents.rate / items_a_sample
    rate = RATE.check(rate) if rate is not None else recorded.get(Label.SOURCE_RATE, own_rate)
    source.rate = (rate or DEFAULT_RATE) * items_a_sample
    if not rate and kind_of_name(Path(output)) == "sound":
        log.info("%s states no rate: pass --rate if it is not %d", path, DEFAULT_RATE)
    block = C3TDecoder(
        code, snr_db, decoder=decoder, features=features, fill_lost=fill_lost, name="decoder"
    )
    return [source, *from_iq, block, FileSink(output, name="sink", max_backlog_ms=None)]


def _recorded_labels(path: Path) -> dict[str, Any]:
    if kind_of_name(path) != "sigmf":
        return {}
    with open_reader(path) as reader:
        return dict(reader.contents.labels)


def _codewords(path: Path, width: int) -> FileSource:
    """A source of complex samples, or else of items of `width` values where the file is flat."""
    settings: dict[str, Any] = {"paced": False, "name": "source"}
    kind = kind_of_name(path)
    if kind == "sigmf":
        return SigMFSource(path, width=width, **settings)
    if kind == "raw" or (kind is None and is_stream(path)):
        is_complex = raw_format(path).startswith("c")
        return RawFileSource(path, width=1 if is_complex else width, **settings)
    return FileSource(path, column="all", **settings)
