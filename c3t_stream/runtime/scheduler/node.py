"""A block at work: the node counts its items, carries its tags, times it and names its failures."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from time import monotonic_ns
from typing import Any, Protocol

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.limits import Limit
from c3t_stream.runtime.failure import Aborted, Failure
from c3t_stream.runtime.graph.block import CHUNK, Services
from c3t_stream.runtime.graph.kernel_block import KernelBlock, as_items_of, has_own_work
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Step
from c3t_stream.runtime.graph.settings import setting_named
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler.bound_kernel import BoundKernel, rows_in
from c3t_stream.runtime.scheduler.records import NodeRecord
from c3t_stream.runtime.scheduler.trace import Trace
from c3t_stream.wire.header import Tag, pack, unpack

WAITING_TAGS = Limit("the number of tags that wait for a block's next items", 0, 4096)
MESSAGE_BYTES = 2**22


class Inlet(Protocol):
    """Whatever takes messages: a node, one input of a node, or an edge that leads to one."""

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None: ...

    def accept_end(self, index: int) -> None: ...


def items_a_message(stream: Stream) -> int:
    return min(int(CHUNK.high), MESSAGE_BYTES // stream.item_bytes)


class Bundle:
    """The same items of each of a block's inputs. To the meter it is the first of them."""

    def __init__(self, *arrays: Items) -> None:
        self.arrays, self.tobytes = arrays, arrays[0].tobytes

    def __len__(self) -> int:
        return len(self.arrays[0])


