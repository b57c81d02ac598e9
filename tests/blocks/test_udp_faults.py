"""UDP peers that were there before us, restart, are set differently, or outrun the graph."""

import socket
import struct
import threading

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    ArraySource,
    C3TError,
    Device,
    NullSink,
    TCPSource,
    UDPSink,
    UDPSource,
)
from tests.blocks.outside import PATIENCE, Gate, eventually, floats, ramp, send_datagrams


def numbered(*numbers):
    return [struct.pack("<Q", number) + floats(number) for number in numbers]


@pytest.fixture
def fed(start_chain, free_port):
    """Send datagrams to a source with these settings. Return the result, its figures, its items."""

    def run(datagrams, **settings):
        port, sink = free_port(), ArraySink()
        graph = start_chain(UDPSource(f"udp://127.0.0.1:{port}", name="udp", **settings), sink)
        send_datagrams(port, *datagrams, b"")
        result = graph.wait(PATIENCE)
        return result, result.stage("udp").figures, list(sink.items)

    return run


@pytest.mark.parametrize(
    "numbers",
    [
        [*range(301, 401), *range(1, 61)],
        [*range(301, 401), *range(3, 61)],  # The first of the new count were lost.
        [*range(1, 21), *range(0, 30)],
        [1, 2, *range(400, 420), *range(100, 160)],  # It goes back into what was missing.
    ],
)
def test_a_sender_that_restarts_loses_nothing(fed, numbers):
    result, figures, items = fed(numbered(*numbers), numbered=True)
    assert items == numbers
    assert (figures["restarts"], figures["repeated_datagrams"]) == (1, 0)
    assert figures.get("before_joining", 0) == numbers[0] - 1
    assert result.samples_lost == figures["lost_datagrams"] == (397 if 400 in numbers[:3] else 0)


def test_a_few_repeats_in_a_row_are_no_restart(fed):
    _, figures, items = fed(numbered(*range(1, 20), 16, 17, 18, 19, 20), numbered=True)
    assert items == list(range(1, 21))
    assert (figures["repeated_datagrams"], "restarts" in figures) == (4, False)


def with_size(number, payload):
    return struct.pack("<QH", number, 16 + len(payload)) + b"stray!" + payload


LATE = range(10**7, 10**7 + 20)
WRONG_HEADERS = {
    "numbered": (numbered(1), {}, "set numbered to true"),
    "joined late": (numbered(*LATE), {}, "set numbered to true"),
    "in 16 bits": (numbered(1, 2, 3), {"format": "cs16"}, "set numbered to true"),
    "wide items": ([struct.pack("<Q", 1) + bytes(32)], {"width": 8}, "set numbered to true"),
    "sized": ([with_size(k, floats(1)) for k in LATE], {"numbered": True}, "set sized to true"),
    "one sized": ([with_size(1, floats(1))], {"numbered": True}, "set sized to true"),
    "silence": ([bytes(32)] * 20, {"numbered": True}, "set numbered and sized to false"),
    "a signal": ([floats(1, 2, 3)], {"numbered": True}, "set numbered and sized to false"),
    "no Q": ([floats(k, 0, k, 0) for k in (1, -1, 9)], {"numbered": True}, "sized to false"),
    "one value": ([floats(1)], {"numbered": True}, "header type"),
}


@pytest.mark.parametrize("case", WRONG_HEADERS)
def test_a_header_type_that_differs_is_named(fed, case):
    datagrams, settings, remedy = WRONG_HEADERS[case]
    with pytest.raises(C3TError, match=remedy):
        fed(datagrams, **settings)


def test_a_device_speaks_the_longest_header(start_chain):
    sink, items, sizes = ArraySink(), ramp(50), set()
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))

        def answer():
            while (datagram := peer.recvfrom(99))[0]:
                number, size = struct.unpack_from("<QH", datagram[0])
                sizes.add(size)
                peer.sendto(with_size(number, datagram[0][16:]), datagram[1])

        (thread := threading.Thread(target=answer, daemon=True)).start()
        port = peer.getsockname()[1]
        device = Device(f"udp://127.0.0.1:{port}", transport="udp", sized=True)
        start_chain(ArraySource(items), device, sink).wait(PATIENCE)
        send_datagrams(port, b"")
        thread.join()
    assert (list(sink.items), sizes) == (list(items), {20})


@pytest.mark.parametrize("format", ["f32", "s16", "f32_be", "u8"])
def test_plain_values_are_not_taken_for_a_header(start_chain, free_address, format):
    address, sink = free_address("udp"), ArraySink()
    items = np.zeros((12, 8), np.float32)
    items[2:, 0] = [1, 1, 2, 4, 3, 9, 1, 0, 0, 5]
    wire = {"format": format, "scale": 1}
    receiver = start_chain(UDPSource(address, width=8, **wire), sink)
    start_chain(ArraySource(items), UDPSink(address, **wire))
    receiver.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)


@pytest.mark.parametrize("is_numbered", [False, True])
@pytest.mark.parametrize("more_follow", [False, True])
def test_what_our_own_buffer_drops_is_counted_in_its_place(
    start_chain, free_port, caplog, is_numbered, more_follow
):
    port, gate, sink, count = free_port(), Gate(), ArraySink(), 6000
    items = ramp(count + more_follow, 256)
    datagrams = [
        struct.pack("<Q", k + 1) * is_numbered + item.tobytes() for k, item in enumerate(items)
    ]
    address = f"udp://127.0.0.1:{port}"
    source = UDPSource(address, is_numbered, width=256, samples=len(items), name="udp")
    graph = start_chain(source, gate, sink)
    send_datagrams(port, datagrams[0])
    assert gate.reached.wait(PATIENCE)
    send_datagrams(port, *datagrams[1:count])
    gate.opened.set()
    if more_follow:
        eventually(lambda: "overflowed" in caplog.text)
        send_datagrams(port, datagrams[-1])
    result = graph.wait(PATIENCE)
    kept = len(sink.items) - more_follow
    np.testing.assert_array_equal(sink.items, np.concatenate([items[:kept], items[count:]]))
    assert result.samples_lost == count - kept > 0
    assert result.stage("udp").figures["overflowed_datagrams"] == count - kept
    assert any("overflowed" in warning for warning in result.warnings)


def test_an_address_that_can_never_work_is_not_waited_for(start_chain):
    for address in ("tcp://127.0.0.1%lo:5000", "tcp://a..b:5000"):
        with pytest.raises(C3TError, match="must have the form"):
            start_chain(TCPSource(address), NullSink())
