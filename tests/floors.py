"""The environment of tools/install_floors: the oldest dependencies, beside Debian's GNU Radio."""

import os
import subprocess
from pathlib import Path

import pytest

FLOORS = Path(__file__).parents[1] / ".venv/floors"


def run_at_floors(program, *arguments, folder, fails=False, **variables):
    """Run one of that environment's programs, and return the finished process."""
    if not (FLOORS / "setup.cfg").exists():
        pytest.skip("there is no environment with the oldest dependencies: tools/install_floors")
    # With one cache, each version of NumPy would remove the other's compiled code.
    environment = {"PATH": os.defpath, "HOME": FLOORS, "NUMBA_CACHE_DIR": FLOORS / "compiled"}
    done = subprocess.run(
        [FLOORS / "bin" / program, *map(str, arguments)],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
