"""The serial source, sink and device, on pseudo-terminals."""

import os
import select
import threading
import tty
from contextlib import suppress

import numpy as np
import pytest

from c3t_stream import ArraySink, ArraySource, C3TError, Device, NullSink, SerialSink, SerialSource
from tests.blocks.outside import PATIENCE, ramp


@pytest.fixture
def line():
    """Make a port whose bytes go through `change` and then back, or on to a second port."""
    over, threads, descriptors = threading.Event(), [], []

    def port():
        master, slave = os.openpty()
        tty.setraw(slave)
        descriptors.extend((master, slave))
        return master, f"serial:{os.ttyname(slave)}"

    def make(change=lambda place, byte: [byte], ports=1):
        ends = [port() for _ in range(ports)]

        def carry():
            place = 0
            while not over.is_set():
                if select.select([ends[0][0]], [], [], 0.02)[0]:
                    data = os.read(ends[0][0], 512)
                    out = [b for k, byte in enumerate(data, place) for b in change(k, byte)]
                    place += len(data)
                    with suppress(OSError):
                        os.write(ends[-1][0], bytes(out))

        threads.append(threading.Thread(target=carry, daemon=True))
        threads[-1].start()
        return [address for _, address in ends]

    yield make
    over.set()
    for thread in threads:
        thread.join(5)
    for each in descriptors:
        os.close(each)


def faulty(place, byte):
    return {3003: [], 6005: [byte, 0x55], 9007: [byte ^ 4]}.get(place, [byte])


def assert_all_but_a_few(sink, result, items):
    assert 1 <= result.samples_lost <= 3
    assert len(sink.items) == len(items) - result.samples_lost
    assert np.isin(sink.items, items).all() and (np.diff(sink.items[:, 0]) > 0).all()
    assert result.sdr_db in (None, np.inf)
    assert ["lost, added or changed" in each for each in result.warnings] == [True]


@pytest.mark.parametrize("numbered", [True, False])
def test_a_device_on_a_serial_port(start_chain, line, numbered):
    items, sink = ramp(500, 8), ArraySink()
    device = Device(*line(), transport="serial", baud=921_600, numbered=numbered)
    result = start_chain(ArraySource(items), device, sink).wait(PATIENCE)
    np.testing.assert_array_equal(sink.items, items)
    assert result.warnings == []


def test_a_device_regains_its_framing(start_chain, line):
    items, sink = ramp(500, 8), ArraySink()
    device = Device(*line(faulty), transport="serial")
    result = start_chain(ArraySource(items), device, sink).wait(PATIENCE)
    assert_all_but_a_few(sink, result, items)


def test_a_source_regains_its_framing_and_ends_with_the_sink(start_chain, line):
    (there, here), items, sink = line(faulty, ports=2), ramp(500, 8), ArraySink()
    receiver = start_chain(SerialSource(here, width=8), sink)
    start_chain(ArraySource(items), SerialSink(there)).wait(PATIENCE)
    assert_all_but_a_few(sink, receiver.wait(PATIENCE), items)


def test_what_is_no_port_is_named(start_chain, line, tmp_path):
    (tmp_path / "file").touch()
    [taken] = line()
    start_chain(SerialSource(taken), NullSink())
    for address, cause in [
        (f"serial:{tmp_path}/none", "no such port"),
        (f"serial:{tmp_path}/file", "no serial port"),
        (taken, "another program"),
        (str(tmp_path), "form serial:PATH"),
    ]:
        with pytest.raises(C3TError, match=cause):
            start_chain(SerialSource(address), NullSink())
