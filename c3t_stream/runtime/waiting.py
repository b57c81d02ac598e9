"""Waiting on ZeroMQ sockets and plain descriptors together."""

import time
from collections.abc import Sequence
from typing import Any

import zmq

# ZeroMQ waits in whole milliseconds. Shorter waits are naps, with a look after each.
_NAP = 50e-6


def ready_among(readable: Sequence[Any], writable: Sequence[Any], seconds: float) -> list[Any]:
    """Those that are ready, as soon as one is, or none after `seconds`."""
    watched = [(each, zmq.POLLIN) for each in readable] + [(each, zmq.POLLOUT) for each in writable]
    deadline = time.monotonic() + seconds
    if not watched:
        time.sleep(max(0, seconds))
        return []
    while not (events := zmq.zmq_poll(watched, max(0, int(seconds * 1000)))):
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            return []
        if seconds < 0.001:
            time.sleep(min(seconds, _NAP))
    # A plain socket comes back as its descriptor.
    ready = {each for each, _ in events}
    return [each for each, _ in watched if each in ready or _descriptor(each) in ready]


def _descriptor(waitable: Any) -> int | None:
    return None if isinstance(waitable, zmq.Socket | int) else waitable.fileno()
