#!/usr/bin/env python3
"""Fuzz the parsers that read what peers send. It needs `pip install atheris`.

    tools/fuzz_wire.py -max_total_time=120 -timeout=2 -rss_limit_mb=512

Any bytes must give a C3TError, or else items and tags that can be sent on.
"""

import sys
import warnings
from contextlib import suppress

import atheris

with atheris.instrument_imports(include=["c3t_stream.wire"]):
    from c3t_stream.errors import C3TError
    from c3t_stream.sample_formats import FORMATS, Converter
    from c3t_stream.wire import datagram_reading, header, pmt, reading

READERS = (
    reading.BareReader,
    reading.TaggedReader,
    datagram_reading.DatagramReader,
    datagram_reading.NumberedReader,
    datagram_reading.SizedReader,
)


def check_pmt(data: bytes) -> None:
    try:
        value = pmt.decode(data)
    except C3TError:
        return
    encoded = pmt.encode(value)
    assert pmt.encode(pmt.decode(encoded)) == encoded


def check_header(data: bytes) -> None:
    try:
        index, tags, _ = header.unpack(header.PREFIX + data)
    except C3TError:
        return
    assert len(header.unpack(header.pack(index, tags))[1]) == len(tags)


def check_reader(data: bytes) -> None:
    choices = atheris.FuzzedDataProvider(data)
    converter = Converter(choices.PickValueInList(list(FORMATS)))
    reader = choices.PickValueInList(list(READERS))(converter, 2, lambda message: None)
    reader.joins = choices.ConsumeBool()
    while choices.remaining_bytes():
        with suppress(C3TError):
            arrival = reader.read(choices.ConsumeBytes(choices.ConsumeIntInRange(1, 80)))
            assert 0 <= arrival.lost <= reading.GAP.high
            assert all(0 <= tag.index < len(arrival.items) for tag in arrival.tags)


def check(data: bytes) -> None:
    if data:
        (check_pmt, check_header, check_reader)[data[0] % 3](data[1:])


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
