"""A short linear equaliser, fitted to the pilots by least squares.

Its main tap is held at 1, so it undoes only what differs across the band, which changes slowly. The
common gain, which fades, is the tracker's. Two more taps take out the transmitter's IQ imbalance
and its carrier leak, which turn with the signal.
"""

from typing import Any

import numpy as np

from c3t_stream.jit.kernel import compiled
from c3t_stream.jit.simd import inlined
from c3t_stream.jit.state import State
from c3t_stream.radio.tracking import power_of

PRECURSORS, POSTCURSORS = (
    3,
    8,
)  # The taps for later symbols, which cost delay, and for earlier ones.

_SPAN = PRECURSORS + 1 + POSTCURSORS
_IMAGE, _LEAK, _TAPS = _SPAN, _SPAN + 1, _SPAN + 2
_MEMORY = 1024  # pilots
_PILOTS_A_SWEEP = 4
# The power that a tap is expected to have until the pilots show more. It keeps idle taps quiet.
_PRIOR = 1e-3
_WATCHED = 256  # Earlier symbols, among which an echo that is out of reach is looked for.


def new_equaliser() -> State:
    taps = np.zeros(_TAPS, complex)
    taps[PRECURSORS] = 1
    return State(
        taps=taps,
        inputs=np.zeros(_TAPS, complex),  # the newest symbol first
        solution=taps.copy(),
        correlation=np.zeros((_TAPS, _TAPS), complex),
        cross=np.zeros(_TAPS, complex),
        pilots=0,
        past=np.zeros(_WATCHED, complex),
        count=0,
        echoes=np.zeros(_WATCHED, complex),  # the error's correlation with each earlier symbol
        error_energy=0.0,
    )


def far_echo(equaliser: State) -> tuple[int, float]:
    """The lag in symbols of the strongest echo that is left, and its share of the noise."""
    lag = int(np.abs(equaliser.echoes).argmax())
    energies = equaliser.error_energy * equaliser.correlation[PRECURSORS, PRECURSORS].real
    enough = equaliser.pilots >= _MEMORY / 4 and energies > 0
    return lag, float(abs(equaliser.echoes[lag]) ** 2 / energies) if enough else 0.0


@compiled
def equalise(equaliser: Any, symbol: complex, gain: complex) -> complex:
    """Take a symbol, and give the one PRECURSORS before it, whose gain is `gain`."""
    inputs, taps = equaliser.inputs, equaliser.taps
    for k in range(_SPAN - 1, 0, -1):
        inputs[k] = inputs[k - 1]
    inputs[0] = symbol
    main = inputs[PRECURSORS]
    inputs[_IMAGE] = main.conjugate() * gain * gain * (1 / (power_of(gain) + 1e-300))
    inputs[_LEAK] = gain
    equaliser.count += 1
    equaliser.past[equaliser.count % _WATCHED] = main
    total = 0j
    for k in range(_TAPS):
        total += taps[k] * inputs[k]
    return total


@compiled
def train(equaliser: Any, given: complex, wanted: complex, noise: float) -> None:
    """Learn that the last symbol `given` should have been `wanted`."""
    inputs, correlation, keep = equaliser.inputs, equaliser.correlation, 1 - 1 / _MEMORY
    for i in range(_TAPS):
        conjugate = inputs[i].conjugate()
        equaliser.cross[i] = keep * equaliser.cross[i] + conjugate * wanted
        for k in range(_TAPS):
            correlation[i, k] = keep * correlation[i, k] + conjugate * inputs[k]
    error, echoes, past = given - wanted, equaliser.echoes, equaliser.past
    equaliser.error_energy = keep * equaliser.error_energy + power_of(error)
    for lag in range(POSTCURSORS + 1, _WATCHED):
        earlier = past[(equaliser.count - lag) % _WATCHED]
        echoes[lag] = keep * echoes[lag] + error * earlier.conjugate()
    equaliser.pilots += 1
    if equaliser.pilots >= 2 * _TAPS and not equaliser.pilots % _PILOTS_A_SWEEP:
        _sweep(equaliser, noise)


@inlined
def _sweep(equaliser: Any, noise: float) -> None:
    """One Gauss-Seidel sweep of the normal equations, which the last solution nearly meets."""
    solution, correlation, taps = equaliser.solution, equaliser.correlation, equaliser.taps
    for i in range(_TAPS):
        rest = equaliser.cross[i] + correlation[i, i] * solution[i]
        for k in range(_TAPS):
            rest -= correlation[i, k] * solution[k]
        loading = noise / (power_of(taps[i]) + _PRIOR)
        solution[i] = rest * (1 / (correlation[i, i].real + loading + 1e-300))
    main = solution[PRECURSORS]
    if power_of(main) > 1e-3:
        for i in range(_TAPS):
            taps[i] = solution[i] * main.conjugate() * (1 / power_of(main))
