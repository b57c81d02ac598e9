"""Who comes to a ZeroMQ socket and how they leave, which ZeroMQ itself does not say."""

import errno
import os
import select
import socket
import struct
import threading
from collections import deque
from contextlib import ExitStack, suppress
from enum import Enum

import zmq

from c3t_stream.wire.keepalive import CLOSED, keep_alive, tcp_info
from c3t_stream.wire.unread import Unread

_EVENT = struct.Struct("=HI")
_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_OTHERS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_MONITOR_STOPPED
)
_LOOK_MS = 500


class Departure(Enum):
    ORDERLY = "it closed"
    UNSEEN = "it came and went too quickly to tell"
    RESET = os.strerror(errno.ECONNRESET)
    SILENT = os.strerror(errno.ETIMEDOUT)
    DROPPED = "ZeroMQ hung up on it, as it does for a message that is too large"
    STRANGER = "its handshake failed"


class Peers:
    """Reads the socket's monitor in a thread, and holds a second descriptor of each connection.

    That one outlives ZeroMQ's own, and so shows whether the peer closed, was reset or fell silent.
    `bell` is readable while `departures` has some for the owner to take.
    """

    def __init__(self, watched: zmq.Socket, binds: bool) -> None:
        self.count = self.arrivals = 0
        self.given_up = False  # ZeroMQ has refused the peer that it dialled, and dials no more.
        self.departures: deque[Departure] = deque()
        self.bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC | os.EFD_SEMAPHORE)
        self._watched, self._binds = watched, binds
        self._connections: dict[int, tuple[socket.socket, Unread]] = {}
        self._lock = threading.Lock()
        self._events: deque[tuple[int, int]] = deque()
        self._refused = False
        watched.context.rcvhwm = 0  # A full monitor would block ZeroMQ's thread.
        self._monitor = watched.get_monitor_socket(_OPENED | _REFUSED | _OTHERS)
        self._thread = threading.Thread(target=self._watch, name="c3t-zeromq-peers", daemon=True)
        self._thread.start()

    def take_departure(self) -> Departure:
        os.eventfd_read(self.bell)
        return self.departures.popleft()

    def unread(self) -> list[int]:
        with self._lock:
            return [unread.bytes() for _, unread in self._connections.values()]

    def copy_ipc_connections(self) -> list[socket.socket]:
        with self._lock:
            held = (connection for connection, _ in self._connections.values())
            return [each.dup() for each in held if each.family == socket.AF_UNIX]

    def close(self) -> None:
        if self.bell >= 0:
            self._watched.disable_monitor()
            self._thread.join()
            self._monitor.close(0)
            for descriptor in list(self._connections):
                self._release(descriptor)
            os.close(self.bell)
            self.bell = -1
            self.departures.clear()

    def _watch(self) -> None:
        while (event := self._next_event(_LOOK_MS)) != zmq.EVENT_MONITOR_STOPPED:
            self._refused = bool(event & _REFUSED)
            for connection, _ in self._connections.values():
                with suppress(OSError):
                    if connection.family != socket.AF_UNIX and tcp_info(connection).is_silent:
                        connection.shutdown(socket.SHUT_RDWR)  # ZeroMQ then hangs up, and dials.

    def _next_event(self, milliseconds: int) -> int:
        """Act on one event, if one comes in that time, and return its kind."""
        if not self._collect(milliseconds):
            return 0
        event, descriptor = self._events.popleft()
        if event & _OPENED:
            self._hold(descriptor)
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.arrivals += 1
            self.count += 1
        elif event == zmq.EVENT_DISCONNECTED:
            self._depart(descriptor)
        return event

    def _collect(self, milliseconds: int) -> bool:
        while self._monitor.poll(0 if self._events else milliseconds):
            self._events.append(_EVENT.unpack(self._monitor.recv_multipart()[0]))
        return bool(self._events)

    def _hold(self, descriptor: int) -> None:
        with suppress(OSError), ExitStack() as unless_held:
            copy = os.dup(descriptor)
            unless_held.callback(os.close, copy)
            # ZeroMQ tells before it closes. If it has told, the number may be another file's.
            self._collect(0)
            if (zmq.EVENT_DISCONNECTED, descriptor) not in self._events:
                connection = socket.socket(fileno=copy)
                unless_held.pop_all()
                with self._lock:
                    self._connections[descriptor] = connection, Unread(connection)
                if connection.family != socket.AF_UNIX:
                    keep_alive(connection)

    def _release(self, descriptor: int) -> None:
        with self._lock:
            self._connections.pop(descriptor)[0].close()

    def _depart(self, descriptor: int) -> None:
        how = Departure.UNSEEN
        if descriptor in self._connections:
            how = _how_it_ended(self._connections[descriptor][0])
            self._release(descriptor)
        if self._refused or not self.count:
            how = Departure.STRANGER
        else:
            self.count -= 1
        # After any hang-up ZeroMQ dials again at once, unless it has itself refused the peer.
        if not self._binds and not self._collect(_LOOK_MS):
            self.given_up = True
        os.eventfd_write(self.bell, 1)  # First, for the owner reads it once for each departure.
        self.departures.append(how)


def _how_it_ended(connection: socket.socket) -> Departure:
    poll = select.poll()
    poll.register(connection, select.POLLRDHUP)
    if not poll.poll(0):
        return Departure.DROPPED
    if connection.family == socket.AF_UNIX:
        with suppress(OSError):
            if not connection.recv(1, socket.MSG_PEEK):
                return Departure.ORDERLY
        return Departure.RESET
    info = tcp_info(connection)
    if info.is_silent or (info.state == CLOSED and info.is_quiet):
        return Departure.SILENT
    # A peer that has closed in good order answers what we send later with a reset, too.
    came_after = connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.EPIPE
    return Departure.RESET if info.state == CLOSED and not came_after else Departure.ORDERLY
