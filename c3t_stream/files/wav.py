"""Uncompressed WAV, also on a pipe and whatever length its header states.

libsndfile believes a length that is too short, waits on a pipe until its buffer is full, and
writes no WAV to one. So these headers are handled here.
"""

import io
import struct

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents, Items, Reader
from c3t_stream.files.packed import PackedReader, Packing, RawWriter, full_scale
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.labels import Label
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter

CHUNKS = Limit("the number of chunks before the samples of a WAV file", 0, 1000)

MARKS = (b"RIFF", b"RF64", b"BW64")

_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHIIHH")  # Encoding, channels, rate, bytes a second and a frame, bits.
_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_PLAIN = {
    (_PCM, 1): "u8",
    (_PCM, 2): "s16",
    (_PCM, 4): "s32",
    (_FLOAT, 4): "f32",
    (_FLOAT, 8): "f64",
}
_UNKNOWN = 2**32 - 1
_SOX_UNKNOWN = 0x7FFFF000


def read_wav(stream: InputStream) -> Reader | None:
    """A reader for a file that starts with one of `MARKS`, or None if it is compressed."""
    description, stated = _read_header(stream)
    encoding, channels, rate, _, _, bits = _FORMAT.unpack_from(description)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(description[24:26], "little")
    if not channels or not 0 < rate <= 10**9:
        raise C3TError(f"{stream.name} is damaged: it states {channels} channels at {rate} Hz")
    packing = _packing(encoding, bits, int.from_bytes(description[12:14], "little") // channels)
    if packing is None:
        return None
    contents = Contents(width=channels, rate=rate, labels={Label.SOUND: True})
    if _is_placeholder(stated) and (stream.live or not _chunks_follow(stream, stated)):
        return PackedReader(stream, contents, packing)
    if stream.live or _chunks_follow(stream, stated) or not _goes_on(stream, stated):
        return PackedReader(stream, contents, packing, stated)
    reader = PackedReader(stream, contents, packing)
    reader.warn("goes on beyond the length that its header states, and is read to its end")
    return reader


def _read_header(stream: InputStream) -> tuple[bytes, int]:
    """Read up to the samples. Return the format chunk, and how many bytes are said to follow."""
    if len(start := stream.take(12)) == 12 and start[8:] != b"WAVE":
        raise C3TError(f"{stream.name} is a RIFF file of the kind {start[8:]!r}, not WAV")
    chunks: dict[bytes, bytes] = {}
    for _ in range(int(CHUNKS.high) + 1):
        if len(head := stream.take(_CHUNK.size)) < _CHUNK.size:
            raise C3TError(f"{stream.name} is cut short or damaged: it ends within its WAV header")
        name, size = _CHUNK.unpack(head)
        if name == b"data":
            if len(chunks.get(b"fmt ", b"")) < _FORMAT.size:
                raise C3TError(f"{stream.name} is damaged: no format comes before its samples")
            if size == _UNKNOWN and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            return chunks[b"fmt "], size
        chunks[name] = stream.take(min(size, 40))
        stream.skip(size - len(chunks[name]))
        # Some programs leave out the zero that should pad a chunk to an even size.
        if size % 2 and not stream.peek(1).isalpha():
            stream.skip(1)
    raise C3TError(f"{stream.name} is damaged: it has no samples in {CHUNKS.high:,} chunks")


def _is_placeholder(size: int) -> bool:
    """Whether this is what sox, arecord or ffmpeg state when they cannot know the length."""
    return size == 0 or _SOX_UNKNOWN - 2**16 <= size <= 2**31 or _UNKNOWN - 2**16 <= size < 2**32


def _chunks_follow(stream: InputStream, size: int) -> bool:
    """Whether the next `size` bytes are followed by a further chunk or a tag, and not samples."""
    assert stream.size is not None
    start = stream.file.tell()
    stream.file.seek(min(start + size, stream.size))
    after = stream.take(_CHUNK.size + 1)
    stream.file.seek(start)
    after = after.removeprefix(b"\0") if size % 2 else after
    if len(after) < _CHUNK.size:
        return False
    name, length = _CHUNK.unpack_from(after)
    is_name = name.replace(b"_", b"").rstrip().isalnum()
    is_tag = name.startswith((b"ID3", b"TAG", b"LIST", b"id3 "))
    return is_tag or (is_name and start + size + length <= stream.size)


def _goes_on(stream: InputStream, size: int) -> bool:
    """Whether more than padding lies beyond the next `size` bytes."""
    return (stream.size or 0) - stream.file.tell() - size > _CHUNK.size


def _packing(encoding: int, bits: int, container: int) -> Packing | None:
    # A sample may be padded to a wider container, but a header may also get that one wrong.
    size = max((bits + 7) // 8, container if container <= 4 else 0)
    if (encoding, size) in _PLAIN:
        return full_scale(_PLAIN[encoding, size])
    if (encoding, size) == (_PCM, 3):
        return Packing(3, _decode_24_bits)
    if encoding in (_A_LAW, _MU_LAW):
        import soundfile

        every_byte, law = io.BytesIO(bytes(range(256))), "ALAW" if encoding == _A_LAW else "ULAW"
        levels, _ = soundfile.read(
            every_byte, dtype="float32", format="RAW", subtype=law, samplerate=1, channels=1
        )
        return Packing(1, lambda data: levels[np.frombuffer(data, np.uint8)])
    return None


def _decode_24_bits(data: bytes) -> Items:
    widened = np.zeros((len(data) // 3, 4), np.uint8)
    widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    return widened.view("<i4").astype(np.float32) / np.float32(2**31)


class PipedWavWriter(RawWriter):
    """16-bit WAV of an unknown length, stated as sox does."""

    def __init__(self, stream: OutputStream, contents: Contents) -> None:
        super().__init__(stream, contents, Converter.spanning("s16"))
        rate, frame = contents.sound_rate, 2 * contents.width
        size = _SOX_UNKNOWN - _SOX_UNKNOWN % frame
        description = _FORMAT.pack(_PCM, contents.width, rate, rate * frame % 2**32, frame, 16)
        stream.write(
            _CHUNK.pack(b"RIFF", 36 + size)
            + b"WAVE"
            + _CHUNK.pack(b"fmt ", len(description))
            + description
            + _CHUNK.pack(b"data", size)
        )
