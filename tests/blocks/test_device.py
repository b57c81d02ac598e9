import pickle
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import zmq
from scipy.signal import lfilter

from c3t_stream import Add, Delay, Flowgraph
from c3t_stream.blocks.coding import AWGNChannel, C3TEncoder, MMSEDecoder
from c3t_stream.blocks.device import Device
from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.sources import ArraySource, UniformSource
from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.testing import feed
from tests.blocks.outside import PATIENCE, eventually, floats, ramp
from tests.devices.equipment import codewords

STAND_IN = Path(__file__).parents[2] / "tools" / "stand_in_device.py"


class HangUp(Exception):
    pass


@pytest.fixture
def serve():
    """Call `step` over and over in a thread, until the test ends or it hangs up."""
    over, threads = threading.Event(), []

    def start(step, *sockets):
        def loop():
            with suppress(HangUp):
                while not over.is_set():
                    with suppress(zmq.Again, TimeoutError):
                        step()
            for each in sockets:
                each.close()

        threads.append(threading.Thread(target=loop))
        threads[-1].start()

    yield start
    over.set()
    for thread in threads:
        thread.join()


@pytest.fixture
def zeromq_device(zmq_peer, serve, free_address):
    """A Device block whose peer answers each message with the messages that `answer` returns."""

    def make(answer, unasked=b"", **settings):
        there, here = free_address(), free_address()
        pull, push = zmq_peer(zmq.PULL), zmq_peer(zmq.PUSH, bind=here)
        pull.rcvtimeo = push.sndtimeo = 20
        waiting, to_dial = [unasked] if unasked else [], [there]

        def step():
            while waiting:
                push.send(waiting[0])
                del waiting[0]
            # The block waits for this connection, so what is unasked is there before it starts.
            if to_dial:
                pull.connect(to_dial.pop())
            waiting.extend(answer(pull.recv()))

        serve(step, pull, push)
        return Device(there, here, **settings)

    return make


@pytest.fixture
def udp_device(serve):
    """Likewise over UDP, where `answer` also gets the datagram's number."""

    def make(answer, **settings):
        link = socket.socket(type=socket.SOCK_DGRAM)
        link.bind(("127.0.0.1", 0))
        link.settimeout(0.02)

        def step():
            datagram, sender = link.recvfrom(65536)
            for each in answer(datagram):
                link.sendto(each, sender)

        serve(step, link)
        return Device(f"udp://127.0.0.1:{link.getsockname()[1]}", transport="udp", **settings)

    return make


def echo(message):
    return [message]


def holding(size, piece=4):
    """An answer that keeps `size` bytes back, and returns the rest in messages of `piece` bytes."""
    held = bytearray()

    def answer(message):
        held.extend(message)
        while len(held) >= size + piece:
            yield bytes(held[:piece])
            del held[:piece]

    return answer


@dataclass
class Dropper(Block):
    """Loses each item whose value is a multiple of ten."""

    def work(self, items):
        for item in items:
            self.emit(item[None]) if item % 10 else self.lose(1)


@dataclass
class Places(ArraySink):
    """Checks that each item of a ramp arrives at its own index."""

    def work(self, items):
        assert list(items) == list(range(self.index + 1, self.index + 1 + len(items)))
        super().work(items)


@pytest.mark.parametrize(("held", "piece"), [(0, 4), (0, 1000), (96, 20)])
def test_items_come_back_whatever_the_device_holds_or_cuts(start_chain, zeromq_device, held, piece):
    items, sink = ramp(501, 8), ArraySink()
    device = zeromq_device(holding(held, piece), in_flight=100)
    result = start_chain(ArraySource(items, rate=20_000), device, sink).wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)
    assert (result.samples_lost, result.warnings) == (0, [])


def test_the_jig_can_run_it(zeromq_device):
    np.testing.assert_array_equal(feed(zeromq_device(echo), ramp(99), sizes=[1, 90, 8]), ramp(99))


