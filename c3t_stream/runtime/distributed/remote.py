"""A run across hosts. The lead supervises every worker; each other host follows it.

A follower says `hello` with the types of its sources, and gets the `plan`: the types of them all.
Its worker then talks to the lead as a local one would, while the follower answers each `ping` with
its clock. At the `end` it gets the result, or the cause of the failure.
"""

import time
from dataclasses import replace
from time import monotonic_ns
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.measure.result import Result
from c3t_stream.runtime import control
from c3t_stream.runtime.distributed.clock import RemoteClock
from c3t_stream.runtime.distributed.hosts import Host, pack_streams, unpack_streams
from c3t_stream.runtime.distributed.network import Network
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.plan import Plan, make_plan
from c3t_stream.runtime.scheduler.assembly import Assignment
from c3t_stream.runtime.supervision.run import TICK, Job, Run, log
from c3t_stream.runtime.supervision.supervisor import Supervisor
from c3t_stream.runtime.supervision.workers import WorkerThread
from c3t_stream.wire.keepalive import KEEPALIVE_SECONDS
from c3t_stream.wire.sockets import new_socket

# Added to a worker's name for its follower. No name has this character.
_FOLLOWER = "\n"
_TRIPS_BEFORE_START = 20
_LEAD_MUST_STOP_IN = 1.5
# Seconds for which a follower that has failed waits for a lead that it has not met yet.
_LEAD_MAY_COME_IN = 60.0


class Lead(Supervisor):
    def __init__(self, job: Job, host: Host) -> None:
        super().__init__(job)
        self._host, self._network = host, Network(host, self._context, self._warn)
        self._sockets += self._network.sockets
        self._clocks = {name: RemoteClock() for name in host.workers if name != host.worker}
        self._hellos: dict[str, control.Message] = {}
        self._last_pong: dict[str, int] = {}
        self._unanswered = dict.fromkeys(self._clocks, 0)
        self._next_ping = 0.0

    def _conduct(self) -> None:
        try:
            super()._conduct()
        except Exception as error:
            self._tell_followers("end", error=cause_of(error))
            raise
        assert self.result
        self._tell_followers("end", result=self.result.to_dict())

    def _make_plan(self) -> Plan:
        self._network.listen_for_followers(self._router)
        streams = pack_streams(self._host.sources)
        log.info("waiting for %s", ", ".join(self._clocks))
        while len(self._hellos) < len(self._clocks):
            if self._failure:
                raise C3TError(self._failure)
            if self.stop_wanted:
                missing = ", ".join(sorted(self._clocks.keys() - self._hellos.keys()))
                raise C3TError(f"stopped while waiting for {missing}")
            self._serve(self._wait(self._waitables()))
        for name, hello in self._hellos.items():
            ours, theirs = self._host.fingerprints, hello["fingerprints"]
            if differing := [each for each in ours | theirs if ours.get(each) != theirs.get(each)]:
                raise C3TError(
                    f"{name} and {self._host.worker} disagree about {', '.join(differing)}: "
                    f"give every host the same flowgraph and the same --set"
                )
            streams |= hello["streams"]
        plan = make_plan(self.job.wiring, self.job.layout, unpack_streams(streams))
        metering = {key: getattr(self.job.metering, key) for key in ("sink", "excerpts", "scope")}
        self._tell_followers("plan", streams=streams, metering=metering)
        return plan

    def _local_workers(self) -> list[str]:
        return [self._host.worker]

    def _assignment(self, plan: Plan, worker: str, control: str) -> Assignment:
        return self._network.route(super()._assignment(plan, worker, control), plan)

    def _waitables(self) -> list[Any]:
        return [*super()._waitables(), *self._network.sockets]

    def _serve(self, ready: list[Any]) -> None:
        self._network.serve(ready)
        super()._serve(ready)

    def _receive(self, worker: str, head: bytes, raw: list[memoryview]) -> None:
        returned, name = monotonic_ns(), worker.removesuffix(_FOLLOWER)
        if name == worker or name not in self._clocks:
            super()._receive(worker, head, raw)
            return
        message = control.parse(head)
        match message["kind"]:
            case "hello":
                self._hellos[name] = message
            case "pong":
                silence = (returned - self._last_pong.get(name, returned)) / 1e9
                self._last_pong[name] = returned
                if silence > KEEPALIVE_SECONDS - 1 and self.streaming:
                    self._warn(
                        f"the host of worker {name} was out of reach for seconds, and its "
                        f"connections may have been reset: figures of that time may be missing"
                    )
                self._unanswered[name] = 0
                self._clocks[name].add(message["sent"], message["clock"], returned)
                if self._clocks[name].trips < _TRIPS_BEFORE_START:
                    self._tell(worker, "ping", sent=monotonic_ns())
            case "stop":
                self.stop_wanted = True
            case "failed":
                self._done.add(name)
                self._fail(f"worker {name}: {message['cause']}")

    def _check_on_workers(self, elapsed: float) -> None:
        super()._check_on_workers(elapsed)
        if time.monotonic() < self._next_ping:
            return
        self._next_ping = time.monotonic() + TICK
        for name in self._clocks:
            self._unanswered[name] += 1
            if self._unanswered[name] * TICK > self.job.frozen_after:
                self._fail(f"the host of worker {self._describe(name)} has stopped answering")
            self._tell(name + _FOLLOWER, "ping", sent=monotonic_ns())

    def _all_ready(self) -> bool:
        timed = all(clock.trips >= _TRIPS_BEFORE_START for clock in self._clocks.values())
        return timed and super()._all_ready()

    def _go(self) -> None:
        super()._go()
        self._tell_followers("go")

    def _clock_offset(self, worker: str) -> int:
        return self._clocks[worker].offset() if worker in self._clocks and self.streaming else 0

    def _clock_uncertainty_us(self) -> float | None:
        assert self._meter
        # Delay is a difference of two times, so one clock at both ends adds no doubt.
        ends = {self._meter.source.worker} ^ {self._meter.sink.worker}
        return sum(self._clocks[end].worst_uncertainty for end in ends & self._clocks.keys()) / 1000

    def _tell_followers(self, kind: str, **body: Any) -> None:
        for name in self._clocks:
            self._tell(name + _FOLLOWER, kind, **body)


