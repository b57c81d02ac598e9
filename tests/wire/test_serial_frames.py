from pathlib import Path

import numpy as np
import pytest

from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import Converter
from c3t_stream.wire.serial_frames import FrameWriter, JoiningFrameReader, frame

SAMPLE = Path(__file__).parents[1] / "formats" / "serial-1.frames"
ITEMS = np.float32([[0.5, -1], [-2, 438], [0, 0.25], [1, 3]])


def read(data, piece=1, width=2):
    """The items by their place in the stream, the reader, and its warnings."""
    warnings, found, place = [], {}, 0
    reader = JoiningFrameReader(Converter(), width, warnings.append)
    for start in range(0, len(data), piece):
        for items, lost, _ in reader.read_bytes(data[start : start + piece]):
            found |= dict(enumerate(items.tolist(), place + lost))
            place += lost + len(items)
    return found, reader, warnings


def written(index, items=ITEMS):
    return FrameWriter(Converter(), 2).write(index, items, ())[0]


@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_frames_of_version_1(piece):
    found, reader, warnings = read(SAMPLE.read_bytes(), piece)
    assert (found, reader.ended, warnings) == (dict(enumerate(ITEMS.tolist())), True, [])
    assert written(65534) + frame(65538) == SAMPLE.read_bytes()


def test_any_one_byte_lost_added_or_changed_costs_at_most_one_item():
    items = np.concatenate([ITEMS, ITEMS])
    data = written(0, items)
    for place in range(len(written(0))):
        byte = data[place : place + 1]
        for other in (b"", b"\0", b"\xc0", b"\xdb", byte * 2, b"\xc0" + byte, b"\xdb" + byte):
            found, _, _ = read(data[:place] + other + data[place + 1 :], 50)
            assert len(found) >= 7
            assert all(items[index].tolist() == item for index, item in found.items())


def test_a_peer_that_restarts_leaves_no_gap():
    found, reader, _ = read(written(40_000) + written(0))
    assert (list(found), reader.counts["restarts"]) == (list(range(8)), 1)


def test_bytes_that_are_no_frames_are_named():
    found, _, warnings = read(np.random.default_rng(0).bytes(5000) + bytes(50_000), 1000)
    assert not found and "check the baud rate" in warnings[0]


def test_another_width_is_named():
    with pytest.raises(C3TError, match="the format and the width"):
        read(written(0), width=3)
