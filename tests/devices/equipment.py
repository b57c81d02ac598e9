"""Faulty equipment on a TCP port, made of steps that each take and give an array of items."""

import socket
import threading
from contextlib import suppress

import numpy as np

from c3t_stream import ArraySink, ArraySource, Code, Device, Flowgraph
from tests.blocks.outside import PATIENCE

CODE = Code.paper(8)


def signal(kind, count):
    return {
        "random": np.random.default_rng(1).uniform(-1, 1, count),
        "tone": 0.9 * np.sin(2 * np.pi * 5 / 8000 * np.arange(count)),
        "silence": np.zeros(count),
    }[kind].astype(np.float32)


def codewords(kind, count):
    return CODE.encode(signal(kind, count))


def delay_line(items, values=0):
    """It starts with zeros, and answers each item at once with an earlier one."""
    line = None

    def step(new):
        nonlocal line
        line = np.zeros(items * new.shape[1] + values, new.dtype) if line is None else line
        line = np.concatenate([line, new.ravel()])
        old, line = line[: new.size], line[new.size :]
        return old.reshape(new.shape)

    return step


def holding(count):
    """It keeps the latest items back."""
    held = []

    def step(new):
        items = np.concatenate([*held, new])
        held[:] = [items[-count:]]
        return items[:-count]

    return step


def counting(change):
    """`change` gets the items and their places."""
    seen = 0

    def step(new):
        nonlocal seen
        seen += len(new)
        return change(new, np.arange(seen - len(new), seen))

    return step


def slipping(copies, where):
    return counting(lambda new, places: new.repeat(np.where(where(places), copies, 1), axis=0))


def noise(snr_db, gain=1.0, seed=2):
    """As much as a channel at that SNR adds to items of unit power."""
    random, power = np.random.default_rng(seed), 10 ** (-snr_db / 10)
    return lambda new: gain * new + random.normal(0, (power / new.shape[1]) ** 0.5, new.shape)


class Equipment:
    """It keeps its steps, and so what they hold, from one connection to the next."""

    def __init__(self, *steps, width=8):
        self._steps, self._size, self.heard = steps, 4 * width, bytearray()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._thread.join(PATIENCE)
        self._server.close()

    def device(self, **settings):
        return Device.at(self.address, **settings)

    def run(self, items, *after, rate=None, paced=False, before=(), **settings):
        """The result, the device's figures and the items that come out."""
        graph, sink = Flowgraph(), ArraySink()
        graph.connect(
            ArraySource(items, rate=rate, paced=paced),
            *before,
            self.device(**settings),
            *after,
            sink,
        )
        graph.start()
        try:
            result = graph.wait(2 * PATIENCE)
        finally:
            graph.stop()
        return result, result.stage("device").figures, sink.items

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._server.accept()[0] as link, suppress(ConnectionError):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._talk(link)

    def _talk(self, link):
        unread = b""
        while data := link.recv(2**16):
            self.heard += data
            unread += data
            if whole := len(unread) - len(unread) % self._size:
                items = np.frombuffer(unread[:whole], np.float32).reshape(-1, self._size // 4)
                for step in self._steps:
                    items = step(items)
                link.sendall(items.astype(np.float32).tobytes())
                unread = unread[whole:]
