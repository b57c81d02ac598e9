"""Shifts and slips, through real sockets. Most runs are unpaced, since alignment has no clock."""

import numpy as np
import pytest

from c3t_stream import AWGNChannel, C3TEncoder, MLPDecoder, MMSEDecoder, TorusProjection, feed
from tests.blocks.outside import ramp
from tests.devices.equipment import (
    CODE,
    Equipment,
    codewords,
    counting,
    delay_line,
    holding,
    noise,
    signal,
    slipping,
)

FAST = {"rate": 20_000}  # The probe goes at the stream's rate.


def link(equipment, kind, count, **settings):
    after = TorusProjection(CODE), MLPDecoder(CODE)
    return equipment.run(signal(kind, count), *after, before=[C3TEncoder(CODE)], **settings)


@pytest.mark.parametrize(
    ("shift", "kind", "snr_db", "gain"),
    [
        (0, "silence", 200, 1),
        (1, "tone", 0, -1),
        (24, "silence", 20, 0.1),
        (1000, "tone", 0, 0.1),
        (4096, "random", 0, 1),
    ],
)
def test_the_probe_finds_the_shift(shift, kind, snr_db, gain):
    items = codewords(kind, 3000)
    with Equipment(delay_line(shift), noise(snr_db, gain)) as equipment:
        result, figures, out = equipment.run(items, **FAST)
    assert (figures["shift"], figures["slips"], figures["alignment"]) == (shift, 0, "checked")
    assert result.samples_lost == 0 and figures["gain"] == pytest.approx(gain, abs=0.06)
    assert np.mean((out - gain * items) ** 2) * 8 < 1.1 * 10 ** (-snr_db / 10)
    assert ["scales items" in each for each in result.warnings] == [True] * (gain != 1)


def test_a_shift_of_part_of_an_item():
    items = codewords("tone", 500)
    with Equipment(delay_line(2, values=3)) as equipment:
        _, figures, out = equipment.run(items, **FAST)
    np.testing.assert_array_equal(out, items)
    assert figures["shift"] == 3


@pytest.mark.parametrize(
    ("kind", "settings"), [("random", {}), ("tone", {}), ("silence", {"shift": 24})]
)
def test_a_delay_line_counts_in_the_delay(kind, settings):
    with Equipment(delay_line(24)) as equipment:
        result, figures, out = link(equipment, kind, 1000, rate=8000, paced=True, **settings)
    assert (figures["shift"], result.samples_lost, result.warnings) == (24, 0, [])
    assert np.abs(out - signal(kind, 1000)).max() < 0.05
    # No sample can come before the one that pushes it out is due, the last ones included.
    assert result.latency.min >= 0.99 * 3000
    assert figures["alignment"] == ("declared" if settings else "checked")


@pytest.mark.parametrize("kind", ["random", "tone", "silence"])
@pytest.mark.parametrize("shift", [24, 4096])
def test_without_a_probe_a_shift_is_found_and_named(kind, shift):
    items = codewords(kind, 6000)
    with Equipment(delay_line(shift), noise(20)) as equipment:
        result, figures, out = equipment.run(items, probe=False)
    assert (figures["shift"], result.samples_lost) == (shift, 0)
    assert f"lag by {shift:,} items" in result.warnings[0]
    assert np.abs(out - items).max() < 0.25
    # On the wire there is the stream and then zeros, as there always was.
    assert bytes(equipment.heard).rstrip(b"\0") == items.tobytes().rstrip(b"\0")


@pytest.mark.parametrize("probe", [False, True])
def test_one_drop_late_in_a_run_is_one_lost_sample(probe):
    with Equipment(slipping(0, lambda places: places == 15_000), noise(10)) as equipment:
        result, figures, _ = link(equipment, "random", 16_000, probe=probe, **FAST)
    assert (result.samples_lost, figures["slips"], figures["clock_ppm"]) == (1, 1, None)
    assert result.sdr_db > 29 and "drops items" in result.warnings[0]


@pytest.mark.parametrize("kind", ["random", "tone", "silence"])
@pytest.mark.parametrize("place", [500, 998, 999])
def test_padding_is_never_a_sample(kind, place):
    with Equipment(slipping(0, lambda places: places == place), noise(20)) as equipment:
        result, figures, out = equipment.run(codewords(kind, 1000), probe=False)
    assert (result.samples_lost, figures["slips"]) == (1, 1)
    assert np.linalg.norm(out, axis=1).min() > 0.7


@pytest.mark.parametrize(("copies", "ppm", "lost"), [(0, -100, 8), (2, 100, 0)])
def test_a_clock_that_slips_one_item_in_ten_thousand(copies, ppm, lost):
    slips = slipping(copies, lambda places: places % 10_000 == 5000)
    with Equipment(delay_line(24), slips, noise(10)) as equipment:
        result, figures, _ = link(equipment, "random", 80_000, **FAST)
    assert (figures["shift"], figures["slips"], result.samples_lost) == (24, 8, lost)
    assert result.sdr_db >= 28 and figures["clock_ppm"] == pytest.approx(ppm, abs=1)


@pytest.mark.parametrize(("copies", "length"), [(0, 2), (0, 300), (5, 1), (200, 1)])
@pytest.mark.parametrize("items", [codewords("random", 3000), ramp(3000)], ids=["code", "ramp"])
def test_many_items_at_once(copies, length, items):
    burst = slipping(copies, lambda places: (places >= 1000) & (places < 1000 + length))
    with Equipment(burst, width=items[0].size) as equipment:
        result, figures, out = equipment.run(items, probe=False)
    assert (result.samples_lost, figures["slips"]) == (
        length * (not copies),
        length * abs(copies - 1),
    )
    np.testing.assert_array_equal(out[-1500:], items[-1500:])


