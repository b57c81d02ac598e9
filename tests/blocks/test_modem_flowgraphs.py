import json
from pathlib import Path

import numpy as np
import pytest

FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"


def figures_of(report, name):
    return next(stage["figures"] for stage in report["stages"] if stage["name"] == name)


def test_two_radios_in_gnu_radio(c3t, gnuradio, free_address):
    send, receive, ppm = free_address(), free_address(), -200
    flags = (f"--send={send}", f"--receive={receive}", f"--ppm={ppm}")
    gnuradio.start_grc(FLOWGRAPHS / "modem_radio.grc", *flags)
    settings = (f"device.send={send}", f"device.receive={receive}", "source.samples=12000")
    flags = [word for each in (*settings, "source.paced=false") for word in ("--set", each)]
    report = json.loads(c3t("run", FLOWGRAPHS / "modem_radio.toml", *flags, "--json").stdout)
    assert [report[f"samples_{key}"] for key in ("in", "out", "lost")] == [12_000, 12_000, 0]
    assert report["sdr_db"] > 30.3
    assert report["snr_db"] == pytest.approx(9.8, abs=0.5)
    figures = figures_of(report, "demodulator")
    assert (figures["offset_hz"], figures["clock_ppm"]) == pytest.approx((15_000, ppm), abs=3)
    assert not report["warnings"]


def test_a_sensor_over_an_audio_cable(c3t, sound_card, tmp_path):
    report = json.loads(c3t("run", FLOWGRAPHS / "audio_cable.toml", "--json").stdout)
    figures, logged = figures_of(report, "demodulator"), np.loadtxt(tmp_path / "sensor.csv")[:8000]
    errors = np.abs(logged - 0.5 * np.sin(2 * np.pi * 37 / 2000 * np.arange(len(logged))))
    if figures_of(report, "line_out")["underruns"] or figures["locks"] > 1:
        # A busy machine breaks the sound up. Each sample must still be in its place.
        assert report["warnings"] and np.nanmedian(errors) < 0.002
    else:
        assert len(logged) == 8000 and errors.max() < 0.01
