"""Which kind of file a name or a first few bytes stand for."""

import re
from pathlib import Path
from typing import Literal

from c3t_stream.errors import C3TError
from c3t_stream.files.streams import InputStream
from c3t_stream.sample_formats import FORMATS, format_name
from c3t_stream.storage import text_encoding

Kind = Literal["sound", "csv", "npy", "sigmf", "raw"]

_SOUND = "wav flac ogg mp3 aiff aif aifc au caf oga opus rf64 w64 wave"
# Bare samples, also as GNU Radio, UHD, Universal Radio Hacker and the PortaPack name them.
_RAW = {
    **{name: name for name in FORMATS},
    **{each.sigmf: name for name, each in FORMATS.items()},
    **{name: format_name(name) for name in ("fc32", "fc64", "sc8", "sc16", "sc32")},
    **{f"{name}{order}": format_name(name + order) for order in ("le", "be", "_le")
       for name in FORMATS if not name.endswith("_be")},
    "cfile": "cf32", "complex": "cf32", "complex16s": "cs8", "complex16u": "cu8",
    "complex32s": "cs16", "complex32u": "cu16", "c8": "cs8", "c16": "cs16",
}  # fmt: skip
SUFFIXES: dict[str, Kind] = {
    **{f".{name}": "sound" for name in _SOUND.split()},
    **{f".{name}": "csv" for name in ("csv", "tsv", "txt", "lvm")},
    ".npy": "npy",
    **{f".{name}": "sigmf" for name in ("sigmf", "sigmf-meta", "sigmf-data")},
    **{f".{name}": "raw" for name in _RAW},
}
_SOUND_MARKS = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"OggS", b"FORM", b".snd")
_SOUND_MARKS_AND_TAGS = (*_SOUND_MARKS, b"caff", b"NIST", b"ID3\2", b"ID3\3", b"ID3\4")


def kind_of_name(path: Path) -> Kind | None:
    return "sigmf" if is_compressed(path) else SUFFIXES.get(path.suffix.lower())


def is_compressed(path: Path) -> bool:
    """Whether it is a compressed SigMF archive."""
    return bool(re.search(r"\.sigmf\.(gz|xz|bz2|zip)$", path.name.lower()))


def raw_format(path: Path, otherwise: str = "f32") -> str:
    """The format of bare samples that the extension of `path` names."""
    return _RAW.get(path.suffix.lower()[1:], otherwise)


def kind_of_content(stream: InputStream) -> Kind | None:
    """It waits for no more of a pipe than one float32 takes."""
    head = stream.peek(4)
    if head in _SOUND_MARKS_AND_TAGS:
        return "sound"
    if head == b"\x93NUM":
        return "npy"
    head = stream.peek_at_hand(512)
    text = head.decode(text_encoding(head), "replace")
    has_rows = re.search(r"\d\s*[\r\n]" if stream.live else r"[\r\n]", text)
    if has_rows and not re.search(r"[\0-\10\16-\31]", text):
        plain = sum(character.isascii() for character in text) / len(text)
        if plain > 0.9 and (len(head) >= 16 or not stream.live):
            return "csv"
    return None


def unknown_kind(path: Path, action: str) -> C3TError:
    return C3TError(
        f"cannot {action} {path}: its name does not tell its format. Use .wav, .flac, .ogg, .mp3, "
        f".aiff, .csv, .npy or .sigmf-meta, or for bare samples their format, such as .f32, .s16, "
        f".cf32, .cs16 or .cu8"
    )
