"""What the Python path and the compiled path share. Each counter is here, and nowhere else.

A field that names another record or a buffer holds its address, and 0 for none.
"""

from c3t_stream.jit.records import Record, record

NEVER = 2**62


@record
class TraceRecord(Record):
    arrivals: int
    departures: int
    values: int
    arrived: int  # Rows in use,
    departed: int
    captured: int  # and bytes.
    capturing: int  # Items are copied while this many bytes are more than 0.


@record
class KernelRecord(Record):
    function: int
    constants: int
    state: int
    width_in: int
    width_out: int
    value_bytes_in: int
    value_bytes_out: int
    ratio: float
    spare: int
    counts_rows: bool
    began: int  # Fields of a receiver's state.
    left: int


@record
class NodeRecord(Record):
    position: int  # Of the next item to come in,
    sent: int  # and of the next to go out.
    held: int  # Items that a source has read ahead.
    unseen_work: int  # Nanoseconds of it that ended in no message.
    tags_waiting: int
    ended: bool
    needs_python: bool  # For every message from now on.
    trace_at: int
    kernel_at: int
    receiver_at: int
    bytes_in: int  # Of an item, on all inputs together.
    bytes_out: int
    most: int  # Items in a message that it sends.
    out: int
    out_bytes: int
    last_link: int
    first_queue: int  # Of several inputs, whose items are gathered side by side.
    gathered: int
    most_gathered: int


@record
class QueueRecord(Record):
    """Items are counted as they are `written` and `read`. `base` counts those before `data`."""

    data: int
    capacity: int
    item_bytes: int
    base: int
    written: int
    read: int
    mark: int  # The count at which the next gap or tag stands.
    index_in: int
    index_out: int
    closed: bool
    next_queue: int


@record
class LinkRecord(Record):
    """An edge. It holds at most one message, and is then on the graph's stack."""

    buffer: int
    item_bytes: int
    push: int  # ZeroMQ sockets: both for an edge within the worker, and one for an edge out of it.
    pull: int
    outgoing: int
    node: int
    queue: int
    previous: int  # Among the edges from the same block.
    below: int
    index: int
    count: int  # 0 asks the node to see if its several inputs have more.


@record
class OutgoingRecord(Record):
    unsent: int  # Messages that wait for the socket.


# The kinds of driver.
PACER, RECEIVER, INCOMING, FEEDBACK = range(4)


@record
class DriverRecord(Record):
    kind: int
    next_driver: int
    node_at: int
    last_link: int
    origin: int  # A pacer's item k is due at origin + k period.
    period: float
    spin: int
    overslept: int  # Nanoseconds in all by which its waits have ended late.
    chunk: int
    lead: int  # How long before its next item is due a pacer may read ahead.
    next_item: int  # Of those that were read ahead.
    pull: int
    position: int  # Of the next item on an incoming edge.
    queue_at: int


@record
class GraphRecord(Record):
    send: int  # zmq_send and zmq_recv.
    receive: int
    top: int  # Of the stack of links.
    not_before: int  # A Python source may hand a message over early, to be held until this time.
    # Whom Python is needed for: a link or a driver. And the message, with what a kernel made of it.
    subject: int
    index: int
    count: int
    began: int
    rows: int
    # The drivers, in a ring, and what they wait on.
    driver: int
    drivers: int
    polled: int
    polled_count: int
    yields: bool  # Whether a pacer lets other workers have its core while it spins.
    spin: int  # How long receivers are asked before the worker sleeps.
    spin_until: int
    rest: float
    resting: int
    sleep_seconds: int  # These two are a struct timespec.
    sleep_nanoseconds: int
