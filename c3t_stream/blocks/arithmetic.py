"""Blocks that work on each item by itself: gain, sum, product, clipping and quantising."""

from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Kernel
from c3t_stream.jit.state import State
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

INPUTS = Limit("the number of inputs of Add, Multiply or Merge", 2, len(ascii_lowercase))
BITS = Limit("the bits of a quantiser", 1, 24)
FULL_SCALE = Limit("the full scale of a quantiser", 1e-30, 1e30)


def as_numbers(value: Any) -> Doubles:
    """For a setting: a number, a list of numbers, or a list of such lists of one length."""
    try:
        numbers = np.array(value)
    except ValueError:
        raise C3TError("the rows of a matrix must have one length") from None
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 2 or not np.isfinite(numbers).all():
        raise C3TError(f"expected finite real numbers, not {value!r:.60}")
    return numbers.astype(float)


def lettered(count: int) -> tuple[str, ...]:
    """Names for so many inputs: a, b, c and so on."""
    return tuple(ascii_lowercase[: INPUTS.check(count)])


def real_or_complex(stream: Stream) -> Stream:
    return stream if stream.dtype == np.complex64 else stream.require(np.float32)


@dataclass
class Gain(KernelBlock):
    """Multiply each value by `factor`, and then add `offset`."""

    factor: float = setting(1.0, "What to multiply by.", live=True)
    offset: float = setting(0.0, "What to add.", live=True)

    def output_type(self, stream: Stream) -> Stream:
        return real_or_complex(stream)

    def build_kernel(self) -> Kernel:
        constants = {"factor": self.factor, "offset": self.offset}
        return Kernel(
            _scale,
            constants=constants,
            dtype_in=self.input_stream.dtype,
            dtype_out=self.input_stream.dtype,
        )


def _scale(items: Items, out: Items, constants: State, state: State) -> None:
    for row in range(len(items)):
        out[row, 0] = constants.factor * items[row, 0] + constants.offset


@dataclass
class Add(KernelBlock):
    """The sum of the inputs a, b, c and so on, each times its weight. [1, -1] gives a - b."""

    weights: Any = setting((1, 1), "One for each input.", parse=as_numbers)

    @property
    def inputs(self) -> tuple[str, ...]:
        return lettered(self.weights.size)

    def output_type(self, *streams: Stream) -> Stream | None:
        return super().output_type(*map(real_or_complex, streams))

    def build_kernel(self) -> Kernel:
        stream, constants = self.input_stream, {"weights": self.weights.ravel()}
        widths = len(self.inputs) * stream.width, stream.width
        return Kernel(
            _add, *widths, constants=constants, dtype_in=stream.dtype, dtype_out=stream.dtype
        )


def _add(items: Items, out: Items, constants: State, state: State) -> None:
    width, weights = out.shape[1], constants.weights
    for row in range(len(items)):
        for channel in range(width):
            total = weights[0] * items[row, channel]
            for port in range(1, len(weights)):
                total += weights[port] * items[row, port * width + channel]
            out[row, channel] = total


@dataclass
class Multiply(KernelBlock):
    """The product of the inputs a, b, c and so on."""

    count: int = setting(2, "Of inputs.", limit=INPUTS)

    @property
    def inputs(self) -> tuple[str, ...]:
        return lettered(self.count)

    def output_type(self, *streams: Stream) -> Stream | None:
        return super().output_type(*map(real_or_complex, streams))

    def build_kernel(self) -> Kernel:
        stream = self.input_stream
        return Kernel(
            _multiply,
            self.count * stream.width,
            stream.width,
            dtype_in=stream.dtype,
            dtype_out=stream.dtype,
        )


def _multiply(items: Items, out: Items, constants: State, state: State) -> None:
    width = out.shape[1]
    for row in range(len(items)):
        for channel in range(width):
            out[row, channel] = items[row, channel]
            for column in range(width + channel, items.shape[1], width):
                out[row, channel] *= items[row, column]


@dataclass
class Clip(KernelBlock):
    """Keep each value between `low` and `high`, and count those that were not."""

    low: float = setting(-1.0, "The least value.", live=True)
    high: float = setting(1.0, "The greatest value.", live=True)

    def output_type(self, stream: Stream) -> Stream:
        return stream.require(np.float32)

    def build_kernel(self) -> Kernel:
        if self.low > self.high:
            raise C3TError(f"low is {self.low:g}, which is above high, {self.high:g}")
        constants = {"low": np.float32(self.low), "high": np.float32(self.high)}
        return Kernel(_clip, constants=constants, state={"clipped": 0})

    def figures(self) -> dict[str, Any]:
        return {"clipped": self.kernel.state.clipped}


def _clip(items: Items, out: Items, constants: State, state: State) -> None:
    for row in range(len(items)):
        out[row, 0] = value = items[row, 0]
        if value < constants.low or value > constants.high:
            out[row, 0] = constants.low if value < constants.low else constants.high
            state.clipped += 1


@dataclass
class Quantise(KernelBlock):
    """Round as a converter of so many `bits` does, between -full_scale and full_scale."""

    bits: int = setting(8, "There are 2^bits levels, and 0 is one.", limit=BITS, live=True)
    full_scale: float = setting(1.0, "Values beyond it are clipped.", limit=FULL_SCALE, live=True)

    def output_type(self, stream: Stream) -> Stream:
        return stream.require(np.float32)

    def build_kernel(self) -> Kernel:
        half = 2.0 ** (self.bits - 1)
        constants = {"half": half, "step": self.full_scale / half}
        return Kernel(_quantise, constants=constants, state={"clipped": 0})

    def figures(self) -> dict[str, Any]:
        return {"clipped": self.kernel.state.clipped}


def _quantise(items: Items, out: Items, constants: State, state: State) -> None:
    for row in range(len(items)):
        level = np.rint(items[row, 0] / constants.step)
        if level < -constants.half or level >= constants.half:
            level = -constants.half if level < 0 else constants.half - 1
            state.clipped += 1
        out[row, 0] = level * constants.step
