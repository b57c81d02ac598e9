"""The socket blocks against real GNU Radio, in both directions."""

from itertools import product

import numpy as np
import pytest

from c3t_stream.blocks.device import Device
from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.socket_sinks import TCPSink, UDPSink, ZeroMQSink
from c3t_stream.blocks.socket_sources import TCPSource, UDPSource, ZeroMQSource
from c3t_stream.blocks.sources import ArraySource
from c3t_stream.errors import C3TError
from tests.blocks.outside import PATIENCE, Tagger, eventually, ramp
from tests.wire.test_pmt import EVERY_TYPE

# It joins pairs of blocks, given as source text, and runs them until its input is closed.
RELAYS = """
    graph = gr.top_block()
    for pair in sys.argv[1:]:
        graph.connect(*eval(pair))
    graph.start()
    print("running")
    sys.stdin.read()
"""


@pytest.fixture
def relay(gnuradio):
    def start(*pairs):
        assert "running\n" in gnuradio.start(RELAYS, *pairs).stdout

    return start


@pytest.mark.parametrize("pass_tags", [False, True])
@pytest.mark.parametrize(
    ("out", "back", "key"), [("push", "pull", ""), ("rep", "req", ""), ("pub", "sub", "iq")]
)
def test_items_and_tags_of_every_type_come_back(
    start_chain, relay, free_address, out, back, key, pass_tags
):
    there, here = free_address(), free_address()
    options = f"100, {pass_tags}, -1" + (f", {key!r}" if key else "")
    relay(
        f"zeromq.{back}_source(8, 2, {there!r}, {options}), "
        f"zeromq.{out}_sink(8, 2, {here!r}, {options})"
    )
    wire, sink = {"pass_tags": pass_tags, "key": key}, ArraySink()
    receiver = start_chain(ZeroMQSource(here, back, format="cf32", width=2, **wire), sink)
    items, values = ramp(2000, 2, np.complex64) * (1 + 2j), list(EVERY_TYPE.values())
    lead = 500 if out == "pub" else 0

    class Cautious(ArraySource):
        """PUB drops what it sends before the subscription arrives: wait for an item to return."""

        def work(self, count):
            if lead and not len(sink.items):
                self.wait_for((), PATIENCE / (2 * lead))
                count = 1
            return super().work(count)

    source = Cautious(items, rate=1000 if lead else None)
    tagger = Tagger(values, every=10, first=1000)
    start_chain(source, tagger, ZeroMQSink(there, out, **wire)).wait(PATIENCE)
    eventually(lambda: len(sink.items) and sink.items[-1, 0] == items[-1, 0])
    receiver.stop()
    receiver.wait(PATIENCE)
    missed = len(items) - len(sink.items)
    assert missed <= 2 * lead
    np.testing.assert_array_equal(sink.items, items[missed:])
    sent = [(1000 + 10 * k - missed, f"key{k}", value, "tagger") for k, value in enumerate(values)]
    assert repr(list(map(tuple, sink.received_tags))) == repr(sent if pass_tags else [])


def test_tags_at_one_end_only_are_named(start_chain, relay, free_address):
    addresses = {True: free_address(), False: free_address()}
    relay(
        *(
            f"blocks.vector_source_f([0.5] * 64), zeromq.push_sink(4, 1, {address!r}, 100, {tags})"
            for tags, address in addresses.items()
        )
    )
    for theirs, address in addresses.items():
        with pytest.raises(C3TError, match="set pass_tags alike"):
            start_chain(ZeroMQSource(address, pass_tags=not theirs), NullSink()).wait(PATIENCE)


def test_udp_from_gnu_radio_with_each_header_type_at_each_end(start_chain, gnuradio, free_port):
    runs, script = {}, ""
    for theirs, ours in product(range(3), repeat=2):
        port, sink = free_port(), ArraySink()
        source = UDPSource(f"udp://127.0.0.1:{port}", numbered=ours > 0, sized=ours == 2, width=2)
        runs[theirs, ours] = start_chain(source, sink), sink
        script += f"""
            graph = gr.top_block()
            udp = network.udp_sink(4, 1, "127.0.0.1", {port}, {theirs}, {320 + 8 * theirs}, True)
            graph.connect(blocks.vector_source_f(range(1, 1601)), udp)
            graph.run()
        """
    gnuradio.run(script)
    sent = ["no header", "a sequence number, and", "a sequence number and a size"]
    for (theirs, ours), (graph, sink) in runs.items():
        if theirs == ours:
            assert graph.wait(PATIENCE).samples_lost == 0
            np.testing.assert_array_equal(sink.items, ramp(800, 2))
        else:
            with pytest.raises(C3TError, match=f"header type.*datagrams begin with {sent[theirs]}"):
                graph.wait(PATIENCE)


