"""A kernel as compiled code reaches it: by the addresses of its function and its fields."""

from c3t_stream.jit.kernel import Kernel, rows_written
from c3t_stream.jit.state import address_of
from c3t_stream.runtime.graph.stream import Items
from c3t_stream.runtime.scheduler.records import KernelRecord


class BoundKernel(KernelRecord):
    """It keeps alive all that it points to, whatever becomes of the block."""

    kernel: Kernel | None = None

    def bind(self, kernel: Kernel) -> int:
        self.function, self.counts_rows = kernel.address, kernel.counts_rows
        self.constants, self.state = address_of(kernel.constants), address_of(kernel.state)
        self.width_in, self.value_bytes_in = kernel.width_in, kernel.dtype_in.itemsize
        self.width_out, self.value_bytes_out = kernel.width_out, kernel.dtype_out.itemsize
        self.ratio, self.spare = kernel.ratio, kernel.spare
        self.began, self.left = (address_of(kernel.state, name) for name in ("began", "left"))
        self.kernel, self._constants, self._state = kernel, kernel.constants, kernel.state
        return self.address

    @property
    def outdated(self) -> bool:
        """Whether the kernel has been given other constants or another state since."""
        kernel = self.kernel
        return kernel is not None and (
            kernel.constants is not self._constants or kernel.state is not self._state
        )

    @property
    def spare_bytes(self) -> int:
        return self.spare * self.width_out * self.value_bytes_out


def rows_in(memory: Items, kernel: Kernel, result: int, length: int) -> Items:
    """A copy of what `kernel` has written to an `out` of that `length` in `memory`."""
    count = rows_written(result, length)
    size = count * kernel.width_out * kernel.dtype_out.itemsize
    return memory[:size].view(kernel.dtype_out).reshape(count, kernel.width_out).copy()
