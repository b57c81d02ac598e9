"""The compiled path: it takes messages over each socket and through each kernel.

It does what nodes and edges do for a plain message. For all else (a block in Python, a tag, a gap,
a full buffer) it returns an event, and kernel_chain.py does that one step in Python.
"""

import math

from numba.extending import register_jitable

from c3t_stream.jit.intrinsics import call_kernel, call_zmq, copy_bytes, now
from c3t_stream.jit.records import record_at
from c3t_stream.runtime.scheduler import records
from c3t_stream.runtime.scheduler.queue import drop, front, plain_items, put
from c3t_stream.runtime.scheduler.records import GraphRecord, KernelRecord, LinkRecord, NodeRecord
from c3t_stream.runtime.scheduler.trace import capture, has_room, note_arrival, note_departure
from c3t_stream.wire.header import HEADER_BYTES, write_plain_header
from c3t_stream.wire.sockets import NO_WAIT

# Why compiled code has returned. The first few are about a link, and the rest about a driver.
DONE, DELIVER, JOIN, KERNEL_RAN, LOST, REFILL, SERVE, RECEIVER_RAN, ODD_MESSAGE = range(9)

node_at, link_at = record_at(NodeRecord), record_at(LinkRecord)
kernel_at, trace_at = record_at(KernelRecord), record_at(records.TraceRecord)
queue_at, _outgoing_at = record_at(records.QueueRecord), record_at(records.OutgoingRecord)


@register_jitable
def push(graph: GraphRecord, address: int, index: int, count: int) -> None:
    link = link_at(address)
    link.index, link.count, link.below = index, count, graph.top
    graph.top = address


@register_jitable
def push_all(graph: GraphRecord, last_link: int, index: int, count: int) -> None:
    """Offer one message to each edge from a block, the first edge first."""
    while last_link:
        push(graph, last_link, index, count)
        last_link = link_at(last_link).previous


@register_jitable
def carry(graph: GraphRecord, base: int) -> int:
    """Carry the messages on the stack above `base` as far as they go, depth first."""
    event = DONE
    while graph.top != base and not event:
        link = link_at(graph.top)
        graph.subject, graph.index, graph.count = graph.top, link.index, link.count
        graph.top = link.below
        event = _cross(graph, link) if link.count else _join(graph, link)
    return event


@register_jitable
def send_on(graph: GraphRecord, node: NodeRecord, count: int, began: int, left: int) -> None:
    """Send the items in the node's buffer."""
    trace = trace_at(node.trace_at)
    note_departure(trace, node.sent, count, began, left)
    capture(trace, node.out, count * node.bytes_out)
    push_all(graph, node.last_link, node.sent, count)
    node.sent += count


@register_jitable
def run_kernel(kernel: KernelRecord, items: int, rows: int, out: int, rows_out: int) -> int:
    """The count of rows that it wrote, or `interrupt` of that."""
    result, is_none = call_kernel(
        kernel.function,
        (items, rows, kernel.width_in, kernel.value_bytes_in),
        (out, rows_out, kernel.width_out, kernel.value_bytes_out),
        kernel.constants,
        kernel.state,
    )
    return result if kernel.counts_rows and not is_none else rows


@register_jitable
def whole_items(node: NodeRecord, kernel: KernelRecord, rows: int, rows_out: int) -> int:
    """How many items these rows are, or -1 unless they are plainly one message."""
    size = rows * kernel.width_out * kernel.value_bytes_out
    count = size // node.bytes_out
    plain = 0 <= rows <= rows_out and count * node.bytes_out == size and count <= node.most
    return count if plain and not node.tags_waiting else -1


