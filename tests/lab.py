"""A lab network for tests marked `own_network`: a second host on a cable, and a table of names."""

import ctypes
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import zmq

NEAR, FAR = "10.9.0.1", "10.9.0.2"
_CLONE_NEWNET = 0x40000000


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True)


class FarHost:
    """A thread in a network namespace of its own. The cable is lan0 at both ends."""

    def __init__(self, cleanup, ip=FAR):
        self._cleanup = cleanup
        self.run = lambda *call: thread.submit(*call).result()
        thread = cleanup.enter_context(ThreadPoolExecutor(1))
        assert self.run(ctypes.CDLL(None).unshare, _CLONE_NEWNET) == 0
        far = self.run(threading.get_native_id)
        shell(f"ip link add name lan0 type veth peer name lan0 netns {far}")
        for run, ipv4, ipv6 in ((shell, NEAR, "fe80::1"), (self.shell, ip, "fe80::2")):
            run(f"ip addr add {ipv4}/24 brd + dev lan0; ip addr add {ipv6}/64 dev lan0 nodad")
            run("ip link set lan0 up")
        self._context = self.run(zmq.Context)
        self._context.rcvtimeo = self._context.sndtimeo = 30_000
        self._sockets = []
        cleanup.callback(self._context.destroy, linger=0)

    def shell(self, script):
        self.run(shell, script)

    def plain(self, kind=socket.SOCK_STREAM, family=socket.AF_INET):
        made = self._cleanup.enter_context(self.run(socket.socket, family, kind))
        made.settimeout(30)
        return made

    def server(self, port, family=socket.AF_INET):
        made = self.plain(family=family)
        made.bind(("", port))
        made.listen()
        return made

    def accept(self, server):
        return self._cleanup.enter_context(server.accept()[0])

    def zeromq(self, kind, bind=None, connect=None):
        made = self.run(self._context.socket, kind)
        self._sockets.append(made)
        made.ipv6 = "[" in (bind or connect)
        self.run(made.bind if bind else made.connect, bind or connect)
        return made

    def lose_power(self):
        """Its sockets stay open, so that no FIN or RST is ever sent."""
        shell("ip link del lan0")


@pytest.fixture
def boot():
    """Call it for a far host. An earlier one must have lost power."""
    with ExitStack() as cleanup:
        yield lambda ip=FAR: FarHost(cleanup, ip)


@pytest.fixture
def set_names(tmp_path):
    """Call it with lines for /etc/hosts, which is replaced in this test's own mount namespace."""
    table = tmp_path / "hosts"

    def write(*lines):
        is_new = not table.exists()
        table.write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))
        if is_new:
            subprocess.run(["mount", "--bind", table, "/etc/hosts"], check=True)

    return write
