import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import sigmf
import soundfile

from c3t_stream.codes.code import Code

C3T = [sys.executable, "-m", "c3t_stream"]
FORMATS = Path(__file__).parents[1] / "formats"
STEREO = (0.2 * np.sin(np.arange(3000)[:, None] * [0.05, 0.08])).astype(np.float32)
EXACT = ["--decoder", "map", "--snr", "60"]


@pytest.fixture
def speech(tmp_path):
    soundfile.write(tmp_path / "my speech.wav", STEREO, 22_050)
    return "my speech.wav"


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_is_speech(path):
    heard, rate = soundfile.read(path)
    np.testing.assert_allclose(heard, STEREO, 0, 1e-3)
    assert rate == 22_050


def test_bare_codewords_are_little_endian_floats(here, tmp_path):
    samples = np.linspace(-0.99, 0.99, 500, dtype="<f4")
    samples.tofile(tmp_path / "in.f32")
    here("encode", "in.f32", "-o", "x.f32")
    codewords = np.fromfile(tmp_path / "x.f32", "<f4").reshape(-1, 8)
    np.testing.assert_allclose(codewords, Code.paper(8).encode(samples), 0, 1e-6)
    here("decode", "x.f32", "-o", "out.f32")
    assert np.std(np.fromfile(tmp_path / "out.f32", "<f4") - samples) < 0.02


@pytest.mark.parametrize("name", ["x.f32", "x.cs16", "x.csv"])
def test_encode_prints_the_command_that_decodes(here, tmp_path, speech, name):
    advice = here("encode", speech, "-o", name, "--n", 3).splitlines()[-1]
    here(*shlex.split(advice)[1:], *EXACT)
    assert_is_speech(tmp_path / "decoded.wav")


def test_with_no_flags_sound_takes_the_audio_profile_both_ways(here, tmp_path, speech):
    here("encode", speech, "-o", "x.f32", "--column", 2)
    assert "pass --rate" in here("decode", "x.f32", "-o", "y.wav", *EXACT)
    np.testing.assert_allclose(soundfile.read(tmp_path / "y.wav")[0], STEREO[:, 1], 0, 1e-3)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
def test_a_recording_needs_no_flags(here, tmp_path, speech, name):
    here("encode", speech, "-o", name, "--n", 5, "--profile", "gaussian")
    recording = sigmf.fromfile(tmp_path / name)
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 5 * 22_050
    here("decode", name, "-o", "y.wav", *EXACT)
    assert_is_speech(tmp_path / "y.wav")


def test_the_first_version_of_our_recordings_opens(here, tmp_path):
    here("decode", FORMATS / "recording.sigmf-meta", "-o", "y.wav", *EXACT)
    heard, rate = soundfile.read(tmp_path / "y.wav")
    np.testing.assert_allclose(heard, [[0, 0.5], [-0.25, 0.125]], 0, 1e-3)
    assert rate == 16_000


def test_flags_may_not_contradict_a_recording(here):
    said = here("decode", FORMATS / "recording.sigmf-data", "-o", "y.wav", "--n", 8, fails=True)
    assert "n = 4" in said


def test_a_sensor_log_from_a_spreadsheet(here, tmp_path):
    (tmp_path / "log.csv").write_text("Oven\r\nt;°C;hPa\r\n0;21,5;990\r\n1;80,25;991\r\n", "utf-16")
    here("encode", "log.csv", "-o", "x.sigmf", "--column", "°C", "--profile", "uniform:0:100")
    here("decode", "x.sigmf", "-o", "y.npy", *EXACT)
    np.testing.assert_allclose(np.load(tmp_path / "y.npy"), [21.5, 80.25], 0, 0.01)


def test_a_pipeline_passes_each_sample_on_as_it_comes():
    pipe = subprocess.PIPE
    with (
        subprocess.Popen([*C3T, "encode", "-", "-o", "-"], stdin=pipe, stdout=pipe) as encoder,
        subprocess.Popen(
            [*C3T, "decode", "-", "-o", "-", *EXACT], stdin=encoder.stdout, stdout=pipe
        ) as decoder,
    ):
        for sample in STEREO[:200, 0]:
            os.write(encoder.stdin.fileno(), sample.tobytes())
            assert np.frombuffer(decoder.stdout.read(4), "<f4") == pytest.approx(sample, abs=1e-3)
        encoder.stdin.close()
        assert decoder.stdout.read() == b""
    assert encoder.returncode == decoder.returncode == 0


def test_wav_comes_in_and_goes_out_through_pipes(c3t, tmp_path, speech):
    c3t("encode", "-", "-o", "x.sigmf", input=(tmp_path / speech).read_bytes(), text=False)
    heard = c3t("decode", "x.sigmf", "-o", "-", *EXACT, text=False).stdout
    (tmp_path / "y.wav").write_bytes(heard)
    assert_is_speech(tmp_path / "y.wav")


def test_ctrl_c_ends_the_wait_for_a_silent_pipe_and_keeps_the_output(tmp_path):
    command = [*C3T, "encode", "-", "-o", "x.f32"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE) as encoder:
        # More than a pipe holds, so the encoder is running once this returns.
        encoder.stdin.write(bytes(4 * 100_000))
        encoder.stdin.flush()
        encoder.send_signal(signal.SIGINT)
        encoder.wait(30)
    assert names_in(tmp_path) == ["x.f32"]
    assert 50_000 < (tmp_path / "x.f32").stat().st_size / 32 <= 100_000


def test_memory_is_bounded():
    command = [*C3T, "encode", "-", "-o", os.devnull]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        sizes = []
        for megabytes in (16, 64):
            encoder.stdin.write(bytes(megabytes * 2**20))
            sizes.append(psutil.Process(encoder.pid).memory_info().rss)
    assert encoder.returncode == 0
    assert sizes[1] - sizes[0] < 20 * 2**20


@pytest.mark.parametrize(
    ("output", "cause"),
    [("link.wav", "input"), ("no/such/folder.f32", "cannot write"), ("x.xyz", "its format")],
)
def test_a_bad_output_is_refused_and_the_input_is_safe(here, tmp_path, speech, output, cause):
    (tmp_path / "link.wav").symlink_to(speech)
    assert cause in here("encode", speech, "-o", output, fails=True)
    assert_is_speech(tmp_path / speech)
    assert names_in(tmp_path) == ["link.wav", speech]


def test_a_failed_run_leaves_the_old_output(here, tmp_path):
    (tmp_path / "log.csv").write_text("0.5\n" * 20_000 + "oops\n")
    (tmp_path / "x.f32").write_text("precious")
    assert "line 20001" in here("encode", "log.csv", "-o", "x.f32", fails=True)
    assert (tmp_path / "x.f32").read_text() == "precious"
    assert names_in(tmp_path) == ["log.csv", "x.f32"]


def test_a_full_disk_is_an_error(here, tmp_path, speech):
    (tmp_path / "x.f32").symlink_to("/dev/full")
    assert "No space left" in here("encode", speech, "-o", "x.f32", fails=True)
