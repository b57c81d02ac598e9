"""Sinks that need no file and no socket."""

from dataclasses import dataclass

from c3t_stream.jit.kernel import Kernel, compiled
from c3t_stream.jit.state import State
from c3t_stream.runtime.graph.block import Sink
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.header import Tag


@dataclass
class NullSink(KernelBlock, Sink):
    """Takes any stream, and keeps nothing. The meter still sees all of it."""

    def build_kernel(self) -> Kernel:
        return Kernel(_discard, self.input_stream.item_bytes, 0, dtype_in="uint8")


@compiled
def _discard(items: Items, out: Items, constants: State, state: State) -> None:
    pass


@dataclass
class ArraySink(Sink):
    """Keeps what arrives in memory, as `items`, and the tags on it as `received_tags`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._stream, self._data = Stream(), bytearray()
        self.received_tags: list[Tag] = []

    @property
    def stays_in_process(self) -> bool:
        return True

    @property
    def items(self) -> Items:
        return self._stream.items_from(self._data[:])

    def start(self) -> None:
        self._stream, self._data, self.received_tags = self.input_stream, bytearray(), []

    def work(self, items: Items) -> None:
        self._data += items.tobytes()
        self.received_tags += self.tags
