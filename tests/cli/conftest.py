import logging
import sys

import pytest

from c3t_stream.cli import run_command


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Like `c3t`, but in this process, which is far quicker. It returns the standard error.

    The standard output is then its `printed`.
    """

    monkeypatch.chdir(tmp_path)
    # The command takes the process for its own.
    for setter in ("signal.signal", "gc.freeze", "sys.setswitchinterval"):
        monkeypatch.setattr(setter, lambda *_: None)
    monkeypatch.setattr(logging.getLogger("c3t_stream"), "handlers", [])

    def run(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["c3t", *map(str, arguments)])
        status = run_command()
        run.printed, said = capsys.readouterr()
        assert bool(status) == fails, said
        return said

    return run
