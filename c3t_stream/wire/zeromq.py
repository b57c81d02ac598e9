"""Our end of a ZeroMQ stream to the outside, in each of the patterns that GNU Radio has."""

import errno
import socket
import struct
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Endpoint, SocketAddress, Warn, opening, split
from c3t_stream.wire.sockets import NO_WAIT, new_socket, send

MESSAGE = Limit("the size of a message from outside", 0, 2**24, "bytes")
IPC_PATH = Limit("the length of an ipc path", 1, zmq.IPC_PATH_MAX_LEN, "bytes")

_REQUEST = struct.Struct("<I")
_BURST = 1000  # Messages. PUB drops what does not fit, so it has a longer queue than the others.
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def check_address(address: str) -> None:
    if address.startswith("ipc://"):
        IPC_PATH.check(len(address.removeprefix("ipc://").encode()))
    else:
        split(address, "tcp")


class _Socket(Endpoint):
    """A socket with a context of its own, since only a context can wait for a socket's queue."""

    kind: int

    def __init__(self, address: str, bind: bool, warn: Warn, key: str = "") -> None:
        super().__init__(address, warn)
        check_address(address)
        self._bind, self._key = bind, key.encode()
        self._file: Path | None = None
        self._context = zmq.Context()
        self._socket = new_socket(self._context, self.kind)
        self._socket.maxmsgsize = int(MESSAGE.high)
        self._prepare()
        try:
            with opening(address):
                self._attach()
        except C3TError:
            self.close()
            raise

    def close(self) -> None:
        self._context.destroy(linger=0)
        if self._file:
            self._file.unlink(missing_ok=True)

    def _prepare(self) -> None:
        """Set the options that must precede the first connection."""

    def _attach(self) -> None:
        target, path = self.address, self.address.removeprefix("ipc://")
        if path == target:
            host = SocketAddress.resolve(target, "tcp")
            self._socket.ipv6 = host.family == socket.AF_INET6
            target = f"tcp://[{host.ip}]" if self._socket.ipv6 else f"tcp://{host.ip}"
            target += f":{host.port}"
            if self._bind:
                host.warn_if_exposed(self.address, self._warn)
        elif self._bind:
            self._file = _vacant(Path(path))
        try:
            (self._socket.bind if self._bind else self._socket.connect)(target)
        except zmq.ZMQError as error:
            raise OSError(error.errno, zmq.strerror(error.errno or 0)) from None


