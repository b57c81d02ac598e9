import numpy as np
import pytest
from scipy.signal import welch

from c3t_stream.report.waveforms import power_density

NOISE = np.random.default_rng(0).normal(size=(2, 20_000))
TONE = np.exp(-2j * np.pi * 1000 * np.arange(20_000) / 8000)


@pytest.mark.parametrize("values", [NOISE[0] + TONE.real, NOISE[0] + 1j * NOISE[1] + TONE])
def test_the_spectrum_is_scipys(values):
    frequencies, density = power_density(values, 8000)
    theirs = welch(values, 8000, nperseg=512, detrend=False, return_onesided=np.isrealobj(values))
    order = np.argsort(theirs[0])
    assert np.array_equal(frequencies, theirs[0][order])
    assert density[1:-1] == pytest.approx(theirs[1][order][1:-1], rel=0.05)
    assert frequencies[density.argmax()] == (1000 if np.isrealobj(values) else -1000)


def test_missing_values_add_nothing_to_a_spectrum():
    values = TONE.real + 300
    values[::200] = np.nan
    frequencies, density = power_density(values, 8000)
    assert density.sum() * frequencies[1] == pytest.approx(0.5)
    assert density[np.abs(frequencies - 1000) > 200].max() < 1e-12
    values[::20] = np.nan
    assert not len(power_density(values, 8000)[1])
