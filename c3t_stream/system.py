"""What needs Linux: the workers of a flowgraph, their waiting and their local sockets."""

import os
import sys

from c3t_stream.errors import C3TError


def is_linux() -> bool:
    return sys.platform == "linux" and hasattr(os, "eventfd")


def require_linux(what: str) -> None:
    if not is_linux():
        raise C3TError(
            f"{what} needs Linux; the functions on arrays, encode, decode and export do not"
        )
