"""One raw TCP connection, which is made again whenever it breaks."""

import errno
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from c3t_stream.wire.endpoint import KERNEL_BUFFER, Endpoint, SocketAddress, Warn, opening
from c3t_stream.wire.keepalive import CONNECT_SECONDS, keep_alive, tcp_info
from c3t_stream.wire.resolver import Resolver
from c3t_stream.wire.unread import Unread

_RETRY_SECONDS = 0.05


class Connection(Endpoint):
    has_queue = True

    def __init__(self, address: str, bind: bool, warn: Warn) -> None:
        super().__init__(address, warn)
        self._server: socket.socket | None = None
        self._socket: socket.socket | None = None
        self._next_try = 0.0
        self.sent = 0  # Bytes of the message that is on its way.
        if bind:
            host = SocketAddress.resolve(address, "tcp")
            with opening(address):
                self._server = _tuned(socket.create_server(host.for_socket, family=host.family))
            host.warn_if_exposed(address, warn)
        else:
            self._resolver = Resolver(address, "tcp", warn)

    def is_connected(self) -> bool:
        if self.descriptor < 0 and (self._accept(self._server) if self._server else self._dial()):
            assert self._socket
            self.descriptor, self._unread = self._socket.fileno(), Unread(self._socket)
        return self.descriptor >= 0

    def check(self) -> None:
        if self._socket and self.descriptor >= 0 and tcp_info(self._socket).is_silent:
            self.fail(errno.ETIMEDOUT)

    def fail(self, number: int) -> None:
        self.breaks += 1
        self._warn_of_break(os.strerror(number))
        self._hang_up()

    def unread(self) -> int:
        return self._unread.bytes() if self.descriptor >= 0 else 0

    def readable(self) -> Sequence[Any]:
        waitable = self._socket or self._server
        return [waitable] if waitable else []

    def receive(self, may_block: bool = False) -> bytes | None:
        if self._handed_back:
            return self._handed_back.pop()
        if not (self.is_connected() and self._socket):
            return None
        try:
            data = self._socket.recv(KERNEL_BUFFER)
        except BlockingIOError:
            return None
        except OSError as error:
            self.fail(error.errno or 0)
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
            self.sent += self._socket.send(memoryview(message)[self.sent :])
        except BlockingIOError:
            return False
        except OSError as error:
            # The rest of a message would start the next connection in the middle of an item.
            begun = self.sent > 0
            self.fail(error.errno or 0)
            return begun
        if self.sent < len(message):
            return False
        self.sent = 0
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
            if monotonic() < self._next_try or not (host := self._resolver.current()):
                return False
            self._socket, self._dialled = _tuned(socket.socket(host.family)), host.for_socket
            self._next_try = monotonic() + CONNECT_SECONDS
        outcome = self._socket.connect_ex(self._dialled)
        if outcome in (errno.EINPROGRESS, errno.EALREADY) and monotonic() < self._next_try:
            return False
        # A socket that keeps dialling a free port of its own host may end up reaching itself.
        if outcome in (0, errno.EISCONN) and self._socket.getsockname()[:2] != self._dialled[:2]:
            return True
        self._hang_up()
        return False

    def _hang_up(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self.descriptor, self.sent = None, -1, 0
        self._next_try = monotonic() + _RETRY_SECONDS


def _tuned(plain: socket.socket) -> socket.socket:
    plain.setblocking(False)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, KERNEL_BUFFER)
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, KERNEL_BUFFER)
    keep_alive(plain)
    return plain
