"""The compile cache, through real upgrades and real damage."""

import io
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
from pathlib import Path

import numpy as np
import pytest

from c3t_stream import Code

PROJECT = Path(__file__).parents[2]
FIRST_RELEASE = "f61acaa"
CODEWORD = Code.paper(4).mapping.points(np.array([0.3]))[0]
ENCODE = """
import json, c3t_stream as c3t
kernel = c3t.Code.paper(4).encoder()
print(json.dumps([kernel([0.3])[0].tolist(), sum(kernel.function.stats.cache_hits.values())]))
"""


def encode(python, folder, **environment):
    """The codeword, and whether its kernel came from the cache."""
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), **environment}
    codeword, hits = json.loads(
        subprocess.check_output([python, "-c", ENCODE], cwd=folder, env=environment)
    )
    return codeword, bool(hits)


def test_an_upgrade_never_runs_the_old_compiled_code(tmp_path):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=PROJECT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy lacks the history, and so the first release")
    released, today, python = tmp_path / "released", tmp_path / "today", tmp_path / "env/bin/python"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(released, filter="data")
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests", "docs")
    shutil.copytree(PROJECT, today, ignore=ignored)
    venv.create(tmp_path / "env")
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    def upgrade_to(source):
        pip = [sys.executable, "-m", "pip", "--python", python]
        subprocess.run([*pip, "install", "-qU", "--no-deps", "--no-compile", source], check=True)
        return encode(python, tmp_path)

    assert upgrade_to(released) == (pytest.approx(CODEWORD, abs=1e-5), False)
    assert upgrade_to(today) == (pytest.approx(CODEWORD, abs=1e-5), False)
    assert encode(python, tmp_path)[1]
    # The next release changes a helper, and leaves the encoder's own file as it is.
    helpers = today / "c3t_stream/jit/simd.py"
    helpers.write_text(helpers.read_text().replace("np.sin(2 * np.pi", "-np.sin(2 * np.pi"))
    assert upgrade_to(today) == (pytest.approx(-CODEWORD, abs=1e-5), False)
    assert len(list(packages.rglob("*encoder__encode_curve*.nbc"))) == 1


def test_a_damaged_cache_is_rebuilt_and_an_unwritable_one_bypassed(tmp_path):
    def encoded():
        places = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(PROJECT)}
        codeword, cached = encode(sys.executable, tmp_path, **places)
        assert codeword == pytest.approx(CODEWORD, abs=1e-5)
        return cached

    encoded()
    [path] = tmp_path.rglob("*_encode_curve*.nbc")
    sound = path.read_bytes()
    middle = len(sound) // 2
    for damaged in b"", sound[:middle] + bytes(64) + sound[middle + 64 :]:
        path.write_bytes(damaged)
        assert not encoded()
    assert encoded()
    path.unlink()
    path.mkdir()  # Not even root can write a file in its place.
    assert not encoded()
    assert not list(tmp_path.rglob("*.tmp"))
