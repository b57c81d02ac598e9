"""A UDP socket: bound, to hear anyone, or connected, to talk with one peer or with a group."""

import errno
import ipaddress
import os
import select
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic, monotonic_ns, time_ns
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.wire.endpoint import Endpoint, SocketAddress, Warn, opening
from c3t_stream.wire.resolver import Resolver
from c3t_stream.wire.system_calls import ask_for_receipts

DATAGRAM = Limit("the size of a datagram", 1, 65_507, "bytes")

# A full buffer drops datagrams, so here we take as much as the kernel grants.
_RECEIVE_BUFFER = 2**21
_RENEW_SECONDS = 1.0

# Linux's, which the socket module lacks.
_SO_TIMESTAMPNS, _SO_RXQ_OVFL, _SO_MEMINFO = 35, 40, 55
_MEMINFO_DROPS, _TIMESPEC = struct.Struct("=32xI"), struct.Struct("ll")
_WORD = struct.Struct("=I")
# What a send meets while a cable is out or an interface is made anew.
_NO_WAY = {
    *(errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN, errno.EHOSTDOWN, errno.ENOBUFS),
    *(errno.ENODEV, errno.ENXIO, errno.EADDRNOTAVAIL, errno.EINVAL, errno.EDESTADDRREQ),
}