def test_a_repeat_in_silence_shows_in_the_closing_probe():
    with Equipment(delay_line(24), slipping(2, lambda places: places == 2000)) as equipment:
        result, figures, _ = equipment.run(codewords("silence", 3000), **FAST)
    assert (figures["slips"], result.samples_lost) == (1, 0)


def test_noise_is_never_taken_for_a_slip():
    samples = signal("random", 1_000_000)
    with Equipment(noise(-5)) as equipment:
        blocks = C3TEncoder(CODE), MMSEDecoder(CODE, -5)
        result, figures, _ = equipment.run(samples, blocks[1], before=blocks[:1])
    assert (figures["slips"], result.samples_lost, result.warnings) == (0, 0, [])
    ours = feed(blocks[1], feed(AWGNChannel(-5), CODE.encode(samples)))
    expected_db = 10 * np.log10(samples.var() / np.mean((ours - samples) ** 2))
    assert result.sdr_db == pytest.approx(expected_db, abs=0.05)


def impulses(new, random=np.random.default_rng(3)):  # noqa: B008
    return new + 0.03 * random.standard_cauchy(new.shape)


def two_taps():
    earlier = delay_line(1)
    return lambda new: (new + earlier(new)) / 2


HARD_CHANNELS = {
    "impulses": lambda: [impulses],
    "fading": lambda: [counting(lambda new, at: new * np.cos(at / 300)[:, None] ** 2), noise(20)],
    "bursts": lambda: [
        counting(
            lambda new, at: np.where(at[:, None] % 3000 > 2800, noise(0, seed=at[0])(new), new)
        ),
        noise(30),
    ],
    "mutes": lambda: [counting(lambda new, at: new * (at[:, None] % 3000 < 2950)), noise(20)],
    "distortion": lambda: [lambda new: np.tanh(2 * new) / 2 + 0.02],
    "two taps": lambda: [two_taps(), noise(30)],
}


@pytest.mark.parametrize("kind", ["random", "tone"])
@pytest.mark.parametrize("width", [1, 8])
@pytest.mark.parametrize("name", HARD_CHANNELS)
def test_nor_is_what_else_a_channel_does(name, width, kind):
    items = codewords(kind, 20_000) if width > 1 else signal(kind, 20_000)
    with Equipment(*HARD_CHANNELS[name](), width=width) as equipment:
        result, figures, _ = equipment.run(items, **FAST)
    assert (figures["slips"], result.samples_lost) == (0, 0)


@pytest.mark.parametrize("probe", [False, True])
@pytest.mark.parametrize("part", ["encoder", "decoder"])
def test_an_encoder_or_a_decoder_that_shifts_and_slips(part, probe):
    steps = [delay_line(24), slipping(0, lambda places: places == 6000)]
    samples, decoder = signal("random", 8000), MMSEDecoder(CODE, 10)
    if part == "encoder":
        with Equipment(lambda new: CODE.encode(new[:, 0]), *steps, width=1) as equipment:
            after = AWGNChannel(10), decoder
            result, figures, out = equipment.run(samples, *after, width=8, probe=probe, **FAST)
    else:
        with Equipment(lambda new: feed(MMSEDecoder(CODE, 10), new)[:, None], *steps) as equipment:
            before = C3TEncoder(CODE), AWGNChannel(10)
            result, figures, out = equipment.run(
                samples, before=before, width=1, probe=probe, **FAST
            )
    assert (figures["shift"], figures["slips"], result.samples_lost) == (24, 1, 1)
    assert np.abs(out[-1000:] - samples[-1000:]).mean() < 0.03
    assert result.sdr_db > 28 if probe else "lag by 24" in result.warnings[0]


@pytest.mark.parametrize("probe", [False, True])
def test_a_device_that_holds_items_back_needs_no_restart(probe):
    with Equipment(holding(100)) as equipment:
        for count in (1000, 777, 500):
            items = codewords("tone", count)
            np.testing.assert_array_equal(equipment.run(items, probe=probe, **FAST)[2], items)


@pytest.mark.parametrize("lasts", [2000, 50])
def test_answers_that_stop_fitting_are_named_however_late(lasts):
    other = codewords("random", 30_000)[::-1]
    swap = counting(lambda new, at: np.where(at[:, None] < 10_000 - lasts, new, other[at]))
    with Equipment(swap, noise(10)) as equipment:
        result, figures, _ = equipment.run(codewords("random", 10_000), probe=False)
    assert figures["alignment"] == "failed" and "cannot be trusted" in result.warnings[0]


def test_what_cannot_be_checked_is_said():
    with Equipment(noise(20)) as equipment:
        result, figures, _ = equipment.run(codewords("silence", 3000), probe=False)
    assert (figures["alignment"], figures["shift"], figures["slips"]) == ("unchecked", None, None)
    assert ["could not be checked" in each for each in result.warnings] == [True]


def test_it_can_be_told_only_to_warn():
    items = codewords("random", 2000)
    with Equipment(delay_line(3)) as equipment:
        result, figures, out = equipment.run(items, probe=False, realign=False)
    np.testing.assert_array_equal(out[3:], items[:-3])
    assert figures["alignment"] == "failed" and "do not line up" in result.warnings[0]


def test_a_device_that_hangs_up_and_comes_back():
    def reset(new, places):
        if places[0] <= 3000 <= places[-1]:
            raise ConnectionError
        return new

    items = ramp(6000, 8)
    with Equipment(counting(reset)) as equipment:
        result, figures, out = equipment.run(items, in_flight=100, **FAST)
    assert 0 < result.samples_lost <= 100 and result.sdr_db == np.inf
    np.testing.assert_array_equal(out[-2000:], items[-2000:])
    assert figures["reconnects"] == 1 and any("has hung up" in each for each in result.warnings)
