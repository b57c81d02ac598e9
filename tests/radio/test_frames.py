import hashlib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from c3t_stream.errors import C3TError
from c3t_stream.radio.frames import Framing, pilot_at
from c3t_stream.radio.receiver import Receiver
from tests.radio.air import frame, joined

SAMPLE = Path(__file__).parents[1] / "formats" / "radio-1.cf32"


def numbered(count):
    return np.arange(1, count + 1).astype(np.complex64)


def test_the_payload_goes_unchanged_between_the_pilots():
    air = frame(Framing(8), numbered(100))
    pilots = Framing(8).pilot_position(np.arange(259))
    assert list(pilots[254:]) == [254, 255, 288, 321, 354]
    assert np.array_equal(np.delete(air, pilots), numbered(100))


@pytest.mark.parametrize("version", [1, 2])
def test_the_counts_agree_with_each_other(version):
    framing = Framing(2, version=version)
    layout = framing.layout()
    is_pilot = np.array([pilot_at.py_func(layout, position) != 0 for position in range(3000)])
    pilots = framing.pilot_position(np.arange(is_pilot.sum()))
    assert np.array_equal(pilots, np.flatnonzero(is_pilot))
    assert [framing.payload_before(p + 1) for p in range(3000)] == list(np.cumsum(~is_pilot))
    for count in range(1, 200):
        assert len(frame(framing, numbered(count))) == framing.air_length(count)
        assert framing.payload_before(framing.air_length(count)) == count


@pytest.mark.parametrize("version", [1, 2])
def test_frames_are_the_same_however_the_payload_is_cut(version):
    framing, payload = Framing(2, version=version), numbered(200)
    cuts = pairwise([0, 0, 1, 31, 32, 33, 64, 64, 200])
    pieces = [frame(framing, payload[start:stop], start) for start, stop in cuts]
    assert np.array_equal(np.concatenate(pieces), frame(framing, payload))


@pytest.mark.parametrize(("n", "channels"), [(2, 1), (3, 1), (8, 1), (5, 3), (256, 16)])
def test_pilots_are_no_stronger_than_codewords_of_unit_energy(n, channels):
    framing = Framing(n, channels)
    preamble = frame(framing, numbered(framing.pairs))[:256]
    assert np.abs(preamble) ** 2 * framing.pairs == pytest.approx(channels)


@pytest.mark.parametrize(("n", "seconds"), [(8, 0.5), (3, 1), (2, 2)])
def test_overhead_is_under_five_percent_in_a_short_run_at_8_khz(n, seconds):
    payload = int(8000 * seconds) * Framing(n).pairs
    assert Framing(n).air_length(payload) / payload < 1.05


def test_too_wide_a_codeword_is_refused():
    with pytest.raises(C3TError, match="n times the channels"):
        Framing(256, 17)


def test_version_1_is_still_sent_and_received():
    air, payload = np.fromfile(SAMPLE, "<c8"), numbered(80) / 128
    assert np.array_equal(frame(Framing(8), payload), air)
    indices, codewords = joined(Receiver(Framing(8)).receive(air))
    assert list(indices) == list(range(20))
    assert codewords.ravel() == pytest.approx(payload, abs=1e-5)


def test_version_2_is_as_the_manual_describes_it():
    marks, slots, scrambler = (
        hashlib.shake_128(f"c3t-radio 2{purpose}".encode()).digest(1000)
        for purpose in ("", " slots", " scrambler")
    )
    payload, expected = iter(numbered(4000)), []
    for position in range(4000):
        k, place = divmod(position, 21)
        if place == (slots[k % 64] % 21 if k % 2 else 10):
            expected.append(0.5 * 1j ** (marks[k if k % 2 else k % 64] % 4))
        else:
            turns = scrambler[position // 4] >> 2 * (position % 4) & 3
            expected.append(next(payload) * 1j**turns)
    assert frame(Framing(8, version=2), numbered(4000))[:4000] == pytest.approx(expected)
