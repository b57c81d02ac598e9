"""Commands that run in the background while a test does things to them."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from c3t_stream.runtime.supervision import control_port


class Running:
    def __init__(self, arguments, folder, prefix=(), **options):
        command = [*prefix, sys.executable, "-m", "c3t_stream", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        self.process = subprocess.Popen(command, cwd=folder, text=True, process_group=0, **pipes)
        self.workers = {}

    def streaming(self):
        """Wait until the clock runs, which is when the graph can be steered."""
        while self.process.pid not in control_port.running_graphs().values():
            assert self.process.poll() is None, self.process.communicate()[1]
            time.sleep(0.02)
        children = psutil.Process(self.process.pid).children()
        self.workers = {child.cmdline()[-1]: child for child in children}
        return self

    def press_ctrl_c(self):
        """As a terminal does it: to the whole group."""
        os.killpg(self.process.pid, signal.SIGINT)

    def end(self, within=120):
        """Wait for the end, and check that it left no traceback and no process."""
        self.out, self.err = self.process.communicate(timeout=within)
        assert "Traceback" not in (self.err or ""), self.err
        assert not any(map(is_alive, self.workers.values()))
        return self.process.returncode

    def result(self, within=120):
        assert self.end(within) == 0, self.err
        return json.loads(self.out)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def background(tmp_path):
    started = []

    def start(*arguments, **options):
        started.append(Running(arguments, tmp_path, **options))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        for worker in filter(is_alive, each.workers.values()):
            worker.kill()
        each.process.communicate()
