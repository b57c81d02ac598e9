from itertools import pairwise, product

import numpy as np
import pytest

from c3t_stream.codes.code import Code
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.radio.frames import Framing
from c3t_stream.radio.receiver import Receiver
from c3t_stream.radio.search import FRAME_SPAN
from tests.radio.air import Link, frame, joined, noise, through

air_length, payload_before = Framing(8).air_length, Framing(8).payload_before

GAP = 9000  # where on the air a gap begins
AT_GAP = payload_before(GAP) // 4


def loss_db(seed, count=24_000, **channel):
    """What the default link loses against the same noise with a perfect receiver."""
    rng, code, framing = np.random.default_rng(seed), Code.paper(8), Framing(8)
    samples = rng.uniform(-1, 1, count)
    payload = code.encode(samples).ravel().view(np.complex64)
    noisy = (payload + noise(len(payload), 10, 8, rng)).astype(np.complex64)
    is_pilot = frame(framing, np.zeros_like(payload)) != 0
    air = frame(framing, noisy) + is_pilot * noise(len(is_pilot), 10, 8, rng)
    indices, codewords = joined(Receiver(framing).receive(through(air, **channel)))
    assert np.array_equal(indices, np.arange(count))
    decode = choose_decoder(code, 10)
    ours, perfect = (
        np.mean((decode(each.view(np.float32).reshape(-1, 8)) - samples) ** 2)
        for each in (codewords, noisy)
    )
    return 10 * np.log10(ours / perfect)


CORNERS = list(product([-3, 0, 103], [0.1, 10], [-1e-3, 0, 1e-3]))


@pytest.mark.parametrize(("delay", "gain", "offset"), CORNERS)
def test_the_default_link_is_close_to_awgn_at_every_corner(delay, gain, offset):
    seed = CORNERS.index((delay, gain, offset))
    assert loss_db(seed, delay=delay, gain=gain, phase=seed, offset=offset) < 0.25


def test_a_drifting_oscillator_is_followed():
    times = np.arange(air_length(4 * 24_000))
    assert loss_db(1, delay=0, phase=np.pi * 1e-10 * times**2) < 0.4


def test_phase_noise_is_followed():
    steps = np.random.default_rng(2).normal(0, 1e-3, air_length(4 * 24_000))
    assert loss_db(1, delay=0, phase=np.cumsum(steps)) < 0.7


def test_a_gain_that_wanders_is_followed():
    link = Link()
    gain = 1 + 0.5 * np.sin(np.arange(len(link.air)) / 5000)
    runs = link.receive(through(link.air, delay=0, gain=gain))
    assert (len(link.lost(runs)), len(link.wrong(runs)), link.receiver.locks) == (0, 0, 1)


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, -2e-3), (3e4, 2e-3)])
def test_the_channel_is_reported(gain, offset):
    link = Link()
    link.receive(through(link.air, delay=5000, gain=gain, offset=offset))
    assert link.receiver.delay == 5000
    assert link.receiver.gain == pytest.approx(gain, rel=0.02)
    assert link.receiver.frequency == pytest.approx(offset, abs=1e-6)


