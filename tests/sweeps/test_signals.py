"""Sweeps of sources with memory, and the linear links that they are set beside."""

import json

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from c3t_stream import C3TError, FileSource, choose_code, sweep_sdr
from c3t_stream.sweeps.linear import LinearLink
from c3t_stream.sweeps.plan import plan
from c3t_stream.sweeps.point import Rule, Tally
from c3t_stream.sweeps.running import sweep
from c3t_stream.sweeps.sources import GaussMarkov, load_recording

TONE = 0.2 * np.sin(0.05 * np.arange(3000))


def by_code(sweep):
    return {point.code: point for point in sweep.points}


@pytest.mark.parametrize(("correlation", "snr_db"), [(0.99, 0), (-0.9, 5), (0, 0)])
def test_the_linear_link_is_the_kalman_filter(correlation, snr_db):
    noise, error = 10 ** (-snr_db / 10) / 8, 1
    for _ in range(1000):
        error = 1 / (1 / (correlation**2 * error + 1 - correlation**2) + 1 / noise)
    source = f"gauss-markov:{correlation}"
    rows = by_code(sweep_sdr(snr_db, source=source, decoder="mmse", samples=200_000))
    assert rows["linear"].sdr_db == pytest.approx(-10 * np.log10(error), abs=0.1)
    assert rows["linear"].source == source
    # Shannon's limit for one channel use that has all the power.
    limit_db = 10 * np.log10((1 + 1 / noise) / (1 - correlation**2))
    gain_db = 1 if correlation else -0.05
    assert rows["linear"].sdr_db + gain_db < rows["pre-emphasis"].sdr_db < limit_db + 0.1


def test_pre_emphasis_is_causal_sends_unit_power_and_beats_every_single_zero():
    signal = GaussMarkov(0.95, 2**16)
    link, samples = LinearLink.best(signal, 8, 0, True), signal.run(np.random.default_rng(0))
    assert np.mean(lfilter(link.sender, 1, samples) ** 2) == pytest.approx(1, rel=0.05)
    estimates = link(samples, np.random.default_rng(1))
    other = link(np.where(np.arange(2**16) < 500, samples, 0), np.random.default_rng(1))
    assert other[:500] == pytest.approx(estimates[:500], abs=1e-9)
    for zero in 0.5, 0.7, 0.9:
        sent = lfilter([1, -zero], 1, samples)
        received = sent / sent.std() + np.random.default_rng(1).normal(0, 8**-0.5, len(sent))
        past = np.lib.stride_tricks.sliding_window_view(received, 40)
        least = np.linalg.lstsq(past, samples[39:], rcond=None)[1][0] / len(past)
        assert np.mean((estimates - samples) ** 2) < least


def test_the_snr_is_that_of_the_power_really_sent():
    """Repetition sends this tone at a power of 0.06, and its sample mean still gives n SNR."""
    rows = by_code(sweep_sdr(3, source=TONE, code="repetition", decoder="mean", precision_db=0.05))
    assert rows["repetition"].sdr_db == pytest.approx(3 + 10 * np.log10(8), abs=0.1)


def test_the_interval_holds_the_truth_about_19_times_in_20():
    [point, *_] = plan([0], ["repetition"], [2], ["mean"], signal=load_recording(TONE[:1005]))
    rows = [point.measure(Rule(0.001, 4020, seed)) for seed in range(100)]
    assert {row.samples for row in rows} == {4020}
    assert 88 <= sum(row.sdr_low_db < 10 * np.log10(2) < row.sdr_high_db for row in rows) < 100


@pytest.mark.parametrize("signal", [None, GaussMarkov(0.9, 2000)])
def test_pauses_do_not_change_what_a_decoder_with_memory_scores(signal, tmp_path):
    point = plan([0], decoders=["predictive"], signal=signal)[0]
    rule, tally = Rule(0.001, 8000 if signal else 20_000), Tally()
    while not tally.finished(rule):
        tally = point.advance(tally, rule, seconds=0)
    for _ in "measured", "read back":
        rows = sweep([point], rule, workers=1, checkpoint=tmp_path / "progress")
        assert rows == [point.measurement(tally, rule)]


def test_a_recording_brings_its_profile(tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", np.column_stack([TONE, 0 * TONE]), 8000)
    assert load_recording(tmp_path / "a.wav").profile == choose_code(profile="audio").profile
    assert "first of 2 channels" in caplog.text
    np.savetxt(tmp_path / "a.csv", np.column_stack([TONE, 20 + 10 * TONE]), delimiter=",")
    source = FileSource(tmp_path / "a.csv", column="2")
    assert load_recording(source).profile.name == "uniform:18:22"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gauss-markov", "gauss-markov:0.99"),
        ("gauss-markov:1", "correlation"),
        ("gauss-markov:nan", "correlation"),
        ("missing.wav", "missing.wav"),
        (np.zeros(500), "every sample"),
        (TONE[:100], "length of a recording"),
        (TONE * 1j, "complex"),
        (["a"], "numbers"),
    ],
)
def test_a_bad_source_is_refused(source, message):
    with pytest.raises((C3TError, FileNotFoundError), match=message):
        sweep_sdr(0, source=source)


def test_the_command_sweeps_a_recording(c3t, tmp_path):
    soundfile.write(tmp_path / "a.wav", TONE, 8000)
    flags = "--decoder", "mmse,predictive", "--snr", 0, "--samples", 12_000, "--workers", 1
    c3t("sweep", "a.wav", *flags, "-o", "out.json")
    points = json.loads((tmp_path / "out.json").read_text())["points"]
    assert [point["code"] for point in points] == ["paper", "paper", "linear", "pre-emphasis"]
    assert points[1]["sdr_db"] > points[0]["sdr_db"] + 10