def _vacant(path: Path) -> Path:
    """ZeroMQ would silently delete what is there: another run's socket, or any file."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) in (0, errno.EAGAIN):
            raise OSError(errno.EADDRINUSE, "in use")
    if path.exists() and not path.is_socket():
        raise OSError(errno.EEXIST, "a file of that name exists")
    return path


class Pull(_Socket):
    """`receive` hands over the frames of a message as one, as GNU Radio takes them."""

    kind = zmq.PULL
    peer = "PUSH"

    def _prepare(self) -> None:
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._context.rcvhwm = 0  # A full monitor would block ZeroMQ's thread.
        self._monitor = self._socket.get_monitor_socket(events | _REFUSED)
        self._peers = 0
        self._departed = 0  # Peers that have gone, and whose last messages may still be queued.
        self._given_up = False

    def wait_at_most(self, seconds: float) -> None:
        """Set how long a blocking `receive` waits."""
        self._socket.rcvtimeo = int(seconds * 1000)

    def is_connected(self) -> bool:
        self._follow_peers()
        return self._peers > 0

    def readable(self) -> Sequence[Any]:
        return [self._socket, self._monitor]

    def receive(self, may_block: bool = False) -> bytes | None:
        try:
            return self._payload(self._socket.recv_multipart(0 if may_block else NO_WAIT))
        except zmq.Again:
            self._follow_peers()
            return None

    def close(self) -> None:
        # An event for a monitor that is already closed would block ZeroMQ's thread for good.
        if not self._socket.closed:
            self._socket.disable_monitor()
        super().close()

    def _payload(self, frames: list[bytes]) -> bytes:
        return b"".join(frames)

    def _follow_peers(self) -> None:
        """Read the monitor. It is done only when no message waits, so it delays none."""
        while self._monitor.poll(200 if self._given_up else 0):
            event = recv_monitor_message(self._monitor)["event"]
            # After any hang-up ZeroMQ dials again at once, unless it has itself refused the peer.
            self._given_up = event == zmq.EVENT_DISCONNECTED and not self._bind
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._peers += 1
            elif event & _REFUSED:
                self._warn(f"a handshake at {self.address} failed; it needs a {self.peer} peer")
            elif event == zmq.EVENT_DISCONNECTED and self._peers:
                self._peers -= 1
                self._departed += 1
        oversized = f"a message of more than {MESSAGE.high:,} bytes"
        if (self._departed or self._given_up) and not self._socket.poll(0):
            if self._given_up:
                cause = (
                    f"sent {oversized}" if self._departed else f"is no ZeroMQ {self.peer} socket"
                )
                raise C3TError(f"the peer at {self.address} {cause}")
            if self._bind:
                self._warn(f"a peer has left {self.address}, or was dropped for {oversized}")
            self.breaks += self._departed
            self._departed = 0


class BarePull(Pull):
    """Without headers, frames are just items, so there is no need to ask which belong together."""

    def receive(self, may_block: bool = False) -> bytes | None:
        try:
            return self._socket.recv(0 if may_block else NO_WAIT)
        except zmq.Again:
            self._follow_peers()
            return None


class Sub(Pull):
    kind = zmq.SUB
    peer = "PUB"

    def _prepare(self) -> None:
        super()._prepare()
        self._socket.subscribe(self._key)

    def _payload(self, frames: list[bytes]) -> bytes:
        if self._key:
            return b"".join(frames[1:])
        if len(frames) == 2 and frames[0].isascii() and frames[0].decode().isprintable():
            key = frames[0][:80].decode()
            raise C3TError(f"the peer publishes under the key {key!r}, and no key is set here")
        return b"".join(frames)


class Req(Pull):
    """A DEALER that speaks as REQ does. Unlike REQ, it can ask again when its peer restarts."""

    kind = zmq.DEALER
    peer = "REP"
    wanted = 4096

    def _prepare(self) -> None:
        super()._prepare()
        self._asked_after: int | None = None  # The number of breaks, when a request is open.

    def receive(self, may_block: bool = False) -> bytes | None:
        message = super().receive(may_block)
        if message is not None or self._asked_after != self.breaks:
            try:
                self._socket.send_multipart([b"", _REQUEST.pack(self.wanted)], NO_WAIT)
                self._asked_after = self.breaks
            except zmq.Again:
                self._asked_after = None
        return message


class Push(_Socket):
    kind = zmq.PUSH
    linger_ms = -1

    def _prepare(self) -> None:
        # Without this, messages would queue for a peer that may never come.
        self._socket.immediate = True
        self._delivered: socket.socket | None = None

    def is_connected(self) -> bool:
        return bool(self._socket.poll(0, zmq.POLLOUT))

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [], [self._socket]

    def send(self, message: bytes) -> bool:
        try:
            send(self._socket, message, NO_WAIT)
        except zmq.Again:
            return False
        return True

    def make_room(self) -> None:
        self._socket.sndhwm = 0

    def finish(self) -> socket.socket:
        """Only ending the context waits for the queue. A thread does it, so that we can give up."""
        self._socket.close(self.linger_ms)
        self._delivered, signal = socket.socketpair()

        def deliver() -> None:
            with signal:
                self._context.term()

        threading.Thread(target=deliver, name=f"deliver to {self.address}", daemon=True).start()
        return self._delivered

    def close(self) -> None:
        if self._delivered:
            self._delivered.close()
        else:
            self._context.destroy(linger=0)
        if self._file:
            self._file.unlink(missing_ok=True)


class Pub(Push):
    """It never holds the graph back, and so drops what a subscriber has no room for."""

    kind = zmq.PUB
    linger_ms = 500

    def _prepare(self) -> None:
        super()._prepare()
        self._socket.hwm = _BURST

    def send(self, message: bytes) -> bool:
        if self._key:
            self._socket.send(self._key, zmq.SNDMORE)
        self._socket.send(message)
        return True


class Rep(Push):
    kind = zmq.REP

    def _prepare(self) -> None:
        super()._prepare()
        self._wanted: int | None = None

    def request(self) -> int | None:
        """The most items that the next message may hold, once the peer has asked for it."""
        if self._wanted is None and self._socket.poll(0):
            request = self._socket.recv_multipart()[0]
            # Virtual radios ask with one dummy byte, and take whatever there is.
            is_count = len(request) == _REQUEST.size
            self._wanted = _REQUEST.unpack(request)[0] if is_count else 2**32
        return self._wanted

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [self._socket], []

    def send(self, message: bytes) -> bool:
        if self.request() is None:
            return False
        self._wanted = None
        self._socket.send(message)
        return True
