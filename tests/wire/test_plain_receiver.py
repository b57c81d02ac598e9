"""Whatever comes, the compiled receiver and its reader together give what a reader alone does."""

import socket
import struct
from contextlib import closing

import numpy as np
import pytest
import zmq

from c3t_stream.sample_formats import Converter
from c3t_stream.wire import header, zeromq
from c3t_stream.wire.datagram_reading import NumberedReader
from c3t_stream.wire.header import Tag
from c3t_stream.wire.plain_receiver import PlainReceiver
from c3t_stream.wire.reading import TaggedReader
from c3t_stream.wire.udp import Datagrams
from tests.blocks.outside import PATIENCE, floats


def with_faults(pack):
    """Messages of one item that count up, but for jumps, repeats, restarts and damage."""
    random, count = np.random.default_rng(5), 0
    for turn in range(600):
        fault = int(random.integers(40)) if turn > 10 else None
        count = {0: count + 7, 1: count, 2: max(1, count - 3), 3: 1}.get(fault, count + 1)
        message = pack(count, fault == 4) + floats(turn)
        yield {5: message[:-1], 6: message[:5], 7: b"\xff" * len(message)}.get(fault, message)


def flat(arrivals):
    return [part for items, lost, tags in arrivals for part in (*[None] * lost, *tags, *items)]


@pytest.mark.parametrize("transport", ["udp", "zeromq"])
def test_both_paths_read_a_faulty_stream_alike(zmq_peer, free_port, transport):
    port = free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as plain:
        if transport == "udp":
            kind, endpoint = NumberedReader, Datagrams(f"udp://127.0.0.1:{port}", True, print)
            plain.connect(("127.0.0.1", port))
            send, messages = plain.send, with_faults(lambda count, _: struct.pack("<Q", count))
        else:
            address = f"tcp://127.0.0.1:{port}"
            kind, endpoint = TaggedReader, zeromq.Pull(address, True, print)
            send = zmq_peer(zmq.PUSH, connect=address).send
            messages = with_faults(lambda at, tagged: header.pack(at, [Tag(at, "k", 1)] * tagged))
        reader, alone = (kind(Converter(), 1, print) for _ in range(2))
        receiver = PlainReceiver(endpoint, reader, Converter(), 1)
        found, expected, compiled = [], [], 0
        with closing(endpoint):
            for message in messages:
                expected += flat([alone.read(message)])
                send(message)
                assert zmq.zmq_poll([(endpoint.readable()[0], zmq.POLLIN)], 1000 * PATIENCE)
                receiver.hand_over(2**62, 0, 2**62, python_is_due=False)
                found += list(receiver.kernel())
                compiled += receiver.take_over()[0]
                found += flat(reader.read_all(endpoint))
    assert found == expected
    assert reader.figures() == alone.figures()
    assert 200 < compiled < 550
