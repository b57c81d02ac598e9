"""Measuring many points at once, on this machine's cores or on a Dask cluster."""

import hashlib
import json
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit
from c3t_stream.storage import read_document, write_document
from c3t_stream.sweeps.point import AnyPoint, Measurement, Rule, Tally
from c3t_stream.system import is_linux

WORKERS = Limit("the number of workers in a sweep", 1, 1024)

_KIND, _VERSION = "sweep-progress", 1
# How long a worker stays with a point, and so about the most that an interruption loses.
_TURN_SECONDS = 0.5
_CONNECT_SECONDS = 10


def sweep(
    points: Sequence[AnyPoint],
    rule: Rule,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Measurement]:
    """One measurement for each point, the same for any workers and after any interruption.

    Work so far is kept in the file `checkpoint`, and taken from there if it exists. More than one
    local worker means new processes, so a script needs `if __name__ == "__main__"`.
    """
    keys = [_fingerprint(point, rule) for point in points]
    distinct = dict(zip(keys, points, strict=True))
    tallies = dict.fromkeys(keys, Tally()) | _read_checkpoint(checkpoint)
    left = {key: point for key, point in distinct.items() if not tallies[key].finished(rule)}
    saved_at = time.monotonic()
    try:
        with _executor(workers, scheduler, len(left)) as executor:
            for unfinished in _take_turns(executor, left, tallies, rule):
                progress(len(distinct) - unfinished, len(distinct))
                if time.monotonic() - saved_at > _TURN_SECONDS:
                    _write_checkpoint(checkpoint, tallies)
                    saved_at = time.monotonic()
    finally:
        _write_checkpoint(checkpoint, tallies)
    return [point.measurement(tallies[key], rule) for key, point in zip(keys, points, strict=True)]


def _take_turns(
    executor: futures.Executor, points: dict[str, AnyPoint], tallies: dict[str, Tally], rule: Rule
) -> Iterator[int]:
    """Bring `tallies` to their end, and after each turn yield how many points are not there yet."""

    def submit(key: str) -> futures.Future[Tally]:
        return executor.submit(points[key].advance, tallies[key], rule, _TURN_SECONDS)

    running = {submit(key): key for key in points}
    try:
        while running:
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                key = running.pop(future)
                tallies[key] = _outcome(future)
                if not tallies[key].finished(rule):
                    running[submit(key)] = key
            yield len(running)
    finally:
        for future in running:
            future.cancel()


def _outcome(future: futures.Future[Tally]) -> Tally:
    try:
        return future.result()
    except Exception as error:
        raise C3TError(f"a worker of the sweep failed: {error!r}") from error


def _executor(
    workers: int | None, scheduler: str | None, tasks: int
) -> AbstractContextManager[futures.Executor]:
    if scheduler is not None:
        return _cluster(scheduler)
    cores = len(os.sched_getaffinity(0)) if is_linux() else os.cpu_count() or 1
    workers = min(tasks, cores if workers is None else WORKERS.check(workers))
    if workers <= 1:
        return futures.ThreadPoolExecutor(1)
    return _Processes(workers, multiprocessing.get_context("spawn"), _obey_parent)


class _Processes(futures.ProcessPoolExecutor):
    def submit(self, *task: Any, **keywords: Any) -> futures.Future[Any]:
        """A worker born here inherits the mask, so no Ctrl-C reaches it during its imports."""
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(*task, **keywords)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*task, **keywords)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _obey_parent() -> None:
    """Leave Ctrl-C to the parent, and go when it does, even if it was killed."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[futures.Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise C3TError("--scheduler needs Dask: install c3t-stream's `cluster` extra") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise C3TError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)


def _fingerprint(point: AnyPoint, rule: Rule) -> str:
    """Changes with anything that would change the result, a model's weights included."""
    facts = point.facts(rule)
    plain = json.dumps([fact for fact in facts if not isinstance(fact, bytes)]).encode()
    whole = b"".join([plain, *(fact for fact in facts if isinstance(fact, bytes))])
    return hashlib.sha256(whole).hexdigest()[:32]


def _read_checkpoint(path: Path | None) -> dict[str, Tally]:
    if path is None or not path.exists():
        return {}
    tallies = read_document(path, _KIND, _VERSION).get("tallies")
    if not isinstance(tallies, dict) or not all(map(_is_tally, tallies.values())):
        raise C3TError(f"{path} is damaged; delete it to start the sweep again")
    return {key: Tally(*sums) for key, sums in tallies.items()}


def _is_tally(sums: object) -> bool:
    match sums:
        case [int(samples), float(squares), float(fourth_powers)]:
            return 0 < samples < 1e15 and 0 <= squares < 1e30 and 0 <= fourth_powers < 1e60
        case [int(samples), squares, fourth_powers, int(runs)]:
            return 0 < runs <= samples and _is_tally([samples, squares, fourth_powers])
    return False


def _write_checkpoint(path: Path | None, tallies: dict[str, Tally]) -> None:
    begun = {
        key: astuple(each)[: 3 + bool(each.runs)] for key, each in tallies.items() if each.samples
    }
    if path is not None and begun:
        write_document(path, _KIND, _VERSION, {"tallies": begun})
