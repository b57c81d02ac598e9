"""CURVE between hosts: each worker has a secret key, and the flowgraph lists the public ones."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from c3t_stream.errors import C3TError
from c3t_stream.storage import naming, read_document

_VERSION = 1
_KEY_BYTES = 32


@dataclass(frozen=True)
class Keys:
    """Our own secret key, and the public key of each worker. Keys are written in hexadecimal."""

    secret: bytes = field(repr=False)
    allowed: Mapping[str, bytes]

    @property
    def public(self) -> bytes:
        return z85.decode(zmq.curve_public(z85.encode(self.secret)))

    def serve(self, socket: zmq.Socket) -> None:
        """Make a socket that will bind demand CURVE. A `Guard` must be on its context already."""
        socket.curve_server = True
        socket.curve_secretkey = self.secret

    def visit(self, socket: zmq.Socket, worker: str) -> None:
        """Make a socket that will connect accept only that worker at its other end."""
        socket.curve_secretkey = self.secret
        socket.curve_publickey = self.public
        socket.curve_serverkey = self.allowed[worker]


class Guard:
    """Decides who may connect to the sockets of a context. Without one, ZeroMQ admits any key."""

    def __init__(self, context: zmq.Context, keys: Keys) -> None:
        self._allowed = set(keys.allowed.values())
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> str | None:
        """Answer one request (ZeroMQ RFC 27), and return the peer's address if it is refused."""
        version, request, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
        admitted = mechanism == b"CURVE" and credentials[0] in self._allowed
        self.socket.send_multipart(
            [version, request, b"200" if admitted else b"400", b"", b"", b""]
        )
        return None if admitted else address.decode(errors="replace")


def parse_key(text: object, whose: str) -> bytes:
    try:
        key = bytes.fromhex(text) if isinstance(text, str) else b""
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES:
        raise C3TError(f"{whose} is not a key: one has 64 hexadecimal digits, from `c3t keygen`")
    return key


def write_new_key(path: str | Path) -> str:
    """Write a secret key that only its owner can read, and return its public key."""
    public, secret = (z85.decode(key).hex() for key in zmq.curve_keypair())
    document = {"format": "c3t-key", "version": _VERSION, "public": public, "secret": secret}
    with naming("write", Path(path)):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(json.dumps(document, indent=1) + "\n")
    return public


def read_secret_key(path: Path) -> bytes:
    return parse_key(read_document(path, "key", _VERSION).get("secret"), f"the secret in {path}")