@pytest.mark.own_network  # GNU Radio's UDP source listens on every interface.
def test_udp_through_gnu_radio(start_chain, gnuradio):
    def pair(port, kind):
        # In 3.10.5, this relay crashes if its sink writes the longest header.
        there, back = (f"{each}, {64 + 8 * each}" for each in (kind, min(kind, 1)))
        return (
            f"network.udp_source(4, 1, {port}, {there}, False, False, False), "
            f"network.udp_sink(4, 1, '127.0.0.1', {port + 1}, {back}, False)"
        )

    items, sinks = ramp(400, 8), [ArraySink() for _ in range(5)]

    def through_device(sink):
        device = Device("udp://127.0.0.1:5020", "udp://127.0.0.1:5021", "udp", datagram=2)
        start_chain(ArraySource(items), device, sink).wait(PATIENCE)

    # The device block starts first, and its second run finds GNU Radio's count running on.
    gnuradio.start(RELAYS, pair(5000, 0), pair(5010, 1), pair(5020, 1), pair(5030, 2))
    through_device(sinks[0])
    through_device(sinks[1])
    for port, kind, sink in zip((5000, 5010, 5030), range(3), sinks[2:], strict=True):
        source = UDPSource(f"udp://127.0.0.1:{port + 1}", kind > 0, width=8, samples=len(items))
        receiver = start_chain(source, sink)
        sender = UDPSink(f"udp://127.0.0.1:{port}", kind > 0, 2, sized=kind == 2)
        start_chain(ArraySource(items, 2000), sender)
        receiver.wait(PATIENCE)
    for sink in sinks:
        np.testing.assert_array_equal(sink.items, items)


def test_tcp_through_gnu_radio(start_chain, relay, free_port):
    there, here, items, sink = free_port(), free_port(), ramp(50_000, 3), ArraySink()
    source = TCPSource(f"tcp://127.0.0.1:{here}", bind=True, width=3, samples=len(items))
    receiver = start_chain(source, sink)
    start_chain(ArraySource(items), TCPSink(f"tcp://127.0.0.1:{there}"))
    relay(
        f"network.tcp_source.tcp_source(4, '127.0.0.1', {there}, False), "
        f"network.tcp_sink(4, 1, '127.0.0.1', {here}, 1)"
    )
    receiver.wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)


def test_a_device_that_holds_items_back_is_flushed(start_chain, relay, free_address):
    there, here, items, sink = free_address(), free_address(), ramp(1001, 8), ArraySink()
    relay(
        f"zeromq.pull_source(4, 1, {there!r}), blocks.stream_to_vector(4, 300), "
        f"blocks.vector_to_stream(4, 300), zeromq.push_sink(4, 1, {here!r})"
    )
    result = start_chain(ArraySource(items), Device(there, here), sink).wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)
    assert result.stage("device").figures["padding"] > 0


def test_vector_arithmetic_is_left_with_nothing_for_the_next_run(start_chain, relay, free_address):
    there, here = free_address(), free_address()
    ends = f"zeromq.pull_source(4, 1, {there!r}), {{}}, zeromq.push_sink(4, 1, {here!r})"
    relay(ends.format("blocks.multiply_const_ff(1)"))  # It waits for a whole SIMD register.
    for length in (101, 3, 50):
        sink = ArraySink()
        start_chain(ArraySource(ramp(length)), Device(there, here), sink).wait(PATIENCE)
        np.testing.assert_array_equal(sink.items, ramp(length))


def test_a_device_with_tags_serves_one_run_after_another(start_chain, relay, free_address):
    there, here = free_address(), free_address()
    relay(
        f"zeromq.pull_source(4, 1, {there!r}, 100, True), "
        f"zeromq.push_sink(4, 1, {here!r}, 100, True)"
    )
    for _ in range(2):
        sink, device = ArraySink(), Device(there, here, pass_tags=True)
        result = start_chain(ArraySource(ramp(50)), Tagger([1.5], first=7), device, sink).wait(
            PATIENCE
        )
        np.testing.assert_array_equal(sink.items, ramp(50))
        assert (sink.received_tags, result.warnings) == ([(7, "key0", 1.5, "tagger")], [])