@pytest.mark.parametrize(("n", "channels"), [(2, 1), (3, 1), (7, 2), (5, 3), (100, 1)])
@pytest.mark.parametrize("snr_db", [0, 10, 60])
def test_nothing_is_lost_and_the_snr_is_that_of_the_awgn_block(n, channels, snr_db):
    link = Link(100_000 // (n * channels), snr_db, n, channels)
    runs = link.receive(through(link.air, delay=-3))
    assert not len(link.lost(runs))
    assert link.receiver.mean_snr_db == pytest.approx(snr_db, abs=0.4)
    assert runs[-1].snr_db == pytest.approx(snr_db, abs=0.8)


@pytest.mark.parametrize(("before", "after"), [(10, 25), (40, 15), (12, 6)])
def test_a_change_of_snr_is_followed(before, after):
    link = Link(20_000, snr_db=200)
    count = len(link.air)
    snr_db = np.where(np.arange(count) < count // 2, before, after)
    runs = link.receive(through(link.air + noise(count, snr_db, 8, link.rng)))
    halfway = [run for run in runs if run.first < 9000][-1]
    assert (halfway.snr_db, runs[-1].snr_db) == pytest.approx((before, after), abs=1)
    assert len(link.lost(runs)) < 100


@pytest.mark.parametrize("snr_db", [5, 10])
def test_noise_alone_does_not_cost_the_lock(snr_db):
    link = Link(8000 * 60, snr_db)
    assert not len(link.lost(link.receive(through(link.air))))
    assert link.receiver.locks == 1


def test_a_channel_with_no_noise_gives_the_codewords_back():
    link = Link(snr_db=400)
    assert joined(link.receive(through(link.air)))[1] == pytest.approx(link.sent, abs=1e-5)
    assert link.receiver.locks == 1


def test_each_codeword_comes_with_its_last_sample():
    link, given = Link(100, snr_db=10), 0
    for position, sample in enumerate(through(link.air, delay=0)):
        given += sum(len(run.codewords) for run in link.receive(np.array([sample])))
        assert given == payload_before(position + 1) // 4
    assert given == 100


@pytest.mark.parametrize("delay", [-3, 0, 100])
@pytest.mark.parametrize("count", [1, 32, 500])
def test_the_output_ends_with_the_last_codeword_sent(count, delay):
    link = Link(count, n=2)
    link.receiver.end_at(len(link.air))
    runs = link.receive(through(np.append(link.air, noise(300, 20, 2, link.rng)), delay))
    assert list(joined(runs)[0]) == list(range(count))
    assert (link.receiver.codewords_sent, link.receiver.locks_lost) == (count, 0)


def dropped(count):
    return lambda air, rng: np.delete(air, np.s_[GAP : GAP + count])


def inserted(count):
    return lambda air, rng: np.insert(air, GAP, noise(count, 0, 8, rng))


def repeated(count):
    return lambda air, rng: np.insert(air, GAP, air[GAP - count : GAP])


def faded(count, snr_db=20):
    def fade(air, rng):
        return np.concatenate([air[:GAP], noise(count, snr_db, 8, rng), air[GAP + count :]])

    return fade


def jumped(factor):
    return lambda air, rng: np.concatenate([air[:GAP], factor * air[GAP:]])


# Each mishap, and the samples that it takes away for good.
MISHAPS = {
    "one dropped": (dropped(1), 1),
    "a group dropped": (dropped(33), 33),
    "a frame dropped": (dropped(FRAME_SPAN), FRAME_SPAN),
    "many dropped": (dropped(7001), 7001),
    "one inserted": (inserted(1), 0),
    "many inserted": (inserted(40_000), 0),
    "repeated": (repeated(3000), 0),
    "a short fade": (faded(150), 150),
    "a long fade": (faded(6000), 6000),
    "dead silence": (faded(1000, snr_db=2000), 1000),
    "a loud burst": (faded(1000, snr_db=-60), 1000),
    "a jump in phase": (jumped(-1j), 0),
    "a jump in gain": (jumped(10), 0),
}


@pytest.mark.parametrize("name", MISHAPS)
def test_lock_is_regained_with_the_index_right(name):
    mishap, gone = MISHAPS[name]
    link = Link()
    runs = link.receive(through(mishap(link.air, link.rng)))
    assert (link.receiver.locks, link.receiver.locks_lost) == (2, 1)
    harmed = np.union1d(link.lost(runs), link.wrong(runs))
    assert AT_GAP <= harmed.min() <= harmed.max() < AT_GAP + gone / 4 + 70
    # After a whole frame the mark still fits, and only every other pilot can raise the alarm.
    assert len(link.wrong(runs)) < (70 if gone == FRAME_SPAN else 35)


@pytest.mark.parametrize("snr_db", [0, 10])
def test_lock_is_regained_in_noise(snr_db):
    link = Link(12_000, snr_db)
    runs = link.receive(through(dropped(500)(link.air, link.rng), delay=0))
    assert (link.receiver.locks, link.receiver.delay) == (2, -500)
    assert len(link.lost(runs)) < 500


@pytest.mark.parametrize(("count", "locks"), [(1, 1), (100, 1), (FRAME_SPAN, 1), (5000, 2)])
def test_a_gap_that_the_index_shows_gives_no_wrong_codeword(count, locks):
    link = Link()
    heard = through(link.air, delay=0)
    runs = link.receive(heard[:GAP]) + link.receiver.miss(count)
    runs += link.receive(heard[GAP + count :])
    assert (link.receiver.locks, len(link.wrong(runs))) == (locks, 0)
    assert len(link.lost(runs)) <= count / 4 + (2 if locks == 1 else 30)


def test_a_gap_in_the_preamble_costs_nothing():
    link = Link(2000)
    heard = through(link.air, delay=0)
    runs = link.receive(heard[:20]) + link.receiver.miss(200) + link.receive(heard[220:])
    assert (len(link.lost(runs)), len(link.wrong(runs))) == (0, 0)


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38])
def test_wild_values_harm_only_their_own_codewords(value):
    link = Link()
    heard = through(link.air, delay=0, gain=0.1)
    heard[[10, 256 + 32, 256 + 33 * 10]] = value  # two pilots, and a sample of codeword 80
    runs = link.receive(heard)
    assert (list(link.lost(runs)), len(link.wrong(runs)), link.receiver.locks) == ([80], 0, 1)


