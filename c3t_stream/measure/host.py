"""What the operating system did to a run, from Linux's accounts, and whether it made the tail."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from operator import sub
from pathlib import Path
from typing import NamedTuple

# Every wake-up waits a moment for its core, in nanoseconds. That is no stall.
_WAKING = 20_000
# A sandbox may lack a file or a field, and a worker may have died.
_UNREADABLE = (OSError, LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class HostActivity:
    """Totals over this host's workers while the clock ran. What Linux does not tell is None.

    `tail_share` is the share of the tail that stalls of the host account for.
    """

    voluntary_switches: int | None
    involuntary_switches: int | None
    minor_page_faults: int | None
    major_page_faults: int | None
    waited_for_core_us: float | None
    stolen_us: float | None
    tail_share: float | None
    made_tail: bool


@dataclass(frozen=True)
class Realtime:
    """What a real-time run was given. `cores` has those of each worker that was pinned."""

    priority: int | None
    cores: dict[str, list[int]]
    memory_locked: bool
    refused: list[str]
    # The share of the run in which a worker was too busy to be left at real-time priority.
    demoted_share: float = 0.0


class Thread(NamedTuple):
    process: int
    id: int

    def read(self, name: str) -> str:
        return Path(f"/proc/{self.process}/task/{self.id}/{name}").read_text(errors="replace")


class Schedule(NamedTuple):
    """A thread's nanoseconds on a core and in the queue for one, and how often it was given one."""

    ran: int
    waited: int
    turns: int

    @classmethod
    def of(cls, thread: Thread) -> "Schedule":
        return cls(*map(int, thread.read("schedstat").split()[:3]))


class _Counts(NamedTuple):
    voluntary: int
    involuntary: int
    minor: int
    major: int

    @classmethod
    def of(cls, thread: Thread) -> "_Counts":
        status = dict(line.partition(":")[::2] for line in thread.read("status").splitlines())
        stat = thread.read("stat").rpartition(")")[2].split()
        switches = status["voluntary_ctxt_switches"], status["nonvoluntary_ctxt_switches"]
        return cls(*map(int, (*switches, stat[7], stat[9])))


class _Cores(NamedTuple):
    """Nanoseconds over the cores that we may use. They advance in ticks, mostly of 10 ms."""

    busy: float
    stolen: float

    @classmethod
    def of(cls, names: set[str]) -> "_Cores":
        rows = map(str.split, Path("/proc/stat").read_text().partition("\nintr")[0].splitlines())
        ticks = [list(map(int, row[1:9])) for row in rows if row and row[0] in names]
        user, nice, system, _, _, irq, soft_irq, stolen = map(sum, zip(*ticks, strict=True))
        tick = 1e9 / os.sysconf("SC_CLK_TCK")
        return cls((user + nice + system + irq + soft_irq) * tick, stolen * tick)


class _Times(NamedTuple):
    threads: list[Schedule]
    cores: _Cores
    ours: int  # The nanoseconds for which all threads of our processes have run.


class HostMeter:
    """It sets the time that the host took from the workers beside the time that samples stalled.

    It does so for each stretch of the run, and weighs each by how much of the tail it holds. So a
    slow block is not excused by what the host did at another time.
    """

    def __init__(self, threads: Iterable[Thread]) -> None:
        self._threads = list(threads)
        self._core_names = {f"cpu{core}" for core in os.sched_getaffinity(0)}
        self._first_counts = self._counts = self._read_counts()
        self._first = self._last = self._read_times()
        self._overslept = self._unspent = self._excess = self._explained = 0.0

    def weigh(self, stalled: float, excess: float, overslept: float) -> None:
        """End a stretch, in which samples were `stalled` for so long, and late by `excess` in all.

        `overslept` is the total so far by which the workers' waits have ended late. All in ns.
        """
        before, self._last = self._last, self._read_times() or self._last
        taken = self._taken(before, self._last, overslept - self._overslept)
        # The samples that a stall held up may be counted just after the stall itself.
        available = taken + self._unspent
        self._overslept, self._unspent = overslept, min(taken, max(0.0, available - stalled))
        if stalled > 0:
            self._excess += excess
            self._explained += excess * min(1.0, available / stalled)

    def activity(self, has_tail: bool) -> HostActivity:
        self._counts = self._read_counts() or self._counts
        voluntary = involuntary = minor = major = waited = stolen = None
        if self._first_counts and self._counts:
            voluntary, involuntary, minor, major = map(sub, self._counts, self._first_counts)
        if (first := self._first) and (last := self._last):
            pairs = zip(first.threads, last.threads, strict=True)
            waited = sum(new.waited - old.waited for old, new in pairs) / 1e3
            stolen = (last.cores.stolen - first.cores.stolen) / 1e3
        share = round(self._explained / self._excess, 3) if self._excess else None
        made_tail = has_tail and (share or 0) > 0.5
        return HostActivity(voluntary, involuntary, minor, major, waited, stolen, share, made_tail)

    def _taken(self, before: _Times | None, after: _Times | None, overslept: float) -> float:
        """The most that the host took from one worker. Our own threads' share does not count."""
        if not before or not after:
            return overslept
        ours = after.ours - before.ours
        others = max(0.0, after.cores.busy - before.cores.busy - ours)
        stolen = (after.cores.stolen - before.cores.stolen) / len(self._core_names)
        most = 0.0
        for old, new in zip(before.threads, after.threads, strict=True):
            waited = max(0, new.waited - old.waited - _WAKING * (new.turns - old.turns))
            rivals = max(1.0, ours - (new.ran - old.ran))
            foreign = max(others, waited - rivals)
            for_our_own = waited * rivals / (rivals + foreign)
            most = max(most, max(waited + stolen, overslept) - for_our_own)
        return most

    def _read_counts(self) -> _Counts | None:
        with suppress(*_UNREADABLE):
            return _Counts(*map(sum, zip(*map(_Counts.of, self._threads), strict=True)))
        return None

    def _read_times(self) -> _Times | None:
        with suppress(*_UNREADABLE):
            processes = {os.getpid(), *(thread.process for thread in self._threads)}
            ours = sum(time.clock_gettime_ns(_cpu_clock(each)) for each in processes)
            return _Times(list(map(Schedule.of, self._threads)), _Cores.of(self._core_names), ours)
        return None


def _cpu_clock(process: int) -> int:
    """As clock_getcpuclockid gives it on Linux."""
    return ~process << 3 | 2
