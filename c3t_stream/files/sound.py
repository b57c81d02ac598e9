"""Sound files. All but uncompressed WAV are read through libsndfile."""

import io
import os
import re
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import soundfile

from c3t_stream.errors import C3TError, unknown
from c3t_stream.files import wav
from c3t_stream.files.base import Contents, Items, Reader, Writer
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.labels import Label
from c3t_stream.limits import Limit
from c3t_stream.storage import naming

# Beyond these two the Vorbis encoder crashes, rather than refuse.
OGG_RATE = Limit("the rate of an Ogg file", 1, 200_000, "Hz")
OGG_CHANNELS = Limit("the number of channels in an Ogg file", 1, 255)

_FORMATS = {".aif": "AIFF", ".aifc": "AIFF", ".oga": "OGG", ".opus": "OGG", ".wave": "WAV"}
_UNKNOWN_LENGTH = 2**62
_UPDATE_HEADER_NOW = 0x1060
_QUEUED_BATCHES = 16

# libsndfile mends these lengths in silence, but for a line in its log.
_MENDED = re.compile(r"(?:data|SSND|Data Size|riff) *: (\d+) \(should be (\d+)\)")
_OGG_CUT = "Last page lacks an end-of-stream bit"


class _InOrder(soundfile.SoundFile):
    """soundfile seeks after each call, which makes MP3 click and fails in a FLAC from a pipe."""

    def seekable(self) -> bool:
        return False

    def flush(self) -> None:
        """Closing need not wait for the disk."""


def read_sound(stream: InputStream) -> Reader:
    if not (head := stream.peek(4)):
        raise C3TError(f"{stream.name} is empty: it lacks even the header of a sound file")
    if head in wav.MARKS and (reader := wav.read_wav(stream)):
        return reader
    stream.require_file("compressed WAV" if head in wav.MARKS else "sound that is not WAV")
    try:
        return _SoundReader(stream)
    except soundfile.LibsndfileError as error:
        # Its words for a file that the MP3 decoder gives up on are that there is no such file.
        why = "Format not recognised." if error.code == 7 else error.error_string
        raise C3TError(
            f"{stream.name} is damaged, or not a sound file that we know: {why}"
        ) from None


class _SoundReader(Reader):
    batch_values = 1024

    def __init__(self, stream: InputStream) -> None:
        stream.file.seek(0)
        sound = self._sound = _InOrder(os.dup(stream.file.fileno()))
        length = sound.frames if sound.frames < _UNKNOWN_LENGTH else None
        if sound.format == "MP3" and not _states_length(stream):
            sound.close()
            self._sound, length = _InOrder(_Overstated(stream)), None
        contents = Contents(
            np.float32, sound.channels, sound.samplerate, length, {Label.SOUND: True}
        )
        super().__init__(stream, contents)
        self._count = 0
        self._ended = False

    def fetch(self, count: int) -> Items | None:
        if self._ended:
            return None
        rows = np.full((count, self._stored_width), np.nan, np.float32)
        try:
            got = self._sound.buffer_read_into(rows, "float32")
        except soundfile.LibsndfileError:
            got = int(np.count_nonzero(~np.isnan(rows[:, -1])))
            self._ended = True
            self.warn(f"is cut short or damaged: it ends after {self._count + got:,} samples")
        self._count += got
        if not got and not self._ended:
            self._ended = True
            self._check_end()
        return rows[:got] if got else None

    def _check_end(self) -> None:
        log = self._sound.extra_info
        mended = [(int(stated), int(found)) for stated, found in _MENDED.findall(log)]
        if self._count < (promised := self.contents.length or 0):
            self.warn_cut_short(self._count, promised)
        # The length that sox states in a pipe is a little under 2**31.
        elif _OGG_CUT in log or any(found < stated < 0x7F000000 for stated, found in mended):
            self.warn(f"is cut short: it ends after {self._count:,} samples")

    def close(self) -> None:
        self._sound.close()
        super().close()


def _states_length(stream: InputStream) -> bool:
    """Whether the first frame of an MP3 file, after any ID3 tags, is a Xing or Info tag."""
    start = 0
    while (head := stream.read_at(start, 64)).startswith(b"ID3"):
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))
    return b"Xing" in head or b"Info" in head


class _Overstated:
    """An MP3 file that seems far longer than it is.

    If no tag states its length, libsndfile guesses one from the size and the first frame's bit
    rate, and stops there. That can be a fraction of the file.
    """

    def __init__(self, stream: InputStream) -> None:
        self._stream, self._size = stream, stream.size or 0
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int) -> None:
        self._position = max(0, offset + (0, self._position, 64 * self._size)[whence])

    def read(self, count: int) -> bytes:
        beyond = self._position > self._size  # Where the decoder looks for a closing tag.
        data = bytes(count) if beyond else self._stream.read_at(self._position, count)
        self._position += len(data)
        return data


