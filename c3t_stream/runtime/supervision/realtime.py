"""Real-time scheduling of a run's workers: a core each, SCHED_FIFO, and locked memory.

A SCHED_FIFO thread that never sleeps starves all else on its core, until Linux throttles it for
50 ms of every second. So one core is left to the rest of the host, and a watchdog hands a thread
that is too busy back to the ordinary scheduler for as long as it stays so.
"""

import ctypes
import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from c3t_stream.measure.host import Realtime, Schedule, Thread

# Below the 50 of the kernel's interrupt threads, which bring us our packets.
_PRIORITY = 40
_LOOK_EVERY = 0.05  # Seconds.
# How far below the kernel's own limit a core's real-time share is kept.
_MARGIN, _HYSTERESIS = 0.05, 0.1
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_CAP_IPC_LOCK = 14


class RealtimeScheduling:
    """From `with` to its end. The thread that enters it is the supervisor."""

    _locking_runs = 0
    _counting = threading.Lock()

    def __init__(self, workers: Mapping[str, Thread], warn: Callable[[str], None]) -> None:
        self._workers, self._warn = workers, warn
        self._supervisor = Thread(os.getpid(), threading.get_native_id())
        self._allowed = sorted(os.sched_getaffinity(0))
        self._refused: list[str] = []
        self._ending = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, name="c3t-watchdog", daemon=True)
        self._cores: dict[str, list[int]] = {}
        self._groups: list[_Group] = []
        self._holds_lock = False
        self._looks = self._looks_demoted = 0

    def __enter__(self) -> Self:
        locked, self._cores = self._lock_memory(), self._pin()
        self._granted = Realtime(self._raise_priority(), self._cores, locked, self._refused)
        return self

    def __exit__(self, *_: object) -> None:
        self._lower_priority()
        with self._counting:
            RealtimeScheduling._locking_runs -= self._holds_lock
            if self._holds_lock and not self._locking_runs:
                ctypes.CDLL(None).munlockall()

    def granted(self) -> Realtime:
        return replace(self._granted, demoted_share=self._looks_demoted / max(1, self._looks))

    def _refuse(self, what: str) -> None:
        self._refused.append(what)
        self._warn(f"real time: {what}")

    def _lock_memory(self) -> bool:
        """Worker processes have tried for themselves. A lock of the user's own is left alone."""
        with self._counting:
            if self._locking_runs or not _is_locked(os.getpid()):
                self._holds_lock = lock_memory()
                RealtimeScheduling._locking_runs += self._holds_lock
        if all(_is_locked(each.process) for each in (self._supervisor, *self._workers.values())):
            return True
        self._refuse(
            "not allowed to lock memory, which needs CAP_IPC_LOCK or `ulimit -l unlimited`"
        )
        return False

    def _pin(self) -> dict[str, list[int]]:
        """From the last core down. The first is the host's and the meter's, unless it is alone."""
        spare = self._allowed[:0:-1] or self._allowed
        cores = {name: [spare[number % len(spare)]] for number, name in enumerate(self._workers)}
        if len(self._workers) > len(spare):
            cores = dict.fromkeys(self._workers, sorted(spare))
            self._refuse(f"{len(cores)} workers cannot have a core each, and share {len(spare)}")
        elif len(self._allowed) == 1:
            self._refuse("there is only one core, which the worker shares with the meter")
        try:
            for name, worker in self._workers.items():
                os.sched_setaffinity(worker.id, cores[name])
            os.sched_setaffinity(0, set(self._allowed).difference(*cores.values()) or self._allowed)
        except OSError as error:
            self._refuse(f"not allowed to pin the workers: {error.strerror}")
            return {}
        return cores

    def _raise_priority(self) -> int | None:
        """The watchdog comes first, one above the workers: without it nothing is raised."""
        import resource

        self._watchdog.start()
        watchdog = self._watchdog.native_id or 0
        by_limit = min(_PRIORITY, resource.getrlimit(resource.RLIMIT_RTPRIO)[0] - 1)
        for priority in (_PRIORITY, by_limit):
            if priority > 0 and _set_priority(watchdog, priority + 1):
                self._groups = self._grouped(priority)
                if all(group.set_priority(priority) for group in self._groups):
                    return priority
        self._lower_priority()
        self._refuse(
            "not allowed to set a real-time priority, which needs CAP_SYS_NICE or "
            f"`ulimit -r {_PRIORITY + 1}`, and a control group with real-time runtime"
        )
        return None

    def _lower_priority(self) -> None:
        """A thread that is stuck outlives its run, and must not keep a core."""
        self._ending.set()
        self._watchdog.join()
        for group in self._groups:
            group.set_priority(0)
        self._groups = []

    def _grouped(self, priority: int) -> list["_Group"]:
        """The last group is the supervisor's: it holds the interpreter, which a worker may need.

        On a core that it shares with the workers, it stays ordinary.
        """
        sharing: dict[tuple[int, ...], list[Thread]] = {}
        for name, worker in self._workers.items():
            sharing.setdefault(tuple(self._cores.get(name, ())), []).append(worker)
        groups = [_Group(each, priority, len(cores) or 1) for cores, each in sharing.items()]
        has_own_core = self._cores and len(self._allowed) > 1
        return [*groups, _Group([self._supervisor] if has_own_core else [], priority, 1)]

    def _watch(self) -> None:
        limit = _kernels_share() - _MARGIN
        while not self._ending.wait(_LOOK_EVERY):
            for group in self._groups:
                with suppress(OSError):  # A worker has died, and the run is ending.
                    group.govern(limit)
            self._looks += 1
            self._looks_demoted += any(group.demoted for group in self._groups[:-1])