class Node(NodeRecord):
    def __init__(self, step: Step, services: Services, trace: Trace) -> None:
        self.step, self.block, self.services, self.trace = step, step.block, services, trace
        self.name, self.inputs, self.output = step.name, step.inputs, step.output
        self.seed, self.in_loop = step.seed, bool(step.cycle)
        self.outlets: list[Inlet] = []
        self.tags: Sequence[Tag] = ()
        self.started = self.cut_short = self.finishing = False
        # Called if the block is started elsewhere, which replaces all that it holds.
        self.on_takeover: Callable[[str], None] | None = None
        self.left_at = 0  # A sink may say when the last item of a message will really be out.
        self.period = 0.0  # Between the items of a paced source.
        self.trace_at, self.most = trace.address, items_a_message(step.stream)
        self.bytes_in = sum(stream.item_bytes for stream in step.inputs)
        self.bytes_out = step.output.item_bytes if step.output else 0
        self._waiting_tags: list[Tag] = []
        self._began = 0
        self._work: Callable[..., Items | None] = self.block.work
        self._joins = len(step.inputs) > 1
        if self._joins:
            self._work = lambda bundle: self.block.work(*bundle.arrays)
        self._ratio = _ratio(step)
        self._dtype, self._shape = step.stream.dtype, step.stream.item_shape
        self._kernel, self._receiver = BoundKernel(), BoundKernel()
        earlier = vars(self.block).get("_node")
        if isinstance(earlier, Node) and earlier.on_takeover:
            earlier.on_takeover(earlier.name)
        self.block._node = self

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            raise Failure(self.name, error) from error

    def start(self) -> None:
        self.call(self.block.start)
        # A subclass's `start` may not have called that of its base.
        if isinstance(self.block, KernelBlock) and not self._kernel.kernel:
            self.call(setattr, self.block, "kernel", self.call(self.block.build_kernel))
        self.started = True
        self._rebind()

    def accept(self, index: int, items: Any, tags: Sequence[Tag]) -> None:
        """Take a message: an array of items, or a `Bundle` of them for several inputs."""
        began = monotonic_ns()
        if index != self.position and not self.ended:
            self._skip_to(index)
        if self.needs_python:
            self.catch_up()
            if self.ended:
                return
        self.tags = tags
        self._process(self._work, index, items, began)

    def finish_kernel(self, index: int, items: Items, out: Items, result: int, began: int) -> None:
        """Take a message on which compiled code has run the kernel, to `out` and `result`."""
        block = self.block
        assert isinstance(block, KernelBlock)

        def rest_of_work(items: Items) -> Items | None:
            kernel = block.kernel
            length = kernel.rows_out(items.nbytes // (kernel.width_in * kernel.dtype_in.itemsize))
            written = as_items_of(self.output, rows_in(out, kernel, result, length))
            return block.on_interrupt(items, written) if result < 0 else written

        self.tags = ()
        self._process(rest_of_work, index, items, began)

    def _process(self, work: Callable[..., Any], index: int, items: Any, began: int) -> None:
        count, trace = len(items), self.trace
        try:
            if self.outlets:
                self._began = began
                if self.tags:
                    self._pass_on(self.tags)
                out = work(items)
                if out is None or not self.emit(out, self._began):
                    self.unseen_work += monotonic_ns() - self._began
                self._began = 0
                if not self._joins:
                    trace.note_arrival(index, count, began)
            else:
                if trace.capturing > 0:
                    trace.capture(items.tobytes())
                self.left_at = 0
                work(items)
                trace.note_departure(index, count, began, self.left_at or monotonic_ns())
        except (Exception, SystemExit) as error:
            raise Failure(self.name, error) from error
        self.position = index + count
        if self.finishing or self._kernel.kernel:
            self.catch_up()

    def catch_up(self) -> None:
        """After the block's own code has run, and what that returned has been sent."""
        if self.finishing:
            self.end()
        else:
            self._rebind()

    def finish(self) -> None:
        self.finishing = self.needs_python = True

    def accept_end(self, index: int) -> None:
        if index > self.position and not self.ended:
            self._skip_to(index)
        self.end()

    def end(self) -> None:
        if self.ended:
            return
        self.tags = ()
        rest = self.call(self.block.flush)
        if rest is not None and self.outlets:
            self.call(self.emit, rest)
        self.ended = self.needs_python = True
        self.cut_short = self.finishing and bool(self.inputs)
        if not self.cut_short:
            self._check_count()
        for outlet in self.outlets:
            outlet.accept_end(self.sent)

    def abandon(self) -> None:
        """From another thread: the block is about to be closed, and must get nothing more."""
        self._work, self.needs_python = _refuse, True

    def emit_early(self, items: Items, since: int | None, left: int | None = None) -> None:
        """Emit from within the block, whose work then goes on."""
        if self.emit(items, since or self._began, left) and self._began:
            self._began = monotonic_ns()

    def emit(self, items: Items, since: int | None = None, left: int | None = None) -> int:
        items = self.conformed(items)
        count = len(items)
        if self.tags_waiting or not 0 < count <= self.most:
            self._emit_in_pieces(items, since, left)
        else:
            self._send(items, count, (), since, left)
        return count

    def _send(
        self, items: Items, count: int, tags: Sequence[Tag], since: int | None, left: int | None
    ) -> None:
        """Pass on one message that is known to be well formed."""
        index, left = self.sent, left or monotonic_ns()
        for outlet in self.outlets:
            outlet.accept(index, items, tags)
        # Bookkeeping comes last, where it delays nothing.
        self.sent = index + count
        trace = self.trace
        trace.note_departure(index, count, since or left, left)
        if trace.capturing > 0:
            trace.capture(items.tobytes())

    def use_kernel(self, kernel: Kernel) -> None:
        """Let compiled code run it, unless the block has a `work` of its own."""
        address = self._kernel.bind(kernel)
        if not has_own_work(self.block):
            self.kernel_at = address
            # A row for each row keeps gaps, even where no item stands for a sample of the source.
            if not self._ratio and self.step.output and not kernel.counts_rows:
                self._ratio = Fraction(1)

    def use_receiver(self, kernel: Kernel | None) -> None:
        self._receiver.kernel = None
        self.receiver_at = self._receiver.bind(kernel) if kernel else 0

    @property
    def spare_bytes(self) -> int:
        """The most that its kernel or its receiver asks for, beyond what its input gives."""
        return max(self._kernel.spare_bytes, self._receiver.spare_bytes)

    def lose(self, count: int) -> None:
        if self.in_loop and count > 0:
            self.emit(self.stand_ins(self.step.stream, int(count)))
        else:
            self.sent += max(0, int(count))

    def reopen_gap(self, count: int) -> None:
        """From `skip`: the block will emit something in place of the items that were lost."""
        self.sent -= count

    def stand_ins(self, stream: Stream, count: int) -> Items:
        """A loop would wait for ever for an item that was lost."""
        self.block.warn("items were lost in a loop, and zeros have taken their places")
        return np.zeros((count, *stream.item_shape), stream.dtype)

    def add_tag(self, key: str, value: Any, offset: int, source: Any) -> None:
        # As it would come out of a socket, so that it is the same in every layout.
        _, [tag], _ = unpack(pack(0, [Tag(self.sent + offset, key, value, source)]))
        self._hold(tag)

    def change(self, name: str, value: Any) -> Any:
        """Change a live setting between two messages, or raise and change nothing."""
        declared = setting_named(type(self.block), name)
        if not declared.live:
            raise C3TError(f"{name} cannot be changed while the graph runs")
        value, before = declared.check(value), getattr(self.block, name)
        try:
            setattr(self.block, name, value)
            self.block.retune()
        except Exception:
            setattr(self.block, name, before)
            raise
        self._rebind()
        if self.outlets and not self.ended:
            plain = value if isinstance(value, bool | int | float) else str(value)
            self.add_tag(name, plain, self.held, self.name)
        return value

    def _rebind(self) -> None:
        if self._kernel.outdated:
            self.call(setattr, self.block, "kernel", self._kernel.kernel)
        if self._receiver.outdated:
            self.call(setattr, self.block, "receiver", self._receiver.kernel)

    def _skip_to(self, index: int) -> None:
        lost = index - self.position
        # A listener's earlier items may still be on their way, so it places the gap itself.
        if self._ratio and not isinstance(self.block, Listener):
            self.sent += int(index * self._ratio) - int(self.position * self._ratio)
        self.call(self.block.skip, lost)
        self._rebind()
        self.position = index

    def _check_count(self) -> None:
        if not self._ratio or not self.outlets or isinstance(self.block, Listener):
            return
        promised, slack = self.position * self._ratio, self._ratio + self.block.algorithmic_delay
        if abs(self.sent - promised) > slack + 1:
            self.block.warn(
                f"it gave {self.sent:,} items where its output_type promises {int(promised):,}, so "
                f"delay and SDR may be wrong; `stream.resampled` declares a change of count"
            )

    def _pass_on(self, tags: Sequence[Tag]) -> None:
        for tag in (each for each in tags if each.key not in self.block.stopped_tags):
            index = int(tag.index * self._ratio) if self._ratio else self.sent
            self._hold(tag._replace(index=index + self.block.algorithmic_delay))

    def _hold(self, tag: Tag) -> None:
        WAITING_TAGS.check(len(self._waiting_tags) + 1)
        self._waiting_tags.append(tag)
        self.tags_waiting += 1

    def _emit_in_pieces(self, items: Items, since: int | None, left: int | None) -> None:
        """Cut `items` so that no message is too long, and tags stand only on first items."""
        while len(items):
            here = [tag for tag in self._waiting_tags if tag.index <= self.sent]
            self._waiting_tags = [tag for tag in self._waiting_tags if tag.index > self.sent]
            self.tags_waiting = len(self._waiting_tags)
            next_tag = min((tag.index for tag in self._waiting_tags), default=math.inf)
            count = int(min(len(items), self.most, next_tag - self.sent))
            tags = [tag._replace(index=self.sent) for tag in here]
            self._send(items[:count], count, tags, since, left)
            items = items[count:]
            if since and not isinstance(self.block, Listener):
                since = since + int(count * self.period) if self.period else None

    def conformed(self, items: Any) -> Items:
        """`items` in the output's type, if they differ from it only in precision or in form."""
        exact = type(items) is np.ndarray and items.dtype is self._dtype
        if exact and items.shape[1:] == self._shape and items.ndim:
            return items
        array = np.asarray(items)
        if array.ndim and not len(array):
            return np.empty((0, *self._shape), self._dtype)
        if array.shape[1:] == (1,) and not self._shape:
            array = array[:, 0]
        fits = array.ndim and array.shape[1:] == self._shape
        if not fits or not np.can_cast(array.dtype, self._dtype, "same_kind"):
            raise C3TError(
                f"it gave {array.dtype} of shape {array.shape}, "
                f"but its output_type promises items of {self.step.output}"
            )
        conformed = array.astype(self._dtype, copy=False)
        if self._dtype.kind in "iu" and not np.array_equal(conformed, array):
            raise C3TError(f"it gave values that {self._dtype} cannot hold")
        return conformed


def _refuse(*_: Any) -> None:
    raise Aborted


def _ratio(step: Step) -> Fraction | None:
    """Items out for each item in, if that is fixed."""
    if step.inputs and step.output is step.inputs[0]:
        return Fraction(1)
    if step.output and step.output.per_sample and step.inputs and step.inputs[0].per_sample:
        return step.output.per_sample / step.inputs[0].per_sample
    return None
