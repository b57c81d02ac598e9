import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    AWGNChannel,
    C3TEncoder,
    C3TError,
    MLPDecoder,
    UDPSource,
    UniformSource,
)
from tests.toys import LAYOUTS, Counter, Gain, chain


def wait_for_more(sink, count):
    wanted = len(sink.items) + count
    while len(sink.items) < wanted:
        time.sleep(0.01)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_change_falls_between_two_samples_and_is_tagged(layout):
    sink = ArraySink()
    graph = chain(Counter(), Gain(1), sink, layout=layout)
    graph.start()
    wait_for_more(sink, 100)
    for name, settings, complaint in [
        ("gain", {"factor": 1e9}, "factor must be from -100 to 100"),
        ("gain", {"factor": float("nan")}, "finite"),
        ("gain", {"factor": "loud"}, "must be a number"),
        ("gain", {"factor": 1j}, "a number or to text"),
        ("gain", {"facter": 3}, "did you mean 'factor'"),
        ("gian", {"factor": 3}, "did you mean 'gain'"),
        ("counter", {"chunk": 3}, "cannot be changed while the graph runs"),
    ]:
        with pytest.raises(C3TError, match=complaint):
            graph.set(name, **settings)
    graph.set("gain", factor=-1)
    wait_for_more(sink, 2000)
    graph.stop()
    result = graph.wait()

    [tag] = sink.received_tags
    assert (tag.key, tag.value, tag.source) == ("factor", -1, "gain")
    sent = np.arange(result.samples_in)
    np.testing.assert_array_equal(sink.items, np.where(sent < tag.index, sent, -sent))
    with pytest.raises(C3TError, match="not running"):
        graph.set("gain", factor=1)


@pytest.mark.parametrize("layout", ["thread", "fused"])
def test_the_noise_changes_at_its_tag_and_the_decoder_follows(layout):
    clean, noisy, sink = ArraySink(), ArraySink(), ArraySink()
    encoder, channel, tap = C3TEncoder("paper"), AWGNChannel(20, name="channel"), Gain(1)
    decoder = MLPDecoder("paper", 20)
    graph = chain(UniformSource(), encoder, channel, tap, decoder, sink, layout=layout)
    graph.connect(encoder, clean)
    graph.connect(tap, noisy)
    graph.start()
    wait_for_more(sink, 1000)
    graph.set("channel", snr_db=0)
    wait_for_more(sink, 2000)
    graph.stop()
    result = graph.wait()

    [tag] = sink.received_tags
    energy = np.sum((noisy.items - clean.items) ** 2, axis=1)
    assert energy[: tag.index].mean() == pytest.approx(0.01, rel=0.1)
    assert energy[: tag.index].max() < 0.07 < energy[tag.index :][:3].max()
    assert energy[tag.index :].mean() == pytest.approx(1, rel=0.1)
    assert result.stage("mlp_decoder").figures["assumed_snr_db"] == 0
    assert result.samples_lost == 0


def test_a_graph_that_only_waits_on_a_silent_socket_can_be_steered(free_address):
    graph = chain(UDPSource(free_address("udp")), Gain(), ArraySink())
    graph.start()
    with pytest.raises(TimeoutError):
        graph.wait(0.2)
    graph.set("gain", factor=3)
    graph.stop()
    assert graph.wait().warnings == []


CALL_AS_NOBODY = """
import os, socket, sys
os.setuid(65534)
caller = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
caller.connect("\\0" + sys.argv[1])
request = b'{"kind": "set", "block": "gain", "setting": "factor", "value": 0, "as_text": false}'
try:
    caller.send(request)
    print(len(caller.recv(1000)))
except ConnectionError:
    print(0)
"""


def test_another_user_and_a_damaged_request_change_nothing():
    as_root = ["sudo", "-n"] * (os.geteuid() != 0)
    if as_root and subprocess.run("sudo -n true", shell=True, capture_output=True).returncode:
        pytest.skip("only root can act as another user")
    sink = ArraySink()
    graph = chain(Counter(), Gain(1), sink)
    graph.start()
    address = graph._run.control_port.address
    reply = subprocess.check_output(
        [*as_root, sys.executable, "-c", CALL_AS_NOBODY, address], text=True
    )
    for request in (b"\xff", b"[]", b'{"kind": "set"}', b"[" * 60_000):
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as caller:
            caller.connect("\0" + address)
            caller.send(request)
            assert b"damaged" in caller.recv(1000)
    wait_for_more(sink, 500)
    graph.stop()
    assert graph.wait().samples_lost == 0
    assert (reply, sink.received_tags) == ("0\n", [])
