"""What waits outside the graph: for a slow consumer, and before a source that is behind."""

import socket
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest
import zmq

from c3t_stream import (
    ArraySink,
    ArraySource,
    Block,
    TCPSink,
    TCPSource,
    UDPSource,
    ZeroMQSink,
    ZeroMQSource,
)
from tests.blocks.outside import PATIENCE, Gate, dial, eventually, floats, ramp

RATE = 8000


class Counting(ArraySource):
    given = 0

    def work(self, count):
        items = super().work(count)
        self.given += 0 if items is None else len(items)
        return items


@pytest.mark.parametrize("kind", ["tcp", "zeromq", "ipc"])
def test_a_consumer_at_half_our_rate_holds_the_graph_back_and_is_reported(
    start_chain, zmq_peer, free_port, tmp_path, kind
):
    port, items = free_port(), ramp(RATE)
    address = f"ipc://{tmp_path}/s" if kind == "ipc" else f"tcp://127.0.0.1:{port}"
    sink = (TCPSink if kind == "tcp" else ZeroMQSink)(address, max_backlog_ms=50, name="output")
    source, gate = Counting(items, RATE, chunk=16, spin_us=0), Gate()
    graph = start_chain(source, gate, sink)
    if kind == "tcp":
        peer = dial(port)
    else:
        peer = zmq_peer(zmq.PULL, connect="inproc://none")
        peer.rcvhwm = 4
        peer.connect(address)
    gate.opened.set()
    received, ahead, began = bytearray(), [], time.monotonic()
    with peer:
        while len(received) < items.nbytes:
            received += peer.recv(160) if kind == "tcp" else peer.recv()
            ahead.append(source.given - len(received) // 4)
            time.sleep(max(0, began + len(received) / 4 / (RATE / 2) - time.monotonic()))
    result = graph.wait(PATIENCE)
    assert received == items.tobytes()
    # Unbounded, it would end 4,000 items behind. 50 ms are 400, and ZeroMQ holds some more.
    assert np.median(ahead[len(ahead) // 2 :]) < 1500
    assert result.stage("output").figures["backlog_ms"] > 50
    assert result.latency.max > 500_000
    assert any("does not keep up" in warning for warning in result.warnings)


def test_a_consumer_that_reads_only_at_the_end_still_gets_everything(start_chain, free_port):
    port, items = free_port(), ramp(5000)
    graph = start_chain(ArraySource(items), TCPSink(f"tcp://127.0.0.1:{port}", name="output"))
    with dial(port) as peer, peer.makefile("rb") as stream:
        result = graph.wait(PATIENCE)
        assert stream.read() == items.tobytes()
    assert result.samples_lost == 0


@pytest.fixture(params=["udp", "tcp", "zeromq"])
def live(request, start_chain, zmq_peer, free_port):
    """Start a source before these blocks. Return the graph, and a function that sends to it."""
    port, kind = free_port(), request.param
    plain = socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM)

    def start(*blocks, **settings):
        address = f"{'udp' if kind == 'udp' else 'tcp'}://127.0.0.1:{port}"
        source = {"udp": UDPSource, "tcp": TCPSource, "zeromq": ZeroMQSource}[kind]
        listens = {} if kind == "udp" else {"bind": True}
        graph = start_chain(source(address, name="input", **listens, **settings), *blocks)
        if kind == "zeromq":
            return graph, zmq_peer(zmq.PUSH, connect=address).send
        plain.connect(("127.0.0.1", port))
        return graph, plain.send

    with plain:
        yield start


@pytest.mark.parametrize("max_backlog_ms", [None, 200])
def test_what_waited_while_the_graph_stalled_is_reported_or_dropped(live, max_backlog_ms):
    gate, sink = Gate(), ArraySink()
    graph, send = live(gate, sink, samples=61, max_backlog_ms=max_backlog_ms)
    began = time.monotonic()
    send(floats(0))
    assert gate.reached.wait(PATIENCE)
    for value in range(1, 61):
        send(floats(value))
        time.sleep(0.01)
    gate.opened.set()
    result = graph.wait(PATIENCE)
    figures = result.stage("input").figures
    if max_backlog_ms:
        assert figures["dropped"] == result.samples_lost > 35
        assert list(sink.items) == [0, *range(1 + figures["dropped"], 61)]
        assert figures.get("backlog_ms", 0) <= max_backlog_ms
    else:
        assert list(sink.items) == list(range(61))
        assert 550 < figures["backlog_ms"] < 1000 * (time.monotonic() - began)
    assert any("max_backlog_ms" in warning for warning in result.warnings)


class AtHalfTheRate(Block):
    def work(self, items):
        time.sleep(2 * len(items) / RATE)
        return items


def test_a_graph_that_is_too_slow_for_good_stays_close_to_a_live_sender(live):
    sink, items = ArraySink(), ramp(RATE)
    graph, send = live(AtHalfTheRate(), sink, samples=len(items), max_backlog_ms=100)
    for first in range(0, len(items), 80):
        send(items[first : first + 80].tobytes())
        time.sleep(80 / RATE)
    result = graph.wait(PATIENCE)
    figures = result.stage("input").figures
    assert figures["dropped"] == result.samples_lost == len(items) - len(sink.items) > 0
    assert figures.get("backlog_ms", 0) <= 100
    assert (np.diff(sink.items) > 0).all() and sink.items[-1] > RATE / 2


@dataclass
class SlowToStart(Block):
    def start(self):
        time.sleep(0.6)

    def work(self, items):
        return items


@pytest.mark.parametrize("rate", [None, 100])
def test_what_came_during_our_start_up_is_reported(start_chain, zmq_peer, free_address, rate):
    address, done = free_address(), threading.Event()
    peer = zmq_peer(zmq.PUSH, bind=address)

    def speak():
        while not done.wait(0.01):
            peer.send(floats(1))

    (speaker := threading.Thread(target=speak)).start()
    try:
        source = ZeroMQSource(address, rate=rate, name="input")
        graph = start_chain(source, SlowToStart(), ArraySink())
        eventually(lambda: (so_far := graph.progress()) and so_far.warnings)
    finally:
        done.set()
        speaker.join()
    graph.stop()
    result = graph.wait(PATIENCE)
    assert result.stage("input").figures["backlog_ms"] > 250
    assert "waited more than 250 ms" in result.warnings[0]
