"""What the tests of socket blocks share."""

import socket
import struct
import threading
import time
from dataclasses import dataclass

import numpy as np

from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import setting

PATIENCE = 30  # Seconds after which a test gives up on something that should come at once.


def ramp(length, width=1, dtype=np.float32):
    """Items that all differ, so that one out of place shows."""
    values = np.arange(1, length * width + 1).astype(dtype)
    return values.reshape(-1, width) if width > 1 else values


def floats(*values):
    return np.array(values, "<f4").tobytes()


def send_datagrams(port, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        for datagram in datagrams:
            peer.sendto(datagram, ("127.0.0.1", port))


def dial(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE)


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def eventually(condition):
    """Wait for something that gives no signal of its own, and return it."""
    deadline = time.monotonic() + PATIENCE
    while True:
        if outcome := condition():
            return outcome
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@dataclass
class Tagger(Block):
    """Puts each of `values` on an item, `every` items apart from the `first`."""

    values: list = setting(doc="")
    every: int = 1
    first: int = 0

    def start(self):
        for number, value in enumerate(self.values):
            self.add_tag(
                f"key{number}", value, offset=self.first + number * self.every, source="tagger"
            )

    def work(self, items):
        return items


class Gate(Block):
    """Stalls the graph at its first message, until it is opened."""

    def __init__(self):
        super().__init__()
        self.reached, self.opened = threading.Event(), threading.Event()

    def work(self, items):
        self.reached.set()
        while not self.opened.is_set():
            self.wait_for((), 0.01)
        return items
