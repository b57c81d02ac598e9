"""A block whose output comes from outside, when it comes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit.diagnosis import check_kernel
from c3t_stream.jit.kernel import Kernel
from c3t_stream.runtime.graph.block import MAX_WAIT, Block
from c3t_stream.runtime.graph.kernel_block import as_items_of
from c3t_stream.runtime.graph.stream import Items

_CALLS_IN_A_TURN = 64


@dataclass(kw_only=True, eq=False)
class Listener(Block):
    """Define `waitables`, and either `listen` or `build_receiver`. Without `work`, a source."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return () if type(self).work is Block.work else super().inputs

    def waitables(self) -> Sequence[Any]:
        """The ZeroMQ sockets, plain sockets and descriptors that turn readable when items come."""
        raise NotImplementedError(f"{type(self).__name__} needs a waitables method")

    def listen(self, may_block: bool) -> None:
        """`emit` what has come. If `may_block`, no other block waits, and it may wait a little.

        The worker calls it when a waitable is ready, and at least every 0.1 s for time-outs.
        """
        receiver = self.receiver
        if receiver is None:
            raise NotImplementedError(f"{type(self).__name__} needs a listen method")
        if may_block:
            self.wait_for(self.waitables(), MAX_WAIT)
        nothing = np.empty((0, receiver.width_in), receiver.dtype_in)
        for _ in range(_CALLS_IN_A_TURN):
            out = as_items_of(self.output_stream, receiver.run(nothing))
            interrupted = receiver.interrupted
            self._pass_on(out, interrupted)
            if interrupted or not len(out):
                break

    def build_receiver(self) -> Kernel | None:
        """A kernel that never waits, writes what has come to `out`, and returns the count of rows.

        The worker then calls it in place of `listen`, which is left to see to time-outs. It keeps
        calling for the block's `spin_us`, if it has one, before it sleeps. Fields `began` and
        `left` of the state, in monotonic nanoseconds, are the times that the meter notes.
        """
        return None

    def on_receiver_interrupt(self, out: Items) -> Items | None:
        """The receiver wrote `out`, and returned `interrupt`. Return what to send on."""
        return out

    @property
    def receiver(self) -> Kernel | None:
        return vars(self).get("_receiver")

    @receiver.setter
    def receiver(self, kernel: Kernel | None) -> None:
        if kernel:
            stream = self.output_stream
            if kernel.dtype_out != stream.dtype or kernel.spare * kernel.width_out < stream.width:
                raise C3TError(f"its receiver needs `spare` rows for an item of {stream}")
            check_kernel(kernel)
        self._receiver = kernel
        self._node.use_receiver(kernel)

    def start(self) -> None:
        super().start()
        self.receiver = self.build_receiver()

    def finish(self) -> None:
        """End the block's output, after what the present call emits or returns."""
        self._node.finish()

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_receiver"}

    def _pass_on(self, out: Items, interrupted: bool) -> None:
        assert self.receiver
        items = self.on_receiver_interrupt(out) if interrupted else out
        if items is not None and len(items):
            began, left = (getattr(self.receiver.state, name, None) for name in ("began", "left"))
            self._node.emit_early(items, began, left)
