"""What the operating system did to a run, from Linux's accounts, and whether it made the tail."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from operator import sub
from typing import NamedTuple

# Every wake-up waits a moment for its core, in nanoseconds. That is no stall.
_WAKING = 20_000
# One stall of the host is taken to last at most this many times their mean.
_SPREAD = 3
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


class Stalls(NamedTuple):
    """The samples of the tail, in nanoseconds beyond the usual delay."""

    stalled: float  # For how long any of them was overdue.
    excess: float  # By how much they were, all added up.
    worst: float
    ongoing: bool  # Whether the latest sample to arrive is one of them.


class Thread(NamedTuple):
    process: int
    id: int

    def read(self, name: str) -> str:
        return _read(f"/proc/{self.process}/task/{self.id}/{name}")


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
        rows = map(str.split, _read("/proc/stat").partition("\nintr")[0].splitlines())
        ticks = [list(map(int, row[1:9])) for row in rows if row and row[0] in names]
        user, nice, system, _, _, irq, soft_irq, stolen = map(sum, zip(*ticks, strict=True))
        tick = 1e9 / os.sysconf("SC_CLK_TCK")
        return cls((user + nice + system + irq + soft_irq) * tick, stolen * tick)


class _Times(NamedTuple):
    threads: list[Schedule]
    cores: _Cores
    ours: int  # The nanoseconds for which all threads of our processes have run.


@dataclass
class _Stretch:
    """A part of the run that no stall runs out of."""

    taken: float = 0.0
    stalled: float = 0.0
    excess: float = 0.0
    worst: float = 0.0
    # By how much a block's longest work outlasted anything that the host was doing at the time.
    in_block: float = 0.0

    def add(self, stalls: Stalls, taken: float, in_block: float) -> None:
        self.taken += taken
        self.stalled += stalls.stalled
        self.excess += stalls.excess
        self.worst, self.in_block = max(self.worst, stalls.worst), max(self.in_block, in_block)

    @property
    def explained(self) -> float:
        """The host's part of `excess`."""
        if not self.stalled:
            return 0.0
        return self.excess * max(
            0.0, min(self.taken / self.stalled, 1 - self.in_block / self.worst)
        )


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
        self._overslept = 0.0
        self._stretch = _Stretch()
        self._excess = self._explained = 0.0  # Of the stretches that have ended.

    def weigh(self, stalls: Stalls, longest_work: float, overslept: float) -> None:
        """Take in what has happened since the last call. A stretch goes on while its stall does.

        `longest_work` is the most by which a block took longer than usual, and `overslept` the
        total so far by which the source's waits have ended late, both in nanoseconds.
        """
        before, self._last = self._last, self._read_times() or self._last
        taken, usual = self._taken(before, self._last, overslept - self._overslept)
        self._overslept = overslept
        stretch = self._stretch
        stretch.add(stalls, taken, longest_work - _SPREAD * usual)
        if not stalls.ongoing:
            self._excess += stretch.excess
            self._explained += stretch.explained
            # The samples that a stall held up may be counted just after the stall itself.
            self._stretch = _Stretch(taken=min(taken, max(0.0, stretch.taken - stretch.stalled)))

    def activity(self, has_tail: bool) -> HostActivity:
        self._counts = self._read_counts() or self._counts
        voluntary = involuntary = minor = major = waited = stolen = None
        if self._first_counts and self._counts:
            voluntary, involuntary, minor, major = map(sub, self._counts, self._first_counts)
        if (first := self._first) and (last := self._last):
            pairs = zip(first.threads, last.threads, strict=True)
            waited = sum(new.waited - old.waited for old, new in pairs) / 1e3
            stolen = (last.cores.stolen - first.cores.stolen) / 1e3
        excess = self._excess + self._stretch.excess
        share = round((self._explained + self._stretch.explained) / excess, 3) if excess else None
        made_tail = has_tail and (share or 0) > 0.5
        return HostActivity(voluntary, involuntary, minor, major, waited, stolen, share, made_tail)

    def _taken(
        self, before: _Times | None, after: _Times | None, overslept: float
    ) -> tuple[float, float]:
        """The most that the host took from one worker, and how much it usually took at a time.

        What our own threads took from each other does not count.
        """
        if not before or not after:
            return overslept, 0.0
        ours = after.ours - before.ours
        others = max(0.0, after.cores.busy - before.cores.busy - ours)
        stolen = (after.cores.stolen - before.cores.stolen) / len(self._core_names)
        most = usual = 0.0
        for old, new in zip(before.threads, after.threads, strict=True):
            ran, waited, turns = map(sub, new, old)
            waited = max(0, waited - _WAKING * turns)
            rivals = max(1, ours - ran)
            for_rivals = waited * rivals / (rivals + max(others, waited - rivals))
            most = max(most, max(waited + stolen, overslept) - for_rivals)
            usual = max(usual, waited / max(1, turns))
        return most, usual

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


def _read(path: str) -> str:
    """With bare system calls: a worker may be waiting for the interpreter."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, 2**16).decode("latin-1")
    finally:
        os.close(descriptor)


def _cpu_clock(process: int) -> int:
    """As clock_getcpuclockid gives it on Linux."""
    return ~process << 3 | 2
