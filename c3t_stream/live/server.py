"""The live page's HTTP server, which lets only the owner in.

Under the secret are the page, its script, `frames` (server-sent events) and `set`.
"""

import json
import secrets
import socket
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.live.board import Board
from c3t_stream.live.view import shell
from c3t_stream.report.markup import asset

CONNECTIONS = Limit("the connections to a live page", 0, 64)
CHANGE = Limit("a change sent from a live page", 0, 2**14, "bytes")

# Seconds for a browser to send its request or to take a frame, and between two signs of life.
_TIMEOUT, _HEARTBEAT = 10.0, 2.0
# About one frame, so that few stale ones wait for a slow browser.
_SEND_BUFFER = 2**16
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server(ThreadingHTTPServer):
    request_queue_size = int(CONNECTIONS.high)

    def __init__(self, board: Board) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.board, self.secret = board, secrets.token_urlsafe(24)
        self.hosts = f"127.0.0.1:{self.server_port}", f"localhost:{self.server_port}"
        self.files = {
            "": ("text/html", shell()),
            "live.js": ("text/javascript", asset("live.js", __package__)),
        }
        self.viewers: set[threading.Thread] = set()
        self._connections: set[Any] = set()

    @property
    def address(self) -> str:
        return f"http://{self.hosts[0]}/{self.secret}/"

    def server_bind(self) -> None:
        """Unlike HTTPServer's, it asks no name server."""
        self.socket.bind(self.server_address)
        self.server_address = self.socket.getsockname()
        self.server_port = self.server_address[1]

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= CONNECTIONS.high

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # Which is a browser that has gone.
            super().handle_error(request, client_address)

    def finish(self, seconds: float) -> None:
        """Give the open pages that long to take the last frame."""
        deadline = time.monotonic() + seconds
        self.board.close()
        for viewer in self.viewers.copy():
            viewer.join(max(0, deadline - time.monotonic()))


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _TIMEOUT

    def parse_request(self) -> bool:
        """Every request passes here, whatever its method.

        A foreign Host is a site whose name was pointed at loopback, and a foreign Origin is a
        script of another site.
        """
        if not super().parse_request():
            return False
        hosts, origins = self.headers.get_all("Host", []), self.headers.get_all("Origin", [])
        secret, slash, self.name = self.path.partition("?")[0].removeprefix("/").partition("/")
        if (
            len(hosts) != 1
            or hosts[0] not in self.server.hosts
            or origins not in ([], [f"http://{hosts[0]}"])
            or not secrets.compare_digest(secret.encode(), self.server.secret.encode())
        ):
            self._answer(HTTPStatus.FORBIDDEN, "Use the whole address that the run printed.")
            return False
        if not slash:
            self._begin(HTTPStatus.PERMANENT_REDIRECT, "text/plain", Location=f"/{secret}/")
        return bool(slash)

    def do_GET(self) -> None:
        if self.name == "frames":
            self._send_frames()
        elif self.name in self.server.files:
            kind, text = self.server.files[self.name]
            self._answer(HTTPStatus.OK, text, kind)
        else:
            self._answer(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        if self.name != "set":
            self._answer(HTTPStatus.NOT_FOUND, "There is no such page.")
            return
        try:
            self.server.board.change(*self._change())
        except C3TError as error:
            self._answer(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._answer(HTTPStatus.OK, "")

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing is logged: each line would hold the secret."""

    def _change(self) -> tuple[int, int, str]:
        try:
            body = json.loads(self.rfile.read(CHANGE.check(int(self.headers["Content-Length"]))))
        except (TypeError, ValueError, RecursionError):
            body = None
        match body:
            case {"run": int(run), "control": int(control), "text": str(text)}:
                return run, control, text
        raise C3TError("the request is damaged")

    def _send_frames(self) -> None:
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        self.server.viewers.add(threading.current_thread())
        try:
            self._begin(HTTPStatus.OK, "text/event-stream")
            seen, last = None, False
            while not last:
                seen, frame, last = self.server.board.frame_after(seen, _HEARTBEAT)
                self.wfile.write(b"data: %s\n\n" % frame if frame else b":\n\n")
        finally:
            self.server.viewers.discard(threading.current_thread())

    def _answer(self, status: HTTPStatus, text: str, kind: str = "text/plain") -> None:
        body = text.encode(errors="replace")
        self._begin(status, kind, **{"Content-Length": str(len(body))})
        self.wfile.write(body)

    def _begin(self, status: HTTPStatus, kind: str, **headers: str) -> None:
        self.send_response_only(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            **_HEADERS,
            **headers,
        }.items():
            self.send_header(name, value)
        self.end_headers()
