"""The decoder with memory, on arrays. tools/measure_predictive.py has the long cases."""

import numpy as np
import pytest
from scipy.signal import lfilter

from c3t_stream import C3TError, choose_code, choose_decoder

PAPER, LONG = choose_code("paper"), choose_code("tuned:8:10")
AUDIO = choose_code("paper", profile="audio")


def noisy(code, samples, snr_db, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(samples), code.n))
    return (code.encode(samples) + noise * (10 ** (-snr_db / 10) / code.n) ** 0.5).astype("f4")


def decode(code, snr_db, received, decoder="predictive", features="raw"):
    return choose_decoder(code, snr_db, decoder, features)(received)


def error_db(estimates, samples):
    return 10 * np.log10(np.mean((estimates - np.asarray(samples, float)) ** 2))


def gain_db(code, samples, snr_db, features="raw"):
    """Over the exact decoder without memory."""
    received = noisy(code, samples, snr_db)
    exact, ours = (
        decode(code, snr_db, received, each, features) for each in ("mmse", "predictive")
    )
    return error_db(exact, samples) - error_db(ours, samples)


def gauss_markov(correlation, count):
    innovations = (
        0.25 * (1 - correlation**2) ** 0.5 * np.random.default_rng(1).standard_normal(count)
    )
    return lfilter([1], [1, -correlation], innovations)


def vowel(count):
    """Pulses at a gliding pitch, through two resonances."""
    phase = np.cumsum(1 / np.linspace(300, 240, count))
    wave = np.diff(np.floor(phase), prepend=0)
    for angle in 0.07, 0.2:
        wave = lfilter([1], [1, -2 * 0.99 * np.cos(angle), 0.99**2], wave)
    return 0.3 * (wave - wave.mean()) / np.abs(wave).max()


def noise_deviation(code, snr_db):
    """Of an estimate from one row that is on the right fold."""
    return (10 ** (-snr_db / 10) / code.n) ** 0.5 / (code.mapping.length / 2)


def test_an_estimate_does_not_depend_on_later_rows():
    received = noisy(AUDIO, vowel(3000), 0)
    whole = decode(AUDIO, 0, received)
    for last in 0, 1, 15, 16, 700, 2047:
        changed = received.copy()
        changed[last + 1 :] *= -1
        estimates = decode(AUDIO, 0, changed)
        assert np.array_equal(estimates[: last + 1], whole[: last + 1])
        assert estimates[last + 1] != whole[last + 1]


@pytest.mark.parametrize("snr_db", [0, 50])
def test_it_does_not_depend_on_how_the_stream_is_cut(snr_db):
    received = noisy(AUDIO, vowel(3000), snr_db)
    received[1000:1010] = np.nan
    kernel = choose_decoder(AUDIO, snr_db, "predictive").kernel()
    cuts = np.union1d(np.arange(1, 200), np.random.default_rng(0).integers(1, 3000, 100))
    pieces = np.concatenate([kernel(piece) for piece in np.split(received, cuts)])
    assert np.array_equal(pieces, decode(AUDIO, snr_db, received))


@pytest.mark.parametrize(
    ("name", "correlation", "snr_db", "allowed_db"),
    [("paper", 0.99, 0, 0.2), ("tuned:8:7.5", 0.9, 0, 0.3), ("tuned:8:10", 0.99, 5, 0.2)],
)
def test_it_comes_close_to_the_bayes_filter_that_knows_the_model(
    name, correlation, snr_db, allowed_db
):
    code, samples = choose_code(name), gauss_markov(correlation, 8000)
    received, variance = noisy(code, samples, snr_db), 10 ** (-snr_db / 10) / 8
    grid = np.linspace(-1, 1, max(64, int(code.mapping.length / variance**0.5)))
    moves = np.exp(-((grid[:, None] - correlation * grid) ** 2) / (0.125 * (1 - correlation**2)))
    moves, points = np.maximum(moves, 1e-12).astype("f4"), code.encode(grid)
    scores = (received @ points.T - np.sum(points**2, axis=1) / 2) / variance
    belief, best = np.ones(len(grid), "f4"), []
    for likelihood in np.exp(np.maximum(scores - scores.max(axis=1)[:, None], -25)):
        belief = moves @ belief * likelihood.astype("f4") + np.float32(1e-24)
        belief /= belief.sum()
        best.append(belief @ grid)
    learnt = slice(3000, None)
    ours = error_db(decode(code, snr_db, received)[learnt], samples[learnt])
    assert -0.1 < ours - error_db(np.array(best)[learnt], samples[learnt]) < allowed_db


def test_a_vowel_in_strong_noise_is_rid_of_wrong_folds():
    assert gain_db(AUDIO, vowel(12_000), 0) > 15
    assert gain_db(AUDIO, vowel(12_000), 0, features="tp") > 15


@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("repetition", 4),
        ("spiral", 2),
        ("hybrid", 8),
        ("shift-map", 4),
        ("paper", 5),
        ("paper", 40),
    ],
)
@pytest.mark.parametrize("snr_db", [5, 45])
def test_every_family_gains_on_a_slow_sensor_in_its_own_units(name, n, snr_db):
    code = choose_code(name, n, profile="gaussian:1000:1010")
    assert gain_db(code, 1005 + 3 * np.sin(0.01 * np.arange(2500)), snr_db) > 3


