"""The supervisor starts the workers, feeds the meter, and brings every run to an end."""

import os
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.measure.conditions import conditions
from c3t_stream.measure.delay_log import DelayLog
from c3t_stream.measure.host import HostMeter
from c3t_stream.measure.result import Result
from c3t_stream.runtime import control
from c3t_stream.runtime.graph.plan import Plan, make_plan
from c3t_stream.runtime.supervision.control_port import ControlPort
from c3t_stream.runtime.supervision.metering import Meter
from c3t_stream.runtime.supervision.run import TICK, Job, Run
from c3t_stream.runtime.supervision.snapshot import Snapshot
from c3t_stream.runtime.supervision.workers import WorkerProcess, WorkerThread
from c3t_stream.wire.sockets import bind, local_address, new_socket

# Seconds for the streams to drain after a stop, and then for the workers to obey an abort.
_DRAIN, _GRACE = 0.9, 0.4
# Compiling kernels for the first time, or waiting for a device, may take this long in silence.
_STARTUP_SILENCE = 120.0
_MESSAGES_A_TURN = 16


class Supervisor(Run):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.control_port: ControlPort | None = None
        self._meter: Meter | None = None
        # Compiling can take seconds, and a stop must not wait for it.
        self._compiler = threading.Thread(target=Meter.compile, name="c3t-compiler", daemon=True)
        self._meter_lock = threading.RLock()
        self._began = 0.0
        # The (block, setting) of each request on its way, and the values that have been taken.
        self._asked: dict[int, tuple[str, str]] = {}
        self._changed: dict[tuple[str, str], Any] = {}
        self._ready: set[str] = set()
        self._done: set[str] = set()
        self._overslept: dict[str, int] = {}
        self._silence: dict[str, float] = {}
        self._failure: str | None = None
        self._abort_at = float("inf")
        self._cut_short = False
        # For each process: its first and its latest reading of (wall clock, CPU time).
        self._cpu: dict[Any, list[tuple[float, float]]] = {}

    def progress(self) -> Result | None:
        return self.result or (self._measure(finished=False) if self.streaming else None)

    def snapshot(self, names: Iterable[str]) -> Snapshot:
        """For the job's watcher, with the latest items of the blocks of these `names`."""
        assert self._meter
        with self._meter_lock:
            result = self.result or self._measure(finished=False, brief=True)
            seconds = time.monotonic() - self._began
            return self._meter.snapshot(seconds, result, self._changed.copy(), names)

    def _conduct(self) -> None:
        self._router = new_socket(self._context, zmq.ROUTER)
        self._sockets.append(self._router)
        self.plan = self._make_plan()
        self._conditions = {"layout": self.plan.layout, **conditions()}
        self._silence = dict.fromkeys(self.plan.workers, 0.0)
        folder = self.job.metering.delays_in
        delays = self._cleanup.enter_context(DelayLog(folder)) if folder else None
        self._meter = Meter(self.plan, self.job.metering, delays)
        self._launch()
        self._compiler.start()
        self._watch()
        # The workers must still be there, for Linux forgets a thread's counts when it ends.
        result = None if self._failure else self._measure(finished=True)
        self._tell_all("bye")
        if self._failure:
            raise C3TError(self._failure)
        self._keep_outputs()
        self.result = result

    def _make_plan(self) -> Plan:
        return make_plan(self.job.wiring, self.job.layout)

    def _local_workers(self) -> list[str]:
        return list(self.plan.workers)

    def _launch(self) -> None:
        workers = self._local_workers()
        self._open_drafts(self.plan, workers)
        near, far = f"inproc://{self._token}", local_address(self._token)
        bind(self._router, near)
        if len(workers) > 1:
            bind(self._router, far)
        for name in workers:
            steps = self.plan.workers[name]
            if len(workers) == 1 or any(step.block.stays_in_process for step in steps):
                assignment = self._assignment(self.plan, name, near)
                self._crew[name] = WorkerThread(assignment, self._context)
            else:
                self._crew[name] = WorkerProcess(self._assignment(self.plan, name, far))
        for member in self._crew.values():
            member.brief()

    def _watch(self) -> None:
        last = time.monotonic()
        while len(self._done) < len(self.plan.workers):
            self._serve(self._wait(self._waitables()))
            now = time.monotonic()
            # A long tick means that we were paused ourselves, which is no fault of a worker's.
            self._check_on_workers(min(now - last, 2 * TICK))
            last = now
            if self.stop_wanted and self._abort_at > now + _DRAIN:
                self._abort_at = now + _DRAIN * self.streaming
                self._tell_all("stop")
            if now >= self._abort_at + _GRACE:
                self._kill_the_rest()
            elif now >= self._abort_at:
                self._tell_all("abort")
            elif not self.streaming and self._all_ready() and self._has_compiled():
                self._go()
        if self.stop_wanted and self.streaming and not self._sinks_have_ended():
            self._warn(
                f"items were still on their way {_DRAIN:g} s after the stop, and were given up"
            )

    def _all_ready(self) -> bool:
        return len(self._ready) == len(self.plan.workers)

    def _has_compiled(self) -> bool:
        self._compiler.join(TICK)
        return not self._compiler.is_alive()

    def _go(self) -> None:
        self.control_port = self._cleanup.enter_context(ControlPort(self._token))
        if self.job.watcher:
            self.job.watcher(self)
        assert self._meter
        self._meter.host = HostMeter(member.thread for member in self._crew.values())
        self._began = time.monotonic()
        self._note_cpu(os.getpid(), time.process_time())
        self._begin_streaming()
        self._tell_all("go")

    def _waitables(self) -> list[Any]:
        return [self._router, *(self.control_port.waitables() if self.control_port else ())]

    def _serve(self, ready: list[Any]) -> None:
        if self.control_port:
            for request in self.control_port.requests(ready):
                self._forward(request)
        # Bounded, so that a flood cannot keep the supervisor from its other duties.
        for _ in range(_MESSAGES_A_TURN):
            if not self._router.poll(0):
                break
            sender, head, *raw = (each.buffer for each in self._router.recv_multipart(copy=False))
            self._receive(bytes(sender).decode(errors="replace"), bytes(head), raw)

    def _receive(self, worker: str, head: bytes, raw: list[memoryview]) -> None:
        if worker not in self._silence:
            return
        message = control.parse(head)
        self._silence[worker] = 0.0
        match message["kind"]:
            case "ready":
                self._ready.add(worker)
            case "trace" if self.streaming:
                self._read_trace(worker, message, control.buffers_of(message, raw))
            case "warning":
                self._warn(message["message"])
            case "answer" if self.control_port:
                if (asked := self._asked.pop(message["request"], None)) and "value" in message:
                    self._changed[asked] = message["value"]
                self.control_port.answer(message)
            case "failed":
                self._fail(message["cause"])
            case "done":
                self._done.add(worker)

    def _read_trace(self, worker: str, message: control.Message, buffers: list[memoryview]) -> None:
        assert self._meter
        with self._meter_lock:
            for number, step in enumerate(self.plan.workers[worker]):
                self._meter.read(step.name, buffers[3 * number :], self._clock_offset(worker))
                self._meter.figures[step.name] = message["figures"][step.name]
            self._meter.ended |= message["ended"]
            self._meter.cut_short |= set(message.get("cut_short", ()))
            self._meter.unseen_work |= message["unseen_work"]
            self._meter.join()
            self._overslept[worker] = message.get("overslept", 0)
            if worker == self._meter.sink.worker:
                self._meter.weigh_tail(self._overslept.get(self._meter.source.worker, 0))
            self._note_cpu(message["process"] if worker in self._crew else worker, message["cpu"])
        if self._sinks_have_ended():
            self._tell_all("stop")  # Nothing is left that wants what the sources send.

    def _sinks_have_ended(self) -> bool:
        ended = self._meter.ended if self._meter else {}
        return all(step.output or name in ended for name, step in self.plan.steps.items())

    def _forward(self, request: control.Message) -> None:
        assert self.control_port
        try:
            step = self.plan.step_named(request["block"])
            if step.worker in self._done:
                raise C3TError(f"{step.name} has finished")
            self._asked[request["request"]] = step.name, request["setting"]
            self._tell(step.worker, **request)
        except C3TError as error:
            self.control_port.answer({"request": request["request"], "error": str(error)})

    def _check_on_workers(self, elapsed: float) -> None:
        for name in self._silence.keys() - self._done:
            member = self._crew.get(name)
            self._silence[name] += elapsed
            allowed = max(self.job.frozen_after, 0 if name in self._ready else _STARTUP_SILENCE)
            if member and (cause := member.cause_of_death()):
                self._done.add(name)
                self._fail(f"worker {self._describe(name)} died: {cause}")
            elif self._silence[name] > allowed:
                where = member.whereabouts() if member else ""
                self._fail(
                    f"worker {self._describe(name)} is frozen{where}: "
                    f"no sign of life for {allowed:g} s"
                )

    def _kill_the_rest(self) -> None:
        for name in self._silence.keys() - self._done:
            self._done.add(name)
            member = self._crew.get(name)
            where = member.whereabouts() if member else ""
            closed = member.kill() if member else False
            if self.streaming and not self._failure:
                stuck = f"worker {self._describe(name)} was stuck{where}, and did not stop in time"
                if closed or not self.plan.files([name])[1]:
                    self._warn(f"{stuck}; what became of its last samples is unknown")
                    self._cut_short = True
                else:
                    self._fail(f"{stuck} to finish its output")

    def _describe(self, worker: str) -> str:
        blocks = [step.name for step in self.plan.workers[worker]]
        return worker if blocks == [worker] else f"{worker} ({', '.join(blocks)})"

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or cause
        self._abort_at = min(self._abort_at, time.monotonic())

    def _tell(self, worker: str, kind: str, **body: Any) -> None:
        self._router.send_multipart([worker.encode(), *control.frames(kind, **body)])

    def _tell_all(self, kind: str) -> None:
        for worker in self.plan.workers:
            self._tell(worker, kind)

    def _clock_offset(self, worker: str) -> int:
        return 0

    def _clock_uncertainty_us(self) -> float | None:
        return None

    def _note_cpu(self, process: Any, seconds: float) -> None:
        reading = (time.monotonic(), seconds)
        self._cpu.setdefault(process, [reading, reading])[1] = reading

    def _measure(self, *, finished: bool, brief: bool = False) -> Result:
        assert self._meter
        with self._meter_lock:
            self._note_cpu(os.getpid(), time.process_time())
            spans = [(b[0] - a[0], b[1] - a[1]) for a, b in self._cpu.values() if b[0] > a[0]]
            result = self._meter.result(
                finished=finished,
                brief=brief,
                stopped=self.stop_wanted,
                cpu_percent=100 * sum(cpu / wall for wall, cpu in spans) if spans else None,
                clock_uncertainty_us=self._clock_uncertainty_us(),
                warnings=list(self._warnings),
                conditions=self._conditions,
                realtime=self._realtime and self._realtime.granted(),
            )
        return (
            replace(result, samples_lost=None, deadline_share=None) if self._cut_short else result
        )
