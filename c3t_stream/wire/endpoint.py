"""What our end of a socket to the outside offers, whatever the transport, and its address."""

import errno
import ipaddress
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from c3t_stream.errors import C3TError

# Left alone, the kernel grows a socket's buffers to megabytes, which is minutes of delay.
KERNEL_BUFFER = 2**17

Warn = Callable[[str], None]


class Endpoint:
    """Instead of blocking, the caller waits on `readable` or `blockers`, and tries again."""

    breaks = 0  # How often a peer has gone. It grows only once all that the peer sent is read.
    refusals = 0  # How many datagrams the peer's host has said that nothing listened for.
    ended = False  # Whether the peer has said that its stream is over.

    def __init__(self, address: str, warn: Warn) -> None:
        self.address = address
        self._warn = warn

    def is_connected(self) -> bool:
        return True

    def readable(self) -> Sequence[Any]:
        """What turns readable when `receive` has work to do."""
        raise NotImplementedError

    def receive(self, may_block: bool = False) -> bytes | None:
        """The next message, if there is one. If `may_block`, ZeroMQ may wait a set time for it."""
        raise NotImplementedError

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        """What turns readable, and what turns writable, when `send` can go on."""
        raise NotImplementedError

    def send(self, message: bytes) -> bool:
        """Say if `message` has gone. If it has not, the next call must offer it again."""
        raise NotImplementedError

    def make_room(self) -> None:
        """Let the last message of a stream go, however slow the peer is, if there is one."""

    def finish(self) -> Any:
        """End the stream. Return what turns readable once all is delivered, if it is not yet."""
        return None

    def close(self) -> None:
        raise NotImplementedError


class SocketAddress(NamedTuple):
    """A resolved address, in the form that the socket module takes."""

    ip: str
    port: int

    @classmethod
    def resolve(cls, address: str, scheme: str) -> Self:
        name, port = split(address, scheme)
        try:
            found = socket.getaddrinfo("0.0.0.0" if name == "*" else name, port)
        except (OSError, UnicodeError):
            raise C3TError(f"the host of {address} is not known") from None
        # IPv4 comes first, since that is where a peer on "localhost" listens.
        return cls(str(min(found)[4][0]), port)

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.ip else socket.AF_INET

    def warn_if_exposed(self, address: str, warn: Warn) -> None:
        if not ipaddress.ip_address(self.ip).is_loopback:
            warn(f"it listens beyond loopback on {address}, open to anyone who can reach that port")


def split(address: str, scheme: str) -> tuple[str, int]:
    """The host and the port of an address such as tcp://127.0.0.1:5000."""
    try:
        parts = urlsplit(address)
        if parts.scheme == scheme and parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise C3TError(f"the address {address!r} must have the form {scheme}://HOST:PORT")


@contextmanager
def opening(address: str) -> Iterator[None]:
    """Name the cause when a socket cannot be bound or connected."""
    causes = {
        errno.EADDRINUSE: "the address is in use; only one end may bind it",
        errno.EADDRNOTAVAIL: "that is not an address of this host",
    }
    try:
        yield
    except OSError as error:
        cause = causes.get(error.errno or 0, error.strerror)
        raise C3TError(f"cannot open {address}: {cause}") from None
