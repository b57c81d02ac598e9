"""Changing a setting of a running graph, through a local socket that only its owner can use.

The socket is in Linux's abstract namespace, so no file outlives a killed run. It has no
permissions either: each end asks the kernel who the other is.
"""

import os
import re
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Self

from c3t_stream.errors import C3TError
from c3t_stream.runtime import control
from c3t_stream.system import require_linux

_LARGEST_REQUEST = 2**16
_CALLERS = 64
_ANSWER_TIMEOUT = 10.0
_SHAPE = {"block": str, "setting": str, "value": object, "as_text": bool}


class ControlPort:
    """The graph's end. Each caller sends one request, and gets one answer."""

    def __init__(self, token: str) -> None:
        self.address = f"{token}-steering"
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind("\0" + self.address)
        self._listener.listen()
        self._listener.setblocking(False)
        self._callers: dict[int, socket.socket] = {}
        self._numbers = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in (self._listener, *self._callers.values()):
            each.close()

    def waitables(self) -> list[socket.socket]:
        return [self._listener, *self._callers.values()]

    def requests(self, ready: list[Any]) -> Iterator[control.Message]:
        if self._listener in ready:
            with suppress(OSError):
                self._admit(self._listener.accept()[0])
        for number, caller in list(self._callers.items()):
            if caller in ready:
                try:
                    request = control.parse(caller.recv(_LARGEST_REQUEST))
                    if not all(isinstance(request[key], kind) for key, kind in _SHAPE.items()):
                        raise KeyError
                except (OSError, C3TError, KeyError):
                    self.answer({"request": number, "error": "the request is damaged"})
                else:
                    yield {
                        "kind": "set",
                        "request": number,
                        **{key: request[key] for key in _SHAPE},
                    }

    def answer(self, message: control.Message) -> None:
        if caller := self._callers.pop(message["request"], None):
            with caller, suppress(OSError):
                caller.send(control.frames(**{**message, "kind": "answer"})[0])

    def _admit(self, caller: socket.socket) -> None:
        if _is_ours(caller) and len(self._callers) < _CALLERS:
            caller.setblocking(False)
            self._callers[next(self._numbers)] = caller
        else:
            caller.close()


def change(address: str, block: str, setting: str, value: Any, as_text: bool) -> control.Message:
    """Ask the graph at `address` for a change. The answer has the value and its first item."""
    [request] = control.frames("set", block=block, setting=setting, value=value, as_text=as_text)
    if len(request) > _LARGEST_REQUEST:
        raise C3TError(f"the value is too long: the limit is {_LARGEST_REQUEST:,} bytes")
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as caller:
        caller.settimeout(_ANSWER_TIMEOUT)
        try:
            caller.connect("\0" + address)
            if not _is_ours(caller):
                raise C3TError("the graph belongs to another user")
            caller.send(request)
            reply = caller.recv(4 * _LARGEST_REQUEST)
        except TimeoutError:
            raise C3TError(f"the graph has not answered in {_ANSWER_TIMEOUT:g} s") from None
        except OSError:
            reply = b""
    if not reply:
        raise C3TError("the graph is not running")
    answer = control.parse(reply)
    if "error" in answer:
        raise C3TError(answer["error"])
    return answer


def change_setting(block: str, setting: str, text: str, pid: int | None = None) -> tuple[Any, int]:
    """Change a live setting of a graph that runs in another of your processes on this host.

    `text` is the value as a command line gives it. `pid` chooses among several graphs. Returns the
    value as it was understood, and the index of the first item that it applies to.
    """
    graphs = {where: each for where, each in running_graphs().items() if pid in (None, each)}
    if not graphs:
        place = f"in process {pid}" if pid else "on this host"
        raise C3TError(f"you are running no graph {place}")
    if len(graphs) > 1:
        processes = ", ".join(map(str, sorted(graphs.values())))
        raise C3TError(f"several graphs are running; choose with --pid among {processes}")
    [address] = graphs
    answer = change(address, block, setting, str(text), as_text=True)
    return answer["value"], answer["index"]


def running_graphs() -> dict[str, int]:
    """The address of each graph that this user is running on this host, and its process."""
    require_linux("reaching a running graph")
    listed = re.findall(rb" @(c3t-(\d+)-\w+-steering)$", Path("/proc/net/unix").read_bytes(), re.M)
    return {address.decode(): int(pid) for address, pid in listed if _answers(address)}


def _answers(address: bytes) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as caller:
        caller.settimeout(1)
        return caller.connect_ex(b"\0" + address) == 0 and _is_ours(caller)


def _is_ours(peer: socket.socket) -> bool:
    _, user, _ = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return bool(user == os.geteuid())
