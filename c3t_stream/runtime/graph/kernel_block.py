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
from c3t_stream.runtime.graph.settings import settings_of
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
        """End the block's output early, after what the present call emits or returns."""
        self._node.finish()

    @property
    def kernel(self) -> Kernel:
        return self._kernel

    @kernel.setter
    def kernel(self, kernel: Kernel) -> None:
        if not isinstance(kernel, Kernel):
            raise C3TError(f"build_kernel must return a Kernel, not {kernel!r}")
        if has_own_work(self):  # That may take and give other types than the kernel does.
            check_kernel(kernel)
        else:
            _check_between(self._node.inputs, kernel, self._node.output)
        self._kernel = kernel
        self._node.use_kernel(kernel)

    def check_settings(self) -> None:
        super().check_settings()
        if "kernel" in settings_of(type(self)):
            raise C3TError("a setting cannot be named kernel: every compiled block has a kernel")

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
            if node.finishing:
                return None
            kernel = self._kernel
        if others:
            items = np.column_stack([items, *others])
        dtype = node.inputs[0].dtype if _takes_bytes(kernel, node.output) else kernel.dtype_in
        rows = np.ascontiguousarray(items, dtype).view(kernel.dtype_in).reshape(-1, kernel.width_in)
        out = as_items_of(node.output, kernel.run(rows))
        return self.on_interrupt(items, out) if kernel.interrupted else out

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_kernel"}


def has_own_work(block: Block) -> bool:
    return getattr(block.work, "__func__", None) is not KernelBlock.work


def _takes_bytes(kernel: Kernel, output: Stream | None) -> bool:
    """A sink may take any stream so."""
    return not output and kernel.dtype_in == np.uint8


def _check_between(inputs: Sequence[Stream], kernel: Kernel, output: Stream | None) -> None:
    if not inputs:
        raise C3TError("a KernelBlock needs an input; a Source has `work`, and may read ahead")
    width = sum(stream.item_bytes for stream in inputs) // kernel.dtype_in.itemsize
    same_type = all(stream.dtype == kernel.dtype_in for stream in inputs)
    wrong_type = not same_type and not _takes_bytes(kernel, output)
    if wrong_type or kernel.width_in < 1 or width % kernel.width_in:
        takes, gets = f"{kernel.dtype_in} x {kernel.width_in}", " and ".join(map(str, inputs))
        raise C3TError(f"its kernel takes rows of {takes}, but the block gets {gets}")
    check_kernel(kernel)
    if not output:
        return
    if kernel.ratio != 1 and not kernel.counts_rows:
        raise C3TError(
            f"its kernel has a ratio of {kernel.ratio:g}, and must return a count of rows"
        )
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
