"""The main program of the live page's process.

It prints the page's address, and then reads news from its parent's pipe until that closes.
"""

import os
import pickle
import sys
import threading
from contextlib import suppress

from c3t_stream.live.board import Board
from c3t_stream.live.server import Server

_LAST_FRAME_SECONDS = 0.5
_NICENESS = 10


def main() -> None:
    try:
        server = Server(Board())
    except OSError as error:
        sys.exit(f"c3t: the live page cannot listen on loopback: {error.strerror}")
    # A batch thread that wakes never takes the core from another, such as the stream's.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    os.nice(_NICENESS)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):  # The parent has gone.
        print(server.address, flush=True)
        while True:
            server.board.tell(pickle.load(sys.stdin.buffer))
    server.finish(_LAST_FRAME_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    main()
