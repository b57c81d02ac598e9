"""A worker: one thread that runs its blocks, and carries each message as far as it can."""

import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic_ns
from typing import Any

import zmq

from c3t_stream.errors import C3TError
from c3t_stream.runtime import control
from c3t_stream.runtime.failure import Aborted, Failure, cause_of
from c3t_stream.runtime.graph.block import MAX_WAIT
from c3t_stream.runtime.graph.settings import setting_named
from c3t_stream.runtime.scheduler.assembly import Assembly, Assignment
from c3t_stream.runtime.scheduler.drivers import Driver, ListenerDriver, Pacer
from c3t_stream.runtime.scheduler.node import Node
from c3t_stream.runtime.waiting import ready_among
from c3t_stream.wire.sockets import connect, new_socket

_CHECK_EVERY = int(MAX_WAIT * 1e9)
_REPORT_EVERY = 250_000_000
_LEAD_IN = 2_000_000
_WARNINGS = 100


class Worker:
    def __init__(self, assignment: Assignment, context: zmq.Context) -> None:
        self.assignment = assignment
        self._assembly = Assembly(assignment, context, self)
        self._nodes = list(self._assembly.nodes.values())
        self._control = new_socket(context, zmq.DEALER)
        self._control.routing_id = assignment.worker.encode()
        self._control.sndhwm = 0
        self._started: list[Node] = []
        self._closing = threading.Lock()
        self._orders: list[control.Message] = []
        self._warned: set[str] = set()
        self._last_heard = self._next_check = self._next_report = 0
        self._going = self.stopping = self._dismissed = False

    def run(self) -> None:
        if self.assignment.keys and self.assignment.control.startswith("tcp:"):
            self.assignment.keys.visit(
                self._control, self.assignment.peers[self.assignment.control]
            )
        connect(self._control, self.assignment.control)
        try:
            self._attempt(self._open, self._stream)
            self._attempt(self.close_blocks)
            self._attempt(self._report)
            self._tell("done")
            # The edges stay open until every worker has read what was sent to it.
            while not self._dismissed:
                with suppress(Aborted):
                    self._control.poll(int(MAX_WAIT * 1000))
                    self._hear()
        finally:
            for socket in (*self._assembly.sockets, self._control):
                socket.close()

    def dismiss(self) -> None:
        """From any thread: end now, for the supervisor is gone."""
        self._dismissed = True
        for node in self._nodes:
            node.abandon()

    def close_blocks(self) -> None:
        """Close each block that was started, once. A stuck worker's are closed from outside."""
        failure = None
        with self._closing:
            started, self._started = self._started, []
        for node in started:
            try:
                node.call(node.block.close)
            except Failure as error:
                failure = failure or error
        if failure:
            raise failure

    # What blocks ask for.

    def warn(self, message: str) -> None:
        if message not in self._warned and len(self._warned) < _WARNINGS:
            self._warned.add(message)
            self._tell("warning", message=message)

    def draft(self, path: Path) -> Path:
        if Path(path) not in self.assignment.drafts:
            raise C3TError(f"{path} is not among the files that the block `writes`")
        return self.assignment.drafts[Path(path)]

    def wait_for(self, readable: Sequence[Any], seconds: float, writable: Sequence[Any]) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            left = deadline - time.monotonic()
            ready = ready_among(readable, writable, min(left, MAX_WAIT))
            if monotonic_ns() >= self._last_heard + _CHECK_EVERY:
                self._hear()
                self._beat()
            if ready or left <= MAX_WAIT:
                return bool(ready)

    # The life of a run.

    def _attempt(self, *steps: Any) -> None:
        try:
            for step in steps:
                step()
        except Aborted:
            pass
        except Failure as failure:
            self._tell("failed", cause=str(failure))
        except Exception as error:
            self._tell("failed", cause=f"worker {self.assignment.worker}: {cause_of(error)}")

    def _open(self) -> None:
        self._assembly.connect_edges()
        for node in self._nodes:
            self._started.append(node)
            node.start()
            self._hear()
        self._assembly.add_drivers()
        for edge in self._assembly.outgoing:
            while not self.wait_for((), MAX_WAIT, [edge.socket]):
                pass
        self._tell("ready")
        # A worker with no source of its own must be listening before any other begins to send.
        while any(not node.step.inputs for node in self._nodes) and not self._going:
            self._control.poll(int(MAX_WAIT * 1000))
            self._check()
        origin = monotonic_ns() + _LEAD_IN
        for driver in self._assembly.drivers:
            if isinstance(driver, Pacer):
                driver.start_clock(origin)

    def _stream(self) -> None:
        drivers, outgoing = self._assembly.drivers, self._assembly.outgoing
        while True:
            self._check()
            live = [driver for driver in drivers if not driver.ended]
            if not live and not any(edge.congested for edge in outgoing):
                return
            congested = any(edge.congested for edge in outgoing)
            free = self._unhindered(live)
            if free and not congested and all(driver.compiled for driver in free):
                self._serve_compiled(live, free)
            elif len(live) == 1 and not congested:
                self._serve_alone(live[0])
            else:
                self._serve_in_turn(live)

    def _serve_compiled(self, live: list[Driver], free: list[Driver]) -> None:
        """The usual case and the quickest. One that is held back is looked at in the next turn."""
        queues = [queue for driver in free for queue in self._assembly.drivers[driver]]
        while monotonic_ns() < self._next_check and all(each.compiled for each in free):
            self._see_to_timeouts(free)
            if any(each.ended for each in live) or any(each.congested for each in queues):
                return
            self._assembly.compiled.serve(free, self._next_check, queues)

    def _see_to_timeouts(self, drivers: list[Driver]) -> None:
        for driver in drivers:
            if isinstance(driver, ListenerDriver):
                driver.serve(False)

    def _serve_alone(self, driver: Driver) -> None:
        """One driver in Python, which may block as it waits."""
        serve, queues = driver.serve, self._assembly.drivers[driver]
        while serve(True) and monotonic_ns() < self._next_check:
            for queue in queues:
                if queue.congested:
                    return

    def _serve_in_turn(self, live: list[Driver]) -> None:
        """Several drivers, or a congested edge: wait for whichever can go on first."""
        self._see_to_timeouts(self._unhindered(live))
        while (now := monotonic_ns()) < self._next_check and not any(each.ended for each in live):
            free = self._unhindered(live)
            congested = [edge for edge in self._assembly.outgoing if edge.congested]
            if len(live) < 2 and not congested:
                return
            first = min(free, key=lambda each: each.due, default=None)
            wake = min(self._next_check, first.due - first.spin) if first else self._next_check
            owners = {waitable: each for each in free for waitable in each.waitables()}
            writable = [edge.socket for edge in congested]
            ready = ready_among(list(owners), writable, (wake - now) / 1e9)
            for driver in dict.fromkeys(owners[each] for each in ready if each in owners):
                driver.serve(False)
            if first and first.due <= monotonic_ns():
                first.serve(False)
            for edge in congested:
                edge.drain()

    def _unhindered(self, drivers: list[Driver]) -> list[Driver]:
        queues = self._assembly.drivers
        return [each for each in drivers if not any(queue.congested for queue in queues[each])]

    # Talking to the supervisor.

    def _check(self) -> None:
        """Between two messages: obey what has been ordered, and report when it is time."""
        self._hear()
        self._next_check = self._last_heard + _CHECK_EVERY
        while self._orders:
            self._change(self._orders.pop(0))
        if self.stopping:
            for node in self._nodes:
                if not node.step.inputs:
                    node.end()
        for loop in self._assembly.loops:
            loop.check()
        large = any(node.trace.is_large for node in self._nodes)
        if large or monotonic_ns() >= self._next_report:
            self._report()

    def _hear(self) -> None:
        self._last_heard = monotonic_ns()
        while self._control.poll(0):
            message = control.parse(self._control.recv())
            kind = message["kind"]
            self._going |= kind == "go"
            self.stopping |= kind == "stop"
            self._dismissed |= kind == "bye"
            if kind == "set":
                self._orders.append(message)
            if kind == "abort":
                raise Aborted
        if self._dismissed:
            raise Aborted

    def _change(self, order: control.Message) -> None:
        node = self._assembly.nodes[order["block"]]
        try:
            value = order["value"]
            if order["as_text"]:
                value = setting_named(type(node.block), order["setting"]).read(value)
            answer = {"value": node.change(order["setting"], value), "index": node.sent + node.held}
        except Exception as error:
            answer = {"error": f"{order['block']}: {cause_of(error)}"}
        self._tell("answer", request=order["request"], **answer)

    def _beat(self) -> None:
        """Show life from within a block's wait, where the traces may be half written."""
        if monotonic_ns() >= self._next_report + _REPORT_EVERY:
            self._next_report = monotonic_ns()
            self._tell("alive")

    def _report(self) -> None:
        self._next_report = monotonic_ns() + _REPORT_EVERY
        nodes = self._nodes
        self._tell(
            "trace",
            figures={node.name: _figures(node) for node in nodes},
            ended={node.name: _length(node) for node in nodes if node.ended},
            cut_short=[node.name for node in nodes if node.cut_short],
            unseen_work={node.name: node.unseen_work for node in nodes},
            overslept=sum(driver.overslept for driver in self._assembly.drivers),
            process=os.getpid(),
            cpu=time.process_time(),
            raw=[buffer for node in nodes for buffer in node.trace.take()],
        )

    def _tell(self, kind: str, raw: Sequence[Any] = (), **body: Any) -> None:
        self._control.send_multipart(control.frames(kind, raw, **body))


def _length(node: Node) -> int:
    return node.sent if node.outlets else node.position


def _figures(node: Node) -> dict[str, Any]:
    return dict(node.call(node.block.figures)) if node.started else {}
