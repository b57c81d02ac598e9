"""A UDP socket: bound, to hear anyone, or connected, to talk with one peer."""

import socket
from collections.abc import Sequence
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Endpoint, SocketAddress, Warn, opening

DATAGRAM = Limit("the size of a datagram", 1, 65_507, "bytes")

# A full buffer drops datagrams, so here we take as much as the kernel grants.
_RECEIVE_BUFFER = 2**21


class Datagrams(Endpoint):
    def __init__(self, address: str, bind: bool, warn: Warn) -> None:
        super().__init__(address, warn)
        host = SocketAddress.resolve(address, "udp")
        self._refusals_seen = 0
        self._socket = socket.socket(host.family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        try:
            with opening(address):
                (self._socket.bind if bind else self._socket.connect)(host)
        except C3TError:
            self.close()
            raise
        if bind:
            host.warn_if_exposed(address, warn)

    def is_connected(self) -> bool:
        """Whether no refusal has come since the last call. It is all that UDP can tell."""
        self.refusals += bool(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        before, self._refusals_seen = self._refusals_seen, self.refusals
        return before == self.refusals

    def readable(self) -> Sequence[Any]:
        return [self._socket]

    def receive(self, may_block: bool = False) -> bytes | None:
        try:
            datagram = self._socket.recv(2**16)
        except BlockingIOError:
            return None
        except OSError:  # The news of an earlier datagram that did not arrive.
            self.refusals += 1
            return None
        self.ended = not datagram
        return datagram or None

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [], [self._socket]

    def send(self, message: bytes) -> bool:
        try:
            self._socket.send(message)
        except BlockingIOError:
            return False
        except ConnectionRefusedError:  # It concerns an earlier datagram. This one has not gone.
            self.refusals += 1
            return False
        except OSError as error:
            raise C3TError(f"cannot send to {self.address}: {error.strerror}") from None
        return True

    def finish(self) -> None:
        # An empty datagram marks the end. There are three in case one is lost, as in GNU Radio.
        for _ in range(3):
            self.send(b"")

    def close(self) -> None:
        self._socket.close()
