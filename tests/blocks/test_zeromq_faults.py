"""ZeroMQ peers that were there before us, share a socket, or leave in one way or another."""

import select
import socket
import struct
import threading
from contextlib import closing, suppress

import numpy as np
import pytest
import zmq

from c3t_stream import ArraySink, ArraySource, UniformSource, ZeroMQSink, ZeroMQSource
from c3t_stream.wire import header
from tests.blocks.outside import PATIENCE, Gate, dial, eventually, floats, ramp, reset


class Cable:
    """Joins one connection to a port, so that a test can reset it."""

    def __init__(self, port):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._cut = threading.Event()
        self._thread = threading.Thread(target=self._carry, args=[port], daemon=True)
        self._thread.start()

    def _carry(self, port):
        with self._server:
            ends = [self._server.accept()[0], dial(port)]
        with suppress(OSError):
            while not self._cut.is_set():
                for end in select.select(ends, [], [], 0.01)[0]:
                    ends[end is ends[0]].sendall(end.recv(2**16))
        for end in ends:
            reset(end)

    def close(self):
        self._cut.set()
        self._thread.join(PATIENCE)


def figures(graph, name):
    progress = graph.progress()
    return progress.stage(name).figures if progress else {}


@pytest.mark.parametrize(("pattern", "kind"), [("sub", zmq.XPUB), ("pull", zmq.PUSH)])
def test_a_stream_begins_where_we_join_it(start_chain, zmq_peer, free_address, pattern, kind):
    address, sink, items = free_address(), ArraySink(), ramp(9000)
    peer = zmq_peer(kind, bind=address)
    source = ZeroMQSource(address, pattern, pass_tags=True, samples=8000, name="input")
    graph = start_chain(source, sink)
    if pattern == "sub":
        peer.recv()
    for first in range(0, 8400, 700):
        peer.send(header.pack(80_000 + first) + items[first : first + 700].tobytes())
    result = graph.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items[:8000])
    assert (result.samples_out, result.samples_lost) == (8000, 0)
    assert result.stage("input").figures["before_joining"] == 80_000


@pytest.mark.parametrize(("key_prefix", "taken"), [(False, [1]), (True, [10, 1])])
def test_a_key_is_matched_exactly(start_chain, zmq_peer, free_address, key_prefix, taken):
    address, sink = free_address(), ArraySink()
    peer = zmq_peer(zmq.XPUB, bind=address)
    source = ZeroMQSource(address, "sub", key="ch1", key_prefix=key_prefix, samples=len(taken) * 9)
    graph = start_chain(source, sink)
    peer.recv()
    for turn in range(9):
        for channel in (10, 2, 1):
            peer.send_multipart([f"ch{channel}".encode(), floats(channel)])
        eventually(lambda turn=turn: len(sink.items) > turn)
    assert graph.wait(PATIENCE).warnings == []
    assert list(sink.items) == taken * 9


def test_hearing_only_longer_keys_names_the_setting(start_chain, zmq_peer, free_address, caplog):
    address = free_address()
    peer = zmq_peer(zmq.XPUB, bind=address)
    start_chain(ZeroMQSource(address, "sub", key="ch"), ArraySink())
    peer.recv()
    peer.send_multipart([b"ch1", floats(1)])
    eventually(lambda: "'ch1'" in caplog.text and "key_prefix" in caplog.text)


@pytest.mark.parametrize("bind", [False, True])
def test_a_reset_gives_the_warning_of_raw_tcp(start_chain, zmq_peer, free_port, caplog, bind):
    port, sink = free_port(), ArraySink()
    address = f"tcp://127.0.0.1:{port}"
    with closing(Cable(port)) as cable:
        peer = None if bind else zmq_peer(zmq.PUSH, bind=address)
        start_chain(ZeroMQSource(address if bind else cable.address, bind=bind), sink)
        (peer or zmq_peer(zmq.PUSH, connect=cable.address)).send(floats(1))
        eventually(lambda: len(sink.items))
    eventually(lambda: "broke (Connection reset by peer), leaving a gap" in caplog.text)


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize("scheme", ["tcp", "ipc"])
def test_an_orderly_leave_gives_no_warning(start_chain, free_address, tmp_path, bind, scheme):
    address = free_address() if scheme == "tcp" else f"ipc://{tmp_path}/s"
    graph = start_chain(ZeroMQSource(address, bind=bind, name="input"), sink := ArraySink())
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        (peer.connect if bind else peer.bind)(address)
        peer.send(floats(1))
    eventually(lambda: figures(graph, "input").get("disconnects"))
    graph.stop()
    assert (graph.wait(PATIENCE).warnings, list(sink.items)) == ([], [1])


def test_what_libzmq_discards_over_ipc_is_not_lost_in_silence(start_chain, tmp_path):
    address, gate, sink = f"ipc://{tmp_path}/s", Gate(), ArraySink()
    graph = start_chain(ZeroMQSource(address, bind=True, name="input"), gate, sink)
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.connect(address)
        peer.send(floats(0))
        assert gate.reached.wait(PATIENCE)
        for _ in range(100):
            peer.send(bytes(400))
    gate.opened.set()
    eventually(lambda: figures(graph, "input").get("disconnects"))
    graph.stop()
    has_warned = any("leaving a gap" in each for each in graph.wait(PATIENCE).warnings)
    assert has_warned == (len(sink.items) < 10_001)


@pytest.mark.parametrize("how", ["reset", "close"])
def test_a_consumer_that_goes_in_mid_stream_leaves_a_gap(
    start_chain, zmq_peer, free_port, caplog, how
):
    port = free_port()
    start_chain(UniformSource(rate=50, spin_us=0), ZeroMQSink(f"tcp://127.0.0.1:{port}"))
    if how == "reset":
        with closing(Cable(port)) as cable:
            zmq_peer(zmq.PULL, connect=cable.address).recv()
    else:
        with zmq_peer(zmq.PULL, connect=f"tcp://127.0.0.1:{port}") as peer:
            peer.recv()
    eventually(lambda: "leaving a gap" in caplog.text)


def test_a_requester_that_has_died_takes_no_items_with_it(start_chain, zmq_peer, free_address):
    address, gate, request = free_address(), Gate(), struct.pack("<I", 9)
    sink = ZeroMQSink(address, "rep")
    graph = start_chain(ArraySource([1.0, 2.0]), gate, sink)
    with zmq.Context() as context, context.socket(zmq.REQ) as first:
        first.connect(address)
        first.send(request)
    eventually(lambda: sink._endpoint._peers.arrivals and not sink._endpoint._peers.count)
    gate.opened.set()
    second = zmq_peer(zmq.REQ, connect=address)
    second.send(request)
    assert second.recv() == floats(1, 2)
    assert any("broke before a request" in each for each in graph.wait(PATIENCE).warnings)