def check_sound(suffix: str, contents: Contents, subtype: str | None) -> None:
    """Refuse what a sound file of this kind cannot hold."""
    with _create(io.BytesIO(), suffix, contents, subtype) as trial:
        try:
            trial.write(np.zeros((1, contents.width)))
        except (soundfile.LibsndfileError, AssertionError):
            raise _cannot_hold(trial.format, contents) from None


def _cannot_hold(kind: str, contents: Contents, why: str = "") -> C3TError:
    what = f"{contents.width} channel(s) at {contents.sound_rate} Hz"
    return C3TError(f"{kind} cannot hold {what}. {why}".rstrip())


def write_sound(
    stream: OutputStream, suffix: str, contents: Contents, subtype: str | None
) -> Writer:
    writer: Writer
    if not stream.live:
        writer = _SoundWriter(stream, suffix, contents, subtype)
    elif suffix in (".wav", ".wave") and subtype in (None, "PCM_16"):
        writer = wav.PipedWavWriter(stream, contents)
    else:
        raise C3TError(f"cannot write {stream.name}: the sound on a pipe is 16-bit WAV")
    if contents.rate != contents.sound_rate:
        has = f"{contents.rate:g} Hz" if contents.rate else "no rate"
        writer.warnings.append(f"the stream has {has}; {stream.name} says {contents.sound_rate} Hz")
    return writer


def _create(file: Any, suffix: str, contents: Contents, subtype: str | None) -> _InOrder:
    kind, rate = _FORMATS.get(suffix, suffix[1:].upper()), contents.sound_rate
    subtype = subtype or ("OPUS" if suffix == ".opus" else None)
    if subtype and subtype not in (subtypes := soundfile.available_subtypes(kind)):
        raise unknown(f"subtype of {kind}", subtype, subtypes)
    if kind == "OGG":
        OGG_RATE.check(rate)
        OGG_CHANNELS.check(contents.width)
    if rate < 1:
        raise C3TError(f"a sound file needs a rate of at least 1 Hz, not {contents.rate:g}")
    try:
        sound = _InOrder(file, "w", rate, contents.width, subtype, format=kind)
    except soundfile.LibsndfileError as error:
        why = "" if error.code == 1 else error.error_string.removeprefix("Error : ")
        raise _cannot_hold(kind, contents, why) from None
    if kind == "FLAC":
        # Else the encoder starts with the first sample, and a file with none has no header.
        soundfile._snd.sf_command(sound._file, _UPDATE_HEADER_NOW, soundfile._ffi.NULL, 0)
    return sound


class _SoundWriter(Writer):
    batch_values = 512

    def __init__(
        self, stream: OutputStream, suffix: str, contents: Contents, subtype: str | None
    ) -> None:
        super().__init__(stream, contents)
        self._file = _Watched(stream)
        self._sound = _create(self._file, suffix, contents, subtype)
        # The lossy encoders take milliseconds over a frame, so they get a thread.
        self._encoder = ThreadPoolExecutor(1) if self._sound.format in ("OGG", "MP3") else None
        self._queued: deque[Future[None]] = deque()

    def store(self, rows: Items) -> None:
        if not np.abs(rows).max(initial=0) <= 1:
            self.clipped += int(np.count_nonzero(~(np.abs(rows) <= 1)))
            rows = np.nan_to_num(rows).clip(-1, 1)
        if self._sound.subtype in ("ULAW", "ALAW"):
            rows = rows.clip(-0.999, 0.999)  # libsndfile's tables end just short of full scale.
        write = partial(self._checked, self._sound.buffer_write, rows, "float32")
        if not self._encoder:
            write()
            return
        self._queued.append(self._encoder.submit(write))
        if len(self._queued) > _QUEUED_BATCHES:
            self._queued.popleft().result()

    def finish(self) -> None:
        if self._sound.format == "MP3" and not self.count:
            self.store(np.zeros((1, self.contents.width), np.float32))  # It needs one frame.
        if self._encoder:
            self._encoder.shutdown()
        if self._sound.format in ("WAV", "AIFF") and self._file.tell() >= 2**32:
            self.warnings.append(
                f"{self.stream.name} is over 4 GiB, which its header cannot state, so other "
                f"programs may read only a part: .rf64 and .flac have no such limit"
            )
        self._checked(self._sound.close)
        for batch in self._queued:
            batch.result()

    def _checked(self, step: Callable[..., None], *arguments: Any) -> None:
        try:
            step(*arguments)
        except soundfile.LibsndfileError as error:
            raise C3TError(f"cannot write {self.stream.name}: {error.error_string}") from None
        if self._file.failure:
            raise self._file.failure


class _Watched:
    """The stream as libsndfile sees it. Its encoders ignore a failed write, so that is kept."""

    def __init__(self, stream: OutputStream) -> None:
        self._stream = stream
        self.tell = stream.file.tell
        self.failure: C3TError | None = None

    def seek(self, offset: int, whence: int) -> None:
        try:
            with naming("write", self._stream.name):
                self._stream.file.seek(offset, whence)
        except C3TError as error:
            self.failure = error

    def write(self, data: bytes) -> None:
        try:
            self._stream.write(data)
        except C3TError as error:
            self.failure = error