class Datagrams(Endpoint):
    def __init__(self, address: str, bind: bool, warn: Warn) -> None:
        super().__init__(address, warn)
        self._unsent = 0  # Datagrams for which there was no way to the peer.
        self._refusals_seen = 0
        self._stamps: tuple[int, int] | None = None
        self._socket: socket.socket | None = None
        self._resolver = None if bind else Resolver(address, "udp", warn)
        self._next_renewal, self._has_no_way = monotonic() + _RENEW_SECONDS, False
        host = self._resolver.current() if self._resolver else SocketAddress.resolve(address, "udp")
        if host:
            with opening(address):
                self._open(host)
            if bind:
                host.warn_if_exposed(address, warn)

    def is_connected(self) -> bool:
        """Whether no refusal has come since the last call. It is all that UDP can tell."""
        self.check()
        if not self._socket:
            return False
        self.refusals += bool(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        before, self._refusals_seen = self._refusals_seen, self.refusals
        return before == self.refusals

    def check(self) -> None:
        if self._socket and not self._resolver and not self._handed_back:
            self._count_late_drops(self._socket)
        if monotonic() > self._next_renewal:
            self._next_renewal = monotonic() + _RENEW_SECONDS
            with suppress(OSError, C3TError):
                self._renew()

    def fail(self, number: int) -> None:
        """It may be the news of an earlier datagram, which then did not arrive."""
        if number not in _NO_WAY:
            self.refusals += 1
            return
        self._has_no_way = True
        self._warn(f"datagrams to {self.address} are lost ({os.strerror(number)}), leaving a gap")

    def readable(self) -> Sequence[Any]:
        return [self._socket] if self._socket else []

    def receive(self, may_block: bool = False) -> bytes | None:
        datagram = self._handed_back.pop() if self._handed_back else self._next_datagram()
        if datagram is not None:
            self.ended = not datagram
        return datagram or None

    def note_drops(self, count: int) -> None:
        """Take the kernel's count, which has 32 bits."""
        if (more := (count - self.overflowed) % 2**32) < 2**31:
            self.overflowed += more

    def note_stamp(self, arrived: int) -> None:
        self._stamps = (self._stamps[0] if self._stamps else arrived, arrived)

    def take_stamps(self) -> tuple[int, int] | None:
        stamps, self._stamps = self._stamps, None
        return stamps

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return [], self.readable()

    def send(self, message: bytes) -> bool:
        if not self._socket:
            self.check()
            return False
        try:
            self._socket.send(message)
        except BlockingIOError:
            return False
        except ConnectionRefusedError:  # It concerns an earlier datagram. This one has not gone.
            self.refusals += 1
            return False
        except OSError as error:
            if error.errno not in _NO_WAY:
                raise C3TError(f"cannot send to {self.address}: {error.strerror}") from None
            self.fail(error.errno)
            self._unsent += bool(message)
        return True

    def finish(self) -> None:
        # An empty datagram marks the end. There are three in case one is lost, as in GNU Radio.
        for _ in range(3):
            self.send(b"")

    def figures(self) -> dict[str, int]:
        return {"unsent_datagrams": self._unsent} if self._unsent else {}

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self.descriptor = None, -1

    def _next_datagram(self) -> bytes | None:
        if not self._socket:
            return None
        try:
            datagram, notes, _, _ = self._socket.recvmsg(2**16, 128)
        except BlockingIOError:
            return None
        except OSError:  # The news of an earlier datagram that did not arrive.
            self.refusals += 1
            return None
        for _, kind, note in notes:
            if kind == _SO_RXQ_OVFL:
                self.note_drops(*_WORD.unpack(note))
            elif kind == _SO_TIMESTAMPNS:
                seconds, fraction = _TIMESPEC.unpack(note)
                age = time_ns() - seconds * 10**9 - fraction
                self.note_stamp(monotonic_ns() - max(0, age))
        return datagram

    def _open(self, host: SocketAddress) -> None:
        fresh = socket.socket(host.family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
            (_connect if self._resolver else _bind)(fresh, host)
        except OSError:
            fresh.close()
            raise
        self.close()
        self._socket, self.descriptor, self._host = fresh, fresh.fileno(), host
        self._has_no_way = False

    def _renew(self) -> None:
        """Follow a name that has moved, and an interface that has been made anew."""
        if self._resolver:
            host = self._resolver.current()
            if host and (not self._socket or self._has_no_way or host != self._host):
                self._open(host)
        elif self._socket and _is_group(self._host):
            named = self._host.interface and SocketAddress.resolve(self.address, "udp").interface
            _join(self._socket, self._host._replace(interface=named))

    def _count_late_drops(self, bound: socket.socket) -> None:
        """A datagram tells of the drops before it. Of those after the last one, we must ask."""
        with suppress(OSError):
            info = bound.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            (drops,) = _MEMINFO_DROPS.unpack(info)
            if drops != self.overflowed:
                poll = select.poll()
                poll.register(bound, select.POLLIN)
                if not poll.poll(0):
                    self.note_drops(drops)


def _is_group(host: SocketAddress) -> bool:
    return ipaddress.ip_address(host.ip).is_multicast


def _connect(fresh: socket.socket, host: SocketAddress) -> None:
    fresh.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    _keep_to_interface(fresh, host)
    try:
        fresh.connect(host.for_socket)
    except OSError as error:
        if error.errno in _NO_WAY and not host.interface:
            error.strerror = "no route leads there; an address can name its interface, as HOST%eth0"
        raise


def _bind(fresh: socket.socket, host: SocketAddress) -> None:
    ask_for_receipts(fresh.fileno())
    if not _is_group(host):
        _keep_to_interface(fresh, host)
        fresh.bind(host.for_socket)
        return
    fresh.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Others may listen to it too.
    if host.family == socket.AF_INET6 and not host.interface and int(host.ip[3], 16) <= 2:
        raise OSError(errno.EINVAL, "a link-local group needs an interface, as in [ff02::1%eth0]")
    fresh.bind(host.for_socket)
    if not _join(fresh, host):
        raise OSError(errno.ENODEV, "no interface could join that group")


def _keep_to_interface(fresh: socket.socket, host: SocketAddress) -> None:
    if host.interface:
        name = socket.if_indextoname(host.interface).encode()
        fresh.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)


def _join(bound: socket.socket, group: SocketAddress) -> int:
    """Join on the interface named, or else on all, since an instrument is seldom on the default.

    Return on how many it is new.
    """
    joined, ip = 0, socket.inet_pton(group.family, group.ip)
    option = (socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP)
    if group.family == socket.AF_INET:
        option, ip = (socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP), ip + bytes(4)
    for number in [group.interface] if group.interface else dict(socket.if_nameindex()):
        with suppress(OSError):
            bound.setsockopt(*option, ip + _WORD.pack(number))
            joined += 1
    return joined
