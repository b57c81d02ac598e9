"""The tail of the link's delay with and without --realtime, beside cyclictest's bare loop.

Each runs at 8 kHz, in turns: on the machine as it is, and then beside a busy program on each core.
It needs cyclictest (Debian's rt-tests), and the right to real-time priority.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from c3t_stream.measure.formatting import duration

RATE = 8000
SHARES = {"p50": 0.5, "p99": 0.99, "p99.9": 0.999, "p99.99": 0.9999, "max": 1.0}

Delays = NDArray[np.float64]


def link(samples: int, *flags: str) -> Delays:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "delays.csv")
        command = [sys.executable, "-m", "c3t_stream", "link", f"--samples={samples}", "--json"]
        result = json.loads(subprocess.check_output([*command, f"--delays={path}", *flags]))
        if result["realtime"] and not result["realtime"]["priority"]:
            sys.exit("this user may not have real-time priority")
        return np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)


def cyclictest(samples: int, *flags: str) -> Delays:
    """It skips the periods that a stall has covered. They are put back, as our meter has them."""
    period = 10**6 // RATE
    command = [
        "cyclictest",
        "--default-system",
        "-Nv",
        "-d0",
        f"-i{period}",
        f"-l{samples}",
        *flags,
    ]
    printed = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    rows = (line.split(":") for line in printed.splitlines())
    wakes = [int(row[2]) / 1000 for row in rows if len(row) == 3 and row[0].strip() == "0"]
    return np.concatenate([np.arange(late, 0, -period) for late in wakes])


@contextmanager
def busy_programs(count: int) -> Iterator[None]:
    with ExitStack() as programs:
        for _ in range(count):
            program = programs.enter_context(subprocess.Popen(["sh", "-c", "while :; do :; done"]))
            programs.callback(program.kill)
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="of each turn")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    if not shutil.which("cyclictest"):
        sys.exit("cyclictest is not installed: apt-get install rt-tests")
    samples, cores = round(RATE * arguments.seconds), sorted(os.sched_getaffinity(0))
    as_ours = "--priority=40", f"--affinity={cores[-1]}", "--mlockall"
    contenders: dict[str, Callable[[], Delays]] = {
        "`c3t link`": partial(link, samples),
        "`c3t link --realtime`": partial(link, samples, "--realtime"),
        "cyclictest, ordinary": partial(cyclictest, samples, "--policy=other"),
        "cyclictest, real-time": partial(cyclictest, samples, *as_ours),
    }
    link(1)  # Fills numba's cache.
    print(f"| Host | Loop | {' | '.join(SHARES)} |\n" + "|---" * (2 + len(SHARES)) + "|")
    for host, count in ("idle", 0), ("busy", len(cores)):
        delays: dict[str, list[Delays]] = {name: [] for name in contenders}
        with busy_programs(count):
            for number in range(arguments.rounds):
                for name in list(contenders)[:: -1 if number % 2 else 1]:
                    delays[name].append(contenders[name]())
        for name, turns in delays.items():
            found = np.quantile(np.concatenate(turns), list(SHARES.values()), method="inverted_cdf")
            print(f"| {host} | {name} | {' | '.join(map(duration, found))} |", flush=True)


if __name__ == "__main__":
    main()
