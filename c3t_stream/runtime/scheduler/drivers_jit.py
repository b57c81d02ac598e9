"""The compiled drivers: a loop that paces sources, asks receivers, and spins or sleeps between."""

import numpy as np
from numba import carray
from numba.extending import register_jitable

from c3t_stream.jit.intrinsics import call_c, call_zmq, copy_bytes, now, pointer
from c3t_stream.jit.kernel import without_gil
from c3t_stream.jit.records import record_at
from c3t_stream.measure.trace_rows import LATE
from c3t_stream.runtime.scheduler.kernel_chain_jit import (
    DONE,
    ODD_MESSAGE,
    RECEIVER_RAN,
    REFILL,
    SERVE,
    carry,
    kernel_at,
    link_at,
    node_at,
    push,
    push_all,
    queue_at,
    run_kernel,
    send_on,
    trace_at,
    whole_items,
)
from c3t_stream.runtime.scheduler.queue import drop, front, plain_items
from c3t_stream.runtime.scheduler.records import (
    INCOMING,
    NEVER,
    PACER,
    RECEIVER,
    DriverRecord,
    GraphRecord,
)
from c3t_stream.runtime.scheduler.trace import has_room
from c3t_stream.wire.header import HEADER_BYTES, plain_index
from c3t_stream.wire.sockets import LARGEST_MESSAGE, NO_WAIT

# Python's turn is best taken just after a message has gone through, and waits this long for one.
_GRACE = 10_000_000
# For so long before an item is due, no socket is asked: the call would make the item late.
_LAST_STRETCH = 3000
_LONGEST_REST = 2000  # messages
_TIMESPEC = GraphRecord.sleep_seconds.offset  # type: ignore[attr-defined]

_graph_at, _driver_at = record_at(GraphRecord), record_at(DriverRecord)


@without_gil("int64, int64, int64, int64, int64, int64")
def run(address: int, link: int, index: int, count: int, base: int, until: int) -> int:
    """Take a message on `link`, if any, finish the stack, and serve the drivers `until` then."""
    graph = _graph_at(address)
    if link:
        push(graph, link, index, count)
        while graph.not_before and now() < graph.not_before:
            pass
    idle, wake, waited, woken, back_by = 0, NEVER, False, False, 0
    while True:
        if graph.top != base:
            event = carry(graph, base)
            if event or not until:
                return event
            time = now()
            graph.spin_until = time + graph.spin
            idle, wake, waited, woken = 0, NEVER, False, False
            if time > until and not _expects_answer(graph):
                return DONE
        time = now()
        if time > until + _GRACE:
            if waited and time - back_by > LATE:
                _driver_at(graph.driver).overslept += time - back_by
            return DONE
        if idle == graph.drivers:
            if woken:
                return DONE  # By no message: a peer has come or gone.
            back_by = max(time, min(wake, until + _GRACE))
            woken = _wait(graph, address, time, back_by)
            idle, wake, waited = 0, NEVER, True
            continue
        driver = _driver_at(graph.driver)
        graph.subject, graph.driver, idle = graph.driver, driver.next_driver, idle + 1
        if driver.kind == PACER:
            node = node_at(driver.node_at)
            due = driver.origin + int(node.sent * driver.period)
            wake = min(wake, due - (driver.spin if node.held else driver.lead))
            if waited and driver.period and time - due > LATE:
                driver.overslept += time - due
            if 0 < due - time < min(driver.spin, _LAST_STRETCH) and not _expects_answer(graph):
                while time < due:
                    time = now()
            event = _pace(graph, driver, time, due if driver.period else time)
        elif driver.kind == RECEIVER:
            event = _receive(graph, driver, time)
        elif driver.kind == INCOMING:
            event = _take_incoming(graph, driver)
        else:
            event = _feed_back(graph, driver)
        if event:
            return event


