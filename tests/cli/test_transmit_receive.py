import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from c3t_stream import Demodulator, Modulator, Stream, WaveformSource, feed
from c3t_stream.sample_formats import Converter
from tests.peers import skip_unless_in_ci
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


def test_sound_through_sox_keeps_its_profile(c3t, tmp_path):
    if not shutil.which("sox"):
        skip_unless_in_ci("sox is not installed")
    sent = 0.1 * uniform(3000)
    soundfile.write(tmp_path / "quiet.wav", sent, 2000, "FLOAT")
    done = c3t("transmit", "quiet.wav", "-o", "air.wav", "--air-rate", 48_000, "--carrier", 10_000)
    assert "0 values clipped" in done.stderr and "--profile audio" in done.stderr
    heard = trials.over_sox(tmp_path / "air.wav", 150, tmp_path)
    received, figures = trials.receive(heard, "--rate", 2000, "--carrier", 10_000)
    assert figures["sent_profile"] == "audio" and not figures["warnings"]
    assert figures["clock_ppm"] == pytest.approx(-150, abs=3)
    assert trials.sdr_db(sent, received) > 20  # The uniform profile gives 11 dB at this level.


def test_a_recording_needs_no_flags(c3t, tmp_path):
    sent = 20 + uniform(4000).reshape(-1, 2)
    np.save(tmp_path / "sensor.npy", sent)
    code = ("--n", 4, "--profile", "uniform:19:21", "--rate", 500, "--column", "all")
    c3t("transmit", "sensor.npy", "-o", "air.sigmf", "--air-rate", 9000, "--carrier", 2000, *code)
    assert "lost 0" in c3t("receive", "air.sigmf", "-o", "back.npy").stderr
    assert np.load(tmp_path / "back.npy")[:2000] == pytest.approx(sent, abs=0.02)
    assert "use c3t receive" in c3t("decode", "air.sigmf", "-o", "back.npy", fails=True).stderr


def test_rtl_sdr_can_be_piped_in_and_a_wrong_profile_is_named(c3t):
    air = Air(uniform(2000), code=CODE.with_profile("gaussian"))
    bytes_in = Converter("cu8").encode(air.through(gain=0.3, offset=-12_000))
    done = c3t("receive", "-", "-o", "-", "--air-rate", 250_000, input=bytes_in, text=False)
    assert 2000 < len(done.stdout) / 4 < 2100
    assert b"read as cu8" in done.stderr and b"used the profile gaussian" in done.stderr


def test_what_cannot_work_is_refused_and_writes_nothing(c3t, tmp_path):
    uniform(10).tofile(tmp_path / "in.f32")
    done = c3t("transmit", "in.f32", "-o", "out.cf32", "--air-rate", 44_100, fails=True)
    assert "at least 45360" in done.stderr
    assert "pass --air-rate" in c3t("receive", "in.f32", "-o", "out.npy", fails=True).stderr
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
