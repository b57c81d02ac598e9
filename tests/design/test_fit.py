import numpy as np
import pytest

from c3t_stream.codes.channel import awgn
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.exact import MMSE
from c3t_stream.design.fit import fit_profile
from c3t_stream.errors import C3TError

SOURCES = {
    "skewed": lambda rng, count: 900 + rng.exponential(5, count),
    "two peaks": lambda rng, count: rng.choice([-3, 40], count) + rng.normal(0, 1, count),
    "mostly silent": lambda rng, count: rng.laplace(0, 0.1, count) * (rng.random(count) < 0.2),
    "whole numbers": lambda rng, count: rng.poisson(3, count),
}


def error_db(profile, samples):
    code = Code.paper(8).with_profile(profile)
    errors = MMSE(code, 10)(awgn(8, 10, seed=0)(code.encode(samples))) - samples
    return 10 * np.log10(np.mean(errors**2))


@pytest.mark.parametrize("name", SOURCES)
def test_a_fit_beats_the_plain_range_on_fresh_samples(name):
    rng = np.random.default_rng(0)
    fitted, fresh = fit_profile([SOURCES[name](rng, 50_000)]), SOURCES[name](rng, 20_000)
    plain = Profile.uniform().spanning(fitted.levels[0], fitted.levels[-1])
    assert error_db(fitted, fresh) < error_db(plain, fresh) - 3


def test_a_long_recording_counts_evenly_and_keeps_its_extremes():
    rng = np.random.default_rng(0)
    parts = [[50, np.nan, np.inf], *(rng.normal(part < 10, 0.1, 100_000) for part in range(40))]
    profile = fit_profile(parts)
    assert profile.levels[-1] > 50
    assert np.mean(profile.draw(rng, 100_000) > 0.5) == pytest.approx(0.25, abs=0.01)


def test_a_range_of_few_float32_steps_still_fits():
    profile = fit_profile([1e6 + np.arange(300) % 3 / 16])
    assert profile.levels[0] <= 1e6 < 1e6 + 0.125 <= profile.levels[-1]


@pytest.mark.parametrize(
    ("recording", "cause"),
    [
        ([], "from 100"),
        ([np.full(500, np.nan)], "from 100"),
        ([np.zeros(500)], "every sample is 0"),
        ([np.full(500, 1j)], "complex"),
    ],
)
def test_refusals(recording, cause):
    with pytest.raises(C3TError, match=cause):
        fit_profile(recording)


def test_each_channel_gets_the_fit_that_it_would_get_alone():
    rng = np.random.default_rng(0)
    columns = [SOURCES["skewed"](rng, 5000), SOURCES["two peaks"](rng, 5000), np.full(5000, 7.0)]
    *fitted, constant = fit_profile(np.column_stack(columns)).channels
    assert fitted == [fit_profile(each) for each in columns[:2]]
    assert constant.levels[0] < 7 < constant.levels[-1]
