"""One kernel made of several, each of which serves one channel of a row."""

from collections.abc import Sequence

import numpy as np

from c3t_stream.jit.intrinsics import call_kernel
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.jit.simd import aligned, inlined
from c3t_stream.jit.state import State, address_of, same_form

_TILE = 256  # The rows of one channel that are gathered for one call.
_BYTES = 4


class _States(State):
    """The addresses of the channels' states, which it keeps alive."""

    parts: list[State]

    def __init__(self, parts: list[State]) -> None:
        super().__init__(addresses=np.array([address_of(part) for part in parts], np.int64))
        vars(self)["parts"] = parts


class PerChannel(Kernel):
    """A row holds a row of each of `parts`, side by side, and so does the output.

    The parts have the same widths, and write one row of float32 for each. Their functions,
    constants and states may all differ.
    """

    def __init__(self, parts: Sequence[Kernel]) -> None:
        self.parts = list(parts)
        width_in, width_out = parts[0].width_in, parts[0].width_out
        assert all((each.width_in, each.width_out) == (width_in, width_out) for each in parts)
        assert not any(each.counts_rows for each in parts)
        constants = {
            "functions": np.array([each.address for each in parts], np.int64),
            "addresses": np.array([address_of(each.constants) for each in parts], np.int64),
            "rows": aligned(np.zeros(_TILE * width_in)).reshape(_TILE, width_in),
            "out": aligned(np.zeros(_TILE * width_out)).reshape(_TILE, width_out),
        }
        super().__init__(
            _in_turn,
            len(parts) * width_in,
            len(parts) * width_out,
            constants=constants,
            state=_States([each.state for each in parts]),
        )

    @property
    def state(self) -> State:
        return self._state

    @state.setter
    def state(self, states: State) -> None:
        """Each part takes over its channel's state, unless it has become another kind of kernel."""
        assert isinstance(states, _States)
        for part, state in zip(self.parts, states.parts, strict=True):
            if same_form(part.state, state):
                part.state = state
        self._state = _States([part.state for part in self.parts])


def parts_of(kernel: Kernel) -> list[Kernel]:
    return kernel.parts if isinstance(kernel, PerChannel) else [kernel]


@inlined
def _in_turn(items: Floats, out: Floats, constants: State, state: State) -> None:
    rows, results = constants.rows, constants.out
    width_in, width_out = rows.shape[1], results.shape[1]
    for first in range(0, len(items), _TILE):
        count = min(_TILE, len(items) - first)
        for channel in range(len(constants.functions)):
            for row in range(count):
                for at in range(width_in):
                    rows[row, at] = items[first + row, channel * width_in + at]
            call_kernel(
                constants.functions[channel],
                (np.int64(rows.ctypes.data), count, width_in, _BYTES),
                (np.int64(results.ctypes.data), count, width_out, _BYTES),
                constants.addresses[channel],
                state.addresses[channel],
            )
            for row in range(count):
                for at in range(width_out):
                    out[first + row, channel * width_out + at] = results[row, at]