@register_jitable
def _pace(graph: GraphRecord, driver: DriverRecord, time: int, due: int) -> int:
    node = node_at(driver.node_at)
    if not node.held:
        return DONE if time < due - driver.lead else REFILL
    if time < due:
        return DONE
    overdue = 1 + int((time - due) / driver.period) if driver.period else NEVER
    count = min(overdue, node.held, driver.chunk)
    size = count * node.bytes_out
    if node.tags_waiting or not has_room(trace_at(node.trace_at), size):
        return SERVE
    copy_bytes(node.out, driver.next_item, size)
    driver.next_item += size
    node.held -= count
    send_on(graph, node, count, due, time)
    return DONE


@register_jitable
def _receive(graph: GraphRecord, driver: DriverRecord, time: int) -> int:
    node = node_at(driver.node_at)
    if not node.receiver_at or node.needs_python:
        return SERVE
    kernel = kernel_at(node.receiver_at)
    if kernel.spare * kernel.width_out * kernel.value_bytes_out > node.out_bytes:
        return SERVE
    graph.rows = run_kernel(kernel, 0, 0, node.out, kernel.spare)
    if not graph.rows:
        return DONE
    _judge_spin(graph, time)
    count = whole_items(node, kernel, graph.rows, kernel.spare)
    if count < 0 or not has_room(trace_at(node.trace_at), count * node.bytes_out):
        return RECEIVER_RAN
    left = _time_at(kernel.left) or now()
    send_on(graph, node, count, _time_at(kernel.began) or left, left)
    return DONE


@register_jitable
def _take_incoming(graph: GraphRecord, driver: DriverRecord) -> int:
    link = link_at(driver.last_link)
    start = link.buffer - HEADER_BYTES
    graph.count = call_zmq(graph.receive, driver.pull, start, LARGEST_MESSAGE, NO_WAIT)
    if graph.count < 0:
        return DONE
    count, rest = divmod(graph.count - HEADER_BYTES, link.item_bytes)
    if rest or not 0 < count <= driver.chunk or plain_index(start) != driver.position:
        return ODD_MESSAGE
    push(graph, driver.last_link, driver.position, count)
    driver.position += count
    return DONE


@register_jitable
def _feed_back(graph: GraphRecord, driver: DriverRecord) -> int:
    queue = queue_at(driver.queue_at)
    count = min(plain_items(queue), driver.chunk)
    if not count:
        return SERVE if queue.closed or queue.written > queue.read else DONE
    copy_bytes(link_at(driver.last_link).buffer, front(queue), count * queue.item_bytes)
    push_all(graph, driver.last_link, queue.index_out, count)
    drop(queue, count)
    return DONE


@register_jitable
def _wait(graph: GraphRecord, address: int, time: int, wake: int) -> bool:
    """Spin once, or sleep. Say whether a descriptor has ended the sleep."""
    if time < graph.spin_until and not graph.resting:
        # Waking takes longer than all our work. But the sender may need this very core.
        call_c("sched_yield")
    elif time < wake:
        graph.sleep_seconds, graph.sleep_nanoseconds = divmod(wake - time, 10**9)
        ready = call_c("ppoll", graph.polled, graph.polled_count, address + _TIMESPEC, 0)
        return bool(np.int32(ready) > 0)
    elif graph.yields:
        call_c("sched_yield")
    return False


@register_jitable
def _judge_spin(graph: GraphRecord, time: int) -> None:
    """A spin in vain may have kept the sender itself from running, so the next ones are left out.

    The rest grows for as long as more than about one spin in twelve fails, as on a busy machine.
    """
    if graph.resting:
        graph.resting -= 1
    elif time > graph.spin_until:
        graph.rest = min(3 * graph.rest + 1, _LONGEST_REST)
        graph.resting = int(graph.rest)
    else:
        graph.rest *= 0.9


@register_jitable
def _expects_answer(graph: GraphRecord) -> bool:
    address, expects = graph.driver, False
    for _ in range(graph.drivers):
        driver = _driver_at(address)
        if driver.kind == RECEIVER:
            expects |= node_at(driver.node_at).position > node_at(driver.node_at).sent
        address = driver.next_driver
    return expects


@register_jitable
def _time_at(address: int) -> int:
    return carray(pointer(address), 1, np.int64)[0] if address else 0
