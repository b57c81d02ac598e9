"""Each impairment against its formula."""

import numpy as np
import pytest
from scipy.special import j0

from c3t_stream import C3TError, RadioChannel, Stream, check_block, feed

RATE, STREAM = 10_000, Stream(np.complex64, rate=10_000)
TIMES = np.arange(5000)


def signal(times):
    return 0.3 * np.exp(0.7j * times) + 0.2 * np.exp(-1.9j * times)


def through(samples, snr_db=None, **settings):
    return feed(RadioChannel(snr_db, **settings), samples, stream=STREAM)


def imbalanced(samples):
    return samples.real + 1j * 10**0.05 * (samples * np.exp(0.1j)).imag


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, signal(TIMES)),
        ({"delay": 7.3}, signal(TIMES - 7.3)),
        ({"clock_ppm": 2000}, signal(TIMES / 1.002)),
        ({"gain": 2, "phase": 1, "dc": 0.1}, 2 * np.exp(1j) * signal(TIMES) + 0.1 + 0.1j),
        ({"offset": -300}, signal(TIMES) * np.exp(-2j * np.pi * 300 * TIMES / RATE)),
        ({"drift": 20}, signal(TIMES) * np.exp(1j * np.pi * 20 * TIMES * (TIMES - 1) / RATE**2)),
        (
            {"echo_db": -20, "echo_delay": 2.5, "echo_phase": np.pi / 2},
            signal(TIMES) + 0.1j * signal(TIMES - 2.5),
        ),
        ({"iq_gain_db": 1, "iq_phase": 0.1}, imbalanced(signal(TIMES))),
    ],
)
def test_the_signal_is_changed_as_the_setting_says(settings, expected):
    assert np.abs(through(signal(TIMES), **settings)[50:4900] - expected[50:4900]).max() < 1e-3


def test_a_converter_rounds_and_clips():
    block = RadioChannel(None, bits=3)
    assert list(feed(block, [0.1, 0.2, -0.6, 2, -2])) == [0, 0.25, -0.5, 0.75, -1]
    assert block.figures()["clipped"] == 2


def test_noise_has_its_power():
    assert np.var(through(np.zeros(100_000), 7)) == pytest.approx(10**-0.7, rel=0.02)


def test_phase_noise_has_its_linewidth():
    steps = np.diff(np.unwrap(np.angle(through(np.ones(50_000), linewidth=3))))
    assert steps.var() == pytest.approx(2 * np.pi * 3 / RATE, rel=0.03)


def test_fading_is_rayleigh_with_clarkes_spectrum_or_else_rician():
    gains = through(np.ones(200_000), doppler=100)
    assert np.mean(np.abs(gains) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)
    for lag in (0, 20, 38, 60):
        correlation = np.mean(gains[lag:] * gains[: len(gains) - lag].conj())
        assert correlation.real == pytest.approx(j0(2 * np.pi * 100 * lag / RATE), abs=0.1)
    gains = through(np.ones(200_000), doppler=100, rician_k=4)
    assert abs(gains.mean()) ** 2 / gains.var() == pytest.approx(4, rel=0.15)


def test_it_gives_the_same_however_it_is_fed():
    block = RadioChannel(5, clock_ppm=-3000, offset=70, linewidth=1, doppler=9, delay=3.5, seed=4)
    assert len(check_block(block, signal(TIMES[:1000]), stream=STREAM)) == pytest.approx(
        1001, abs=1
    )


def test_what_has_no_meaning_is_refused():
    with pytest.raises(C3TError, match="offset is for complex baseband"):
        feed(RadioChannel(offset=1), [0.5])
    with pytest.raises(C3TError, match="has no rate"):
        feed(RadioChannel(offset=1), [0.5j])
