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
    overflowed = 0  # How many datagrams our kernel has dropped before the last one received.
    ended = False  # Whether the peer has said that its stream is over.
    descriptor = -1  # For compiled code, while there is a plain socket to use. It may change.
    is_plain = True  # Whether compiled code may send or take the next message by itself.
    has_queue = False  # Whether what is sent can wait for the peer, so that `unread` can tell.
    overhead = 0  # The bytes that the transport adds to a short message, which `unread` counts.

    def __init__(self, address: str, warn: Warn) -> None:
        self.address = address
        self._warn = warn
        self._handed_back: list[bytes] = []

    def is_connected(self) -> bool:
        return True

    def check(self) -> None:
        """Look after the connection: call it a few times a second, whatever else is called."""

    def fail(self, number: int) -> None:
        """Learn of an errno that compiled code has met on the `descriptor`."""

    def readable(self) -> Sequence[Any]:
        """What turns readable when `receive` has work to do."""
        raise NotImplementedError

    def receive(self, may_block: bool = False) -> bytes | None:
        """The next message, if there is one. If `may_block`, ZeroMQ may wait a set time for it."""
        raise NotImplementedError

    def refills(self, taken: int) -> bool:
        """Whether more had come after all, when `receive` found nothing after `taken` messages."""
        return False

    def hand_back(self, frames: list[bytes]) -> None:
        """Have `receive` begin with what compiled code has read and could not use."""
        self._handed_back = frames

    def take_stamps(self) -> tuple[int, int] | None:
        """When the first and the last message since the last call came, if the kernel has said."""
        return None

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        """What turns readable, and what turns writable, when `send` can go on."""
        raise NotImplementedError

    def send(self, message: bytes) -> bool:
        """Say if `message` has gone. If it has not, the next call must offer it again."""
        raise NotImplementedError

    def unread(self) -> int:
        """How many of the bytes sent are known to wait for the peer, in its kernel or in ours."""
        return 0

    def has_several_peers(self) -> bool:
        return False

    def begin_end(self) -> None:
        """Only the messages that end the stream are still to be sent."""

    def is_awaited(self) -> bool:
        """Whether a peer is there whose queue must take the end, however slow it is."""
        return False

    def finish(self) -> Any:
        """End the stream. Return what turns readable once all is delivered, if it is not yet."""
        return None

    def figures(self) -> dict[str, int]:
        return {}

    def close(self) -> None:
        raise NotImplementedError

    def _warn_of_break(self, cause: str | None) -> None:
        self._warn(f"the connection of {self.address} broke ({cause}), leaving a gap")


class SocketAddress(NamedTuple):
    """A resolved address. `interface` is the number of the one named after a %, or else 0."""

    ip: str
    port: int
    interface: int = 0

    @classmethod
    def resolve(cls, address: str, scheme: str) -> Self:
        return cls.resolve_all(address, scheme)[0]

    @classmethod
    def resolve_all(cls, address: str, scheme: str) -> list[Self]:
        host, port = split(address, scheme)
        name, _, scope = host.partition("%")
        try:
            found: list[Any] = socket.getaddrinfo("0.0.0.0" if name == "*" else name, port)
        except (OSError, UnicodeError):
            raise C3TError(f"the host of {address} is not known") from None
        interface = _interface(scope, address) if scope else 0
        # IPv4 comes first, since that is where a peer on "localhost" listens.
        places = (each[4] for each in sorted(found))
        return [cls(ip, port, interface or (ipv6[1] if ipv6 else 0)) for ip, _, *ipv6 in places]

    @property
    def for_socket(self) -> tuple[Any, ...]:
        """In the form that the socket module takes."""
        is_ipv6 = self.family == socket.AF_INET6
        return (self.ip, self.port, 0, self.interface) if is_ipv6 else (self.ip, self.port)

    @property
    def for_zeromq(self) -> str:
        scope = f"%{self.interface}" if self.interface else ""
        host = f"[{self.ip}{scope}]" if self.family == socket.AF_INET6 else self.ip
        return f"tcp://{host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.ip else socket.AF_INET

    def warn_if_exposed(self, address: str, warn: Warn) -> None:
        if not ipaddress.ip_address(self.ip).is_loopback:
            warn(f"it listens beyond loopback on {address}, open to anyone who can reach that port")


def _interface(scope: str, address: str) -> int:
    numbers = {name: number for number, name in socket.if_nameindex()}
    numbers |= {str(number): number for number in numbers.values()}
    # A URL writes the % itself as %25.
    if number := numbers.get(scope) or numbers.get(scope.removeprefix("25")):
        return number
    raise C3TError(f"this host has no interface {scope}, which {address} names")


def is_literal(host: str) -> bool:
    """Whether it is an IP address with no interface, and so means the same for good."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return "%" not in host


def split(address: str, scheme: str) -> tuple[str, int]:
    """The host and the port of an address such as tcp://127.0.0.1:5000."""
    try:
        parts = urlsplit(address)
        if parts.scheme == scheme and parts.hostname and parts.port and not parts.path:
            name, _, scope = parts.hostname.partition("%")
            name.encode("idna")  # What can never be a host's name is not waited for.
            if not scope or ":" in name or scheme == "udp":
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