@pytest.mark.parametrize(
    ("code", "features"),
    [(PAPER, "raw"), (PAPER, "tp"), (AUDIO, "raw"), (LONG, "raw"), (choose_code("hybrid"), "raw")],
)
def test_on_independent_samples_it_matches_mmse_at_every_snr(code, features):
    samples = code.profile.draw(np.random.default_rng(1), 2000)
    for snr_db in -40, -10, -5, 0, 5, 10, 20, 40, 80:
        assert gain_db(code, samples, snr_db, features) > -0.2, snr_db


@pytest.mark.parametrize("snr_db", [-5, 0, 5, 20])
def test_independent_samples_unlike_the_profile_do_no_harm(snr_db):
    rng = np.random.default_rng(1)
    for samples in rng.choice([-0.9, 0.9], 4000), rng.normal(0.3, 0.1, 4000):
        assert gain_db(PAPER, samples, snr_db) > -0.2


def test_a_signal_that_turns_into_noise_is_let_go_of():
    samples = np.append(np.full(5000, 0.3), np.random.default_rng(1).uniform(-1, 1, 3000))
    received = noisy(PAPER, samples, 3)
    exact, ours = (decode(PAPER, 3, received, each)[5020:] for each in ("mmse", "predictive"))
    assert error_db(ours, samples[5020:]) < error_db(exact, samples[5020:]) + 0.2


def nearest_fold(code, sample):
    grid = np.linspace(-0.95, 0.95, 20_001)
    grid = grid[np.abs(grid - sample) * code.mapping.length / 2 > 2.5]
    return grid[np.sum((code.encode(grid) - code.encode([sample])) ** 2, axis=1).argmin()]


@pytest.mark.parametrize("event", ["step", "burst", "weak burst", "wrong fold"])
@pytest.mark.parametrize(
    ("name", "snr_db"), [("paper", 5), ("paper", 30), ("tuned:8:10", 10), ("tuned:8:15", 15)]
)
def test_it_is_back_on_track_within_20_samples_where_mmse_works(name, snr_db, event):
    code = choose_code(name)
    for seed, level in enumerate([-1.0, -0.9, 0.95]):
        samples = np.full(1600, level)
        samples[:1500] = {"step": -level, "wrong fold": nearest_fold(code, level)}.get(event, level)
        received = noisy(code, samples, snr_db, seed)
        if "burst" in event:
            deviation = 0.25 if "weak" in event else 5
            received[1400:1500] += np.random.default_rng(seed).normal(0, deviation, (100, 8))
        errors = np.abs(decode(code, snr_db, received) - samples)
        assert errors[1520:].max() < 5 * noise_deviation(code, snr_db)


@pytest.mark.parametrize(("name", "snr_db"), [("tuned:8:10", 0), ("tuned:8:15", 5)])
def test_a_long_code_leaves_a_wrong_fold_even_where_mmse_fails(name, snr_db):
    code = choose_code(name)
    for seed, level in enumerate([-0.7, 0.1, 0.6]):
        samples = np.append(np.full(1500, nearest_fold(code, level)), np.full(1000, level))
        received, right = noisy(code, samples, snr_db, seed), 5 * noise_deviation(code, snr_db)
        assert np.mean(np.abs(decode(code, snr_db, received, "mmse") - samples) > right) > 0.5
        errors = np.abs(decode(code, snr_db, received) - samples)
        assert errors[1400:1500].max() < right, "it was sure of the other fold"
        assert errors[-500:].max() < right


@pytest.mark.parametrize(("level", "noiseless"), [(0.0, True), (1.0, False)])
def test_a_long_silence_or_constant_leaves_it_sound(level, noiseless):
    """This outlasts its longest memory ten times: it is ten minutes at 400 Hz."""
    kernel = choose_decoder(AUDIO, 5, "predictive").kernel()
    quiet = noisy(AUDIO, np.full(48_000, level), 200 if noiseless else 5)
    for _ in range(5):
        assert np.abs(kernel(quiet) - level)[100:].max() < 0.3 * level + 0.02
    samples = vowel(8000)
    received = noisy(AUDIO, samples, 5)
    fresh = error_db(decode(AUDIO, 5, received)[2000:], samples[2000:])
    assert error_db(kernel(received)[2000:], samples[2000:]) < fresh + 1


def test_a_row_that_is_not_finite_or_is_huge_gives_the_prediction():
    samples = 0.6 * np.sin(0.05 * np.arange(4000))
    received = noisy(PAPER, samples, 10)
    received[3000:3010], received[3100, 3], received[3200], received[3300] = (
        np.nan,
        np.inf,
        3e38,
        1e4,
    )
    assert np.abs(decode(PAPER, 10, received) - samples)[2000:].max() < 0.05


def test_a_long_gap_ends_at_the_mean_and_the_signal_is_found_again():
    samples = 0.4 + gauss_markov(0.99, 26_000) / 2
    received = noisy(PAPER, samples, 10)
    received[5000:25_000] = np.nan
    estimates = decode(PAPER, 10, received)
    assert np.abs(estimates[6000:25_000] - 0.4).max() < 0.15
    assert np.abs(estimates - samples)[25_000:].max() < 5 * noise_deviation(PAPER, 10)


def test_a_stream_may_begin_with_a_gap():
    received = noisy(PAPER, np.full(200, 0.5), 10)
    received[:100] = np.nan
    estimates = decode(PAPER, 10, received)
    assert not estimates[:100].any()
    assert np.abs(estimates[100:] - 0.5).max() < 5 * noise_deviation(PAPER, 10)


def test_angles_need_a_torus():
    with pytest.raises(C3TError, match="lies on no torus"):
        choose_decoder(choose_code("repetition"), 10, "predictive", "tp")
