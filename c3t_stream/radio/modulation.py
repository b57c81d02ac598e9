"""The modem's transmitter: framing, pulse shaping at any sample rate, and the carrier."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.jit.kernel import Floats, Kernel, compiled, interrupt
from c3t_stream.jit.simd import inlined
from c3t_stream.radio.frames import frame_codeword
from c3t_stream.radio.tracking import is_finite
from c3t_stream.radio.waveform import PHASES, REACH, Waveform, pulse

_TAPS = 2 * REACH
# Samples out for each codeword in that a call makes room for. With more, it stops and is resumed.
_MOST_RATIO = 512
# After the last codeword, in symbols: enough to empty the filters of both ends and of a channel.
_TAIL = 256
_FEWEST_FRAMES = 3  # A receiver needs so many to find a weak signal.


class Transmitter:
    """`kernel` gives every sample that the codewords so far settle. `level` is the signal's RMS.

    With `parts`, a complex sample is two float32 values.
    """

    def __init__(
        self, waveform: Waveform, level: float, flag: int = 0, parts: bool = False
    ) -> None:
        self.waveform, framing = waveform, waveform.framing
        is_real = waveform.carrier is not None
        ages = np.arange(PHASES + 1)[:, None] / PHASES + np.arange(_TAPS)
        scale = level / framing.amplitude * (math.sqrt(2) if is_real else 1)
        most_symbols = framing.pairs + framing.pairs // framing.group + 3
        self._turn = 2 * math.pi * (waveform.carrier or 0) / waveform.air_rate
        room = math.ceil(most_symbols * waveform.samples_a_symbol) + 1
        self.kernel = Kernel(
            _modulate,
            framing.width,
            2 if parts and not is_real else 1,
            constants={
                "layout": framing.layout(flag),
                "taps": (scale * pulse(ages - REACH)).astype(np.float32),
                "step": 1 / waveform.samples_a_symbol,
                "turn": cmath.rect(1, self._turn),
                "room": room,  # for the samples of one codeword
            },
            state={
                "position": 0,  # of the next symbol
                "sent": 0,  # the index of the next sample
                "taken": 0,
                "codewords": 0,
                "last": np.zeros(framing.width, np.float32),
                "symbols": np.zeros((most_symbols, 1), np.complex64),
                "recent": np.zeros((2, _TAPS), np.float32),  # I and Q, the newest first
                "carrier": 1 + 0j,
                "peak": 0.0,
            },
            dtype_out=np.float32 if is_real or parts else np.complex64,
            ratio=min(waveform.air_rate / waveform.rate, _MOST_RATIO),
            spare=2 * room,
        )

    def pieces(self, codewords: Floats) -> Any:
        """The samples for `codewords`, in arrays of bounded length."""
        while len(codewords):
            yield self.kernel(codewords[:1024])
            codewords = codewords[self.kernel.state.taken :]

    def tail(self) -> Floats:
        """The codewords that end a transmission: the last one again, which makes no click."""
        framing, state = self.waveform.framing, self.kernel.state
        symbols = max(_TAIL, _FEWEST_FRAMES * framing.frame_span - state.position)
        return np.tile(state.last, (-(-symbols // framing.pairs) if state.codewords else 0, 1))

    def jump_to(self, codeword: int) -> int:
        """Go on from that index, and return how many samples that leaves out."""
        framing, state = self.waveform.framing, self.kernel.state
        state.position = framing.air_length(codeword * framing.pairs)
        before, state.sent = state.sent, math.ceil(state.position * self.waveform.samples_a_symbol)
        state.carrier = cmath.rect(1, self._turn * state.sent)
        state.recent[:] = 0
        return int(state.sent - before)


@inlined
def _modulate(codewords: Floats, out: NDArray[Any], constants: Any, state: Any) -> int:
    made = _shape(codewords, out.view(np.float32), constants, state)
    return made if state.taken == len(codewords) else interrupt(made)


@compiled
def _shape(codewords: Floats, out: Floats, constants: Any, state: Any) -> int:
    taps, recent, symbols = constants.taps, state.recent, state.symbols
    made, row, peak, carrier = 0, 0, state.peak, state.carrier
    while row < len(codewords) and made + constants.room <= len(out):
        for i in range(
            frame_codeword(codewords, row, symbols, 0, constants.layout, state.position)
        ):
            for k in range(_TAPS - 1, 0, -1):
                recent[0, k], recent[1, k] = recent[0, k - 1], recent[1, k - 1]
            symbol = symbols[i, 0] if is_finite(symbols[i, 0]) else np.complex64(0)
            recent[0, 0], recent[1, 0] = symbol.real, symbol.imag
            while True:
                age = (state.sent + made) * constants.step - state.position
                if age >= 1:
                    break
                phase = max(int(age * PHASES + 0.5), 0)
                x = y = np.float32(0)
                for k in range(_TAPS):
                    x += taps[phase, k] * recent[0, k]
                    y += taps[phase, k] * recent[1, k]
                if out.shape[1] == 1:
                    x, y = np.float32(x * carrier.real - y * carrier.imag), np.float32(0)
                    carrier *= constants.turn
                else:
                    out[made, 1] = y
                out[made, 0] = x
                peak = max(peak, abs(x), abs(y))
                made += 1
            state.position += 1
        row += 1
    for column in range(codewords.shape[1] if row else 0):
        state.last[column] = codewords[row - 1, column]
    state.taken, state.peak, state.carrier = row, peak, carrier * (1 / abs(carrier))
    state.codewords += row
    state.sent += made
    return made
