"""A block whose work is a compiled kernel, so that a worker can run several in one call."""

from dataclasses import dataclass

from c3t_stream.jit.kernel import Kernel
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.stream import Items


@dataclass(kw_only=True, eq=False)
class KernelBlock(Block):
    """One float32 item out for each item in. An item of several channels is several rows.

    A worker may bypass `work` for messages that have no tags and follow no gap.
    """

    def build_kernel(self) -> Kernel:
        raise NotImplementedError

    def start(self) -> None:
        self.kernel = self.build_kernel()
        self.kernel.compile()

    def retune(self) -> None:
        kernel = self.build_kernel()
        kernel.state[:] = self.kernel.state
        self.kernel = kernel

    def work(self, items: Items) -> Items:
        out = self.kernel(items.reshape(-1, self.kernel.width_in))
        return out.reshape(len(items), *self.output_stream.item_shape)
