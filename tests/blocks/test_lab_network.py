"""Sockets on a network where hosts lose power, names move, and instruments send to groups."""

import operator
import socket
import struct
import subprocess
import time

import numpy as np
import pytest
import zmq

from c3t_stream import (
    ArraySink,
    ArraySource,
    C3TError,
    Device,
    Flowgraph,
    Hosts,
    NullSink,
    TCPSink,
    TCPSource,
    UDPSink,
    UDPSource,
    UniformSource,
    ZeroMQSink,
    ZeroMQSource,
)
from c3t_stream.wire.sockets import bind, connect, new_socket
from tests.blocks.outside import PATIENCE, dial, eventually, floats
from tests.lab import FAR, NEAR

pytestmark = pytest.mark.own_network


def has_said(caplog, *words):
    return any(all(word in message for word in words) for message in caplog.messages)


def test_a_host_that_loses_power_is_noticed_and_met_again(boot, start_chain, zmq_peer, caplog):
    far, sinks = boot(), [ArraySink() for _ in range(3)]
    start_chain(ZeroMQSource(f"tcp://{FAR}:5001"), sinks[0])
    start_chain(TCPSource(f"tcp://{FAR}:5002"), sinks[1])
    start_chain(TCPSource(f"tcp://{NEAR}:5003", bind=True), sinks[2])
    for sink in (
        ZeroMQSink(f"tcp://{NEAR}:5004"),
        ZeroMQSink(f"tcp://{FAR}:5005", bind=False),
        TCPSink(f"tcp://{NEAR}:5006"),
        UDPSink(f"udp://{FAR}:5007"),
    ):
        start_chain(UniformSource(rate=20, spin_us=0), sink)
    # Peers that read nothing: one that loses power with the rest, and two that stay alive.
    for sink in (
        TCPSink(f"tcp://{NEAR}:5009"),
        TCPSink("tcp://127.0.0.1:5010"),
        ZeroMQSink("tcp://127.0.0.1:5011"),
    ):
        sink.max_backlog_ms = None
        start_chain(UniformSource(paced=False), sink)
    far.plain().connect((NEAR, 5009))
    zmq_peer(zmq.PULL, connect="tcp://127.0.0.1:5011")
    # An edge between hosts has the same keepalive.
    with dial(5010), zmq.Context() as context, new_socket(context, zmq.PULL) as edge:
        connect(edge, f"tcp://{FAR}:5008")

        def meet(far, life):
            senders = [far.zeromq(zmq.PUSH, f"tcp://*:{port}") for port in (5001, 5008)]
            senders += [far.accept(far.server(5002)), far.plain()]
            senders[-1].connect((NEAR, 5003))
            for sender in senders:
                sender.send(floats(life))
            eventually(lambda: all(len(sink.items) == life for sink in sinks))
            assert edge.poll(1000 * PATIENCE) and edge.recv() == floats(life)
            assert far.zeromq(zmq.PULL, connect=f"tcp://{NEAR}:5004").recv()
            assert far.zeromq(zmq.PULL, "tcp://*:5005").recv()
            stream, datagrams = far.plain(), far.plain(socket.SOCK_DGRAM)
            stream.connect((NEAR, 5006))
            datagrams.bind(("", 5007))
            assert stream.recv(4) and datagrams.recv(4)

        meet(far, 1)
        assert not has_said(caplog, "leaving a gap")
        far.lose_power()
        for port in range(5001, 5008):
            eventually(lambda port=port: has_said(caplog, f":{port} ", "leaving a gap"))
        meet(boot(), 2)
        eventually(lambda: has_said(caplog, ":5009 ", "leaving a gap"))
        assert not has_said(caplog, "127.0.0.1", "leaving a gap")
    assert [list(sink.items) for sink in sinks] == [[1, 2]] * 3


def test_a_device_that_loses_power_is_dialled_again_and_then_named(boot, start_chain):
    far = boot()
    server = far.server(5001)
    device = Device(f"tcp://{FAR}:5001", transport="tcp", timeout=600, start_timeout=3, tail=1)
    graph = start_chain(UniformSource(rate=20, spin_us=0), device, NullSink())
    assert far.accept(server).recv(4)
    far.lose_power()
    far = boot()
    assert far.accept(far.server(5001)).recv(4)
    far.lose_power()
    with pytest.raises(C3TError, match="has hung up"):
        graph.wait(2 * PATIENCE)


def test_two_hosts_go_on_after_their_cable_was_out(boot, caplog):
    far, edges = boot(), {"uniform_source > null_sink": f"tcp://{NEAR}:5002"}
    graphs = {}
    for worker, run in (("near", operator.call), ("far", far.run)):
        graph = Flowgraph(hosts=Hosts("near", f"tcp://{NEAR}:5001", edges), frozen_after=60)
        graph.connect(UniformSource(rate=50, spin_us=0, worker="far"), NullSink(worker="near"))
        graphs[worker] = graph
        run(lambda graph=graph, worker=worker: graph.start(worker, wait=False))

    def delivered():
        so_far = graphs["near"].progress()
        return so_far.samples_out if so_far else 0

    eventually(delivered)
    far.shell("ip link set lan0 down")
    deadline = time.monotonic() + PATIENCE
    edge_connections = ["ss", "-Htn", "state", "established", "sport", "5002"]
    while subprocess.check_output(edge_connections):
        assert time.monotonic() < deadline, "the edge was never given up"
        time.sleep(0.25)
    before = delivered()
    far.shell("ip link set lan0 up")
    eventually(lambda: delivered() > before + 20 and has_said(caplog, "far was out of reach"))
    graphs["near"].stop()
    result = graphs["near"].wait(PATIENCE)
    assert result.samples_lost > 0
    assert graphs["far"].wait(PATIENCE).samples_out == result.samples_out


