"""A block whose work is a compiled kernel, so that a worker can run it with no Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit.diagnosis import check_kernel
from c3t_stream.jit.kernel import Kernel
from c3t_stream.jit.state import same_form
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.header import Tag


@dataclass(kw_only=True, eq=False)
class KernelBlock(Block):
    """A block that defines `build_kernel` in place of `work`.

    An item that is several times as wide as the kernel's rows is several rows. A block with several
    `inputs` gets their items side by side in one row. A subclass with a `work` runs in Python.
    """

    def build_kernel(self) -> Kernel:
        """Called at the start, and after each change of a live setting."""
        raise NotImplementedError(f"{type(self).__name__} needs a build_kernel method")

    def on_tags(self, tags: Sequence[Tag]) -> None:
        """Learn of the tags on the first of the items that the kernel gets next."""

    def on_interrupt(self, items: Items, out: Items) -> Items | None:
        """The kernel got `items`, wrote `out`, and returned `interrupt`. Return what to send on."""
        return out

    def finish(self) -> None:
        """End the block's output before its input has ended."""
        self._node.end(cut_short=True)

    @property
    def kernel(self) -> Kernel:
        return self._kernel

    @kernel.setter
    def kernel(self, kernel: Kernel) -> None:
        self._check(kernel)
        self._kernel = kernel
        self._node.use_kernel(kernel)

    def start(self) -> None:
        self.kernel = self.build_kernel()
        super().start()

    def retune(self) -> None:
        kernel = self.build_kernel()
        if same_form(kernel.state, self.kernel.state):
            kernel.state = self.kernel.state
        self.kernel = kernel

    def work(self, items: Items, *others: Items) -> Items | None:
        kernel, node = self._kernel, self._node
        if node.tags:
            self.on_tags(node.tags)
            kernel = self._kernel
        if others:
            items = np.column_stack([items, *others])
        values = np.ascontiguousarray(items, node.inputs[0].dtype).view(kernel.dtype_in)
        rows = values.reshape(-1, kernel.width_in)
        out = as_items_of(node.output, kernel.run(rows))
        return self.on_interrupt(items, out) if kernel.interrupted else out

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_kernel"}

    def _check(self, kernel: Kernel) -> None:
        if not isinstance(kernel, Kernel):
            raise C3TError(f"build_kernel must return a Kernel, not {kernel!r}")
        inputs, output = self._node.inputs, self._node.output
        width = sum(stream.item_bytes for stream in inputs) // kernel.dtype_in.itemsize
        as_bytes = not output and kernel.dtype_in == np.uint8  # A sink may take any stream so.
        wrong_type = not as_bytes and any(stream.dtype != kernel.dtype_in for stream in inputs)
        if wrong_type or kernel.width_in < 1 or width % kernel.width_in:
            takes, gets = f"{kernel.dtype_in} x {kernel.width_in}", " and ".join(map(str, inputs))
            raise C3TError(f"its kernel takes rows of {takes}, but the block gets {gets}")
        check_kernel(kernel)
        if not output:
            return
        given = width // kernel.width_in * kernel.width_out
        one_for_one = kernel.ratio == 1 and not kernel.spare and not kernel.counts_rows
        if kernel.dtype_out != output.dtype or (one_for_one and given != output.width):
            raise C3TError(
                f"its kernel gives {kernel.dtype_out} x {given} for each item, "
                f"but its output_type promises {output}"
            )


def as_items_of(stream: Stream | None, rows: Items) -> Items:
    """The rows that a kernel wrote, as items of `stream`."""
    if stream and rows.size % stream.width:
        raise C3TError(
            f"its kernel wrote {rows.size} values, which are not whole items of {stream}"
        )
    return rows.reshape(-1, *stream.item_shape) if stream else rows
