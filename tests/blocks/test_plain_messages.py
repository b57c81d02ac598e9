"""Plain messages take the compiled path, and give the same bytes and items as the Python one."""

import ctypes
import os
import signal
import threading
from dataclasses import dataclass

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    Source,
    Stream,
    TCPSink,
    TCPSource,
    UDPSink,
    UDPSource,
    ZeroMQSink,
    ZeroMQSource,
)
from c3t_stream.wire.plain_receiver import PlainReceiver
from c3t_stream.wire.plain_sender import PlainSender
from tests.blocks.outside import PATIENCE, Tagger, ramp

PAIRS = {
    "tcp": (TCPSink, {}, TCPSource, {}),
    "udp": (UDPSink, {"datagram": 2}, UDPSource, {}),
    "numbered": (UDPSink, {"numbered": True}, UDPSource, {"numbered": True}),
    "sized": (UDPSink, {"sized": True, "datagram": 5}, UDPSource, {"sized": True}),
    "bare": (ZeroMQSink, {}, ZeroMQSource, {}),
    "tagged": (ZeroMQSink, {"pass_tags": True}, ZeroMQSource, {"pass_tags": True}),
}
ITEMS = ramp(400, 3, np.complex64) * (1 - 1j)


@dataclass(kw_only=True)
class InStep(Source):
    """Sends two items whenever all but a few before them have reached `far_end`."""

    def output_type(self):
        return Stream(ITEMS.dtype, 3)

    def ready(self, seconds):
        if len(self.far_end.items) < self.index - 4:
            self.wait_for((), min(seconds, 0.001))
        return len(self.far_end.items) >= self.index - 4

    def work(self, count):
        return ITEMS[self.index : self.index + 2] if self.index < len(ITEMS) else None


@pytest.fixture
def carry(start_chain, free_address):
    """Start a sink and its source, with blocks before the sink. Return a wait for what arrives."""

    def start(pair, *blocks):
        sink, sending, source, receiving = PAIRS[pair]
        address, far_end = free_address("udp" if sink is UDPSink else "tcp"), ArraySink()
        receiver = source(
            address, format="cs16_be", scale=2, width=3, samples=len(ITEMS), **receiving
        )
        graph = start_chain(receiver, far_end)
        feeder = InStep()
        feeder.far_end = far_end
        start_chain(feeder, *blocks, sink(address, format="cs16_be", scale=2, **sending))

        def arrived():
            assert graph.wait(PATIENCE).samples_lost == 0
            return far_end

        return arrived

    return start


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("in_python", ["neither", "sink", "source"])
def test_each_compiled_end_agrees_with_the_other_and_with_python(
    carry, monkeypatch, pair, in_python
):
    compiled_items, interrupts = [], []
    receiver_takes, sender_takes = PlainReceiver.take_over, PlainSender.take_over

    def count_items(self):
        taken = receiver_takes(self)
        compiled_items.append(taken[0])
        return taken

    monkeypatch.setattr(PlainReceiver, "take_over", count_items)
    monkeypatch.setattr(PlainSender, "take_over", lambda s: interrupts.append(1) or sender_takes(s))
    if in_python == "sink":
        monkeypatch.setattr(PlainSender, "hand_over", lambda *_: None)
    elif in_python == "source":
        monkeypatch.setattr("c3t_stream.wire.reading.Reader.expected", None)
    arrived = carry(pair, Tagger([1.5], first=100))()
    np.testing.assert_array_equal(arrived.items, ITEMS)
    assert arrived.received_tags == [(100, "key0", 1.5, "tagger")] * (pair == "tagged")
    assert (sum(compiled_items) > 0) == (in_python != "source")
    assert (len(interrupts) < 100) == (in_python != "sink")


@pytest.mark.parametrize("pair", ["tcp", "numbered", "tagged"])
def test_a_handled_signal_in_the_workers_threads_loses_nothing(carry, pair):
    before, done = signal.signal(signal.SIGUSR1, lambda *_: None), threading.Event()

    tgkill = ctypes.CDLL(None).tgkill  # Unlike pthread_kill, it is safe if the thread has ended.

    def pester():
        while not done.wait(0.0002):
            for thread in threading.enumerate():
                if thread.name.startswith("c3t-") and thread.native_id:
                    tgkill(os.getpid(), thread.native_id, signal.SIGUSR1)

    (pest := threading.Thread(target=pester)).start()
    try:
        np.testing.assert_array_equal(carry(pair)().items, ITEMS)
    finally:
        done.set()
        pest.join()
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # This discards those that are pending.
        signal.signal(signal.SIGUSR1, before)
