"""Our end of a ZeroMQ stream to the outside, in each of the patterns that GNU Radio has."""

import errno
import socket
import struct
import threading
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import SocketAddress
from c3t_stream.wire.sockets import NO_WAIT, QUEUED_MESSAGES, send
from c3t_stream.wire.unread import Unread
from c3t_stream.wire.zeromq_base import MESSAGE, Socket
from c3t_stream.wire.zeromq_base import check_address as check_address
from c3t_stream.wire.zeromq_peers import Departure

_MORE = int(zmq.RCVMORE)
_REFILL_MS = 20
_REQUEST = struct.Struct("<I")
_BURST = 1000  # Messages. PUB drops what does not fit, so it has a longer queue than the others.


class Pull(Socket):
    """`receive` hands over the frames of a message as one, as GNU Radio takes them."""

    kind = zmq.PULL
    peer = "PUSH"

    def _prepare(self) -> None:
        self._has_delivered = False
        self._left_after: int | None = None  # How many peers had come when one left in order.

    def is_connected(self) -> bool:
        self.check()
        return self._peers.count > 0

    def check(self) -> None:
        # What a peer sent comes before the news that it has gone.
        if self._peers.departures and not self._handed_back and not self._socket.poll(0):
            while self._peers.departures:
                self._note(self._peers.take_departure())
        if self._left_after is not None and self._peers.arrivals > self._left_after:
            self._left_after = None
            self._warn(f"the connection of {self.address} was made anew, and may have left a gap")
        super().check()

    def readable(self) -> Sequence[Any]:
        return [self._socket, self._peers.bell]

    def receive(self, may_block: bool = False) -> bytes | None:
        try:
            # Bounded, so that a flood under other keys cannot keep the worker here.
            for _ in range(_BURST):
                if (message := self._payload(self._frames())) is not None:
                    self._has_delivered = True
                    return message
        except zmq.Again:
            self.check()
        return None

    def refills(self, taken: int) -> bool:
        """ZeroMQ's thread fills a queue that was full only after half of it has been read."""
        return taken >= QUEUED_MESSAGES // 2 and bool(self._socket.poll(_REFILL_MS))

    def _frames(self) -> list[bytes]:
        frames, self._handed_back = self._handed_back or [self._socket.recv(NO_WAIT)], []
        while self._socket.get(_MORE):
            frames.append(self._socket.recv())
        return frames

    def _payload(self, frames: list[bytes]) -> bytes | None:
        """None for a message that is not for us."""
        return b"".join(frames)

    def _note(self, how: Departure) -> None:
        oversized = f"a message of more than {MESSAGE.high:,} bytes"
        if self._peers.given_up and not self._peers.departures:
            is_stranger = how is Departure.STRANGER
            cause = f"is no ZeroMQ {self.peer} socket" if is_stranger else f"sent {oversized}"
            raise C3TError(f"the peer at {self.address} {cause}")
        self.breaks += how is not Departure.STRANGER
        match how:
            case Departure.STRANGER:
                self._warn_of_stranger()
            case Departure.RESET | Departure.SILENT:
                self._warn_of_break(how.value)
            case Departure.DROPPED:
                self._warn(f"a peer at {self.address} was dropped for {oversized}")
            case Departure.UNSEEN if self._bind and not self._has_delivered:
                self._warn(f"a peer at {self.address} sent nothing, or else {oversized}")
            case _ if not self._bind:
                self._left_after = self.breaks


class BarePull(Pull):
    """Without headers, frames are just items, so there is no need to ask which belong together."""

    def _frames(self) -> list[bytes]:
        frames, self._handed_back = self._handed_back or [self._socket.recv(NO_WAIT)], []
        return frames


class Sub(Pull):
    """ZeroMQ delivers every key that begins with ours. By default we take ours alone."""

    kind = zmq.SUB
    peer = "PUB"
    _any_suffix = False

    def take_longer_keys(self) -> None:
        self._any_suffix, self.is_plain = True, False

    def _prepare(self) -> None:
        super()._prepare()
        self._socket.subscribe(self.key)
        self._others_since: float | None = None

    def _payload(self, frames: list[bytes]) -> bytes | None:
        if self._any_suffix or (self.key and frames[0] == self.key):
            return b"".join(frames[1:])
        key = frames[0][:80].decode(errors="replace")
        if self.key:
            self._pass_over(key)
            return None
        if len(frames) == 2 and key.isascii() and key.isprintable():
            raise C3TError(f"the peer publishes under the key {key!r}, and no key is set here")
        return b"".join(frames)

    def _pass_over(self, key: str) -> None:
        if not self._has_delivered and self._others_since is None:
            self._others_since, self._other_key = monotonic(), key

    def check(self) -> None:
        if self._others_since and not self._has_delivered and monotonic() > self._others_since + 1:
            self._warn(
                f"the peer publishes under {self._other_key!r}, and so far not under "
                f"{self.key.decode()!r}; key_prefix takes every key that begins so"
            )
        super().check()


class Req(Pull):
    """A DEALER that speaks as REQ does. Unlike REQ, it can ask again when its peer restarts."""

    kind = zmq.DEALER
    peer = "REP"
    is_plain = False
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

    def _dial(self, host: SocketAddress | None) -> None:
        before = self._dialled
        super()._dial(host)
        if self._dialled != before:  # A request for the old address has gone with it.
            self._asked_after = None


