"""How many of the bytes that we have sent on a connection its other end has yet to read."""

import os
import socket
import struct
from contextlib import suppress

from c3t_stream.wire.keepalive import tcp_info

# Linux's sock_diag(7), which `ss` uses: it tells what waits in a socket of this host.
_NETLINK_SOCK_DIAG, _BY_FAMILY, _REQUEST = 4, 20, 1
_MESSAGE = struct.Struct("=IHHII")
_ANY_STATE, _NO_COOKIE, _ESTABLISHED = 2**32 - 1, b"\xff" * 8, 1
_INET_ANSWER = struct.Struct("=xB54xI")  # The state, and the bytes to be read.
_UNIX_ANSWER = struct.Struct("=16x4xI")  # The first attribute's first word.
_SHOW_PEER, _SHOW_QUEUE = 0x04, 0x10


class Unread:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._widest_window = 0

    def bytes(self) -> int:
        """It is exact for a peer on this host. Of another, only a full buffer can be seen."""
        try:
            return self._unix() if self._connection.family == socket.AF_UNIX else self._tcp()
        except OSError:  # The connection has broken, and whoever uses it will learn that.
            return 0

    def _tcp(self) -> int:
        info = tcp_info(self._connection)
        self._widest_window = max(self._widest_window, info.window)
        with suppress(OSError):
            return info.unsent + self._in_local_peer()
        return info.unsent + (self._widest_window if info.unsent and not info.window else 0)

    def _in_local_peer(self) -> int:
        family, ours, theirs = (
            self._connection.family,
            self._connection.getsockname(),
            self._connection.getpeername(),
        )
        request = struct.pack("=BB2xI", family, socket.IPPROTO_TCP, _ANY_STATE)
        request += struct.pack(">HH", theirs[1], ours[1])
        for ip, *_ in (theirs, ours):
            request += socket.inet_pton(family, ip.partition("%")[0]).ljust(16, b"\0")
        state, waiting = _INET_ANSWER.unpack_from(_ask(request + bytes(4) + _NO_COOKIE))
        if state != _ESTABLISHED:  # A listener on that port answers for a peer that is elsewhere.
            raise ConnectionError
        return int(waiting)

    def _unix(self) -> int:
        peer = _about_unix(os.fstat(self._connection.fileno()).st_ino, _SHOW_PEER)
        return _about_unix(peer, _SHOW_QUEUE)


def _about_unix(inode: int, what: int) -> int:
    answer = _ask(struct.pack("=B3xIII", socket.AF_UNIX, _ANY_STATE, inode, what) + _NO_COOKIE)
    return int(_UNIX_ANSWER.unpack_from(answer)[0])


def _ask(request: bytes) -> bytes:
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    with socket.socket(socket.AF_NETLINK, kind, _NETLINK_SOCK_DIAG) as kernel:
        size = _MESSAGE.size + len(request)
        kernel.send(_MESSAGE.pack(size, _BY_FAMILY, _REQUEST, 0, 0) + request)
        answer = kernel.recv(4096)
    if _MESSAGE.unpack_from(answer)[1] != _BY_FAMILY:
        raise ConnectionError
    return answer[_MESSAGE.size :]
