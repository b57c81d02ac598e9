"""What every decoder provides."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from c3t_stream.jit.kernel import Floats, Kernel


class Decoder(ABC):
    """n received values in, one sample out. Without memory, a row that is not finite gives 0.

    A decoder computes its own `features` from the row, so under tp or ao a row decodes the same
    whether or not it has been projected already.
    """

    name: str
    features: tuple[str, ...]
    has_memory = False  # Whether earlier rows count, so that each channel needs its own kernel.

    @abstractmethod
    def kernel(self) -> Kernel:
        """A fresh kernel, with scratch space of its own."""

    def other_kernels(self) -> list[Kernel]:
        """One of each kind that it takes at other SNRs, to be compiled before a stream needs it."""
        return []

    def __call__(self, received: ArrayLike) -> Floats:
        """One sample for each row."""
        return self.kernel()(received)
