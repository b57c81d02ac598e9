"""The workers of one host, as threads or processes, and the files that they write."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.measure.host import Thread
from c3t_stream.runtime.failure import Failure
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.scheduler.assembly import Assignment
from c3t_stream.runtime.scheduler.worker import Worker
from c3t_stream.storage import Output, check_outputs


class WorkerThread:
    def __init__(self, assignment: Assignment, context: zmq.Context) -> None:
        self.assignment = assignment
        self._worker = Worker(assignment, context)
        name = f"c3t-{assignment.worker}"
        self._thread = threading.Thread(target=self._worker.run, name=name, daemon=True)
        self._thread.start()
        self.thread = Thread(os.getpid(), self._thread.native_id or 0)

    def brief(self) -> None:
        """A thread has its assignment from the start."""

    def cause_of_death(self) -> str | None:
        return None if self._thread.is_alive() else "its thread has ended"

    def whereabouts(self) -> str:
        """Which block the thread is in, for the message that says it is stuck."""
        names = {id(step.block): step.name for step in self.assignment.steps}
        frame = sys._current_frames().get(self._thread.ident or 0)
        while frame and not isinstance(frame.f_locals.get("self"), Block):
            frame = frame.f_back
        return f" in the block {names.get(id(frame.f_locals['self']))}" if frame else ""

    def kill(self) -> bool:
        """No thread can be killed. Close its blocks for it, and say whether that went well."""
        self._worker.dismiss()
        try:
            self._worker.close_blocks()
        except Failure:
            return False
        return True

    def join(self, seconds: float) -> bool:
        self._worker.dismiss()
        self._thread.join(seconds)
        return not self._thread.is_alive()


class WorkerProcess:
    """A fresh interpreter, never a fork. It ends by itself when its standard input closes."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self._briefing = _pickled(assignment)
        self._process = start_python("c3t_stream.runtime.supervision.child", assignment.worker)
        self.thread = Thread(self._process.pid, self._process.pid)

    def brief(self) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # It has died, and the supervisor will say so.
            self._process.stdin.write(self._briefing)
            self._process.stdin.flush()
        self._briefing = b""

    def cause_of_death(self) -> str | None:
        status = self._process.poll()
        if status is None:
            return None
        if status >= 0:
            return f"it exited with status {status}"
        names = {each.value: each.name for each in signal.Signals}
        return f"it was killed by {names.get(-status, f'signal {-status}')}"

    def whereabouts(self) -> str:
        return ""

    def kill(self) -> bool:
        self._process.kill()
        return False

    def join(self, seconds: float) -> bool:
        assert self._process.stdin
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        return True


class Drafts:
    """Every output is written as a draft, and replaces its file only if the whole run went well."""

    def __init__(self, reads: list[Path], writes: list[Path]) -> None:
        check_outputs(writes, reads)
        self._outputs: list[Output] = []
        try:
            self._outputs.extend(map(Output, writes))
        except C3TError:
            self.discard()
            raise
        self.paths = {output.path: output.draft for output in self._outputs}

    def keep(self) -> None:
        for output in self._outputs:
            output.keep()

    def discard(self) -> None:
        for output in self._outputs:
            output.discard()


def start_python(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """A fresh interpreter that imports what we do, with a pipe to its standard input."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        **options,
    )


def _pickled(assignment: Assignment) -> bytes:
    # Unlike pickle it can carry a class from a script or a notebook. It goes only to our own child.
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(assignment))
    except Exception as error:
        names = ", ".join(step.name for step in assignment.steps)
        raise C3TError(
            f"{names} cannot go to another process: {error}. Open files and sockets in `start`."
        ) from error
