import signal
import subprocess
import sys

import pytest
from hypothesis import settings

pytest_plugins = ["tests.lab", "tests.peers", "tests.running", "tests.skips", "tests.sound_server"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def c3t(tmp_path):
    """Run the command in a scratch folder. It must succeed, or else fail cleanly if `fails`."""

    def run(*arguments, fails=False, text=True, **options):
        command = [sys.executable, "-m", "c3t_stream", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=text, **options)
        assert "Traceback" not in str(done.stderr), done.stderr
        assert (done.returncode != 0) == fails, done.stderr
        return done

    return run
