"""One run of a graph, conducted from a thread of its own."""

import atexit
import gc
import logging
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.measure.result import Result
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.plan import Edge, Layout, Plan
from c3t_stream.runtime.graph.wiring import Wiring
from c3t_stream.runtime.scheduler.assembly import Assignment
from c3t_stream.runtime.supervision.metering import Metering, capture_limits
from c3t_stream.runtime.supervision.realtime import RealtimeScheduling
from c3t_stream.runtime.supervision.workers import Drafts, WorkerProcess, WorkerThread
from c3t_stream.runtime.waiting import ready_among
from c3t_stream.wire.sockets import local_address

SILENCE = Limit("the silence after which a worker counts as frozen", 1, 86_400, "s")
TICK = 0.1

log = logging.getLogger("c3t_stream")


@dataclass(frozen=True)
class Job:
    wiring: Wiring
    layout: Layout
    metering: Metering
    frozen_after: float
    # Files that the caller reads and writes, which no block may write.
    reserved: Sequence[Path] = ()
    # Is given the supervisor just before the clock runs.
    watcher: Callable[[Any], None] | None = None
    realtime: bool = False


class Run:
    plan: Plan

    def __init__(self, job: Job) -> None:
        self.job = job
        self.streaming = self.stop_wanted = self._orphaned = False
        self.result: Result | None = None
        self.error: C3TError | None = None
        # Set once the clock runs, or the run is over.
        self.settled, self.finished = threading.Event(), threading.Event()
        self._token = f"c3t-{os.getpid()}-{secrets.token_hex(6)}"
        self._crew: dict[str, WorkerThread | WorkerProcess] = {}
        self._warnings: list[str] = []
        self._realtime: RealtimeScheduling | None = None
        self._cleanup = ExitStack()
        self._sockets: list[zmq.Socket] = []
        # Re-entrant, because a signal's handler may call `stop` in the middle of another call.
        self._bell_lock = threading.RLock()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._context = zmq.Context()
        self.thread = threading.Thread(target=self._main, name="c3t-supervisor", daemon=True)

    def start(self) -> None:
        atexit.register(self._end_with_the_program)
        self.thread.start()

    def _end_with_the_program(self) -> None:
        self._orphaned = not self.stop_wanted
        self.stop()
        self.thread.join()

    def _keep_outputs(self) -> None:
        """Unless the run never began, or the program has crashed or forgotten it."""
        if self.streaming and not self._orphaned:
            self._drafts.keep()

    def stop(self) -> None:
        self.stop_wanted = True
        with self._bell_lock:
            if self._bell >= 0:
                os.eventfd_write(self._bell, 1)

    def progress(self) -> Result | None:
        return self.result

    def _conduct(self) -> None:
        raise NotImplementedError

    def _main(self) -> None:
        # Workers inherit this, so a signal reaches only the thread that can stop them in order.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            with self._cleanup:
                try:
                    self._conduct()
                finally:
                    self._disband()
        except Exception as error:
            self.error = error if isinstance(error, C3TError) else C3TError(cause_of(error))
            if self.error is not error:
                self.error.__cause__ = error
        with self._bell_lock:
            os.close(self._bell)
            self._bell = -1
        atexit.unregister(self._end_with_the_program)
        self.finished.set()
        self.settled.set()

    def _begin_streaming(self) -> None:
        # A full collection walks all that numba has imported, and would stall a worker in this
        # process for tens of milliseconds. So until the end it sees only what is new.
        if not gc.get_freeze_count():
            self._cleanup.callback(gc.unfreeze)
        gc.freeze()
        if self.job.realtime:
            threads = {name: member.thread for name, member in self._crew.items()}
            self._realtime = self._cleanup.enter_context(RealtimeScheduling(threads, self._warn))
        self.streaming = True
        self.settled.set()

    def _disband(self) -> None:
        gone = [member.join(0.2) for member in self._crew.values()]
        # A stuck thread still owns sockets, and the context would wait for it for ever.
        if all(gone):
            for socket in self._sockets:
                socket.close()
            self._context.term()
        else:
            for socket in self._sockets:
                if socket.type != zmq.REP:  # The guard stays, or its sockets would admit anyone.
                    socket.close()
            _abandoned.append(self)

    def _wait(self, waitables: Iterable[Any]) -> list[Any]:
        ready = ready_among([self._bell, *waitables], (), TICK)
        if self._bell in ready:
            os.eventfd_read(self._bell)
        return ready

    def _warn(self, message: str) -> None:
        if message not in self._warnings and len(self._warnings) < 1000:
            self._warnings.append(message)
            log.warning("%s", message)

    def _open_drafts(self, plan: Plan, workers: list[str]) -> None:
        reads, writes = plan.files(workers)
        self._drafts = Drafts([*reads, *self.job.reserved], writes)
        self._cleanup.callback(self._drafts.discard)

    def _assignment(self, plan: Plan, worker: str, control: str) -> Assignment:
        steps = plan.workers[worker]
        names = {step.name for step in steps}
        edges = [
            (edge, self._address(edge, number))
            for number, edge in enumerate(plan.edges)
            if names & {edge.source, edge.target}
        ]
        limits = capture_limits(plan, self.job.metering)
        return Assignment(
            worker, steps, edges, control, limits, self._drafts.paths, realtime=self.job.realtime
        )

    def _address(self, edge: Edge, number: int) -> str:
        name = f"{self._token}-{number}"
        return local_address(name) if edge.transport == "ipc" else f"inproc://{name}"


# Held for good: collecting a context whose sockets are open would block.
_abandoned: list[Run] = []