class _Group:
    """Threads that share their cores, and so one allowance of real-time priority."""

    def __init__(self, threads: list[Thread], priority: int, cores: int) -> None:
        self._threads, self._priority, self._cores = threads, priority, cores
        self._when, self._times = time.monotonic_ns(), list[Schedule]()
        self.demoted = False

    def set_priority(self, priority: int) -> bool:
        done = [_set_priority(thread.id, priority) for thread in self._threads]
        return all(done)

    def govern(self, limit: float) -> None:
        began, before = self._when, self._times
        self._when, self._times = time.monotonic_ns(), list(map(Schedule.of, self._threads))
        pairs = zip(before, self._times, strict=False)  # The first look has nothing before it.
        spent = [(new.ran - old.ran, new.waited - old.waited) for old, new in pairs]
        together = sum(ran for ran, _ in spent) / self._cores
        # A real-time thread waits only for another one, which counts against the same allowance.
        alone = [ran + (0 if self.demoted else waited) for ran, waited in spent]
        share = max([together, *alone]) / (self._when - began)
        too_busy = share > limit - _HYSTERESIS * self.demoted
        if too_busy != self.demoted:
            self.demoted = too_busy
            self.set_priority(0 if too_busy else self._priority)


def lock_memory() -> bool:
    """Keep each page of this process in memory once it is there."""
    import resource

    capabilities = int(_status(os.getpid(), "CapEff"), 16)
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    # Under a limit, locking what is still to come would make a later allocation fail.
    future = _MCL_FUTURE if unlimited or capabilities >> _CAP_IPC_LOCK & 1 else 0
    return bool(ctypes.CDLL(None).mlockall(_MCL_CURRENT | _MCL_ONFAULT | future) == 0)


def _is_locked(process: int) -> bool:
    """Whether most of it is. A library may lock a few pages for its secrets."""
    return 2 * int(_status(process, "VmLck")) > int(_status(process, "VmRSS"))


def _status(process: int, field: str) -> str:
    with suppress(OSError):
        if found := re.search(rf"^{field}:\s*(\w+)", Thread(process, process).read("status"), re.M):
            return found[1]
    return "0"


def _set_priority(thread: int, priority: int) -> bool:
    """0 is the ordinary scheduler. What the thread starts does not inherit its priority."""
    policy = (os.SCHED_FIFO if priority else os.SCHED_OTHER) | os.SCHED_RESET_ON_FORK
    try:
        os.sched_setscheduler(thread, policy, os.sched_param(priority))
    except OSError:
        return False
    return True


def _kernels_share() -> float:
    """Of a core, beyond which Linux throttles real-time threads. If it never does, we still do."""
    with suppress(OSError, ValueError):
        runtime, period = (
            int(Path(f"/proc/sys/kernel/sched_rt_{name}_us").read_text())
            for name in ("runtime", "period")
        )
        if runtime > 0:
            return min(0.95, runtime / period)
    return 0.95
