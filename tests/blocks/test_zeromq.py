import socket
import struct
import time

import numpy as np
import pytest
import zmq

from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.socket_sinks import ZeroMQSink
from c3t_stream.blocks.socket_sources import ZeroMQSource
from c3t_stream.blocks.sources import ArraySource, UniformSource
from c3t_stream.errors import C3TError
from c3t_stream.wire import header, zeromq
from c3t_stream.wire.header import Tag
from tests.blocks.outside import PATIENCE, Tagger, eventually, floats, ramp


@pytest.fixture
def fed(start_chain, zmq_peer, free_address):
    """Start a ZeroMQSource with these settings. Return the graph, the PUSH peer and the sink."""

    def start(bind=False, **settings):
        address, sink = free_address(), ArraySink()
        graph = start_chain(ZeroMQSource(address, bind=bind, name="input", **settings), sink)
        return graph, zmq_peer(zmq.PUSH, **{"connect" if bind else "bind": address}), sink

    return start


def figures(graph):
    progress = graph.progress()
    return progress.stage("input").figures if progress else {}


@pytest.mark.parametrize("sink_binds", [True, False])
@pytest.mark.parametrize(("out", "back"), [("push", "pull"), ("rep", "req")])
def test_one_graph_feeds_another_with_tags_and_the_end(
    start_chain, free_address, out, back, sink_binds
):
    address, items, sink = free_address(), ramp(10_000, 3), ArraySink()
    sender = start_chain(
        ArraySource(items),
        Tagger(["a", 2.5], every=5000),
        ZeroMQSink(address, out, bind=sink_binds, pass_tags=True),
    )
    source = ZeroMQSource(address, back, bind=not sink_binds, pass_tags=True, width=3)
    assert start_chain(source, sink).wait(PATIENCE).samples_lost == 0
    sender.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)
    assert sink.received_tags == [Tag(0, "key0", "a", "tagger"), Tag(5000, "key1", 2.5, "tagger")]


def test_rep_gives_no_more_than_is_asked_and_all_to_a_virtual_radio(
    start_chain, zmq_peer, free_address
):
    address, items = free_address(), ramp(100, dtype=np.complex64) * 1j
    graph = start_chain(ArraySource(items), ZeroMQSink(address, "rep"))
    peer, answers = zmq_peer(zmq.REQ, connect=address), []
    for request in (struct.pack("<I", 7), struct.pack("<I", 0), b"\xff"):
        peer.send(request)
        answers.append(peer.recv())
    assert answers == [items[:7].tobytes(), b"", items[7:].tobytes()]
    graph.wait(PATIENCE)


def test_an_answer_with_no_items_is_not_the_end(start_chain, zmq_peer, free_address):
    address, sink = free_address(), ArraySink()
    graph = start_chain(ZeroMQSource(address, "req", pass_tags=True), sink)
    peer = zmq_peer(zmq.REP, bind=address)
    for answer in (
        header.pack(0),
        header.pack(0) + floats(1),
        header.pack(1, [Tag(1, "c3t_end", 1)]),
    ):
        peer.recv()
        peer.send(answer)
    graph.wait(PATIENCE)
    assert list(sink.items) == [1]


def test_16_bits_are_scaled_and_clipped(start_chain, zmq_peer, free_address):
    address = free_address()
    sink = ZeroMQSink(address, format="cs16", scale=100, name="output")
    graph = start_chain(ArraySource([0.5 - 1j, 400]), sink)
    assert zmq_peer(zmq.PULL, connect=address).recv() == struct.pack("<4h", 50, -100, 32767, 0)
    assert graph.wait(PATIENCE).stage("output").figures["clipped"] == 1


def test_items_may_be_split_among_messages_and_frames(fed):
    graph, peer, sink = fed(width=3, samples=3)
    peer.send(floats(1, 2))
    peer.send(b"")
    peer.send_multipart([floats(3, 4), floats(5, 6, 7, 8, 9, 10, 11, 12)])
    graph.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, ramp(3, 3))


def test_further_frames_of_a_tagged_message_are_more_items(fed):
    graph, peer, sink = fed(pass_tags=True, samples=3)
    peer.send_multipart([header.pack(0) + floats(1), floats(2, 3)])
    graph.wait(PATIENCE)
    assert list(sink.items) == [1, 2, 3]


def test_a_silence_can_end_the_stream(fed):
    graph, peer, sink = fed(timeout=0.05, bind=True)
    peer.send(floats(1, 2))
    graph.wait(PATIENCE)
    assert list(sink.items) == [1, 2]


def test_a_tag_on_every_item_of_a_long_message(fed):
    graph, peer, sink = fed(pass_tags=True, samples=5000)
    tags = [Tag(index, "k", index) for index in range(5000)]
    peer.send(header.pack(0, tags[::-1]) + ramp(5000).tobytes())
    graph.wait(PATIENCE)
    assert sink.received_tags == tags


