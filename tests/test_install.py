"""The package as users get it: built, installed without torch, and run far from the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
LINK = ["link", "--samples", "8000", "--unpaced", "--json"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_links(*command, **options):
    assert json.loads(run(*command, *LINK, **options))["sdr_db"] > 30.5


@pytest.mark.timeout(600)
def test_the_demo_a_git_url_and_a_read_only_wheel(tmp_path):
    """One environment serves all three, since its dependencies take the longest."""
    clone, elsewhere = tmp_path / "clone", tmp_path / "elsewhere"
    elsewhere.mkdir()
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests", "docs")
    shutil.copytree(PROJECT, clone, ignore=ignored)
    author = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for step in ["init"], ["add", "."], [*author, "commit", "-m", "A copy"]:
        run("git", *step, cwd=clone)
    run(sys.executable, "-m", "build", "--outdir", tmp_path, clone)

    assert json.loads(run(clone / "tools/demo", *LINK[1:], cwd=elsewhere))["sdr_db"] > 30.5
    programs = clone / ".venv/bin"
    assert "torch" not in run(programs / "pip", "list")
    shutil.rmtree(clone / "c3t_stream")

    run(programs / "pip", "install", "--force-reinstall", "--no-deps", f"git+file://{clone}")
    assert_links(programs / "c3t", cwd=elsewhere)

    run(programs / "pip", "install", "--force-reinstall", "--no-deps", *tmp_path.glob("*.whl"))
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a mount namespace, for a read-only install")
    read_only = f'mount --bind -o ro {tmp_path} {tmp_path} && cd {elsewhere} && ! touch x && "$@"'
    home = {"HOME": str(elsewhere), "PATH": "/usr/bin:/bin"}
    assert_links("unshare", "-rm", "sh", "-c", read_only, "--", programs / "c3t", env=home)
