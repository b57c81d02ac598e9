"""The main commands, with the oldest release of every dependency that setup.cfg admits."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from packaging.requirements import Requirement

from c3t_stream import Code
from tests.floors import run_at_floors
from tools.floors import floors

PROJECT = Path(__file__).parents[1]


@pytest.fixture
def c3t(tmp_path):
    return lambda line, **how: run_at_floors("c3t", *shlex.split(line), folder=tmp_path, **how)


@pytest.fixture
def tone(tmp_path):
    samples = 0.3 * np.sin(np.arange(4000) / 9)
    soundfile.write(tmp_path / "tone.wav", samples, 8000)
    return samples


def test_the_versions_there_are_the_floors(tmp_path):
    wanted = list(map(Requirement, floors()))
    script = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
    names = [each.name for each in wanted]
    found = run_at_floors("python", "-c", script, *names, folder=tmp_path).stdout.split()
    assert {"numpy", "scipy", "typer"} <= set(names)
    assert [each for each, at in zip(wanted, found, strict=True) if at not in each.specifier] == []


def test_no_source_uses_what_the_oldest_numpy_or_scipy_lacks(tmp_path):
    """This reaches the code that the commands below do not."""
    (tmp_path / "new.py").write_text("import numpy as np\nnp.concat\nnp.sort([], stable=True)")
    found = [
        run_at_floors(
            "python", "-P", PROJECT / "tests/missing_names.py", each, folder=tmp_path
        ).stdout
        for each in (tmp_path, PROJECT / "c3t_stream")
    ]
    assert found == ["new.py numpy.concat\nnew.py numpy.sort(stable=)\n", ""]


def test_help_and_mistakes(c3t, tmp_path):
    for command in ("link", "export", "sweep"):
        assert command in c3t("--help").stdout
        assert "--snr" in c3t(f"{command} --help").stdout
    assert "Missing" in c3t("encode", fails=True).stderr
    assert "snr_db" in c3t("blocks AWGNChannel").stdout
    run_at_floors("python", "-c", "from c3t_stream import *", folder=tmp_path)


def test_link_run_and_compare(c3t, tone, tmp_path):
    assert "SDR" in c3t("link tone.wav -o heard.flac --report page.html").stdout
    assert np.abs(soundfile.read(tmp_path / "heard.flac")[0] - tone).mean() < 0.02
    result = c3t(f"run {PROJECT}/flowgraphs/link.toml --set source.samples=4000 --json").stdout
    assert json.loads(result)["sdr_db"] == pytest.approx(31.3, abs=0.5)
    (tmp_path / "run.json").write_text(result)
    c3t("compare run.json run.json")


def test_encode_and_decode(c3t, tone, tmp_path):
    np.save(tmp_path / "tone.npy", tone)
    c3t("encode tone.npy -o values.npy")
    formula = Code.paper().mapping.points(tone)
    assert np.load(tmp_path / "values.npy") == pytest.approx(formula, abs=1e-5)
    c3t("encode tone.wav -o sent.sigmf")
    c3t("decode sent.sigmf -o back.csv")
    assert np.loadtxt(tmp_path / "back.csv", ndmin=2)[:, -1] == pytest.approx(tone, abs=0.02)


def test_design_sweep_and_export(c3t, tone, tmp_path):
    c3t("design --objective sdr --n 4 --snr 5 --rounds 8 -o code.json")
    c3t("design --fit tone.wav -o profile.json")
    c3t("sweep --snr 10 --samples 4000 -o sweep.csv -o sweep.png")
    assert ",31." in (tmp_path / "sweep.csv").read_text()
    assert json.loads(c3t("export -o c --json").stdout)["fixed_cost_db"] < 0.01
