#!/usr/bin/env python3
"""A stand-in for hardware on a socket, and the example for whoever writes its firmware.

It needs only Python's standard library. The whole protocol is:

- Values are little-endian float32. The k-th value that goes back answers the k-th that came.
- Over TCP they are a bare stream, so a read may end in the middle of a value.
- Over UDP each datagram begins with a number of 8 bytes. The answer carries the same number, or
  one of the device's own count, and goes to where the datagram came from.

Replace `channel` with what your device does. The rest imitates the faults of real equipment.
"""

import argparse
import random
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

NUMBER = struct.Struct("<Q")
VALUE_SIZE = 4
IDLE_SECONDS = 5.0  # After so long with no item, a clock stops.


def channel(payload: bytes, gain: float, noise: float) -> bytes:
    layout = f"<{len(payload) // VALUE_SIZE}f"
    values = struct.unpack(layout, payload)
    return struct.pack(layout, *(gain * value + random.gauss(0, noise) for value in values))


class Equipment:
    """A queue and a clock, slips, a delay line, the channel, and a fixed time, in that order.

    `send` gets each answer, and the number of the datagram that it answers, or else None.
    """

    def __init__(self, options: argparse.Namespace, send: Callable[[bytes, Any], Any]) -> None:
        self.options, self.send = options, send
        self.item_size = VALUE_SIZE * options.width
        self.line = bytearray(self.item_size * options.shift)
        self.slips = options.drop_every or options.repeat_every
        self.has_clock = options.clock_ppm is not None
        self.queue: deque[bytes] = deque(maxlen=options.queue)
        self.answers: deque[tuple[float, bytes, Any]] = deque()
        self.count = self.ticks = 0
        self.started = self.last_heard = 0.0

    def take(self, payload: bytes, number: Any = None) -> None:
        if not (self.slips or self.has_clock):
            self.answer(payload, number)
            return
        self.last_heard = time.monotonic()
        if self.has_clock and not self.started:
            self.started, self.ticks = self.last_heard, 0
        for start in range(0, len(payload), self.item_size):
            (self.queue.append if self.has_clock else self.slip)(
                payload[start : start + self.item_size]
            )

    def slip(self, item: bytes) -> None:
        self.count += 1
        dropped, repeated = (
            bool(every and self.count % every == 0)
            for every in (self.options.drop_every, self.options.repeat_every)
        )
        for _ in range(1 - dropped + repeated):
            self.answer(item, None)

    def answer(self, payload: bytes, number: Any) -> None:
        self.line += payload
        payload = bytes(self.line[: len(payload)])
        del self.line[: len(payload)]
        due = time.monotonic() + self.options.delay_ms / 1000
        self.answers.append((due, channel(payload, self.options.gain, self.options.noise), number))

    def next_tick(self) -> float:
        if not self.started:
            return float("inf")
        return self.started + self.ticks / self.options.rate / (1 + self.options.clock_ppm / 1e6)

    def run_until_readable(self, link: socket.socket) -> None:
        while True:
            wake = min(self.next_tick(), self.answers[0][0] if self.answers else float("inf"))
            wait = max(0, wake - time.monotonic()) if wake < float("inf") else None
            if wait == 0 and self.answers and self.answers[0][0] <= time.monotonic():
                self.send(*self.answers.popleft()[1:])
            elif wait == 0 and self.queue:
                self.tick(self.queue.popleft())
            elif select.select([link], [], [], wait)[0]:
                return
            elif wait == 0:
                self.tick(bytes(self.item_size))  # As a converter with nothing to convert.

    def tick(self, item: bytes) -> None:
        self.ticks += 1
        self.slip(item)
        if not self.queue and time.monotonic() > self.last_heard + IDLE_SECONDS:
            self.started = 0.0


def serve_udp(address: tuple[str, int], options: argparse.Namespace) -> None:
    peer, count, equipment = None, 0, None

    def send(payload: bytes, number: bytes | None) -> None:
        nonlocal count
        count += 1
        if peer and random.random() >= options.loss:
            link.sendto((number or NUMBER.pack(count)) + payload, peer)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        link.bind(address)
        while True:
            if equipment:
                equipment.run_until_readable(link)
            datagram, sender = link.recvfrom(65536)
            if sender != peer or not equipment:
                peer, count, equipment = sender, 0, Equipment(options, send)
            number, payload = datagram[: NUMBER.size], datagram[NUMBER.size :]
            if payload and len(payload) % VALUE_SIZE == 0:
                equipment.take(payload, number)


def serve_tcp(address: tuple[str, int], options: argparse.Namespace) -> None:
    with socket.create_server(address) as server:
        while True:
            link, _ = server.accept()
            with link, suppress(ConnectionError):
                serve_connection(link, options)


def serve_connection(link: socket.socket, options: argparse.Namespace) -> None:
    # Without this, the kernel would keep small answers back to join them.
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    equipment, unread = Equipment(options, lambda payload, _: link.sendall(payload)), b""
    unit = equipment.item_size if equipment.slips or equipment.has_clock else VALUE_SIZE
    while True:
        equipment.run_until_readable(link)
        if not (data := link.recv(65536)):
            return
        unread += data
        whole = len(unread) - len(unread) % unit
        equipment.take(unread[:whole])
        unread = unread[whole:]


def main() -> None:
    parser = argparse.ArgumentParser(description="Return float32 values, as faulty equipment does.")
    add = parser.add_argument
    add("address", type=urlsplit, help="udp://HOST:PORT or tcp://HOST:PORT")
    add("--noise", type=float, default=0, help="its standard deviation")
    add("--gain", type=float, default=1, help="the factor on each value")
    add("--delay-ms", type=float, default=0, help="how late each answer is")
    add("--loss", type=float, default=0, help="the share of datagrams to drop")
    add("--width", type=int, default=8, help="the values in an item (default: 8)")
    add("--shift", type=int, default=0, help="the items in a delay line that starts with zeros")
    add("--drop-every", type=int, default=0, metavar="N", help="drop each N-th item")
    add("--repeat-every", type=int, default=0, metavar="N", help="repeat each N-th item")
    add("--clock-ppm", type=float, help="answer on its own clock, this much faster than --rate")
    add("--rate", type=float, default=8000, help="that clock's items a second (default: 8000)")
    add("--queue", type=int, default=16384, help="the most items that wait for that clock")
    add("--seed", type=int, help="for noise and loss that repeat")
    options = parser.parse_args()
    serve = {"udp": serve_udp, "tcp": serve_tcp}.get(options.address.scheme)
    if serve is None or (options.loss and serve is serve_tcp):
        parser.error("the address must begin with udp:// or tcp://, and --loss needs udp://")
    counts = options.shift, options.drop_every, options.repeat_every
    sizes = options.width, options.rate, options.queue, 1e6 + (options.clock_ppm or 0)
    if min(counts) < 0 or min(sizes) <= 0:
        parser.error("counts cannot be negative, and the width, rate and queue must be positive")
    random.seed(options.seed)
    try:
        serve((options.address.hostname or "127.0.0.1", options.address.port or 5001), options)
    except (OSError, ValueError) as error:
        parser.exit(1, f"cannot serve {options.address.geturl()}: {error}\n")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