class Push(Socket):
    kind = zmq.PUSH
    peer = "PULL"
    has_queue = True
    linger_ms = -1

    def _prepare(self) -> None:
        # Without this, messages would queue for a peer that may never come.
        self._socket.immediate = True
        self._delivered: socket.socket | None = None
        self._peer_has_left = self._is_ending = False

    def is_connected(self) -> bool:
        self.check()
        return bool(self._socket.poll(0, zmq.POLLOUT))

    def check(self) -> None:
        while self._peers.departures:
            how = self._peers.take_departure()
            if how is Departure.STRANGER:
                self._warn_of_stranger()
            else:
                self._note(how)
        if not self._delivered:
            super().check()

    def unread(self) -> int:
        return sum(self._peers.unread())

    def has_several_peers(self) -> bool:
        return self._peers.count > 1

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [], [self._socket]

    def send(self, message: bytes) -> bool:
        if self._peer_has_left and not self._is_ending:
            self._warn_of_break("the peer left before the end")
            self._peer_has_left, self.is_plain = False, True
        try:
            send(self._socket, message, NO_WAIT)
        except zmq.Again:
            self.check()
            return False
        return True

    def begin_end(self) -> None:
        # Lifting the queue's limit would spare a wait, but crashes libzmq if a peer is leaving.
        self._is_ending = True

    def is_awaited(self) -> bool:
        return self.has_queue and self._peers.count > 0

    def finish(self) -> socket.socket:
        """Only ending the context waits for the queue. A thread does it, so that we can give up."""
        # Over ipc, a ZeroMQ peer whose queue is full discards the rest if we hang up on it.
        kept = self._peers.copy_ipc_connections() if self.linger_ms < 0 else []
        self._peers.close()
        self._socket.close(self.linger_ms)
        self._delivered, signal = socket.socketpair()

        def deliver() -> None:
            with signal:
                self._context.term()
                for connection in kept:
                    with connection:
                        while Unread(connection).bytes() and not _is_closed(signal, within_ms=5):
                            pass

        threading.Thread(target=deliver, name=f"deliver to {self.address}", daemon=True).start()
        return self._delivered

    def close(self) -> None:
        if self._delivered:
            self._delivered.close()
        else:
            self._peers.close()
            self._context.destroy(linger=0)
        if self._file:
            self._file.unlink(missing_ok=True)

    def _note(self, how: Departure) -> None:
        if how in (Departure.RESET, Departure.SILENT):
            self.breaks += 1
            self._warn_of_break(how.value)
        else:
            self._peer_has_left, self.is_plain = True, False  # The next `send` is to say so.


def _is_closed(signal: socket.socket, within_ms: int) -> bool:
    return bool(zmq.zmq_poll([(signal.fileno(), zmq.POLLIN)], within_ms))


class Pub(Push):
    """It never holds the graph back, and so drops what a subscriber has no room for."""

    kind = zmq.PUB
    peer = "SUB"
    linger_ms = 500

    def _prepare(self) -> None:
        super()._prepare()
        self._socket.hwm = _BURST
        self.overhead += self.overhead + len(self.key) if self.key else 0

    def unread(self) -> int:
        return max(self._peers.unread(), default=0)

    def send(self, message: bytes) -> bool:
        frames = [self.key, message] if self.key else [message]
        if self._is_ending:  # The end is worth a short wait for room.
            self._socket.xpub_nodrop, self._socket.sndtimeo = True, self.linger_ms
            with suppress(zmq.Again):
                self._socket.send_multipart(frames)
                return True
            self._socket.xpub_nodrop = False
        self._socket.send_multipart(frames)
        return True

    def _note(self, how: Departure) -> None:
        """Subscribers come and go as they like."""
        if how is Departure.SILENT:
            super()._note(how)


class Rep(Push):
    """A ROUTER that speaks as REP does. Unlike REP, it says when a requester is no longer there."""

    kind = zmq.ROUTER
    peer = "REQ"
    is_plain = has_queue = False

    def _prepare(self) -> None:
        super()._prepare()
        self._socket.router_mandatory = True
        self._wanted: int | None = None

    def request(self) -> int | None:
        """The most items that the next message may hold, once the peer has asked for it."""
        while self._wanted is None and self._socket.poll(0):
            frames = self._socket.recv_multipart()
            if b"" in frames[:-1]:  # The way back ends in an empty frame.
                size = frames.index(b"") + 1
                self._way_back, request = frames[:size], frames[size]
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
        self._socket.poll(0)  # Only so does the socket learn at once who has gone.
        try:
            self._socket.send_multipart([*self._way_back, message], NO_WAIT)
        except zmq.ZMQError as error:
            if error.errno not in (errno.EHOSTUNREACH, errno.EAGAIN):
                raise
            if not self._is_ending:
                self._warn(
                    f"the connection of {self.address} broke before a request was answered; "
                    f"the items go to the next request"
                )
            return False
        return True

    def _note(self, how: Departure) -> None:
        """A requester that leaves in good order has had all that it asked for."""
        if how in (Departure.RESET, Departure.SILENT):
            super()._note(how)
