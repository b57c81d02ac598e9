import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import Converter
from c3t_stream.wire import datagram_reading, header, reading
from c3t_stream.wire.header import Tag
from c3t_stream.wire.writing import DatagramWriter

READERS = [
    reading.Reader,
    reading.BareReader,
    reading.TaggedReader,
    datagram_reading.DatagramReader,
    datagram_reading.NumberedReader,
    datagram_reading.SizedReader,
]


def floats(*values):
    return np.array(values, "<f4").tobytes()


def make(kind, width=1):
    return kind(Converter(), width, lambda message: None)


def places(reader, messages):
    """Each first value of an item, by the place in the stream that the reader gives it."""
    found, place = {}, 0
    for arrival in map(reader.read, messages):
        place += arrival.lost
        found |= {place + offset: np.ravel(item)[0] for offset, item in enumerate(arrival.items)}
        place += len(arrival.items)
    return found


def numbered(*numbers):
    return [struct.pack("<Q", number) + floats(number) for number in numbers]


@given(st.lists(st.integers(0, 120)))
def test_a_stream_may_be_cut_anywhere(cuts):
    data = floats(*range(30))
    edges = [0, *sorted(cuts), len(data)]
    pieces = [data[start:end] for start, end in pairwise(edges)]
    assert places(make(reading.Reader, width=3), pieces) == {k: 3 * k for k in range(10)}


def test_lost_repeated_and_reordered_datagrams_are_told_apart():
    reader = make(datagram_reading.NumberedReader)
    found = places(reader, numbered(2, 3, 3, 6, 4, 4, 7))
    assert found == {1: 2, 2: 3, 5: 6, 6: 7}
    counts = {"lost_datagrams": 2, "repeated_datagrams": 2, "reordered_datagrams": 1}
    assert reader.figures() == counts


@given(st.lists(st.integers(2, 40)))
def test_datagrams_in_any_order_keep_their_places(numbers):
    found = places(make(datagram_reading.NumberedReader), numbered(*numbers))
    assert all(value == place + 1 for place, value in found.items())


def test_one_wild_number_is_dropped():
    reader = make(datagram_reading.NumberedReader)
    assert places(reader, numbered(1, 2**63, 2)) == {0: 1, 1: 2}
    assert reader.counts["stray_datagrams"] == 1


@pytest.mark.parametrize("again", [1, 10**9])
def test_a_sender_that_counts_anew_is_followed(again):
    reader = make(datagram_reading.NumberedReader)
    found = places(reader, numbered(1, 2, 3, 4, again, again + 1, again + 2))
    assert list(found.values()) == [1, 2, 3, 4, *np.float32(again + np.arange(3))]
    assert list(found) == list(range(7))
    assert reader.counts["restarts"] == 1


def test_an_index_shows_a_gap_but_not_a_huge_one():
    reader = make(reading.TaggedReader)
    messages = [header.pack(index) + floats(1) for index in (0, 5, 2**64 - 1, 0)]
    assert list(places(reader, messages)) == [0, 5, 6, 7]
    assert reader.counts["restarts"] == 2


def test_tags_count_from_their_message_and_those_outside_it_go():
    tags = [Tag(index, "key", index) for index in (6, 8, 9, 2**60)]
    arrival = make(reading.TaggedReader).read(header.pack(7, tags) + floats(0, 0))
    assert arrival.tags == [Tag(1, "key", 8)]


def test_bare_items_that_begin_like_a_header_are_items():
    message = header.PREFIX + b"\x3f" + floats(*range(1, 9))
    assert len(make(reading.BareReader).read(message).items) == 9


@pytest.mark.parametrize("kind", READERS)
@given(st.lists(st.tuples(st.sampled_from([b"", header.pack(0), bytes(8)]), st.binary())))
def test_any_bytes_give_whole_items_or_a_named_cause(kind, messages):
    reader = make(kind, width=2)
    for start, rest in messages:
        try:
            arrival = reader.read(start + rest)
        except C3TError:
            continue
        assert arrival.items.shape[1:] == (2,) and 0 <= arrival.lost <= reading.GAP.high


@given(st.sets(st.integers(0, 60)), st.integers(1, 7))
def test_datagrams_carry_each_item_at_its_place_across_gaps(present, count):
    writer = DatagramWriter(Converter(), 1, count, numbered=True)
    messages = [
        message
        for index in sorted(present)
        for message in writer.write(index, np.float32([index + 1]), ())
    ]
    messages += writer.end(61)
    assert {len(message) for message in messages} <= {8 + 4 * count}
    found = places(make(datagram_reading.NumberedReader), messages)
    assert {place: value for place, value in found.items() if value} == {k: k + 1 for k in present}
