"""Each impairment that the modem bears, and each that it warns of. tools/modem has long cases."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.signal import welch

from c3t_stream import Block, C3TError, Demodulator, Modulator, Stream, check_block, feed
from c3t_stream.radio.demodulation import ModemReceiver
from c3t_stream.radio.frames import Framing
from c3t_stream.radio.modulation import Transmitter
from c3t_stream.radio.waveform import Waveform
from tests.radio.modem import AIR_RATE, ALL_AT_ONCE, CODE, RATE, SYMBOL, Air, uniform
from tools.modem.trials import known_channel_sdr_db, standing_delay

WAVEFORM = Waveform(Framing(8, version=2), RATE, AIR_RATE)
CUT = 100_000  # where on the air a mishap begins
AT_CUT = CUT * RATE // AIR_RATE


@pytest.fixture(scope="module")
def air():
    return Air(uniform(8000))


@pytest.fixture(scope="module")
def heard(air):
    return air.through(**ALL_AT_ONCE | {"delay": 0})


def noise(count, power, seed=3):
    parts = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(power / 2))


BORNE = {
    "all at once": (ALL_AT_ONCE, 30.7),
    "the other way": (ALL_AT_ONCE | {"clock_ppm": -200, "offset": -25_000, "delay": 30_000}, 30.7),
    "the limits of the search": ({"clock_ppm": -990, "offset": 49_000}, 30.7),
    "DC inside the band": ({"dc": 0.5, "offset": 300}, 30.7),
    "IQ imbalance": ({"snr_db": 20, "iq_gain_db": 1.5, "iq_phase": 0.15, "offset": 3000}, 40.5),
    "a faint signal": ({"gain": 1e-6}, 30.7),
    "a loud signal": ({"gain": 3e4}, 30.7),
    "an echo of one symbol": (ALL_AT_ONCE | {"echo_db": -10, "echo_delay": SYMBOL}, 30),
    "an echo between symbols": ({"echo_db": -10, "echo_delay": 1.5 * SYMBOL, "echo_phase": 3}, 30),
    "20 dB": (ALL_AT_ONCE | {"snr_db": 20}, 40.5),
    "no noise": ({"snr_db": None, "clock_ppm": 200, "offset": 25_000}, 55),
    "drift": ({"drift": 10}, 30),
    "phase noise": ({"linewidth": 0.1}, 29.3),
}


@pytest.mark.parametrize("name", BORNE)
def test_nothing_is_lost_and_the_channel_is_reported(air, name):
    channel, least = BORNE[name]
    got = air.receive(air.through(**channel))
    assert got.sdr_db() > least
    assert (got.figures["locks"], got.figures["locked"], got.warnings) == (1, True, "")
    offset = channel.get("offset", 0) + channel.get("drift", 0)
    assert got.figures["offset_hz"] == pytest.approx(offset, abs=2)
    assert got.figures["clock_ppm"] == pytest.approx(channel.get("clock_ppm", 0), abs=3)
    if "echo_db" not in channel:
        delay = channel.get("delay", 0) * (1 + 1e-6 * channel.get("clock_ppm", 0))
        assert got.figures["delay_air_samples"] == pytest.approx(delay, abs=0.5)
        if snr_db := channel.get("snr_db", 10):
            assert got.figures["snr_db"] == pytest.approx(snr_db, abs=0.8)


def test_at_0_db_it_is_within_a_decibel_of_awgn():
    air = Air(uniform(24_000))
    got = air.receive(air.through(0, **ALL_AT_ONCE | {"gain": 0.3}))
    assert got.sdr_db() > known_channel_sdr_db(air.sent, 0) - 1


def test_a_transmitters_imbalance_and_carrier_leak_are_removed():
    air = Air(uniform(8000))
    air.samples = air.samples + 0.1j * air.samples.conj() + 0.03
    assert air.receive(air.through(20, offset=7000)).sdr_db() > 40.3


@pytest.mark.parametrize(("frequency", "size"), [(0.05, 0.02), (0.17, 0.5)])
def test_a_tone_does_not_hide_the_signal(air, frequency, size):
    tone = size * np.exp(2j * np.pi * frequency * np.arange(len(air.samples)))
    assert air.receive(air.through()[: len(tone)] + tone).sdr_db() > 30


def test_a_stronger_neighbour_does_not_hide_the_signal(air):
    turns = np.exp(2j * np.pi * np.arange(len(air.samples)) / 6)
    neighbour = Air(uniform(7200), rate=7000).samples[: len(turns)] * turns
    assert air.receive(air.through(offset=-20_000)[: len(turns)] + 3 * neighbour).sdr_db() > 30


@pytest.mark.parametrize(
    ("air_rate", "rate", "count"),
    [(45_360, 8000, 4000), (2_400_000, 8000, 2000), (96_000, 50, 1500)],
)
def test_any_air_rate_that_holds_the_signal(air_rate, rate, count):
    air = Air(uniform(count), air_rate, rate)
    assert air.receive(air.through(offset=rate / 20, clock_ppm=100)).sdr_db() > 30.3


@pytest.mark.parametrize(("air_rate", "carrier"), [(48_000, 10_000), (44_100, 5700), (1e6, 305e3)])
def test_a_real_carrier(air_rate, carrier):
    air = Air(uniform(1500), air_rate, 2000, carrier=carrier)
    got = air.receive(air.through(clock_ppm=150, gain=0.01, dc=0.2))
    assert got.sdr_db() > 30.3
    assert got.figures["offset_hz"] == pytest.approx(-150e-6 * carrier, abs=0.5)
    assert got.figures["level_db"] == pytest.approx(-52, abs=0.5)


@pytest.mark.parametrize(("n", "channels"), [(2, 1), (3, 1), (5, 3)])
def test_any_n_and_any_channels(n, channels):
    codewords = np.random.default_rng(0).normal(0, n**-0.5, (3000, n * channels))
    stream, modulator = Stream(np.float32, n * channels, 2000), Modulator(48e3, channels=channels)
    samples = feed(modulator, codewords, stream=stream)
    back = feed(Demodulator(n=n), 1j * samples, stream=modulator.output_type(stream))
    assert np.std(back[:3000] - codewords) < 0.03 * codewords.std()


@pytest.mark.parametrize("count", [1, 700])
def test_a_short_transmission_is_padded_until_it_can_be_found(count):
    air = Air(uniform(count))
    assert np.abs(air.receive(air.through(**ALL_AT_ONCE)).errors).max() < 0.07


def test_a_constant_source_puts_no_tones_on_the_air():
    air = Air(np.zeros(16_000, np.float32))
    frequencies, density = welch(
        air.samples, AIR_RATE, nperseg=4096, detrend=False, return_onesided=False
    )
    flat, outside = density[np.abs(frequencies) < 10_000], density[np.abs(frequencies) > 26_000]
    assert flat.max() < 1.5 * flat.mean()
    assert outside.max() < 1e-3 * flat.mean()
    assert air.receive(air.through(**ALL_AT_ONCE)).sdr_db() > 30.5


@pytest.mark.parametrize(("snr_db", "rician_k"), [(10, 0), (20, 0), (10, 4)])
def test_the_lock_and_the_snr_follow_fades(snr_db, rician_k):
    air = Air(uniform(24_000))
    fading = {"doppler": 4, "rician_k": rician_k}
    got = air.receive(air.through(snr_db, offset=9000, **fading))
    air.samples = np.ones(750_000, np.complex64)
    gains = air.through(None, **fading)[:750_000]
    assert got.sdr_db() > known_channel_sdr_db(air.sent, snr_db, gains[::25]) - 1.5
    assert (got.figures["locks"], got.warnings) == (1, "")
    indices, told = np.array([(tag.index, tag.value) for tag in got.tags if tag.index < 24_000]).T
    true = snr_db + 20 * np.log10(np.abs(gains[(indices * AIR_RATE / RATE).astype(int)]))
    assert np.median(np.abs(told - true)) < 2


@pytest.mark.parametrize("count", [20, 16_384, 65_536])
def test_a_dropped_buffer_is_found_and_counted(air, heard, count):
    got, gone = air.receive(np.delete(heard, np.s_[CUT : CUT + count])), count * RATE // AIR_RATE
    assert (got.figures["locks"], got.figures["lost"]) == (2, len(got.lost))
    assert gone - 20 <= len(got.lost) < gone + 60
    assert min(got.sdr_db(0, AT_CUT - 5), got.sdr_db(AT_CUT + gone + 60)) > 30.3
    assert "lost lock and found it again" in got.warnings


@pytest.mark.parametrize("count", [1, 2, 3, 5, 7])
def test_less_than_a_symbol_dropped_is_overcome(air, heard, count):
    assert air.receive(np.delete(heard, np.s_[CUT : CUT + count])).sdr_db(AT_CUT + 1600) > 30.3


def test_inserted_samples_lose_next_to_nothing(air, heard):
    got = air.receive(np.insert(heard, CUT, np.zeros(30_000)))
    assert got.figures["locks"] == 2 and got.sdr_db(AT_CUT + 60) > 30.3


def test_a_buffer_dropped_in_a_fade_is_found(air):
    times = np.arange(len(air.samples))
    depth = np.clip(np.abs(times - CUT) / 20_000 - 0.3, 0, 1)
    faded = np.delete(air.samples * depth, np.s_[CUT : CUT + 3000])
    got = air.receive(faded + noise(len(faded), 0.05))
    assert got.figures["locks"] == 2 and got.sdr_db(AT_CUT + 2400) > 30.3


@dataclass
class Gap(Block):
    """Loses `count` items from the first message after CUT on."""

    count: int = 0

    def work(self, items):
        lost = min(max(25 * 4096 + self.count - self.index, 0), len(items)) * (self.index >= CUT)
        self.lose(lost)
        return items[lost:]


@pytest.mark.parametrize(("count", "locks"), [(1, 1), (9000, 1), (50_000, 2)])
def test_a_gap_that_the_index_shows_gives_no_wrong_sample(air, heard, count, locks):
    got = air.receive(heard, Gap(count))
    assert got.figures["locks"] == locks
    assert 0 < len(got.lost) < count * RATE / AIR_RATE + (8 if locks == 1 else 40)
    assert np.nanmax(np.abs(got.errors)) < 0.1


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38, 1e6])
def test_wild_values_harm_only_the_samples_near_them(air, heard, value):
    wild = heard.copy()
    wild[[5000, CUT]] = value
    got = air.receive(wild)
    assert got.figures["locks"] == 1 and 0 < len(got.lost) < 14
    assert np.nanmax(np.abs(got.errors)) < 0.1


@pytest.mark.parametrize("snr_db", [0, 10])
def test_a_receiver_that_joins_late_locks_within_a_fifth_of_a_second(air, snr_db):
    late = air.through(snr_db, **ALL_AT_ONCE | {"delay": 0, "gain": 0.3})[CUT:]
    kept, renumbered = air.receive(late), air.receive(late, keep_index=False)
    joined_at = kept.figures["joined_at"]
    assert kept.figures["first_lock_s"] <= 0.2 and AT_CUT <= joined_at < AT_CUT + 100
    assert list(kept.lost) == list(range(joined_at))
    assert kept.sdr_db(joined_at) > (30.3 if snr_db else 6.5)
    assert np.array_equal(renumbered.placed[:4000], kept.placed[joined_at:][:4000])


def test_the_index_is_right_after_a_gap_where_the_frame_numbers_repeat():
    first = 3 * WAVEFORM.framing.period // 21 * 5 - 5000
    transmitter, receiver, codewords = (
        Transmitter(WAVEFORM, 0.25),
        ModemReceiver(WAVEFORM),
        CODE.encode(uniform(12_000)),
    )
    receiver.receive(transmitter.kernel(codewords[:2000]))
    receiver.miss(transmitter.jump_to(first))
    segments = receiver.receive(np.delete(transmitter.kernel(codewords), np.s_[200_000:201_000]))
    assert (receiver.locks, segments[0].first // 100) == (3, first // 100)
    index, last, _ = segments[-1]
    assert last == pytest.approx(codewords[index - first :][: len(last)], abs=0.03)


def test_a_signal_is_found_after_a_year_of_listening(heard):
    receiver = ModemReceiver(WAVEFORM)
    receiver.miss(365 * 86_400 * AIR_RATE)
    segments = receiver.receive(heard[:CUT])
    codewords = np.concatenate([each.codewords for each in segments])
    assert segments[0].first == 0
    assert np.std(codewords - CODE.encode(uniform(len(codewords)))) < 0.125


def test_a_transmitter_that_restarts_is_appended(air, heard):
    got = air.receive(np.concatenate([heard[:CUT], noise(20_000, 0.008), heard]))
    second = got.placed[~np.isnan(got.placed)][-8061:][:8000]
    assert len(got.lost) < 30 and np.abs(second - air.sent).max() < 0.1


@pytest.mark.parametrize("snr_db", [0, 10])
def test_the_output_ends_with_the_signal(air, snr_db):
    air = Air(uniform(2000))
    air.samples = np.append(air.samples, np.zeros(50_000, np.complex64))
    got = air.receive(air.through(snr_db))
    assert len(got.placed) < 2500 and not len(got.lost) and not got.warnings
    assert 0.257 < got.figures["ended_s"] < (0.261 if snr_db else 0.32)


@pytest.mark.parametrize("kind", ["noise", "silence", "tone", "no pilots", "another rate"])
def test_nothing_locks_but_the_modems_own_signal(air, kind):
    count = 200_000
    heard = {
        "noise": lambda: noise(count, 0.1),
        "silence": lambda: np.zeros(count, np.complex64),
        "tone": lambda: 0.3 * np.exp(0.2j * np.arange(count)) + noise(count, 1e-6),
        "no pilots": lambda: air.samples[::-1],
        "another rate": lambda: Air(uniform(4000), rate=7900).samples,
    }[kind]()
    got = air.receive(heard)
    assert np.isnan(got.placed).all() and not got.figures["locks"]
    assert "found no signal" in got.warnings


BEYOND = {
    "found no signal": {"offset": 90_000},
    "an echo 27 symbols late": {"echo_db": -8, "echo_delay": 27 * SYMBOL},
    "faster than the pilots can follow": {"doppler": 40, "snr_db": 20},
    "at full scale": {"gain": 3, "bits": 8},
    "at which the lock may not hold": {"snr_db": -3.5},
}


@pytest.mark.parametrize("warning", BEYOND)
def test_a_channel_that_is_beyond_it_draws_a_warning(air, warning):
    assert warning in air.receive(air.through(**BEYOND[warning])).warnings


def test_a_signal_that_goes_on_without_a_lock_draws_a_warning(air, heard):
    got = air.receive(np.concatenate([heard[:CUT], heard[:CUT:-1]]))
    assert "though the signal goes on" in got.warnings


@pytest.mark.parametrize("settings", [{}, {"air_rate": 48_000, "carrier": 10_000, "rate": 2000}])
def test_the_standing_delay_is_as_declared(settings):
    declared = Waveform(WAVEFORM.framing, **{"rate": RATE, "air_rate": AIR_RATE} | settings)
    assert 0.93 < standing_delay(**settings) / declared.standing_delay <= 1
    assert WAVEFORM.standing_delay < 0.5e-3


def test_no_estimate_depends_on_what_comes_after_the_declared_delay():
    index, before = 1500, Air(uniform(2000))
    after = Air(np.concatenate([before.sent[:index], uniform(500, seed=1)]))
    due = index * AIR_RATE / RATE
    assert np.array_equal(before.samples[: int(due - SYMBOL)], after.samples[: int(due - SYMBOL)])
    heard = before.through(offset=9000)
    changed = heard.copy()
    changed[int(due + (WAVEFORM.standing_delay - 1 / 33_600) * AIR_RATE) :] += 0.3j
    one, other = (before.receive(each).errors for each in (heard, changed))
    assert index < np.flatnonzero(one != other)[0] <= index + 2


def test_both_ends_give_the_same_however_they_are_fed():
    codewords, modulator = Stream(np.float32, 8, RATE), Modulator(50_000)
    samples = check_block(modulator, CODE.encode(uniform(1500)), stream=codewords)
    heard = np.delete(samples + noise(len(samples), 0.01), np.s_[4500:4600])
    assert len(check_block(Demodulator(n=8), heard, stream=modulator.output_type(codewords))) > 1400


def test_a_high_air_rate_comes_in_messages_of_bounded_size():
    transmitter = Transmitter(Waveform(WAVEFORM.framing, 100, 1e6), 0.25)
    lengths = [len(each) for each in transmitter.pieces(CODE.encode(uniform(100)))]
    assert max(lengths) < 100_000 and sum(lengths) == pytest.approx(1e6, rel=0.01)


@pytest.mark.parametrize(
    ("block", "stream", "cause"),
    [
        (Modulator(45_000), Stream(width=8, rate=8000), "must be at least 45360"),
        (Modulator(48_000, 10_000), Stream(width=8, rate=8000), "carrier must be at least 22,680"),
        (Modulator(30_000, 10_000), Stream(width=8, rate=2000), "must be at least 31340"),
        (Modulator(48_000), Stream(width=8), "set rate"),
        (Modulator(1e9), Stream(width=8, rate=1), "air rate over the source's rate"),
        (Demodulator(8000, n=8), Stream(rate=48_000), "needs its carrier"),
        (Demodulator(8000, n=8), Stream(np.complex64), "set air_rate"),
        (Demodulator(8000), Stream(np.complex64, rate=1e5), "set n"),
        (Demodulator(), Stream(np.complex64, labels={"air_format": 3}), "version 3"),
    ],
)
def test_what_cannot_work_is_refused(block, stream, cause):
    with pytest.raises(C3TError, match=cause):
        block.output_type(stream)


def test_samples_lost_before_the_modulator_keep_their_places():
    transmitter, receiver = Transmitter(WAVEFORM, 0.25), ModemReceiver(WAVEFORM)
    codewords = CODE.encode(uniform(3000))
    receiver.receive(transmitter.kernel(codewords[:1500]))
    receiver.miss(transmitter.jump_to(1537))
    index, last, _ = receiver.receive(transmitter.kernel(codewords[1537:]))[-1]
    assert receiver.locks == 1 and last == pytest.approx(codewords[index:][: len(last)], abs=0.03)
