"""The bytes under a reader or a writer: a file, a pipe, or standard input or output as `-`."""

import errno
import io
import os
import select
import stat
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.storage import naming

STANDARD = Path("-")

# wait(readable, seconds, writable) says whether one of them is ready. It may raise, to give up.
Wait = Callable[[Sequence[Any], float, Sequence[Any]], bool]

_RETRY_SECONDS = 0.05
# Windows cannot wait on a pipe, so there its reads and writes simply block.
_NON_BLOCKING = getattr(os, "O_NONBLOCK", 0)


def wait_plainly(readable: Sequence[Any], seconds: float, writable: Sequence[Any]) -> bool:
    return any(select.select(readable, writable, (), seconds))


def is_stream(path: Path) -> bool:
    """Whether `path` is `-`, a pipe or a device, which can be opened only once."""
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError):
        return path == STANDARD
    return path == STANDARD or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _waiting_in(pipe: io.FileIO) -> int:
    """At either end of a pipe; 0 where the system cannot tell."""
    try:
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)
    except (ImportError, OSError):
        return 0


def _appends(descriptor: int) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has none.
        return False
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


class InputStream:
    """An open input. It is `live` if its bytes come when they come, and can be read only once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = Path("standard input") if path == STANDARD else path
        with naming("read", self.name):
            self.file = io.FileIO(os.dup(0) if path == STANDARD else path)
        if self.file.isatty():
            self.close()
            raise C3TError(f"{self.name} is a terminal: pipe samples in, or name a file")
        status = os.fstat(self.file.fileno())
        self.live = not stat.S_ISREG(status.st_mode)
        self.size = None if self.live else status.st_size
        self._peeked = b""

    def some(self, count: int) -> bytes:
        """Up to `count` bytes, and none only at the end. It waits for the first of them."""
        if self._peeked:
            data, self._peeked = self._peeked[:count], self._peeked[count:]
            return data
        with naming("read", self.name):
            while (fresh := self.file.read(count)) is None:  # The pipe was left non-blocking.
                select.select([self.file], (), ())
        return fresh

    def take(self, count: int) -> bytes:
        """`count` bytes, or all that are left."""
        data = bytearray()
        while len(data) < count and (more := self.some(count - len(data))):
            data += more
        return bytes(data)

    def peek(self, count: int) -> bytes:
        data = self.take(count)
        if self.live:
            self._peeked = data + self._peeked
        else:
            self.file.seek(-len(data), os.SEEK_CUR)
        return data

    def peek_at_hand(self, count: int) -> bytes:
        """Like `peek`, but of a pipe only what has come already."""
        if not self.live:
            return self.peek(count)
        if not _NON_BLOCKING or wait_plainly([self.file], 0, ()):
            self._peeked += self.file.read(count) or b""
        return self._peeked[:count]

    def skip(self, count: int) -> None:
        while count > 0 and (data := self.some(min(count, 2**16))):
            count -= len(data)

    def seek(self, offset: int) -> None:
        self.file.seek(offset)

    def read_at(self, offset: int, count: int) -> bytes:
        """Of a file, whose position stays as it is."""
        position = self.file.tell()
        self.file.seek(offset)
        data = self.file.read(count)
        self.file.seek(position)
        return data

    def unread(self) -> int:
        """How many bytes of a pipe have come, and wait to be read."""
        return len(self._peeked) + _waiting_in(self.file)

    def ready(self, seconds: float, wait: Wait) -> bool:
        """Whether `some` would return at once, after waiting up to `seconds` for that."""
        may_block = self.live and _NON_BLOCKING and not self._peeked
        return not may_block or wait([self.file.fileno()], seconds, ())

    def require_file(self, kind: str) -> None:
        if self.live:
            raise C3TError(
                f"{self.name} holds {kind}, but a pipe can carry only uncompressed WAV or bare "
                f"samples: convert it on the way, or save it as a file first"
            )

    def close(self) -> None:
        self.file.close()


class OutputStream:
    """An open output that errors call `path`. Its bytes go to `draft`, if there is one."""

    def __init__(self, path: Path, draft: Path | None = None, wait: Wait = wait_plainly) -> None:
        self.path = path
        self.name = Path("standard output") if path == STANDARD else path
        self._wait = wait
        with naming("write", self.name):
            descriptor = os.dup(1) if path == STANDARD else self._open(draft or path)
        self.file = io.FileIO(descriptor, "w")
        if self.file.isatty():
            self.close()
            raise C3TError(f"{self.name} is a terminal: pipe the samples on, or name a file")
        # No header can be mended in what is appended to, as by the shell's >>.
        self.live = not self.file.seekable() or _appends(descriptor) or bool(self.file.tell())
        self.is_pipe = stat.S_ISFIFO(os.fstat(descriptor).st_mode)
        self.written = 0

    def _open(self, path: Path) -> int:
        """A named pipe opens only once it has a reader, and that wait must be open to a stop."""
        while True:
            try:
                return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | _NON_BLOCKING, 0o666)
            except OSError as error:
                if error.errno != errno.ENXIO or not path.is_fifo():
                    raise
            self._wait((), _RETRY_SECONDS, ())

    def write(self, data: bytes) -> None:
        left = memoryview(data)
        self.written += len(data)
        with naming("write", self.name):
            while left:
                if not (self.live and _NON_BLOCKING):
                    left = left[self.file.write(left) or 0 :]
                elif self._wait((), _RETRY_SECONDS, [self.file.fileno()]):
                    # A pipe that is ready takes this much without blocking.
                    left = left[self.file.write(left[: select.PIPE_BUF]) or 0 :]

    def unread(self) -> int:
        """How many bytes the reader of a pipe has yet to take."""
        return _waiting_in(self.file)

    def rewrite(self, offset: int, data: bytes) -> None:
        """Put the final header over the first one."""
        with naming("write", self.name):
            self.file.seek(offset)
        self.write(data)

    def require_file(self, kind: str) -> None:
        if self.live:
            raise C3TError(f"cannot write {kind} to {self.name}: a pipe takes WAV or bare samples")

    def close(self) -> None:
        with naming("write", self.name):
            self.file.close()
