"""Blocks that move items and leave their values alone: delay, split, merge, head and probe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.blocks.arithmetic import INPUTS, as_numbers, lettered
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel, interrupt
from c3t_stream.jit.state import State
from c3t_stream.limits import SAMPLES, Limit
from c3t_stream.runtime.graph.block import Primer, Sink
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

DELAY = Limit("the length of a Delay", 0, 2**20, "items")
DELAYED_VALUES = Limit("the values that a Delay holds", 0, 2**26)

# A probe's reader has the time of so many messages to copy one.
_PROBE_SLOTS = 256


@dataclass
class Delay(KernelBlock, Primer):
    """Give each item out so many `items` later. A loop needs one of these to start."""

    items: int = setting(1, "How many items late.", limit=DELAY)
    initial: Any = setting(0.0, "What comes first: a number, or one a channel.", parse=as_numbers)

    @property
    def algorithmic_delay(self) -> int:
        return self.items

    def loop_type(self, entering: Stream) -> Stream:
        width = self.initial.size if self.initial.ndim else entering.width
        return entering.carrying(entering.dtype, width)

    def output_type(self, stream: Stream) -> Stream:
        DELAYED_VALUES.check(self.items * stream.width)
        if stream.dtype.kind in "iu" and np.any(self.initial.astype(stream.dtype) != self.initial):
            raise C3TError(f"initial has values that {stream.dtype} cannot hold")
        return stream.require(width=self.initial.size if self.initial.ndim else None)

    def build_kernel(self) -> Kernel:
        stream = self.input_stream
        held = np.full((self.items, stream.width), self.initial.ravel(), stream.dtype)
        state = {"held": held, "oldest": 0}
        return Kernel(
            _delay,
            stream.width,
            stream.width,
            state=state,
            dtype_in=stream.dtype,
            dtype_out=stream.dtype,
        )

    def prime(self) -> Items:
        held = self.kernel.state.held
        self.kernel.state.held = held[:0]
        return held

    def skip(self, count: int) -> None:
        self.kernel(np.zeros((min(count, self.items), self.kernel.width_in)))


def _delay(items: Items, out: Items, constants: State, state: State) -> None:
    held = state.held
    for row in range(len(items)):
        for channel in range(items.shape[1]):
            if len(held):
                out[row, channel] = held[state.oldest, channel]
                held[state.oldest, channel] = items[row, channel]
            else:
                out[row, channel] = items[row, channel]
        state.oldest = state.oldest + 1 if state.oldest + 1 < len(held) else 0


@dataclass
class Split(KernelBlock):
    """Take some channels of a stream. Connect one Split for each part that is wanted."""

    channels: Any = setting(0, "A number or a list of them, counted from 0.", parse=as_numbers)

    def output_type(self, stream: Stream) -> Stream:
        if not self.channels.size or not np.isin(self.channels, np.arange(stream.width)).all():
            raise C3TError(f"its input has the channels 0 to {stream.width - 1}")
        return _with_width(stream, self.channels.size)

    def build_kernel(self) -> Kernel:
        return _picking(self.channels.ravel(), self.input_stream.width, self.input_stream.dtype)


@dataclass
class Merge(KernelBlock):
    """Put the channels of the inputs a, b, c and so on side by side in one stream."""

    count: int = setting(2, "Of inputs.", limit=INPUTS)

    @property
    def inputs(self) -> tuple[str, ...]:
        return lettered(self.count)

    def output_type(self, *streams: Stream) -> Stream:
        return _with_width(
            streams[0], sum(each.require(streams[0].dtype).width for each in streams)
        )

    def build_kernel(self) -> Kernel:
        stream = self.output_stream
        return _picking(np.arange(stream.width), stream.width, stream.dtype)


def _with_width(stream: Stream, width: int) -> Stream:
    """The labels told of other channels."""
    return Stream(stream.dtype, width, stream.rate, stream.per_sample)


def _picking(columns: Items, width: int, dtype: Any) -> Kernel:
    constants = {"columns": columns.astype(np.int64)}
    return Kernel(_pick, width, len(columns), constants=constants, dtype_in=dtype, dtype_out=dtype)


def _pick(items: Items, out: Items, constants: State, state: State) -> None:
    for row in range(len(items)):
        for channel in range(out.shape[1]):
            out[row, channel] = items[row, constants.columns[channel]]


@dataclass
class Head(KernelBlock):
    """Pass the first so many `items`, and end the stream. A run ends once all its sinks have."""

    items: int = setting(doc="How many to pass.", limit=SAMPLES)

    def build_kernel(self) -> Kernel:
        stream, state = self.input_stream, {"to_go": self.items}
        return Kernel(
            _head,
            stream.width,
            stream.width,
            state=state,
            dtype_in=stream.dtype,
            dtype_out=stream.dtype,
        )

    def skip(self, count: int) -> None:
        self.kernel.state.to_go -= count
        if self.kernel.state.to_go <= 0:
            self._node.reopen_gap(-self.kernel.state.to_go)  # It was never to pass those.
            self.finish()

    def on_interrupt(self, items: Items, out: Items) -> Items:
        self.finish()
        return out


def _head(items: Items, out: Items, constants: State, state: State) -> int:
    count = min(len(items), state.to_go)
    for row in range(count):
        for channel in range(items.shape[1]):
            out[row, channel] = items[row, channel]
    state.to_go -= count
    return count if state.to_go else interrupt(count)


@dataclass
class Probe(KernelBlock, Sink):
    """A sink whose latest item Python can read as `value` while the graph runs."""

    @property
    def stays_in_process(self) -> bool:
        return True

    @property
    def count(self) -> int:
        """How many items have come."""
        return int(self.kernel.state.count) if hasattr(self, "kernel") else 0

    @property
    def value(self) -> Any:
        """The latest item, or None before the first."""
        while self.count:
            state = self.kernel.state
            messages = state.messages
            item = state.latest[messages % _PROBE_SLOTS].copy()
            if state.messages - messages < _PROBE_SLOTS - 1:
                return item if len(item) > 1 else item[0]
        return None

    def build_kernel(self) -> Kernel:
        stream = self.input_stream
        latest = np.zeros((_PROBE_SLOTS, stream.width), stream.dtype)
        state = {"latest": latest, "messages": 0, "count": 0}
        return Kernel(
            _keep_latest,
            stream.width,
            0,
            state=state,
            dtype_in=stream.dtype,
            dtype_out=stream.dtype,
        )


def _keep_latest(items: Items, out: Items, constants: State, state: State) -> None:
    for channel in range(items.shape[1]):
        state.latest[(state.messages + 1) % _PROBE_SLOTS, channel] = items[-1, channel]
    state.messages += 1
    state.count += len(items)
