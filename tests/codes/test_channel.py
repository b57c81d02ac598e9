import numpy as np
import pytest
from scipy import stats

from c3t_stream.codes.channel import awgn, noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError


def unit_noise(count, seed=0):
    """With n = 2 and an SNR of 1/2, each value has a variance of 1."""
    return awgn(2, -10 * np.log10(2), seed)(np.zeros((count // 2, 2))).ravel()


def test_variance_is_the_power_of_one_channel_use_over_the_snr():
    assert noise_variance(10, 8) == pytest.approx(0.0125)


def test_noise_is_normal():
    noise = unit_noise(1_000_000).astype(float)
    assert stats.kstest(noise, "norm").pvalue > 0.01
    assert noise.var() == pytest.approx(1, abs=0.005)


def test_tails_are_normal_out_to_five_and_a_half_deviations():
    runs, size = 50, 4_000_000
    noises = (unit_noise(size, seed) for seed in range(runs))
    far = np.concatenate([noise[np.abs(noise) > 3] for noise in noises])
    for side in (far, -far):
        for deviations in (3, 4, 4.5, 5, 5.5):
            low, high = stats.poisson.interval(0.999, runs * size * stats.norm.sf(deviations))
            assert low <= np.sum(side > deviations) <= high


@pytest.mark.parametrize("power", [1, 2])
def test_values_are_independent_of_their_neighbours_and_of_other_seeds(power):
    noise, other = (unit_noise(400_000, seed) ** power for seed in (0, 1))
    pairs = [(noise, other), *((noise[:-lag], noise[lag:]) for lag in (1, 2, 8, 16, 32))]
    assert max(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs) < 4 / np.sqrt(len(noise))


@pytest.mark.parametrize("n", [2, 3, 8, 100])
def test_noise_is_the_same_however_the_stream_is_cut(n):
    rows, channel = np.zeros((700, n)), awgn(n, 0, 7)
    pieces = [channel(piece) for piece in np.split(rows, [1, 2, 2, 19, 600])]
    np.testing.assert_array_equal(np.concatenate(pieces), awgn(n, 0, 7)(rows))


def test_it_measures_the_snr_that_was_asked_for():
    channel = awgn(8, 7, 0)
    channel(Code.paper(8).encode(np.linspace(-1, 1, 50_000)))
    ratio = channel.state.signal_energy / channel.state.noise_energy
    assert 10 * np.log10(ratio) == pytest.approx(7, abs=0.03)
    assert channel.state.values == 400_000


def test_a_value_that_is_not_finite_spoils_nothing_else():
    channel = awgn(2, 0, 0)
    received = channel([[np.nan, 1], [1, np.inf]])
    assert np.isfinite(received).tolist() == [[False, True], [True, False]]
    assert channel.state.signal_energy == 2


@pytest.mark.parametrize("arguments", [(1, 0, 0), (8, np.nan, 0), (8, 1000, 0), (8, 0, -1)])
def test_settings_out_of_range_are_refused(arguments):
    with pytest.raises(C3TError, match="must be from"):
        awgn(*arguments)
