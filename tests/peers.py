"""Fixtures for what stands outside a flowgraph: free ports, other programs, and real GNU Radio."""

import os
import shutil
import socket
import subprocess
import sys
import textwrap
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path

import pytest
import zmq

from c3t_stream.errors import C3TError
from c3t_stream.runtime.flowgraph import Flowgraph

# GNU Radio belongs to the system's Python, and is only ever run in a process of its own.
SYSTEM_PYTHON = "/usr/bin/python3"
IMPORTS = """
import sys
import numpy as np
import pmt
from gnuradio import analog, blocks, channels, gr, network, zeromq
"""
EPHEMERAL_PORTS = Path("/proc/sys/net/ipv4/ip_local_port_range")
PORTS_A_CLAIM = 500


def pytest_configure(config):
    config.addinivalue_line("markers", "own_network: run in a network namespace with only loopback")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run a test that listens on every interface in a second pytest, where nobody can reach it."""
    if not pyfuncitem.get_closest_marker("own_network") or os.environ.get("C3T_OWN_NETWORK"):
        return None
    enter = 'unshare -rnm sh -c \'ip link set lo up && exec "$@"\' -- "$@"'
    if subprocess.run(["sh", "-c", enter, "--", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    command = ["sh", "-c", enter, "--", sys.executable, "-m", "pytest", pyfuncitem.nodeid]
    environment = os.environ | {"C3T_OWN_NETWORK": "1"}
    folder = pyfuncitem.config.rootpath
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return True


def _can_bind(port):
    with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        try:
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def _own_ports(claims):
    """Ports that neither the kernel nor another pytest hands out, for as long as `claims` is open.

    A port from `bind(0)` would not do: once released it can go to anyone, and a socket that keeps
    dialling it can even be connected to itself.
    """
    low, high = map(int, EPHEMERAL_PORTS.read_text().split())
    for first in range(10_000, 2**16 - PORTS_A_CLAIM, PORTS_A_CLAIM):
        if low - PORTS_A_CLAIM < first <= high:
            continue
        claim = claims.enter_context(socket.socket(socket.AF_UNIX))
        try:
            claim.bind(f"\0c3t-tests-ports-{first}")
        except OSError:
            claim.close()
        else:
            yield from filter(_can_bind, range(first, first + PORTS_A_CLAIM))
    pytest.fail(f"no port is free outside the ephemeral range, {low} to {high}")


@pytest.fixture(scope="session")
def free_port():
    """Call it for a port on loopback that is free for TCP and UDP, and that no other test gets."""
    with ExitStack() as claims:
        yield partial(next, _own_ports(claims))


@pytest.fixture
def free_address(free_port):
    return lambda scheme="tcp": f"{scheme}://127.0.0.1:{free_port()}"


@pytest.fixture
def zmq_peer():
    """Make plain pyzmq sockets that give up, instead of hanging, and are closed after the test."""
    context = zmq.Context()
    context.rcvtimeo = context.sndtimeo = 30_000
    sockets = []

    def make(kind, bind=None, connect=None):
        sockets.append(context.socket(kind))
        if bind or connect:
            (sockets[-1].bind if bind else sockets[-1].connect)(bind or connect)
        return sockets[-1]

    yield make
    context.destroy(linger=0)


@pytest.fixture
def start_chain():
    """Start a flowgraph of blocks in a row, and return it. It is stopped after the test."""
    graphs = []

    def start(*blocks, **options):
        graph = Flowgraph(**options)
        graph.connect(*blocks)
        graph.start()
        graphs.append(graph)
        return graph

    yield start
    for graph in graphs:
        graph.stop()
        with suppress(C3TError):
            graph.wait(30)


@pytest.fixture
def spawn(tmp_path):
    """Start a program, with pipes for text in and out. It is killed at the end of the test."""
    processes = []

    def start(*command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(map(str, command), cwd=tmp_path, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


class GnuRadio:
    """Scripts find sys, np, pmt and GNU Radio's modules imported, and arguments in sys.argv."""

    def __init__(self, spawn, folder, home):
        self._spawn = spawn
        self._folder = folder
        self._environment = {"HOME": str(home), "PATH": os.defpath}

    def start(self, script, *arguments):
        """Run a script beside the test, and return its process."""
        return self._python("-c", IMPORTS + textwrap.dedent(script), *arguments)

    def run(self, script, *arguments):
        """Run a script to its end, and return what it printed."""
        return self._output(self.start(script, *arguments))

    def start_grc(self, path, *arguments):
        """Compile a .grc file whose id is the stem of its name, and start it."""
        self._output(self._python(shutil.which("grcc"), "-o", self._folder, Path(path).resolve()))
        return self._python(self._folder / f"{Path(path).stem}.py", *arguments)

    def _python(self, *arguments):
        return self._spawn(SYSTEM_PYTHON, "-u", *arguments, env=self._environment)

    def _output(self, process):
        printed, _ = process.communicate(timeout=120)
        assert process.returncode == 0, printed
        return printed


@cache
def _gnuradio_is_installed():
    if not (shutil.which("grcc") and shutil.which(SYSTEM_PYTHON)):
        return False
    probe = [SYSTEM_PYTHON, "-c", "import gnuradio"]
    return subprocess.run(probe, capture_output=True, env={}).returncode == 0


@pytest.fixture
def gnuradio(spawn, tmp_path, tmp_path_factory):
    if not _gnuradio_is_installed():
        pytest.skip("GNU Radio is not installed: apt-get install gnuradio")
    # One home for all tests, since grcc is slow until it has cached its blocks there.
    home = tmp_path_factory.getbasetemp() / "gnuradio-home"
    home.mkdir(exist_ok=True)
    return GnuRadio(spawn, tmp_path, home)
