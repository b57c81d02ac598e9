"""What every ZeroMQ socket to the outside does: bind or dial, and follow its peers."""

import errno
import socket
from contextlib import suppress
from pathlib import Path

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Endpoint, SocketAddress, Warn, opening, split
from c3t_stream.wire.resolver import Resolver
from c3t_stream.wire.sockets import new_socket
from c3t_stream.wire.zeromq_peers import Peers

MESSAGE = Limit("the size of a message from outside", 0, 2**24, "bytes")
IPC_PATH = Limit("the length of an ipc path", 1, zmq.IPC_PATH_MAX_LEN, "bytes")


def check_address(address: str) -> None:
    if address.startswith("ipc://"):
        IPC_PATH.check(len(address.removeprefix("ipc://").encode()))
    else:
        split(address, "tcp")


class Socket(Endpoint):
    """A socket with a context of its own, since only a context can wait for a socket's queue."""

    kind: int
    peer: str
    overhead = 2

    def __init__(self, address: str, bind: bool, warn: Warn, key: str = "") -> None:
        super().__init__(address, warn)
        check_address(address)
        self._bind, self.key = bind, key.encode()
        self._file: Path | None = None
        self._resolver: Resolver | None = None
        self._dialled: SocketAddress | None = None
        self._context = zmq.Context()
        self._socket = new_socket(self._context, self.kind)
        self._socket.maxmsgsize = int(MESSAGE.high)
        self._peers = Peers(self._socket, bind)
        self._prepare()
        try:
            with opening(address):
                self._attach()
        except C3TError:
            self.close()
            raise

    @property
    def handle(self) -> int:
        """The socket as libzmq's functions take it."""
        return int(self._socket.underlying)

    def check(self) -> None:
        if self._resolver and not self._peers.count:
            self._dial(self._resolver.current())

    def close(self) -> None:
        self._peers.close()
        self._context.destroy(linger=0)
        if self._file:
            self._file.unlink(missing_ok=True)

    def _prepare(self) -> None:
        """Set the options that must precede the first connection."""

    def _attach(self) -> None:
        try:
            if self.address.startswith("ipc://"):
                if self._bind:
                    self._file = _vacant(Path(self.address.removeprefix("ipc://")))
                (self._socket.bind if self._bind else self._socket.connect)(self.address)
            elif self._bind:
                host = SocketAddress.resolve(self.address, "tcp")
                host.warn_if_exposed(self.address, self._warn)
                self._socket.ipv6 = host.family == socket.AF_INET6
                self._socket.bind(host.for_zeromq)
            else:
                self._resolver = Resolver(self.address, "tcp", self._warn)
                self._dial(self._resolver.current())
        except zmq.ZMQError as error:
            raise OSError(error.errno, zmq.strerror(error.errno or 0)) from None

    def _dial(self, host: SocketAddress | None) -> None:
        """Leaving an address discards what has come from it, so that is read first."""
        if host and host != self._dialled and not self._socket.poll(0):
            if self._dialled:
                with suppress(zmq.ZMQError):  # ZeroMQ may have given it up already.
                    self._socket.disconnect(self._dialled.for_zeromq)
            self._socket.ipv6, self._dialled = host.family == socket.AF_INET6, host
            self._socket.connect(host.for_zeromq)

    def _warn_of_stranger(self) -> None:
        self._warn(f"a handshake at {self.address} failed; it needs a {self.peer} peer")


def _vacant(path: Path) -> Path:
    """ZeroMQ would silently delete what is there: another run's socket, or any file."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) in (0, errno.EAGAIN):
            raise OSError(errno.EADDRINUSE, "in use")
    if path.exists() and not path.is_socket():
        raise OSError(errno.EEXIST, "a file of that name exists")
    return path