@register_jitable
def _cross(graph: GraphRecord, link: LinkRecord) -> int:
    if link.push:
        start, size = link.buffer - HEADER_BYTES, HEADER_BYTES + link.count * link.item_bytes
        if link.outgoing and _outgoing_at(link.outgoing).unsent:
            return DELIVER
        write_plain_header(start, link.index)
        sent = call_zmq(graph.send, link.push, start, size, NO_WAIT) == size
        if link.outgoing:
            return DONE if sent else DELIVER
        if not sent or call_zmq(graph.receive, link.pull, start, size, NO_WAIT) != size:
            return LOST
    if link.queue:
        return _enqueue(graph, link)
    if not link.node or not _can_take(node_at(link.node), link.index, link.count):
        return DELIVER
    return _work(graph, node_at(link.node), link.buffer)


@register_jitable
def _enqueue(graph: GraphRecord, link: LinkRecord) -> int:
    if not link.node:
        return DONE if put(queue_at(link.queue), link.index, link.buffer, link.count) else DELIVER
    node = node_at(link.node)
    trace = trace_at(node.trace_at)
    ready = has_room(trace, 0) and not node.ended
    if not ready or not put(queue_at(link.queue), link.index, link.buffer, link.count):
        return DELIVER
    if link.queue == node.first_queue:
        note_arrival(trace, link.index, link.count, now())
    return _join(graph, link)


@register_jitable
def _join(graph: GraphRecord, link: LinkRecord) -> int:
    """Give the node what all its inputs have, and come back for more after that has gone on."""
    node = node_at(link.node)
    index, count = queue_at(node.first_queue).index_out, node.most_gathered
    empty = ending = False
    address = node.first_queue
    while address:
        queue = queue_at(address)
        count = min(count, plain_items(queue) if queue.index_out == index else 0)
        empty |= queue.written == queue.read
        ending |= queue.written == queue.read and queue.closed != 0
        address = queue.next_queue
    if empty and not ending:
        return DONE
    if not count or not _can_take(node, index, count):
        return JOIN
    address, to = node.first_queue, node.gathered
    while address:
        queue = queue_at(address)
        size = queue.item_bytes
        for item in range(count):
            copy_bytes(to + item * node.bytes_in, front(queue) + item * size, size)
        drop(queue, count)
        address, to = queue.next_queue, to + size
    push(graph, graph.subject, 0, 0)
    graph.index, graph.count = index, count
    return _work(graph, node, node.gathered)


@register_jitable
def _rows(node: NodeRecord, kernel: KernelRecord, count: int) -> tuple[int, int]:
    """How many rows a kernel gets for so many items, and how many it may write."""
    rows = count * node.bytes_in // (kernel.width_in * kernel.value_bytes_in)
    return rows, math.ceil(rows * kernel.ratio) + kernel.spare


@register_jitable
def _can_take(node: NodeRecord, index: int, count: int) -> bool:
    if index != node.position or node.tags_waiting or node.needs_python or not node.kernel_at:
        return False
    kernel = kernel_at(node.kernel_at)
    size = _rows(node, kernel, count)[1] * kernel.width_out * kernel.value_bytes_out
    noted = size if node.last_link else count * node.bytes_in
    return size <= node.out_bytes and has_room(trace_at(node.trace_at), noted)


@register_jitable
def _work(graph: GraphRecord, node: NodeRecord, items: int) -> int:
    kernel, trace, index, count = (
        kernel_at(node.kernel_at),
        trace_at(node.trace_at),
        graph.index,
        graph.count,
    )
    rows, rows_out = _rows(node, kernel, count)
    graph.began = began = now()
    graph.rows = written = run_kernel(kernel, items, rows, node.out, rows_out)
    left = now()
    made = whole_items(node, kernel, written, rows_out) if node.last_link else min(written, 0)
    if made < 0:
        return KERNEL_RAN
    node.position = index + count
    if not node.last_link:
        capture(trace, items, count * node.bytes_in)
        note_departure(trace, index, count, began, left)
        return DONE
    if not node.first_queue:
        note_arrival(trace, index, count, began)
    if made:
        send_on(graph, node, made, began, left)
    else:
        node.unseen_work += left - began
    return DONE
