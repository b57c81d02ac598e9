"""A plant and a controller for a closed loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.blocks.arithmetic import as_numbers
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Kernel
from c3t_stream.jit.state import State
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

STATES = Limit("the number of states of a linear system", 0, 256)
OUTPUT = Limit("the limit of a controller's output", 0, 1e30)
SMOOTHING = Limit("the time constant of a controller's derivative", 0, 1e6, "s")


def _period_of(stream: Stream) -> float:
    if not stream.rate:
        raise C3TError("it needs a stream with a rate; give the source one")
    return 1 / stream.rate


@dataclass
class StateSpace(KernelBlock):
    """The linear system y = C x + D u, with A x + B u as its next state: scipy.signal.dlsim.

    Its input has a channel for each column of B and D. With `d` alone, it is a matrix of gains.
    """

    a: Any = setting((), "A matrix, as a list of rows.", parse=as_numbers)
    b: Any = setting((), "A row for each state.", parse=as_numbers)
    c: Any = setting((), "A row for each output.", parse=as_numbers)
    d: Any = setting((), "A row for each output; zeros by default.", parse=as_numbers)
    initial: Any = setting(0.0, "The first state.", parse=as_numbers)
    continuous: bool = setting(False, "A x + B u is dx/dt, and u is held between samples.")

    def output_type(self, stream: Stream) -> Stream:
        outputs = len(self._matrix(stream.require(np.float32))) - self._states
        return Stream(np.float32, outputs, stream.rate, stream.per_sample)

    def build_kernel(self) -> Kernel:
        matrix, states = self._matrix(self.input_stream), self._states
        known = np.zeros(matrix.shape[1])
        known[:states] = self.initial.ravel()
        state = {"known": known, "found": np.zeros(len(matrix))}
        widths = self.input_stream.width, len(matrix) - states
        return Kernel(_advance, *widths, constants={"matrix": matrix}, state=state)

    @property
    def _states(self) -> int:
        return STATES.check(len(np.atleast_2d(self.a)) if self.a.size else 0)

    def _matrix(self, stream: Stream) -> Doubles:
        """[[A, B], [C, D]] in discrete time."""
        states, inputs = self._states, stream.width
        outputs = len(np.atleast_2d(self.c if states else self.d))
        given = {"a": self.a, "b": self.b, "c": self.c}
        given["d"] = self.d if self.d.size or not states else np.zeros((outputs, inputs))
        shapes = [(rows, columns) for rows in (states, outputs) for columns in (states, inputs)]
        for (name, values), shape in zip(given.items(), shapes, strict=True):
            if values.size != shape[0] * shape[1] or (values.ndim == 2 and values.shape != shape):
                raise C3TError(f"{name} must have {shape[0]} row(s) of {shape[1]}, for {stream}")
        if self.initial.size not in (1, states):
            raise C3TError(f"initial must have {states} numbers")
        a, b, c, d = map(np.reshape, given.values(), shapes)
        top = np.hstack([a, b])
        if self.continuous and states:
            from scipy.linalg import expm

            top = expm(np.pad(top, ((0, inputs), (0, 0))) * _period_of(stream))[:states]
        return np.vstack([top, np.hstack([c, d])])


def _advance(items: Items, out: Items, constants: State, state: State) -> None:
    """The matrix takes the state and the input, `known`, to the next state and the output."""
    matrix, known, found = constants.matrix, state.known, state.found
    states = len(known) - items.shape[1]
    for row in range(len(items)):
        for i in range(items.shape[1]):
            known[states + i] = items[row, i]
        for i in range(len(found)):
            found[i] = 0
            for j in range(len(known)):
                found[i] += matrix[i, j] * known[j]
        for i in range(states):
            known[i] = found[i]
        for i in range(out.shape[1]):
            out[row, i] = found[states + i]


@dataclass
class PID(KernelBlock):
    """kp e + ki times the integral of e + kd de/dt, for an error e on each channel.

    While the output stands at its `limit`, the integral grows no further. An error that is NaN or
    infinite gives NaN, and is then forgotten.
    """

    kp: float = setting(1.0, "The proportional gain.", live=True)
    ki: float = setting(0.0, "The integral gain.", unit="1/s", live=True)
    kd: float = setting(0.0, "The derivative gain.", unit="s", live=True)
    limit: float = setting(1e30, "The output stays within this of 0.", limit=OUTPUT, live=True)
    smoothing: float = setting(0.0, "Of a low-pass on de/dt.", limit=SMOOTHING, live=True)

    def output_type(self, stream: Stream) -> Stream:
        _period_of(stream)
        return stream.require(np.float32)

    def build_kernel(self) -> Kernel:
        width, period = self.input_stream.width, _period_of(self.input_stream)
        constants = {name: getattr(self, name) for name in ("kp", "ki", "kd", "limit", "smoothing")}
        state = {name: np.zeros(width) for name in ("error", "integral", "slope")}
        return Kernel(_control, width, width, constants=constants | {"period": period}, state=state)


def _control(items: Items, out: Items, constants: State, state: State) -> None:
    period, smoothing, limit = constants.period, constants.smoothing, constants.limit
    for row in range(len(items)):
        for i in range(items.shape[1]):
            error = items[row, i]
            if not np.isfinite(error):
                out[row, i] = np.nan
                continue
            change, state.error[i] = error - state.error[i], error
            state.slope[i] = (smoothing * state.slope[i] + change) / (smoothing + period)
            step = constants.ki * error * period
            output = constants.kp * error + state.integral[i] + step + constants.kd * state.slope[i]
            if abs(output) <= limit or step * output < 0:
                state.integral[i] += step
            out[row, i] = limit if output > limit else -limit if output < -limit else output
