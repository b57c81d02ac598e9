"""socket_link.toml in lock step from a C client over TCP, beside a bare libzmq relay in C."""

import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from bench.rounds import Row, compare, interleave
from bench.sockets import socket_link

SECONDS = 0.5


def relay(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        peer = str(Path(folder) / "zeromq_peer")
        build = ["cc", "-O2", str(Path(__file__).with_name("zeromq_peer.c")), "-o", peer, "-lzmq"]
        if not shutil.which("cc") or subprocess.call(build):
            print("the relay's rows need a C compiler and libzmq3-dev", file=sys.stderr)
            return
        servers = {
            "relay": lambda *addresses: [peer, "relay", *addresses],
            "c3t": socket_link,
            "sleeping": lambda *addresses: [*socket_link(*addresses), "--set", "input.spin_us=0"],
        }
        turns, addresses = {}, _free_addresses(2 * len(servers))
        for name, server in servers.items():
            ends = addresses.pop(), addresses.pop()
            quiet = subprocess.DEVNULL
            process = running.enter_context(
                subprocess.Popen(server(*ends), stdout=quiet, stderr=quiet)
            )
            running.callback(process.kill)
            turns[name] = partial(_turn, [peer, "client", *ends, str(SECONDS)])
        for turn in turns.values():  # No turn that counts is to meet a server that still starts.
            turn()
        delays = {name: each["delay"] for name, each in interleave(turns, rounds).items()}

    measure = "lock-step delay from a C client, over a bare libzmq relay in C"
    yield compare(measure, "us", delays["c3t"], delays["relay"], at_most=1.2)
    yield compare("the same with `spin_us` = 0", "us", delays["sleeping"], delays["relay"])


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as held:
        servers = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in servers]


def _turn(client: list[str]) -> dict[str, float]:
    return {"delay": float(subprocess.check_output(client))}