def test_a_receiver_may_join_late():
    link = Link()
    runs = link.receive(through(link.air[GAP:], offset=-1e-3))
    assert link.lost(runs).max() < AT_GAP + 40
    assert not len(link.wrong(runs))


@pytest.mark.parametrize("knows_the_time", [True, False])
def test_codewords_stay_aligned_when_the_frame_numbers_repeat(knows_the_time):
    link = Link(n=6)
    first = len(link.framing.pilots) * 32 * 5 // 3 - 2000
    if knows_the_time:
        link.receiver.miss(air_length(3 * first))
    indices, codewords = joined(
        link.receive(through(frame(link.framing, link.sent.ravel(), 3 * first)))
    )
    assert len(indices) > 5950
    assert codewords == pytest.approx(link.sent[-len(indices) :], abs=1e-4)
    assert (indices[-1] == first + 5999) == knows_the_time


def test_a_transmitter_that_restarts_is_appended():
    link = Link(2000)
    heard = np.concatenate([through(link.air), np.zeros(500, "c8"), through(link.air, gain=3)])
    indices, codewords = joined(link.receive(heard))
    assert np.array_equal(indices, np.arange(len(indices)))
    assert codewords[-2000:] == pytest.approx(link.sent, abs=0.25)


@pytest.mark.parametrize("kind", ["noise", "silence", "tone", "codewords", "mistuned"])
def test_nothing_locks_but_pilots(kind):
    link = Link(25_000)
    heard = {
        "noise": noise(100_000, 0, 8, link.rng),
        "silence": np.zeros(100_000),
        "tone": np.ones(100_000),
        "codewords": link.sent.ravel(),
        "mistuned": through(link.air, offset=0.1),
    }[kind]
    assert link.receive(through(heard)) == []


@pytest.mark.parametrize("most", [1, 7, 3000])
def test_the_output_is_the_same_however_the_input_is_cut(most):
    link = Link(4000, snr_db=4)
    heard = through(dropped(77)(link.air, link.rng))
    cuts = np.cumsum(np.append(0, link.rng.integers(1, most + 1, len(heard))))
    receiver = Receiver(link.framing)
    pieces = [run for a, b in pairwise(cuts) for run in receiver.receive(heard[a:b])]
    whole = link.receive(heard)
    assert receiver.locks == link.receiver.locks == 2
    for ours, theirs in zip(joined(pieces), joined(whole), strict=True):
        assert np.array_equal(ours, theirs)
    snrs = [[run.snr_db for run in runs for _ in run.codewords] for runs in (pieces, whole)]
    assert snrs[0] == snrs[1]
