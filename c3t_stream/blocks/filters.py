"""Linear filters with SciPy's coefficients. Each channel is filtered on its own."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from c3t_stream.blocks.arithmetic import as_numbers, real_or_complex
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Kernel
from c3t_stream.jit.state import State
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

COEFFICIENTS = Limit("the number of a filter's coefficients", 1, 2**14)

# The impulse response is followed for so many items.
_RESPONSE = 2**16


@dataclass
class _Filter(KernelBlock):
    def _sections(self) -> Doubles:
        """For each section in turn, its numerator and its denominator."""
        raise NotImplementedError

    @property
    def algorithmic_delay(self) -> int:
        """The centre of the impulse response's energy: the group delay, averaged over the passband.

        A response that does not die away, as an integrator's, has none.
        """
        return _delay_of(self._sections().tobytes(), len(self._sections()))

    def output_type(self, stream: Stream) -> Stream:
        COEFFICIENTS.check(self._sections().size // 2)
        if not self._sections()[:, 1, 0].all():
            raise C3TError("the first coefficient of a denominator cannot be 0")
        return real_or_complex(stream)

    def build_kernel(self) -> Kernel:
        return _filtering(self._sections(), self.input_stream)

    def skip(self, count: int) -> None:
        self.kernel(np.zeros((min(count, int(COEFFICIENTS.high)), self.kernel.width_in)))


def _filtering(sections: Doubles, stream: Stream) -> Kernel:
    shape = stream.width, len(sections), sections.shape[2]
    constants = {"sections": sections / sections[:, 1:, :1]}
    state = {"sums": np.zeros(shape, np.result_type(stream.dtype, np.float64))}
    widths = stream.width, stream.width
    return Kernel(
        _filter,
        *widths,
        constants=constants,
        state=state,
        dtype_in=stream.dtype,
        dtype_out=stream.dtype,
    )


@lru_cache(maxsize=128)
def _delay_of(coefficients: bytes, count: int) -> int:
    sections = np.frombuffer(coefficients).reshape(count, 2, -1)
    length = _RESPONSE if sections[:, 1, 1:].any() else 2 * sections.size
    with np.errstate(all="ignore"):
        energy = _filtering(sections, Stream())(np.eye(length, 1)).astype(float) ** 2
        fades = energy[length // 2 :].sum() < 1e-6 * energy.sum() < np.inf
    return round(float(np.arange(length) @ energy / energy.sum())) if fades else 0


def _filter(items: Items, out: Items, constants: State, state: State) -> None:
    """The transposed direct form II, as in scipy.signal.lfilter. The last of the sums stays 0."""
    sections, sums = constants.sections, state.sums
    for row in range(len(items)):
        for channel in range(items.shape[1]):
            x = items[row, channel] + sums[channel, 0, -1]
            for section in range(len(sections)):
                y = sections[section, 0, 0] * x + sums[channel, section, 0]
                for k in range(1, sections.shape[2]):
                    b, a = sections[section, 0, k], sections[section, 1, k]
                    sums[channel, section, k - 1] = sums[channel, section, k] + b * x
                    if a:  # Or one infinity would stay in a FIR filter for good.
                        sums[channel, section, k - 1] -= a * y
                x = y
            out[row, channel] = x


def _section(b: Doubles, a: Doubles) -> Doubles:
    if max(b.squeeze().ndim, a.squeeze().ndim) > 1:
        raise C3TError("its coefficients are one list, which serves every channel, not a matrix")
    section = np.zeros((1, 2, max(b.size, a.size)))
    section[0, 0, : b.size], section[0, 1, : a.size] = b.ravel(), a.ravel()
    return section


@dataclass
class FIR(_Filter):
    """A filter with a finite impulse response: scipy.signal.lfilter(taps, 1, x)."""

    taps: Any = setting(doc="As from scipy.signal.firwin.", parse=as_numbers)

    def _sections(self) -> Doubles:
        COEFFICIENTS.check(self.taps.size)
        return _section(self.taps, np.ones(1))


@dataclass
class IIR(_Filter):
    """A recursive filter: scipy.signal.lfilter(b, a, x), or scipy.signal.sosfilt(sos, x)."""

    b: Any = setting((), "The numerator.", parse=as_numbers)
    a: Any = setting(1.0, "The denominator.", parse=as_numbers)
    sos: Any = setting((), "Second-order sections, in place of b and a.", parse=as_numbers)

    def _sections(self) -> Doubles:
        if bool(self.b.size) == bool(self.sos.size):
            raise C3TError("give either b and a, or sos")
        if self.b.size:
            return _section(self.b, self.a)
        if self.sos.shape[-1:] != (6,):
            raise C3TError("each row of sos has six numbers")
        return np.reshape(self.sos, (-1, 2, 3))
