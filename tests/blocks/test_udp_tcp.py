import socket
import struct

import numpy as np
import pytest
import zmq

from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.socket_sinks import TCPSink, UDPSink, ZeroMQSink
from c3t_stream.blocks.socket_sources import TCPSource, UDPSource, ZeroMQSource
from c3t_stream.blocks.sources import ArraySource, UniformSource
from c3t_stream.errors import C3TError
from tests.blocks.outside import PATIENCE, dial, eventually, floats, ramp, reset, send_datagrams


@pytest.mark.parametrize("numbered", [False, True])
def test_udp_carries_iq_in_16_bits_and_fills_the_last_datagram(start_chain, free_address, numbered):
    address, items, sink = free_address("udp"), ramp(98, dtype=np.complex64) * (1 - 2j), ArraySink()
    wire = {"numbered": numbered, "format": "cs16", "scale": 1}
    receiver = start_chain(UDPSource(address, **wire), sink)
    start_chain(ArraySource(items), UDPSink(address, datagram=10, **wire)).wait(PATIENCE)
    receiver.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, [*items, 0, 0])


@pytest.mark.parametrize(
    ("format", "scale", "items", "wire"),
    [
        ("u8", 100, [0.5, -1], bytes([178, 28])),
        ("cs8", 100, [0.5 - 1j], struct.pack("bb", 50, -100)),
        ("s16_be", 1000, [0.5, -1], struct.pack(">hh", 500, -1000)),
        ("s32", 2**30, [0.5, -1], struct.pack("<ii", 2**29, -(2**30))),
        ("f32_be", None, [0.5, -1], struct.pack(">ff", 0.5, -1)),
        ("cf64_be", None, [0.5 - 1j], struct.pack(">dd", 0.5, -1)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_formats_on_each_transport(
    start_chain, zmq_peer, free_port, format, scale, items, wire
):
    ports, both = [free_port() for _ in range(6)], {"format": format, "scale": scale}
    tcp_in, zeromq_in, tcp_out, zeromq_out = (f"tcp://127.0.0.1:{port}" for port in ports[:4])
    udp_in, udp_out = (f"udp://127.0.0.1:{port}" for port in ports[4:])
    with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        datagrams.bind(("127.0.0.1", ports[5]))
        datagrams.settimeout(PATIENCE)
        start_chain(ArraySource(items), UDPSink(udp_out, datagram=len(items), **both))
        assert datagrams.recv(99) == wire
    start_chain(ArraySource(items), TCPSink(tcp_out, **both))
    with dial(ports[2]) as peer, peer.makefile("rb") as stream:
        assert stream.read() == wire
    start_chain(ArraySource(items), ZeroMQSink(zeromq_out, **both))
    assert zmq_peer(zmq.PULL, connect=zeromq_out).recv() == wire

    both["samples"], sinks = len(items), [ArraySink() for _ in range(3)]
    sources = (
        TCPSource(tcp_in, True, **both),
        UDPSource(udp_in, **both),
        ZeroMQSource(zeromq_in, **both),
    )
    graphs = list(map(start_chain, sources, sinks))
    with dial(ports[0]) as peer:
        peer.sendall(wire)
    send_datagrams(ports[4], wire)
    zmq_peer(zmq.PUSH, bind=zeromq_in).send(wire)
    for graph, sink in zip(graphs, sinks, strict=True):
        graph.wait(PATIENCE)
        assert list(sink.items) == items


def test_udp_counts_what_is_lost_repeated_reordered_and_damaged(start_chain, free_port):
    port, sink = free_port(), ArraySink()
    graph = start_chain(UDPSource(f"udp://localhost:{port}", numbered=True, name="udp"), sink)
    datagrams = [struct.pack("<Q", number) + floats(number, 0) for number in (1, 1, 4, 3, 5)]
    send_datagrams(port, *datagrams, b"stray", b"")
    result = graph.wait(PATIENCE)
    assert list(sink.items[::2]) == [1, 4, 5]
    assert result.samples_lost == 4
    counts = ("lost_datagrams", "repeated_datagrams", "reordered_datagrams", "damaged")
    assert [result.stage("udp").figures[count] for count in counts] == [1, 1, 1, 1]


def test_a_datagram_that_splits_an_item_is_named(start_chain, free_port):
    port = free_port()
    graph = start_chain(UDPSource(f"udp://127.0.0.1:{port}", width=6), NullSink())
    send_datagrams(port, bytes(1472))
    with pytest.raises(C3TError, match="1472 bytes of f32 are not a multiple of 24"):
        graph.wait(PATIENCE)


def test_udp_says_when_nothing_listened(start_chain, free_address):
    graph = start_chain(ArraySource(ramp(10)), UDPSink(free_address("udp")))
    assert "nothing listened" in graph.wait(PATIENCE).warnings[0]


def test_a_datagram_that_cannot_be_sent_is_refused_at_once(start_chain, free_address):
    with pytest.raises(C3TError, match="size of a datagram"):
        start_chain(UniformSource(), UDPSink(free_address("udp"), datagram=20_000))


@pytest.mark.parametrize("sink_binds", [True, False])
def test_tcp_carries_a_long_stream_to_its_end(start_chain, free_address, sink_binds):
    address, items, sink = free_address(), ramp(300_000, 7), ArraySink()
    sender = start_chain(ArraySource(items), TCPSink(address, bind=sink_binds))
    start_chain(TCPSource(address, bind=not sink_binds, width=7), sink).wait(PATIENCE)
    sender.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)


@pytest.mark.parametrize("reconnect", [False, True])
def test_a_break_in_mid_item_is_reported_and_leaves_the_rest_aligned(
    start_chain, free_port, reconnect
):
    port, sink = free_port(), ArraySink()
    address = f"tcp://127.0.0.1:{port}"
    source = TCPSource(address, bind=True, reconnect=reconnect, width=2, samples=3, name="tcp")
    graph = start_chain(source, sink)
    first = dial(port)
    first.sendall(floats(1, 2, 3, 4)[:-3])
    eventually(lambda: len(sink.items))
    first.close() if reconnect else reset(first)
    with dial(port) as second:
        second.sendall(floats(5, 6))
        result = graph.wait(PATIENCE)
    assert sink.items.tolist() == [[1, 2], [5, 6]]
    assert (result.samples_lost, result.stage("tcp").figures["disconnects"]) == (1, 1)
    assert any("middle of an item" in warning for warning in result.warnings)


def test_after_a_reset_a_sink_starts_on_a_whole_item(start_chain, free_port):
    port, items = free_port(), np.tile(ramp(1, 7), (400_000, 1))
    graph = start_chain(ArraySource(items), TCPSink(f"tcp://127.0.0.1:{port}"))
    first = dial(port)
    first.recv(10)
    reset(first)
    with dial(port) as second, second.makefile("rb") as stream:
        received = np.frombuffer(stream.read(), np.float32).reshape(-1, 7)
    assert len(received) and (received == items[0]).all()
    assert any("leaving a gap" in each for each in graph.wait(PATIENCE).warnings)


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_a_port_in_use_is_named(start_chain, free_port, kind):
    port = free_port()
    tcp, udp = TCPSource(f"tcp://127.0.0.1:{port}", bind=True), UDPSource(f"udp://127.0.0.1:{port}")
    with socket.socket(type=kind) as other:
        other.bind(("127.0.0.1", port))
        with pytest.raises(C3TError, match="the address is in use"):
            start_chain(tcp if kind == socket.SOCK_STREAM else udp, NullSink())


@pytest.mark.own_network
def test_listening_beyond_loopback_warns(start_chain):
    for host, warnings in (("127.0.0.1", 0), ("*", 1), ("0.0.0.0", 1)):
        for blocks in (
            (UDPSource(f"udp://{host}:5000", samples=0), NullSink()),
            (TCPSource(f"tcp://{host}:5000", bind=True, samples=0), NullSink()),
            (UniformSource(samples=0), ZeroMQSink(f"tcp://{host}:5000")),
        ):
            found = start_chain(*blocks).wait(PATIENCE).warnings
            assert sum("beyond loopback" in warning for warning in found) == warnings
