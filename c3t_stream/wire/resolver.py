"""Where a peer is now: a host's name may appear late or move, and an interface may be made anew."""

import threading
from contextlib import suppress
from time import monotonic

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import SocketAddress, Warn, is_literal, split

_EVERY_SECONDS = 0.5


class Resolver:
    """Later look-ups run in a thread, since a name server can take seconds to answer."""

    def __init__(self, address: str, scheme: str, warn: Warn) -> None:
        self._address, self._scheme = address, scheme
        self._is_fixed = is_literal(split(address, scheme)[0])
        self._found: SocketAddress | None = None
        self._next_look = monotonic() + _EVERY_SECONDS
        try:
            self._found = SocketAddress.resolve(address, scheme)
        except C3TError as error:
            warn(f"{error}; it keeps trying")

    def current(self) -> SocketAddress | None:
        """The latest answer, if there has been one. Asking keeps it fresh."""
        if not self._is_fixed and monotonic() > self._next_look:
            self._next_look = float("inf")
            threading.Thread(target=self._look_up, name="c3t-resolver", daemon=True).start()
        return self._found

    def _look_up(self) -> None:
        with suppress(C3TError):
            answers = SocketAddress.resolve_all(self._address, self._scheme)
            if self._found not in answers:
                self._found = answers[0]
        self._next_look = monotonic() + _EVERY_SECONDS
