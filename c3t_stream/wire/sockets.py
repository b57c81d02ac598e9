"""ZeroMQ sockets for a graph's own edges and control messages."""

import os
from socket import if_nameindex

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import SocketAddress, is_literal, split
from c3t_stream.wire.keepalive import keep_zeromq_alive

# Short queues, in ZeroMQ and in the kernel, are what makes a slow reader hold its writer back.
QUEUED_MESSAGES = 16
_KERNEL_BUFFER = 2**16
LARGEST_MESSAGE = 2**26
_RETRY_MS, _RETRY_NAME_MS = 10, 500

# Without pyzmq's enums and its Python wrapper, a send takes a quarter of the time.
NO_WAIT = int(zmq.NOBLOCK)
send = zmq.backend.Socket.send


def new_socket(context: zmq.Context, kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.hwm = QUEUED_MESSAGES
    socket.sndbuf = socket.rcvbuf = _KERNEL_BUFFER
    socket.maxmsgsize = LARGEST_MESSAGE
    socket.reconnect_ivl = _RETRY_MS
    keep_zeromq_alive(socket)
    return socket


def local_address(name: str) -> str:
    """An address in Linux's abstract namespace: no file to leave behind, and no folder to fit."""
    return f"ipc://@{name}"


def bind(socket: zmq.Socket, address: str) -> None:
    if address.startswith("ipc://"):
        # An abstract socket has no permissions, so its peers are told by their user.
        socket.setsockopt(zmq.IPC_FILTER_UID, os.geteuid())
    target = address
    if address.startswith("tcp://"):
        # ZeroMQ listens on an interface's name, but not on a host's.
        if split(address, "tcp")[0] not in (name for _, name in if_nameindex()):
            target = SocketAddress.resolve(address, "tcp").for_zeromq
        socket.ipv6 = "[" in target
    try:
        socket.bind(target)
    except zmq.ZMQError as error:
        raise C3TError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from error


def connect(socket: zmq.Socket, address: str) -> None:
    if address.startswith("tcp://"):
        socket.ipv6 = "[" in address
        if not is_literal(split(address, "tcp")[0]):  # Each retry asks the name server.
            socket.reconnect_ivl_max = _RETRY_NAME_MS
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise C3TError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from error
