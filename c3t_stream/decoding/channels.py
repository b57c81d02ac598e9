"""A decoder for each channel, where their profiles differ or each has a past of its own."""

from collections.abc import Sequence

from c3t_stream.decoding.base import Decoder
from c3t_stream.jit.kernel import Kernel
from c3t_stream.jit.per_channel import PerChannel


class ChannelDecoders(Decoder):
    """n received values for each channel in, and one sample for each out."""

    def __init__(self, parts: Sequence[Decoder]) -> None:
        self.parts = list(parts)
        self.name, self.features = parts[0].name, parts[0].features
        self.has_memory = parts[0].has_memory

    def kernel(self) -> Kernel:
        return PerChannel([part.kernel() for part in self.parts])

    def other_kernels(self) -> list[Kernel]:
        return [kernel for part in self.parts for kernel in part.other_kernels()]


def for_channels(decoder: Decoder, channels: int) -> Decoder:
    """One that may be given the rows of this many channels, side by side or in turn."""
    if channels == 1 or not decoder.has_memory or isinstance(decoder, ChannelDecoders):
        return decoder
    return ChannelDecoders([decoder] * channels)