DEEP_TAG = header.HEADER.pack(0x5FF0, 1, 0, 1) + bytes(8) + b"\x02\0\0" + b"\x07" * 100_000


@pytest.mark.parametrize(
    ("pass_tags", "message", "cause"),
    [
        (False, header.pack(0) + floats(1), "the peer sends tags, which are off here"),
        (False, header.pack(0, [Tag(0, "four", None)]) + floats(1), "the peer sends tags"),
        (True, floats(*range(9)), "the peer sends no tags, which are on here"),
        (False, bytes(7), "partial item: its 7 bytes of f32"),
        (True, header.pack(0) + bytes(6), "partial item: its 6 bytes of f32"),
        (True, header.pack(0, [Tag(0, "key", 1.5)])[:-4], "PMT is cut short"),
        (True, DEEP_TAG, "nested more than 64"),
        (False, bytes(zeromq.MESSAGE.high + 4), "more than 16,777,216 bytes"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_peer_that_is_wrong_from_the_start_is_named(fed, pass_tags, message, cause):
    graph, peer, _ = fed(pass_tags=pass_tags)
    peer.send(message)
    with pytest.raises(C3TError, match=f"input.*{cause}"):
        graph.wait(PATIENCE)


def test_later_damage_and_gaps_are_survived_and_counted(fed):
    graph, peer, sink = fed(pass_tags=True)
    for message in (
        header.pack(0) + floats(1),
        header.pack(1) + bytes(5),
        DEEP_TAG,
        header.pack(4) + floats(2),
        header.pack(2**62) + floats(3),
        header.pack(2**62 + 3),
    ):
        peer.send(message)
    result = graph.wait(PATIENCE)
    assert list(sink.items) == [1, 2, 3]
    counts = {"lost": 5, "damaged": 2, "restarts": 1, "disconnects": 0}
    assert counts.items() <= result.stage("input").figures.items()
    assert any("partial item" in warning for warning in result.warnings)


def test_a_listening_source_drops_only_the_peer_with_an_oversized_message(fed, zmq_peer):
    graph, peer, sink = fed(bind=True, samples=1)
    peer.send(bytes(zeromq.MESSAGE.high + 4))
    eventually(lambda: figures(graph).get("disconnects"))
    zmq_peer(zmq.PUSH, connect=peer.last_endpoint.decode()).send(floats(1))
    assert "16,777,216 bytes" in graph.wait(PATIENCE).warnings[0]
    assert list(sink.items) == [1]


@pytest.mark.parametrize(("pattern", "kind"), [("pull", zmq.PUSH), ("req", zmq.REP)])
def test_a_peer_that_restarts_in_mid_item_leaves_the_rest_aligned(
    start_chain, free_address, pattern, kind
):
    address, sink = free_address(), ArraySink()
    graph = start_chain(ZeroMQSource(address, pattern, width=2, name="input"), sink)
    for life, message in enumerate([floats(1, 2, 3), floats(5, 6)], start=1):
        with zmq.Context() as context, context.socket(kind) as peer:
            peer.bind(address)
            if kind == zmq.REP:
                peer.recv()
            peer.send(message)
            eventually(lambda life=life: len(sink.items) == life)
        eventually(lambda life=life: figures(graph).get("disconnects") == life)
    graph.stop()
    assert graph.wait(PATIENCE).samples_lost == 1
    assert sink.items.tolist() == [[1, 2], [5, 6]]


def test_a_peer_of_the_wrong_kind_is_named(start_chain, zmq_peer, free_address):
    address = free_address()
    zmq_peer(zmq.PUB, bind=address)
    graph = start_chain(ZeroMQSource(address), NullSink())
    with pytest.raises(C3TError, match="is no ZeroMQ PUSH socket"):
        graph.wait(PATIENCE)


def test_what_a_publisher_dropped_is_counted(start_chain, zmq_peer, free_address):
    address, sink = free_address(), ArraySink()
    peer = zmq_peer(zmq.XPUB, bind=address)
    graph = start_chain(ZeroMQSource(address, "sub", pass_tags=True, key="iq"), sink)
    assert peer.recv() == b"\x01iq"
    peer.send_multipart([b"other", header.pack(0) + floats(9)])
    for message in (header.pack(30) + floats(1), header.pack(41) + floats(2), header.pack(42)):
        peer.send_multipart([b"iq", message])
    assert graph.wait(PATIENCE).samples_lost == 10
    assert list(sink.items) == [1, 2]


def test_a_key_is_not_taken_for_items(start_chain, zmq_peer, free_address):
    address = free_address()
    peer = zmq_peer(zmq.XPUB, bind=address)
    graph = start_chain(ZeroMQSource(address, "sub"), NullSink())
    peer.recv()
    peer.send_multipart([b"left", floats(1)])
    with pytest.raises(C3TError, match="under the key 'left'"):
        graph.wait(PATIENCE)


def test_a_slow_peer_holds_the_graph_back_and_still_gets_everything(
    start_chain, zmq_peer, free_address
):
    address, items = free_address(), ramp(4_000_000)
    graph = start_chain(ArraySource(items), ZeroMQSink(address, bind=False))
    peer = zmq_peer(zmq.PULL, connect=free_address())
    peer.rcvhwm, peer.rcvbuf = 4, 2**16
    peer.bind(address)
    peer.poll(PATIENCE * 1000)
    with pytest.raises(TimeoutError):
        graph.wait(0.6)
    # The graph's own queue and the kernel's take only a small part of the 16 MB.
    assert (progress := graph.progress()) is None or progress.samples_in < 300_000
    received = bytearray()
    while len(received) < items.nbytes:
        received += peer.recv()
    assert received == items.tobytes()
    assert graph.wait(PATIENCE).samples_lost == 0


@pytest.mark.parametrize("peer_is", ["absent", "frozen", "frozen at the end", "dead"])
def test_a_stop_does_not_wait_for_a_peer_that_takes_nothing(
    start_chain, zmq_peer, free_address, peer_is
):
    address = free_address()
    samples = 14 * 4096 if peer_is == "frozen at the end" else None
    graph = start_chain(UniformSource(paced=False, samples=samples), ZeroMQSink(address))
    if peer_is != "absent":
        peer = zmq_peer(zmq.PULL, connect=free_address())
        peer.rcvhwm, peer.rcvbuf = 1, 4096
        peer.connect(address)
        peer.recv()
        if peer_is == "dead":
            peer.close()
    began = time.monotonic()
    graph.stop()
    assert graph.wait(PATIENCE).stopped
    assert time.monotonic() - began < 2


def test_the_end_does_not_wait_for_ever_for_a_peer_that_has_left(
    start_chain, zmq_peer, free_address
):
    address = free_address()
    graph = start_chain(ArraySource([1.0]), ZeroMQSink(address, "rep", pass_tags=True))
    with zmq_peer(zmq.REQ, connect=address) as peer:
        peer.send(struct.pack("<I", 1))
        assert peer.recv() == header.pack(0) + floats(1)
    assert graph.wait(PATIENCE).samples_out == 1


def test_the_end_is_sent_even_when_the_queue_is_full(start_chain, zmq_peer, free_address, caplog):
    address = free_address()
    peer = zmq_peer(zmq.PULL, connect=free_address())
    peer.rcvhwm = 1
    peer.connect(address)

    class Clogging(ZeroMQSink):
        def flush(self):
            # The large ones clog the way, so that the rest stay in the queue.
            while self._endpoint.send(bytes(2**22)) or self.wait_for((), 0.2, self._writable()):
                pass
            super().flush()

        def _writable(self):
            return self._endpoint.blockers()[1]

    graph = start_chain(ArraySource([1.0]), Clogging(address, pass_tags=True))
    eventually(lambda: "has had to wait" in caplog.text)
    messages = iter(peer.recv, header.pack(1))
    assert sum(1 for _ in messages) >= 16
    graph.wait(PATIENCE)


def test_a_port_in_use_is_named(start_chain):
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"tcp://127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(C3TError, match=f"{address}: the address is in use"):
            start_chain(UniformSource(), ZeroMQSink(address))


def test_an_ipc_path_is_neither_stolen_nor_left_behind(
    start_chain, zmq_peer, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    first = start_chain(ArraySource([1.0]), ZeroMQSink("ipc://link"))
    with pytest.raises(C3TError, match="in use"):
        start_chain(ArraySource([2.0]), ZeroMQSink("ipc://link"))
    assert zmq_peer(zmq.PULL, connect="ipc://link").recv() == floats(1)
    first.wait(PATIENCE)
    assert not list(tmp_path.iterdir())
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(C3TError, match="a file of that name exists"):
        start_chain(ArraySource([2.0]), ZeroMQSink("ipc://notes"))
    assert (tmp_path / "notes").read_text() == "kept"


@pytest.mark.parametrize(
    ("sink", "cause"),
    [
        (ZeroMQSink("127.0.0.1:5000"), "must have the form tcp://HOST:PORT"),
        (ZeroMQSink("tcp://127.0.0.1:70000"), "must have the form"),
        (ZeroMQSink("ipc://" + "long/" * 30), "length of an ipc path"),
        (ZeroMQSink("tcp://127.0.0.1:5000", key="k"), "a key needs the pattern 'pub'"),
        (ZeroMQSink("tcp://127.0.0.1:5000", format="cs16"), "cs16 carries complex64.*ToIQ"),
    ],
)
def test_wrong_settings_are_named(start_chain, sink, cause):
    with pytest.raises(C3TError, match=cause):
        start_chain(UniformSource(), sink)
