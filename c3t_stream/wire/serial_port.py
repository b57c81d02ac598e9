"""A serial port, which is opened again whenever it has been unplugged."""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Endpoint, Warn

BAUD = Limit("the baud rate", 50, 50_000_000)
BITS_A_BYTE = 10  # With the start bit and the stop bit.

_SCHEME = "serial:"
_RETRY_SECONDS = 0.05


def path_of(address: str) -> str:
    path = address.removeprefix(_SCHEME)
    if path == address or not path.strip("/"):
        raise C3TError(f"the address {address!r} must have the form {_SCHEME}PATH")
    return path.removeprefix("//")


def pyserial() -> Any:
    try:
        import serial
    except ImportError:
        raise C3TError("a serial port needs pyserial: pip install '.[serial]'") from None
    return serial


class SerialPort(Endpoint):
    """Eight data bits, no parity, one stop bit and no flow control."""

    def __init__(self, address: str, baud: int, warn: Warn) -> None:
        super().__init__(address, warn)
        self._path, self._baud = path_of(address), baud
        self._sent = 0  # Bytes of the message that is on its way.
        self._next_try = 0.0
        self._port: Any = self._open()

    def is_connected(self) -> bool:
        if self._port is None and monotonic() > self._next_try:
            self._next_try = monotonic() + _RETRY_SECONDS
            with suppress(C3TError):
                self._port = self._open()
        return self._port is not None

    def readable(self) -> Sequence[Any]:
        return [] if self._port is None else [self._port.fd]

    def receive(self, may_block: bool = False) -> bytes | None:
        if not self.is_connected():
            return None
        try:
            data = os.read(self._port.fd, 2**16)
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if not data:
            self._break()
        return data or None

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [], self.readable()

    def send(self, message: bytes) -> bool:
        if not self.is_connected():
            return False
        try:
            self._sent += os.write(self._port.fd, memoryview(message)[self._sent :])
        except BlockingIOError:
            return False
        except OSError:
            begun = self._sent > 0
            self._break()
            return begun
        if self._sent < len(message):
            return False
        self._sent = 0
        return True

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    def _open(self) -> Any:
        serial = pyserial()
        try:
            # With a time-out between bytes, an empty read means a hang-up and nothing else.
            port = serial.Serial(self._path, self._baud, exclusive=True, inter_byte_timeout=0)
        except (OSError, ValueError) as error:
            causes = {
                errno.ENOENT: "there is no such port",
                errno.EACCES: "this user may not use it; on Debian, join the group dialout",
                errno.EAGAIN: "another program is using it",
                errno.EBUSY: "another program is using it",
                errno.EISDIR: "it is a folder",
            }
            usual = f"it is no serial port that runs at {self._baud} baud"
            cause = causes.get(getattr(error, "errno", None) or 0, usual)
            raise C3TError(f"cannot open {self.address}: {cause}") from None
        # Otherwise a USB adapter keeps what it receives for up to 16 ms.
        with suppress(OSError, ValueError):
            port.set_low_latency_mode(True)
        return port

    def _break(self) -> None:
        self.breaks += 1
        self._warn(f"{self.address} was unplugged or closed; it waits for the port to return")
        self._sent = 0
        self.close()
