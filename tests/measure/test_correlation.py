import numpy as np
import pytest
from scipy.signal import lfilter

from c3t_stream.measure.correlation import CorrelationMeter

NOISE = np.random.default_rng(0).standard_normal(4000)


def correlation(*channels, size=1000):
    meter, items = CorrelationMeter(len(channels)), np.column_stack(channels).astype("f4")
    for start in range(0, len(items), size):
        meter.add(items[start : start + size])
    return meter.correlation


@pytest.mark.parametrize("pole", [0.9, -0.6])
def test_it_finds_the_most_correlated_channel_however_the_stream_is_cut(pole):
    channels = NOISE, 1e4 + lfilter([1], [1, -pole], NOISE), np.zeros(4000)
    assert correlation(*channels) == pytest.approx(abs(pole), abs=0.03)
    assert correlation(*channels, size=3) == pytest.approx(correlation(*channels))


def test_values_that_are_not_finite_are_passed_over():
    assert correlation(np.where(np.arange(4000) % 100, NOISE, np.inf)) < 0.06


def test_a_constant_or_a_few_samples_have_none():
    assert correlation(np.ones(1000)) is None
    assert correlation(np.arange(50)) is None
