import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from c3t_stream import Demodulator, Modulator, Profile, Stream, WaveformSource, feed
from c3t_stream.sample_formats import Converter
from tests.radio.modem import CODE, Air, uniform
from tools.modem import trials

SAMPLE = Path(__file__).parents[1] / "formats" / "radio-2.cs8"


def test_all_at_once_with_an_echo_through_gnu_radio(gnuradio, tmp_path):
    """From a pipe, and to a recording whose name does not tell its format."""
    sent, radio = uniform(12_000), trials.Radio(echo_delay=11, echo_phase=2)
    air = trials.over_gnuradio(sent, radio, tmp_path).rename(tmp_path / "capture.bin")
    received, figures = trials.receive(air)
    assert trials.sdr_db(sent, received) > 29.3
    assert (figures["format"], figures["locks"], figures["warnings"]) == ("cs8", 1, [])
    assert (figures["offset_hz"], figures["clock_ppm"]) == pytest.approx((25_000, 200), abs=3)


def test_sound_through_sox_keeps_its_profile(here, tmp_path):
    if not shutil.which("sox"):
        pytest.skip("sox is not installed")
    sent = 0.1 * uniform(3000)
    soundfile.write(tmp_path / "quiet.wav", sent, 2000, "FLOAT")
    done = here("transmit", "quiet.wav", "-o", "air.wav", "--air-rate", 48_000, "--carrier", 10_000)
    assert "0 values clipped" in done and "--profile audio" in done
    heard = trials.over_sox(tmp_path / "air.wav", 150, tmp_path)
    here("receive", heard, "-o", "back.npy", "--rate", 2000, "--carrier", 10_000, "--json")
    received, figures = np.load(tmp_path / "back.npy"), json.loads(here.printed)
    assert figures["sent_profile"] == "audio" and not figures["warnings"]
    assert figures["clock_ppm"] == pytest.approx(-150, abs=3)
    assert trials.sdr_db(sent, received) > 20  # The uniform profile gives 11 dB at this level.


def test_a_recording_needs_no_flags(here, tmp_path):
    sent = 20 + uniform(4000).reshape(-1, 2)
    np.save(tmp_path / "sensor.npy", sent)
    code = ("--n", 4, "--profile", "uniform:19:21", "--rate", 500, "--column", "all")
    here("transmit", "sensor.npy", "-o", "air.sigmf", "--air-rate", 9000, "--carrier", 2000, *code)
    assert "lost 0" in here("receive", "air.sigmf", "-o", "back.npy")
    assert np.load(tmp_path / "back.npy")[:2000] == pytest.approx(sent, abs=0.02)
    assert "use c3t receive" in here("decode", "air.sigmf", "-o", "back.npy", fails=True)


def test_rtl_sdr_can_be_piped_in_and_a_wrong_profile_is_named(c3t):
    air = Air(uniform(2000), code=CODE.with_profile(Profile.gaussian()))
    bytes_in = Converter("cu8").encode(air.through(gain=0.3, offset=-12_000))
    done = c3t("receive", "-", "-o", "-", "--air-rate", 250_000, input=bytes_in, text=False)
    assert 2000 < len(done.stdout) / 4 < 2100
    assert b"read as cu8" in done.stderr and b"used the profile gaussian" in done.stderr


def test_what_cannot_work_is_refused_and_writes_nothing(here, tmp_path):
    uniform(10).tofile(tmp_path / "in.f32")
    done = here("transmit", "in.f32", "-o", "out.cf32", "--air-rate", 44_100, fails=True)
    assert "at least 45360" in done
    assert "pass --air-rate" in here("receive", "in.f32", "-o", "out.npy", fails=True)
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("name", ["cf32", "cs16", "cs8", "cu8", "f32", "s16", "u8"])
@pytest.mark.parametrize("level", [0.01, 0.1, 0.4])
@pytest.mark.parametrize("silence", [0, 20_000])
def test_the_format_of_bare_samples_is_found(tmp_path, name, level, silence):
    parts = np.append(np.zeros(silence), np.random.default_rng(0).normal(level / 3, level, 8000))
    samples = parts.view(complex) if name[0] == "c" else parts
    (tmp_path / "capture").write_bytes(Converter(name).encode(samples))
    source = WaveformSource(tmp_path / "capture", real=name[0] != "c")
    assert len(feed(source)) == len(samples) and source.figures()["format"] == name


def test_version_2_is_still_sent_and_received():
    sent, stream = (
        np.linspace(-1, 1, 100),
        Stream(np.float32, 8, 8000, labels={"code": CODE.to_dict()}),
    )
    air = Converter("cs8").decode(SAMPLE.read_bytes())
    assert np.abs(feed(Modulator(48_000), CODE.encode(sent), stream=stream) - air).max() < 0.006
    codewords = feed(Demodulator(8000, 48_000, n=8), air)
    assert codewords[:100] == pytest.approx(CODE.encode(sent), abs=0.05)


@pytest.mark.parametrize("decoder", ["mlp", "mmse"])
def test_sample_k_stays_sample_k_after_a_dropped_buffer(here, tmp_path, decoder):
    air = Air(uniform(4000))
    np.delete(air.through(), np.s_[40_000:56_384]).tofile(tmp_path / "air.cf32")
    flags = ("--air-rate", 250_000, "--rate", 8000, "--decoder", decoder)
    assert "found it again 1 time" in here("receive", "air.cf32", "-o", "back.npy", *flags)
    back = np.load(tmp_path / "back.npy")
    assert 500 < np.isnan(back).sum() < 560
    assert trials.sdr_db(air.sent[1900:], back[1900:]) > 30


def test_baseband_in_a_sound_file_is_two_channels(here, tmp_path):
    np.save(tmp_path / "sent.npy", sent := uniform(1000))
    here("transmit", "sent.npy", "-o", "air.wav", "--air-rate", 48_000)
    assert soundfile.info(tmp_path / "air.wav").channels == 2
    here("receive", "air.wav", "-o", "back.npy")
    assert trials.sdr_db(sent, np.load(tmp_path / "back.npy")) > 50


def test_what_does_not_fit_the_converter_is_counted(here, tmp_path):
    np.save(tmp_path / "sent.npy", uniform(1000))
    flags = ("transmit", "sent.npy", "-o", "air.bin", "--air-rate", 1e5, "--format", "cs8")
    assert ", 0 values clipped" in here(*flags)
    said = here(*flags, "--level-db", 0)
    parts = np.fromfile(tmp_path / "air.bin", np.int8)
    clipped = int(re.search(r"([\d,]+) values clipped", said)[1].replace(",", ""))
    assert clipped == pytest.approx(np.isin(parts, (-128, 127)).sum(), rel=0.1) and clipped