def test_it_runs_again_in_another_layout(start_chain, udp_device):
    blocks = ArraySource(ramp(50)), udp_device(echo), NullSink()
    start_chain(*blocks).wait(PATIENCE)
    assert pickle.loads(pickle.dumps(blocks[1])).send == blocks[1].send
    assert start_chain(*blocks, layout="fused").wait(PATIENCE).samples_out == 50


def test_no_more_than_the_bound_is_in_flight_and_silence_is_named(start_chain, zeromq_device):
    taken = bytearray()
    device = zeromq_device(lambda message: taken.extend(message) or [], in_flight=50, timeout=0.3)
    with pytest.raises(C3TError, match=f"device at {device.send} has been silent for 0.3 s"):
        start_chain(UniformSource(paced=False), device, NullSink()).wait(PATIENCE)
    eventually(lambda: len(taken) >= 50 * 4)
    assert len(taken) == 50 * 4


@pytest.mark.parametrize("transport", ["zeromq", "tcp", "udp"])
def test_a_device_that_never_comes_is_named(start_chain, free_address, transport):
    send, receive = (free_address("udp" if transport == "udp" else "tcp") for _ in range(2))
    device = Device(send, receive, transport, start_timeout=0.2)
    with pytest.raises(C3TError, match=f"silent: none came at {send}"):
        start_chain(UniformSource(), device, NullSink())


def hang_up(message):
    raise HangUp


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (hang_up, "has hung up"),
        (lambda message: [message[:-1]], "partial item"),
        (lambda message: [message[:4], message[4:-1]], "partial item"),
        (lambda message: [message * 8], "returns more than it was sent"),
    ],
)
def test_a_device_that_breaks_the_count_is_named(start_chain, zeromq_device, answer, cause):
    device = zeromq_device(answer, in_flight=100, timeout=1)
    with pytest.raises(C3TError, match=cause):
        start_chain(UniformSource(paced=False), device, NullSink()).wait(PATIENCE)


def test_what_an_earlier_run_left_is_not_taken_for_answers(start_chain, zeromq_device):
    device = zeromq_device(echo, unasked=bytes(12))
    result = start_chain(ArraySource(ramp(20)), device, Places()).wait(PATIENCE)
    assert (result.samples_out, result.stage("device").figures["stale"]) == (20, 3)


def test_a_device_that_stalls_at_the_end_is_left_with_no_padding(start_chain, zeromq_device):
    sizes = []

    def answer(message):
        if len(sizes) < 2:
            time.sleep(0.2)
        sizes.append(len(message))
        return [message]

    blocks = ArraySource(ramp(20)), zeromq_device(answer), NullSink()
    padding = start_chain(*blocks).wait(PATIENCE).stage("device").figures["padding"]
    assert padding > 0 and sum(sizes) == 4 * (20 + padding)


def test_a_device_that_shifts_the_stream_draws_a_warning(start_chain, zeromq_device):
    device = zeromq_device(lambda message: [bytes(4) + message[:-4]])
    result = start_chain(UniformSource(paced=False, samples=4000), device, NullSink()).wait(
        PATIENCE
    )
    assert "do not line up" in result.warnings[0]


def test_the_tail_brings_out_what_a_delay_line_holds(start_chain, zeromq_device):
    device, sink = zeromq_device(echo, unasked=bytes(12), tail=5), ArraySink()
    result = start_chain(ArraySource(ramp(10)), device, sink).wait(PATIENCE)
    assert list(sink.items) == [0, 0, 0, *ramp(10), 0, 0]
    assert [tag[1:3] for tag in sink.received_tags] == [("c3t_length", 10)]
    assert result.snr_db is None


@pytest.mark.parametrize("layout", ["fused", "thread"])
def test_a_gap_upstream_stays_in_its_place(start_chain, zeromq_device, layout):
    blocks = ArraySource(ramp(100)), Dropper(), zeromq_device(holding(12)), Places()
    result = start_chain(*blocks, layout=layout).wait(PATIENCE)
    assert (result.samples_out, result.samples_lost) == (90, 10)


