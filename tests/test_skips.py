import os
import subprocess
import sys
from pathlib import Path

import pytest

SKIPPING = """
import pytest

def test_inside():
    pytest.skip("no speech")

@pytest.mark.skipif(True, reason="not root")
def test_marked(): ...
"""


@pytest.mark.parametrize(("ci", "tally"), [("true", "1 failed, 2 errors"), ("", "3 skipped")])
def test_every_kind_of_skip_fails_in_ci_and_only_there(tmp_path, ci, tally):
    (tmp_path / "test_some.py").write_text(SKIPPING)
    (tmp_path / "test_all.py").write_text("import pytest\npytest.importorskip('no_such_module')")
    (tmp_path / "conftest.py").write_text(Path(__file__).with_name("skips.py").read_text())
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors"]
    environment = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (tally in done.stdout, done.returncode != 0) == (True, bool(ci)), done.stdout


def test_the_suite_has_that_rule(pytestconfig):
    assert pytestconfig.pluginmanager.has_plugin("tests.skips")
