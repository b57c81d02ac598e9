"""The main program of a worker process. Its assignment comes on a pipe from its parent."""

import gc
import os
import pickle
import signal
import sys
import threading
import time

import zmq

from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.scheduler.assembly import Assignment
from c3t_stream.runtime.scheduler.worker import Worker
from c3t_stream.runtime.supervision.realtime import lock_memory

_PARENT_REACTS_IN = 1.5  # Seconds.


def main() -> None:
    try:
        assignment: Assignment = pickle.load(sys.stdin.buffer)
    except EOFError:
        os._exit(1)
    except Exception as error:
        sys.exit(f"c3t: worker {sys.argv[1]} cannot load its blocks: {cause_of(error)}")
    threading.Thread(target=_end_with_parent, args=[assignment], daemon=True).start()
    worker = Worker(assignment, zmq.Context())
    threading.Thread(target=_end_on_signal, args=[worker], daemon=True).start()
    gc.freeze()  # As in the parent: a full collection would stall the stream.
    if assignment.realtime:
        lock_memory()  # The parent sees whether that worked.
    worker.run()
    sys.stdout.flush()
    # Every block is closed, and taking an interpreter down only keeps the parent waiting.
    os._exit(0)


def _end_with_parent(assignment: Assignment) -> None:
    os.read(sys.stdin.fileno(), 1)
    for draft in assignment.drafts.values():
        if draft.is_file():
            draft.unlink(missing_ok=True)
    os._exit(1)


def _end_on_signal(worker: Worker) -> None:
    """A signal to the whole group makes the parent stop us in order. One to us alone kills us."""
    number = signal.sigwait({signal.SIGTERM, signal.SIGHUP})
    time.sleep(_PARENT_REACTS_IN)
    if not worker.stopping:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {number})
        signal.raise_signal(number)
    _end_on_signal(worker)


if __name__ == "__main__":
    main()