@pytest.mark.parametrize("part", ["encoder", "decoder"])
def test_it_can_be_the_encoder_or_the_decoder(start_chain, zeromq_device, part):
    code = Code.paper(n=4)
    chain = {
        "source": UniformSource(paced=False, samples=4000),
        "encoder": C3TEncoder(code),
        "channel": AWGNChannel(15),
        "decoder": MMSEDecoder(code, 15),
        "sink": NullSink(),
    }
    ours = start_chain(*chain.values()).wait(PATIENCE)
    shape, width = ((-1,), 4) if part == "encoder" else ((-1, 4), 1)
    inside = C3TEncoder(code) if part == "encoder" else MMSEDecoder(code, 15)

    def answer(message):
        return [feed(inside, np.frombuffer(message, np.float32).reshape(shape)).tobytes()]

    theirs = start_chain(*(chain | {part: zeromq_device(answer, width=width)}).values())
    result = theirs.wait(PATIENCE)
    assert result.samples_lost == 0
    assert (result.sdr_db, result.snr_db) == pytest.approx((ours.sdr_db, ours.snr_db), abs=0.01)


def test_bad_datagrams_are_counted_and_the_stream_stays_aligned(start_chain, udp_device):
    late = []

    def answer(datagram):
        (value,) = struct.unpack_from("<f", datagram, 8)
        if value == 30:
            late.append(datagram)
        faults = {10: [], 20: [datagram] * 2, 30: [], 31: [datagram, *late], 200: []}
        wild = [struct.pack("<Q", 5000) + datagram[8:]] if value == 40 else []
        return [] if 100 <= value < 120 else wild + faults.get(value, [datagram])

    device = udp_device(answer, in_flight=16)
    result = start_chain(ArraySource(ramp(200)), device, Places()).wait(PATIENCE)
    assert (result.samples_out, result.samples_lost) == (177, 23)
    figures = result.stage("device").figures
    kinds = ("lost", "repeated", "reordered", "stray")
    assert [figures[f"{kind}_datagrams"] for kind in kinds] == [22, 1, 1, 1]


def test_a_bound_that_slows_the_stream_is_named(start_chain, spawn, free_address):
    address = free_address("udp")
    spawn(sys.executable, STAND_IN, address, "--delay-ms", 20)
    device = Device(address, transport="udp", in_flight=4)
    result = start_chain(UniformSource(samples=280), device, NullSink()).wait(PATIENCE)
    assert "in_flight = 4 is too few" in result.warnings[-1]


def test_udp_without_numbers_in_16_bits(start_chain, udp_device):
    device = udp_device(echo, numbered=False, datagram=7, format="s16", scale=1)
    assert start_chain(ArraySource(ramp(500)), device, Places()).wait(PATIENCE).samples_out == 500


@pytest.mark.parametrize(
    ("transport", "loss", "layout"), [("tcp", 0, "process"), ("udp", 0.05, "thread")]
)
def test_the_stand_in_shows_its_noise_delay_and_loss(
    start_chain, spawn, free_address, transport, loss, layout
):
    address = free_address(transport)
    # It starts only now, and so is not yet listening when the graph looks for it.
    options = ("--noise", 0.1, "--delay-ms", 5, "--loss", loss, "--seed", 1)
    spawn(sys.executable, "-I", "-S", STAND_IN, address, *options)
    blocks = UniformSource(samples=4000), Device(address, transport=transport), NullSink()
    result = start_chain(*blocks, layout=layout).wait(PATIENCE)
    expected_db = 10 * np.log10(1 / 3 / 0.1**2)
    assert (result.snr_db, result.sdr_db) == pytest.approx((expected_db, expected_db), abs=0.4)
    assert result.samples_lost == pytest.approx(4000 * loss, rel=0.25)
    assert 5000 <= result.stage("device").work_us.min <= result.latency.max
    assert result.latency.min >= 5000


