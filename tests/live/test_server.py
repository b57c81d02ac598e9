import http.client
import json
import socket
import threading

import psutil
import pytest

from c3t_stream.live.board import Board
from c3t_stream.live.server import CONNECTIONS, Server


class Noting(Board):
    def change(self, *change):
        self.changes.append(change)


@pytest.fixture
def server():
    board = Noting()
    board.changes = []
    with Server(board) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.finish(1)
        server.shutdown()


def ask(server, name="", body=None, secret=None, **headers):
    connection = http.client.HTTPConnection(server.hosts[0])
    path = f"/{server.secret if secret is None else secret}/{name}"
    connection.request("POST" if body else "GET", path, body, headers)
    return connection.getresponse()


CHANGE = json.dumps({"run": 1, "control": 0, "text": "3"})
REQUESTS = [("", None), ("live.js", None), ("frames", None), ("set", CHANGE)]


def test_the_owner_gets_in_by_either_name_of_loopback(server):
    for host in server.hosts:
        for name, body in REQUESTS:
            with ask(server, name, body, Host=host, Origin=f"http://{host}") as answer:
                assert answer.status == 200
                assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert server.board.changes == [(1, 0, "3")] * 2
    ours = [each for each in psutil.Process().net_connections() if each.status == "LISTEN"]
    assert [each.laddr.ip for each in ours if each.laddr.port == server.server_port] == [
        "127.0.0.1"
    ]


@pytest.mark.parametrize(("name", "body"), REQUESTS)
def test_anyone_else_is_refused_and_learns_nothing(server, name, body):
    port, secret = server.server_port, server.secret
    strangers = [{"secret": each} for each in ("", secret[:-1], secret + "x", "%C3%A9", "..")]
    strangers += [{"Host": each} for each in (f"other.invalid:{port}", "127.0.0.1", "")]
    strangers += [{"Host": f"127.0.0.1:{port}.other.invalid"}]
    strangers += [{"Origin": each} for each in ("http://other.invalid", "null", "http://127.0.0.1")]
    for stranger in strangers:
        with ask(server, name, body, **stranger) as answer:
            assert answer.status == 403, stranger
            assert secret[:8] not in answer.read().decode() + str(answer.headers)
    assert not server.board.changes


def test_each_page_has_a_long_secret_of_its_own(server):
    with Server(Board()) as other:
        assert other.secret != server.secret
        assert len(other.secret) >= 32


@pytest.mark.parametrize("body", ["{", "[]", '{"run": 1, "control": "0", "text": ""}', "[" * 9000])
def test_a_damaged_change_is_refused(server, body):
    with ask(server, "set", body) as answer:
        assert (answer.status, answer.read()) == (400, b"the request is damaged")


def test_a_change_that_is_too_long_is_not_read(server):
    with ask(server, "set", "x", **{"Content-Length": str(10**12)}) as answer:
        assert b"16,384 bytes" in answer.read()


def test_only_its_own_files_are_served(server):
    for name in ("server.py", "../live.css", "set"):
        with ask(server, name) as answer:
            assert answer.status == 404


def test_connections_are_limited(server):
    idle = [socket.create_connection(server.server_address) for _ in range(int(CONNECTIONS.high))]
    with socket.create_connection(server.server_address) as one_more:
        assert one_more.recv(1) == b""
    for each in idle:
        each.shutdown(socket.SHUT_WR)
        each.recv(1)
        each.close()
    with ask(server) as answer:
        assert answer.status == 200