class Follower(Run):
    def __init__(self, job: Job, host: Host) -> None:
        super().__init__(job)
        self._host, self._network = host, Network(host, self._context, self._warn)
        self._sockets += self._network.sockets
        self._has_heard_lead = False

    def _conduct(self) -> None:
        self._lead = new_socket(self._context, zmq.DEALER)
        self._sockets.append(self._lead)
        self._lead.routing_id = (self._host.worker + _FOLLOWER).encode()
        self._network.connect_to_lead(self._lead)
        log.info("waiting for %s at %s", self._host.hosts.lead, self._host.hosts.control)
        try:
            self._follow()
        except Exception as error:
            self._report_failure(cause_of(error))
            raise

    def _report_failure(self, cause: str) -> None:
        """Hosts start in any order, and a lead that never hears the cause would wait for ever."""
        began, announced = time.monotonic(), False
        longest_wait = max(_LEAD_MAY_COME_IN, self.job.frozen_after)
        self._say("failed", cause=cause)
        while not (
            self._has_heard_lead or self.stop_wanted or time.monotonic() > began + longest_wait
        ):
            if not self._hear():
                self._say("failed", cause=cause)
            if not announced and time.monotonic() > began + 1:
                announced, lead = True, self._host.hosts.lead
                log.warning("%s; waiting up to %g s to tell %s", cause, longest_wait, lead)

    def _hear(self) -> control.Message | None:
        """The lead's next message, if one comes within a tick."""
        ready = self._wait([self._lead, *self._network.sockets])
        self._network.serve(ready)
        if self._lead not in ready:
            return None
        self._has_heard_lead = True
        return control.parse(self._lead.recv())

    def _follow(self) -> None:
        lead, silent_ticks, give_up = self._host.hosts.lead, 0, float("inf")
        while not self.result:
            if not self._crew:
                streams = pack_streams(self._host.sources)
                self._say("hello", streams=streams, fingerprints=self._host.fingerprints)
            message = self._hear()
            silent_ticks = 0 if message else silent_ticks + 1
            if message:
                self._obey(message)
            if self._crew and silent_ticks * TICK > self.job.frozen_after:
                raise C3TError(f"the host of worker {lead}, which leads, has stopped answering")
            if self.stop_wanted and give_up == float("inf"):
                give_up = time.monotonic() + _LEAD_MUST_STOP_IN * bool(self._crew)
                self._say("stop")
            if time.monotonic() >= give_up and not self.result:
                raise C3TError(f"stopped while waiting for {lead}")

    def _obey(self, message: control.Message) -> None:
        match message["kind"]:
            case "ping":
                self._say("pong", sent=message["sent"], clock=monotonic_ns())
            case "plan" if not self._crew:
                self._launch(message)
            case "go":
                self._begin_streaming()
            case "end":
                if "error" in message:
                    raise C3TError(message["error"])
                self._keep_outputs()
                self.result = Result.from_dict(message["result"])
                for warning in self.result.warnings:
                    self._warn(warning)

    def _launch(self, message: control.Message) -> None:
        worker = self._host.worker
        self.job = replace(self.job, metering=replace(self.job.metering, **message["metering"]))
        self.plan = plan = make_plan(
            self.job.wiring, self.job.layout, unpack_streams(message["streams"])
        )
        self._open_drafts(plan, [worker])
        assignment = self._assignment(plan, worker, self._host.hosts.control)
        self._crew[worker] = WorkerThread(self._network.route(assignment, plan), self._context)

    def _say(self, kind: str, **body: Any) -> None:
        if self._lead.poll(0, zmq.POLLOUT):
            self._lead.send_multipart(control.frames(kind, **body))