def test_groups_and_link_local_addresses(boot, start_chain):
    far = boot()
    far.shell("ip route add default dev lan0")
    far_lan = far.run(socket.if_nametoindex, "lan0")

    def hears(source, send):
        sink = ArraySink()
        graph = start_chain(source, sink)
        send()
        eventually(lambda: len(sink.items))
        graph.stop()
        return graph.wait(PATIENCE) and sink.items[0] == 7

    ipv4, ipv6 = far.plain(socket.SOCK_DGRAM), far.plain(socket.SOCK_DGRAM, socket.AF_INET6)
    ipv4.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    for host, sender, to in (
        ("239.1.2.3", ipv4, ("239.1.2.3", 5001)),
        ("239.1.2.4%lan0", ipv4, ("239.1.2.4", 5001)),
        ("10.9.0.255", ipv4, ("10.9.0.255", 5001)),
        ("[fe80::1%lan0]", ipv6, ("fe80::1", 5001, 0, far_lan)),
        ("[ff02::123%25lan0]", ipv6, ("ff02::123", 5001, 0, far_lan)),
        ("[ff15::123]", ipv6, ("ff15::123", 5001)),
    ):
        source = UDPSource(f"udp://{host}:5001")
        assert hears(source, lambda sender=sender, to=to: sender.sendto(floats(7), to)), host

    ipv4 = far.plain(socket.SOCK_DGRAM)
    ipv4.bind(("", 5002))
    ipv4.setsockopt(
        socket.IPPROTO_IP,
        socket.IP_ADD_MEMBERSHIP,
        struct.pack("4s4s", socket.inet_aton("239.1.2.5"), socket.inet_aton(FAR)),
    )
    for host in ("10.9.0.255", "255.255.255.255%lan0", "239.1.2.5%lan0"):
        graph = start_chain(ArraySource([7.0]), UDPSink(f"udp://{host}:5002"))
        assert graph.wait(PATIENCE).warnings == []
        assert [ipv4.recv(9) for _ in range(4)] == [floats(7), b"", b"", b""], host

    server, push = far.server(5003, socket.AF_INET6), far.zeromq(zmq.PUSH, "tcp://[::]:5004")
    assert hears(TCPSource("tcp://[fe80::2%lan0]:5003"), lambda: far.accept(server).send(floats(7)))
    assert hears(ZeroMQSource("tcp://[fe80::2%lan0]:5004"), lambda: push.send(floats(7)))
    push = far.zeromq(zmq.PUSH, connect="tcp://[fe80::1%lan0]:5005")
    source = ZeroMQSource("tcp://[fe80::1%lan0]:5005", bind=True)
    assert hears(source, lambda: push.send(floats(7)))
    with zmq.Context() as context, new_socket(context, zmq.PULL) as edge:
        bind(edge, "tcp://[fe80::1%lan0]:5006")
        far.zeromq(zmq.PUSH, connect="tcp://[fe80::1%lan0]:5006").send(b"edge")
        assert edge.poll(1000 * PATIENCE)
    with pytest.raises(C3TError, match="no interface lan1"):
        start_chain(UDPSource("udp://[fe80::1%lan1]:5001"), NullSink())


def test_a_name_that_appears_late_and_then_moves(set_names, start_chain, caplog):
    set_names()
    sinks = ArraySink(), ArraySink(), ArraySink()
    start_chain(ZeroMQSource("tcp://scope.lab:5004", "req"), sinks[2])
    start_chain(ZeroMQSource("tcp://scope.lab:5001"), sinks[0])
    start_chain(TCPSource("tcp://scope.lab:5002", reconnect=True), sinks[1])
    start_chain(UniformSource(rate=20, spin_us=0), UDPSink("udp://scope.lab:5003"))
    for port in (5001, 5002, 5003):
        eventually(lambda port=port: has_said(caplog, f":{port} is not known; it keeps trying"))
    for life, ip in enumerate(["127.0.0.2", "127.0.0.3"], start=1):
        with (
            zmq.Context() as context,
            context.socket(zmq.PUSH) as push,
            context.socket(zmq.REP) as rep,
            socket.create_server((ip, 5002)) as server,
            socket.socket(type=socket.SOCK_DGRAM) as datagrams,
        ):
            push.sndtimeo = rep.rcvtimeo = 1000 * PATIENCE
            server.settimeout(PATIENCE)
            datagrams.settimeout(PATIENCE)
            push.bind(f"tcp://{ip}:5001")
            rep.bind(f"tcp://{ip}:5004")
            datagrams.bind((ip, 5003))
            set_names(f"{ip} scope.lab")
            push.send(floats(life))
            rep.recv()
            rep.send(floats(life))
            with server.accept()[0] as connection:
                server.close()
                connection.send(floats(life))
            assert datagrams.recv(4)
            eventually(lambda life=life: all(len(sink.items) == life for sink in sinks))
    np.testing.assert_array_equal([sink.items for sink in sinks], [[1, 2]] * 3)
