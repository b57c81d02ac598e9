"""One worker's part of a graph: its nodes, the edges between them, and what drives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from c3t_stream.measure.trace_rows import Capture
from c3t_stream.runtime.graph.block import Primer, Services, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Edge, Step
from c3t_stream.runtime.scheduler.alignment import Input, inputs_of
from c3t_stream.runtime.scheduler.drivers import Driver, Feedback, Incoming, ListenerDriver, Pacer
from c3t_stream.runtime.scheduler.edges import Call, Hop, Outgoing, behind
from c3t_stream.runtime.scheduler.kernel_chain import NO_LIBZMQ, CompiledGraph
from c3t_stream.runtime.scheduler.loop_watch import LoopWatch
from c3t_stream.runtime.scheduler.node import Inlet, Node
from c3t_stream.runtime.scheduler.trace import Trace
from c3t_stream.wire.security import Keys
from c3t_stream.wire.sockets import bind, connect, new_socket


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs to know. The receiving end of an edge binds its address."""

    worker: str
    steps: list[Step]
    edges: list[tuple[Edge, str]]
    control: str
    capture_limits: Mapping[str, Capture]
    drafts: Mapping[Path, Path]
    keys: Keys | None = None
    # For each edge that leaves this worker, and for `control`: the worker at its other end.
    peers: Mapping[str, str] = field(default_factory=dict)
    realtime: bool = False


class Assembly:
    def __init__(self, assignment: Assignment, context: zmq.Context, services: Services) -> None:
        self._assignment, self._context, self._services = assignment, context, services
        self.nodes = {
            step.name: Node(step, services, Trace(assignment.capture_limits[step.name]))
            for step in assignment.steps
        }
        self.sockets: list[zmq.Socket] = []
        self.outgoing: list[Outgoing] = []
        # Each driver, with the queues downstream of it that hold it back while they are congested.
        self.drivers: dict[Driver, list[Outgoing | Input]] = {}
        self._inputs = {name: inputs_of(node) for name, node in self.nodes.items()}
        self._incoming: list[Incoming] = []
        self.loops: list[LoopWatch] = []
        self.compiled: CompiledGraph

    def connect_edges(self) -> None:
        for edge, address in self._assignment.edges:
            if edge.source not in self.nodes:
                socket = self._socket(zmq.PULL, address)
                self._incoming.append(Incoming(socket, edge, self._inlet(edge)))
            else:
                self.nodes[edge.source].outlets.append(self._outlet(edge, address))

    def add_drivers(self) -> None:
        """Finish the assembly, once the blocks have started."""
        drivers: list[Driver] = [*self._incoming]
        for node in self.nodes.values():
            if isinstance(node.block, Source):
                drivers.append(
                    Pacer(node, node.block, bool(self.outgoing), self._assignment.realtime)
                )
            elif isinstance(node.block, Listener):
                drivers.append(ListenerDriver(node, node.block))
            elif isinstance(node.block, Primer) and node.step.primes:
                drivers.append(feedback := Feedback(node.step.stream, node.outlets))
                node.outlets = [feedback.queue]
                node.call(node.emit, node.call(node.block.prime))
        if self._assignment.realtime:
            _leave_time_to_sleep(drivers)
        self.drivers = {each: list(_queues_after(each.outlets, set())) for each in drivers}
        cycles = dict.fromkeys(step.cycle for step in self._assignment.steps if step.cycle)
        self.loops = [LoopWatch(each, self.nodes.values(), self._inputs) for each in cycles]
        self._compile()

    def _compile(self) -> None:
        self.compiled = graph = CompiledGraph()
        graph.yields = bool(self.outgoing)
        if self.sockets and not graph.send:
            self._services.warn(NO_LIBZMQ)
        for node in self.nodes.values():
            graph.add_inputs(node, self._inputs[node.name])
        for node in self.nodes.values():
            graph.add_node(node)
        for driver in self.drivers:
            graph.add_driver(driver)

    def _outlet(self, edge: Edge, address: str) -> Inlet:
        if edge.transport == "call":
            return Call(self._inlet(edge))
        if edge.transport == "inproc":
            pull = self._socket(zmq.PULL, address)
            return Hop(self._socket(zmq.PUSH, address), pull, edge, self._inlet(edge))
        self.outgoing.append(Outgoing(self._socket(zmq.PUSH, address)))
        return self.outgoing[-1]

    def _inlet(self, edge: Edge) -> Inlet:
        inputs = self._inputs[edge.target]
        return inputs[edge.port] if len(inputs) > 1 else self.nodes[edge.target]

    def _socket(self, kind: int, address: str) -> zmq.Socket:
        socket = new_socket(self._context, kind)
        self.sockets.append(socket)
        if address.startswith("inproc:"):
            # It never holds more than one message, and a limit would cost a system call to keep.
            socket.hwm = 0
        keys = self._assignment.keys if address.startswith("tcp:") else None
        if kind == zmq.PULL:
            if keys:
                keys.serve(socket)
            bind(socket, address)
        else:
            if keys:
                keys.visit(socket, self._assignment.peers[address])
            # Writable only once it is connected, which is how the worker learns that it is.
            socket.immediate = True
            connect(socket, address)
        return socket


def _queues_after(inlets: list[Inlet], seen: set[Node]) -> Iterator[Outgoing | Input]:
    for inlet in inlets:
        inlet = behind(inlet)
        if isinstance(inlet, Outgoing | Input):
            yield inlet
        node = inlet.node if isinstance(inlet, Input) else inlet
        if isinstance(node, Node) and node not in seen:
            seen.add(node)
            yield from _queues_after(node.outlets, seen)


def _leave_time_to_sleep(drivers: list[Driver]) -> None:
    """A real-time pacer spins for half of its period, so a listener gets only an eighth."""
    periods = [each.period for each in drivers if isinstance(each, Pacer) and each.period]
    for driver in drivers:
        if periods and isinstance(driver, ListenerDriver):
            driver.spin = min(driver.spin, int(min(periods) / 8))
