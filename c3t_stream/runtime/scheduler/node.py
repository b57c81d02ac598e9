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
from c3t_stream.measure.trace_rows import ARRIVAL, DEPARTURE
from c3t_stream.runtime.failure import Aborted, Failure
from c3t_stream.runtime.graph.block import CHUNK, Services
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Step
from c3t_stream.runtime.graph.settings import setting_named
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler.trace import Trace
from c3t_stream.wire.header import Tag, pack, unpack

WAITING_TAGS = Limit("the number of tags that wait for a block's next items", 0, 4096)
MESSAGE_BYTES = 2**22

_arrival, _departure = ARRIVAL.pack, DEPARTURE.pack


class Inlet(Protocol):
    """Whatever takes messages: a node, one input of a node, or an edge that leads to one."""

    def accept(self, index: int, items: Items, tags: Sequence[Tag]) -> None: ...

    def accept_end(self, index: int) -> None: ...


def items_a_message(stream: Stream) -> int:
    return min(int(CHUNK.high), MESSAGE_BYTES // (stream.width * stream.dtype.itemsize))


class Bundle:
    """The same items of each of a block's inputs. To the meter it is the first of them."""

    def __init__(self, *arrays: Items) -> None:
        self.arrays, self.tobytes = arrays, arrays[0].tobytes

    def __len__(self) -> int:
        return len(self.arrays[0])


class Node:
    def __init__(self, step: Step, services: Services, trace: Trace) -> None:
        self.step, self.block, self.services, self.trace = step, step.block, services, trace
        self.name, self.inputs, self.output = step.name, step.inputs, step.output
        self.seed = step.seed
        self.outlets: list[Inlet] = []
        self.position = 0  # Of the next item to come in,
        self.sent = 0  # and of the next to go out.
        self.tags: Sequence[Tag] = ()
        self.waiting_tags: list[Tag] = []
        self.started = self.ended = False
        self.period = 0.0  # Between the items of a paced source.
        self.unseen_work = 0  # Nanoseconds of it that ended in no message.
        self._began = 0
        self._work: Callable[..., Items | None] = self.block.work
        if len(step.inputs) > 1:
            self._work = lambda bundle: self.block.work(*bundle.arrays)
        self._ratio = _ratio(step)
        self._dtype, self._shape = step.stream.dtype, step.stream.item_shape
        self._most = items_a_message(step.stream)
        self.block._node = self

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            raise Failure(self.step.name, error) from error

    def accept(self, index: int, items: Any, tags: Sequence[Tag]) -> None:
        """Take a message: an array of items, or a `Bundle` of them for several inputs."""
        began = monotonic_ns()
        if index != self.position:
            self._skip_to(index)
        self.tags, count, trace = tags, len(items), self.trace
        try:
            if self.outlets:
                self._began = began
                if tags:
                    self._pass_on(tags)
                out = self._work(items)
                if out is None or not self.emit(out, self._began):
                    self.unseen_work += monotonic_ns() - self._began
                self._began = 0
                if type(items) is not Bundle:
                    trace.arrivals += _arrival(index, count, began)
            else:
                if trace.room:
                    trace.values += items.tobytes()
                self._work(items)
                # For a sink with one input, this row tells of the message's arrival too.
                trace.departures += _departure(index, count, began, monotonic_ns())
        except (Exception, SystemExit) as error:
            raise Failure(self.step.name, error) from error
        self.position = index + count

    def accept_end(self, index: int) -> None:
        if index > self.position:
            self._skip_to(index)
        self.end()

    def end(self) -> None:
        if self.ended:
            return
        self.tags = ()
        rest = self.call(self.block.flush)
        if rest is not None and self.outlets:
            self.call(self.emit, rest)
        self.ended = True
        self._check_count()
        for outlet in self.outlets:
            outlet.accept_end(self.sent)

    def abandon(self) -> None:
        """From another thread: the block is about to be closed, and must get nothing more."""
        self._work = _refuse

    def emit_early(self, items: Items, since: int | None, left: int | None = None) -> None:
        """Emit from within the block, whose work then goes on."""
        if self.emit(items, since or self._began) and self._began:
            self._began = monotonic_ns()

    def emit(self, items: Items, since: int | None = None) -> int:
        items = self.conformed(items)
        count = len(items)
        if self.waiting_tags or not 0 < count <= self._most:
            self._emit_in_pieces(items, since)
        else:
            self.send(items, count, (), since)
        return count

    def send(self, items: Items, count: int, tags: Sequence[Tag], since: int | None) -> None:
        """Pass on one message that is known to be well formed."""
        index, left = self.sent, monotonic_ns()
        for outlet in self.outlets:
            outlet.accept(index, items, tags)
        # Bookkeeping comes last, where it delays nothing.
        self.sent = index + count
        trace = self.trace
        trace.departures += _departure(index, count, since or left, left)
        if trace.room:
            trace.values += items.tobytes()

    def use_kernel(self, kernel: Kernel) -> None:
        pass

    def use_receiver(self, kernel: Kernel | None) -> None:
        pass

    def lose(self, count: int) -> None:
        self.sent += max(0, int(count))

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
        if self.outlets:
            plain = value if isinstance(value, bool | int | float) else str(value)
            self.add_tag(name, plain, 0, self.step.name)
        return value

    def _skip_to(self, index: int) -> None:
        lost = index - self.position
        # A listener's earlier items may still be on their way, so it places the gap itself.
        if self._ratio and not isinstance(self.block, Listener):
            self.sent += int(index * self._ratio) - int(self.position * self._ratio)
        self.call(self.block.skip, lost)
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
        for tag in tags:
            index = int(tag.index * self._ratio) if self._ratio else self.sent
            self._hold(tag._replace(index=index + self.block.algorithmic_delay))

    def _hold(self, tag: Tag) -> None:
        WAITING_TAGS.check(len(self.waiting_tags) + 1)
        self.waiting_tags.append(tag)

    def _emit_in_pieces(self, items: Items, since: int | None) -> None:
        """Cut `items` so that no message is too long, and tags stand only on first items."""
        while len(items):
            here = [tag for tag in self.waiting_tags if tag.index <= self.sent]
            self.waiting_tags = [tag for tag in self.waiting_tags if tag.index > self.sent]
            next_tag = min((tag.index for tag in self.waiting_tags), default=math.inf)
            count = int(min(len(items), self._most, next_tag - self.sent))
            tags = [tag._replace(index=self.sent) for tag in here]
            self.send(items[:count], count, tags, since)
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
