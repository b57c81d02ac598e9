"""One raw TCP connection, which is made again whenever it breaks."""

import errno
import socket
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from c3t_stream.wire.endpoint import KERNEL_BUFFER, Endpoint, SocketAddress, Warn, opening

_RETRY_SECONDS = 0.05


class Connection(Endpoint):
    def __init__(self, address: str, bind: bool, warn: Warn) -> None:
        super().__init__(address, warn)
        self._host = SocketAddress.resolve(address, "tcp")
        self._server: socket.socket | None = None
        self._socket: socket.socket | None = None
        self._established = False
        self._next_try = 0.0
        self._sent = 0  # Bytes of the message that is on its way.
        if bind:
            with opening(address):
                self._server = _tuned(socket.create_server(self._host, family=self._host.family))
            self._host.warn_if_exposed(address, warn)

    def is_connected(self) -> bool:
        if not self._established:
            self._established = self._accept(self._server) if self._server else self._dial()
        return self._established

    def readable(self) -> Sequence[Any]:
        waitable = self._socket or self._server
        return [waitable] if waitable else []

    def receive(self, may_block: bool = False) -> bytes | None:
        if not (self.is_connected() and self._socket):
            return None
        try:
            data = self._socket.recv(KERNEL_BUFFER)
        except BlockingIOError:
            return None
        except OSError as error:
            self._break(error)
            return None
        self.ended = not data
        if self.ended:
            self.breaks += 1
            self._hang_up()
        return data or None

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return ([], [self._socket]) if self._socket else (self.readable(), [])

    def send(self, message: bytes) -> bool:
        if not (self.is_connected() and self._socket):
            return False
        try:
            self._sent += self._socket.send(memoryview(message)[self._sent :])
        except BlockingIOError:
            return False
        except OSError as error:
            # The rest of a message would start the next connection in the middle of an item.
            begun = self._sent > 0
            self._break(error)
            return begun
        if self._sent < len(message):
            return False
        self._sent = 0
        return True

    def close(self) -> None:
        if self._socket:
            # Closing on unread bytes resets the connection, and discards what is still unsent.
            with suppress(OSError):
                self._socket.recv(4 * KERNEL_BUFFER)
        self._hang_up()
        if self._server:
            self._server.close()

    def _accept(self, server: socket.socket) -> bool:
        with suppress(BlockingIOError, ConnectionError):
            self._socket = _tuned(server.accept()[0])
        return self._socket is not None

    def _dial(self) -> bool:
        if not self._socket:
            if monotonic() < self._next_try:
                return False
            self._socket = _tuned(socket.socket(self._host.family))
        outcome = self._socket.connect_ex(self._host)
        if outcome in (errno.EINPROGRESS, errno.EALREADY):
            return False
        # A socket that keeps dialling a free port of its own host may end up reaching itself.
        if outcome in (0, errno.EISCONN) and self._socket.getsockname()[:2] != self._host:
            return True
        self._hang_up()
        return False

    def _break(self, error: OSError) -> None:
        self.breaks += 1
        self._warn(f"the connection of {self.address} broke ({error.strerror}), leaving a gap")
        self._hang_up()

    def _hang_up(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._established, self._sent = None, False, 0
        self._next_try = monotonic() + _RETRY_SECONDS


def _tuned(plain: socket.socket) -> socket.socket:
    plain.setblocking(False)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, KERNEL_BUFFER)
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, KERNEL_BUFFER)
    return plain
