"""Each test holds whether or not this user may have real-time priority."""

import os
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from c3t_stream import Block, NullSink, Result, UniformSource
from tests.toys import chain

ALLOWED = subprocess.run(["chrt", "-f", "41", "true"], capture_output=True).returncode == 0
CORES = sorted(os.sched_getaffinity(0))


def locked_kb():
    return int(re.search(r"VmLck:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def is_real_time():
    return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO


@dataclass
class Witness(Block):
    """Tells how its own thread ran."""

    def start(self):
        self.seen = {}

    def work(self, items):
        if self.index < 10:
            self.seen = {"real_time": is_real_time(), "cores": sorted(os.sched_getaffinity(0))}
            self.seen["locked"] = locked_kb() > 0
        return items

    def figures(self):
        return self.seen


@pytest.mark.parametrize("worker", ["", "apart"])
def test_what_the_result_says_is_what_the_worker_had_and_nothing_outlasts_the_run(worker):
    witness = Witness(name="witness", worker=worker)
    result = chain(UniformSource(rate=200, samples=30), witness, NullSink(), realtime=True).run()
    granted = result.realtime
    assert result.stage("witness").figures == {
        "real_time": ALLOWED,
        "cores": granted.cores[worker or "main"],
        "locked": granted.memory_locked,
    }
    assert bool(granted.priority) == ALLOWED
    assert CORES[0] not in granted.cores["main"] or len(CORES) == 1
    assert [f"real time: {each}" for each in granted.refused] == result.warnings
    assert Result.from_dict(result.to_dict()).realtime == granted
    assert (locked_kb(), is_real_time(), sorted(os.sched_getaffinity(0))) == (0, False, CORES)


def test_a_source_that_would_spin_all_the_time_sleeps_between_samples():
    result = chain(UniformSource(rate=8000, samples=4000), NullSink(), realtime=True).run()
    assert result.host.voluntary_switches > 200


@dataclass
class Hog(Block):
    """Never sleeps, until it has lost its priority. It then rests, and waits to have it back."""

    def start(self):
        self.states = []

    def work(self, items):
        deadline = time.monotonic() + 2
        self.states.append(is_real_time())
        while is_real_time() and time.monotonic() < deadline:
            pass
        self.states.append(is_real_time())
        while ALLOWED and not is_real_time() and time.monotonic() < deadline + 2:
            time.sleep(0.01)
        self.states.append(is_real_time())
        return items


def test_a_worker_that_never_sleeps_loses_its_priority_for_as_long_as_that_lasts():
    hog = Hog()
    result = chain(UniformSource(samples=1), hog, NullSink(), realtime=True).run()
    assert hog.states == [ALLOWED, False, ALLOWED]
    assert (result.realtime.demoted_share > 0) == ALLOWED
    assert ("too busy to keep its priority" in str(result)) == ALLOWED


def test_what_is_not_allowed_is_said_and_the_run_goes_on(background):
    drop = ["setpriv", "--bounding-set=-sys_nice,-ipc_lock"] * (os.geteuid() == 0)
    prefix = ["prlimit", "--rtprio=0", "--memlock=65536", *drop]
    running = background("link", "--realtime", "--samples", 200, "--json", prefix=prefix)
    result = running.result()
    assert (result["realtime"]["priority"], result["realtime"]["memory_locked"]) == (None, False)
    assert "not allowed to set a real-time priority" in running.err
    assert "not allowed to lock memory" in running.err
    assert result["samples_out"] == 200
