"""Noticing a TCP peer that has lost power, and so has sent neither FIN nor RST.

Keepalive probes cover an idle connection. One with data under way sends none, and would retransmit
for a quarter of an hour. TCP_USER_TIMEOUT would end that, but it also cuts off a peer that is alive
and reads nothing, so a sender asks `is_silent` instead.
"""

import socket
import struct
from contextlib import suppress
from typing import NamedTuple

import zmq

_IDLE, _INTERVAL, _PROBES = 2, 1, 3
KEEPALIVE_SECONDS = _IDLE + _INTERVAL * _PROBES
# Then we dial anew, since the kernel's own retries grow a minute apart.
CONNECT_SECONDS = 3

_TCP_RTO_MAX_MS, _LONGEST_RETRY_MS = 44, 3000
# The fields of Linux's struct tcp_info that we read.
_TCP_INFO = struct.Struct("=BxBB48xII84xI80xI")
CLOSED = 7


class TCPInfo(NamedTuple):
    state: int
    retransmits: int
    probes: int
    ms_since_data: int
    ms_since_ack: int
    unsent: int
    window: int

    @property
    def is_quiet(self) -> bool:
        return min(self.ms_since_data, self.ms_since_ack) > 1000 * (KEEPALIVE_SECONDS - _INTERVAL)

    @property
    def is_silent(self) -> bool:
        """Whether the peer's host has left several segments unanswered, for seconds."""
        return self.is_quiet and max(self.retransmits, self.probes) >= _PROBES


def tcp_info(connection: socket.socket) -> TCPInfo:
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    return TCPInfo(*_TCP_INFO.unpack(info.ljust(_TCP_INFO.size, b"\0")))


def keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _IDLE)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, _INTERVAL)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, _PROBES)
    with suppress(OSError):  # Before Linux 6.15, probes of a closed window grow minutes apart.
        connection.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, _LONGEST_RETRY_MS)


def keep_zeromq_alive(each: zmq.Socket) -> None:
    """ZeroMQ's own heartbeats would not do: a peer whose queue is full stops answering them."""
    each.tcp_keepalive, each.tcp_keepalive_idle = 1, _IDLE
    each.tcp_keepalive_intvl, each.tcp_keepalive_cnt = _INTERVAL, _PROBES
    each.connect_timeout = 1000 * CONNECT_SECONDS
