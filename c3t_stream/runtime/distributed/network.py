"""One host's place in the network: the addresses of its edges, its keys, and their guard."""

from dataclasses import replace
from typing import Any

import zmq

from c3t_stream.runtime.distributed.hosts import Host
from c3t_stream.runtime.graph.plan import Plan
from c3t_stream.runtime.scheduler.assembly import Assignment
from c3t_stream.wire.endpoint import SocketAddress, Warn
from c3t_stream.wire.keepalive import KEEPALIVE_SECONDS
from c3t_stream.wire.security import Guard
from c3t_stream.wire.sockets import bind, connect

# How long a control socket that is closed still tries to deliver its last message.
_LINGER_MS = 300


class Network:
    """Its owner waits on `sockets`, calls `serve` with those that are ready, and closes them."""

    def __init__(self, host: Host, context: zmq.Context, warn: Warn) -> None:
        self._host, self._warn = host, warn
        self._guard = Guard(context, host.keys) if host.keys else None
        self.sockets = [self._guard.socket] if self._guard else []

    def serve(self, ready: list[Any]) -> None:
        if self._guard and self._guard.socket in ready and (refused := self._guard.answer()):
            self._warn(f"a peer at {refused} was refused: its key is not listed")

    def listen_for_followers(self, router: zmq.Socket) -> None:
        router.linger, router.router_handover = _LINGER_MS, True
        if self._host.keys:
            self._host.keys.serve(router)
        bind(router, self._host.hosts.control)
        self._warn_if_exposed(self._host.hosts.control)

    def connect_to_lead(self, dealer: zmq.Socket) -> None:
        dealer.linger = _LINGER_MS
        # It sends all the time, which keeps probes from going out, and the lead always reads.
        dealer.tcp_maxrt = 1000 * KEEPALIVE_SECONDS
        if self._host.keys:
            self._host.keys.visit(dealer, self._host.hosts.lead)
        connect(dealer, self._host.hosts.control)

    def route(self, assignment: Assignment, plan: Plan) -> Assignment:
        """The assignment with keys, and with the address of each edge that leaves this host."""
        edges = [
            (edge, self._host.addresses[edge.label] if edge.transport == "tcp" else address)
            for edge, address in assignment.edges
        ]
        peers = self._host.peers(plan)
        for address, listener in peers.items():
            if listener == assignment.worker and address != self._host.hosts.control:
                self._warn_if_exposed(address)
        return replace(assignment, edges=edges, keys=self._host.keys, peers=peers)

    def _warn_if_exposed(self, address: str) -> None:
        if not self._host.keys:
            SocketAddress.resolve(address, "tcp").warn_if_exposed(
                address, lambda warning: self._warn(f"{warning}; CURVE keys would close it")
            )