@pytest.mark.parametrize("way", ["out", "back"])
def test_a_datagram_lost_at_a_delay_line_is_one_lost_item(start_chain, udp_device, way):
    line = bytearray(24 * 32)

    def answer(datagram):
        is_lost = struct.unpack_from("<Q", datagram)[0] % 500 in (400, 401, 460)
        if is_lost and way == "out":
            return []
        line.extend(datagram[8:])
        old, line[:32] = line[:32], b""
        return [] if is_lost else [datagram[:8] + old]

    items = np.random.default_rng(0).normal(0, 1, (2000, 8))
    blocks = ArraySource(items), udp_device(answer, shift=24), NullSink()
    result = start_chain(*blocks).wait(PATIENCE)
    assert (result.samples_lost, result.sdr_db, result.warnings) == (12, np.inf, [])


@pytest.mark.parametrize("probe", [False, True])
def test_datagrams_held_from_an_earlier_run_do_no_harm(start_chain, udp_device, probe):
    held = []

    def answer(datagram):
        held.append(datagram)
        return [held.pop(0)] if len(held) > 24 else []

    device = udp_device(answer, probe=probe)
    for _ in range(2):
        items, sink = ramp(1500, 8), ArraySink()
        start_chain(ArraySource(items), device, sink).wait(PATIENCE)
        np.testing.assert_array_equal(sink.items, items)


@pytest.mark.parametrize(
    ("transport", "settings"), [("udp", {"probe": True}), ("udp", {}), ("zeromq", {})]
)
def test_it_closes_a_loop_one_sample_at_a_time(zeromq_device, udp_device, transport, settings):
    make, head = (udp_device, 8) if transport == "udp" else (zeromq_device, 0)

    def weaken(message):  # So weak that its first answer looks like a delay line's silence.
        return [message[:head] + (np.frombuffer(message[head:], "f4") / -4).tobytes()]

    graph, add, sink = Flowgraph(), Add(), ArraySink()
    graph.connect(ArraySource(ramp(300)), add, sink)
    graph.connect(add, make(weaken, **settings), Delay(1), add)
    result = graph.run()
    np.testing.assert_allclose(sink.items, lfilter([1], [1, 0.25], ramp(300)), 1e-5)
    assert (result.samples_lost, result.stage("device").figures["slips"] or 0) == (0, 0)


def test_a_lost_datagram_does_not_leave_a_loop_waiting(udp_device):
    device = udp_device(lambda datagram: [datagram] * (datagram[8:] != floats(5)))
    graph, add, sink = Flowgraph(), Add(), ArraySink()
    graph.connect(ArraySource(np.ones(8)), add, sink)
    graph.connect(add, device, Delay(1), add)
    assert "lost in a loop" in graph.run().warnings[0]
    assert list(sink.items) == [1, 2, 3, 4, 5, 1, 2, 3]


def test_a_loop_that_is_shorter_than_the_shift_is_named(udp_device):
    graph, add = Flowgraph(), Add()
    graph.connect(ArraySource(ramp(300)), add, NullSink())
    graph.connect(add, udp_device(echo, shift=3, timeout=0.3), Delay(1), add)
    with pytest.raises(C3TError, match="the Delay must be longer"):
        graph.run()


@pytest.mark.parametrize(("ppm", "kind"), [(-5000, "random"), (5000, "random"), (-5000, "tone")])
def test_a_device_on_its_own_clock(start_chain, spawn, free_address, ppm, kind):
    address, rate = free_address(), 1000
    clock = "--clock-ppm", ppm, "--rate", rate, "--shift", 10
    spawn(sys.executable, "-I", "-S", STAND_IN, address, *clock)
    items, sink = codewords(kind, 2000), ArraySink()
    source = ArraySource(items, rate, spin_us=0)
    result = start_chain(source, Device.at(address, spin_us=0), sink).wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)
    figures = result.stage("device").figures
    # A busy host may leave it unknown, but never wrong.
    assert figures["clock_ppm"] in (None, pytest.approx(ppm, rel=0.15))
    # After a stall the stand-in makes up its ticks at once, so a few samples truly come sooner.
    assert figures["shift"] >= 10 and result.latency.p50 >= 0.99 * 10_000
