"""A trained network as a decoder, run by numba.

Rows pass through in tiles that stay in the cache. Each has a line of scratch space, which holds its
features and then the outputs of every layer. A layer reads the values just before its own.
"""

import math
from typing import Any

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.features import TILE, extract, extractor
from c3t_stream.decoding.models import Model
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.jit.simd import (
    LANES,
    Lanes,
    aligned,
    exp2,
    fill,
    inlined,
    largest,
    load,
    load_one,
    maximum,
    minimum,
    store,
    total,
    where_less,
    whole_lanes,
)
from c3t_stream.jit.state import State
from c3t_stream.limits import SNR

_LOG2_E = math.log2(math.e)


class MLP(Decoder):
    """`model`, set to the noise of `snr_db`."""

    name = "mlp"

    def __init__(self, model: Model, code: Code, snr_db: float) -> None:
        if not model.suits(code):
            raise C3TError(
                f"the model was trained for another code: {_described(model.code)}, "
                f"not {_described(code)}; `c3t train` makes one for any code"
            )
        self.model, self.code, self.snr_db = model, code, SNR.check(snr_db)
        self.features = model.features

    def kernel(self) -> Kernel:
        function, layers = _run_paper, self.model.layers_at(self.snr_db)
        if self.model.network == "compact":
            hidden, scores, guesses = layers
            function, layers = _run_compact, [hidden, np.hstack([scores * _LOG2_E, guesses])]
        return Kernel(function, self.code.n, 1, constants=self._constants(layers))

    def _constants(self, layers: list[Floats]) -> dict[str, Any]:
        inputs = np.array([len(layer) - 1 for layer in layers])
        outputs = np.array([whole_lanes(layer.shape[1]) for layer in layers])
        features_end = whole_lanes(inputs[0])
        stride, levels = features_end + outputs.sum(), self.code.profile.levels
        return {
            "inputs": inputs,
            "outputs": outputs,
            "weights": aligned(*map(_by_lanes, layers)),
            "lines": aligned(np.zeros(TILE * stride)),
            "stride": stride,
            "features_end": features_end,
            "extractor": extractor(self.code, self.features).constants,
            "low": np.float32(levels[0]),
            "high": np.float32(levels[-1]),
        }


def _described(code: Code) -> str:
    return f"{code.name} with n = {code.n} and the {code.profile.name} profile"


def _by_lanes(layer: Floats) -> Floats:
    """For each group of outputs that fills the lanes, its weights in the order they are read."""
    padded = np.zeros((len(layer), whole_lanes(layer.shape[1])), np.float32)
    padded[:, : layer.shape[1]] = layer
    return padded.reshape(len(layer), -1, LANES).transpose(1, 0, 2).ravel()


@inlined
def _run_compact(rows: Floats, out: Floats, constants: State, state: State) -> None:
    width, units, cells = constants.inputs[0], constants.outputs[0], constants.outputs[1] // 2
    lines, stride, hidden = constants.lines, constants.stride, constants.features_end
    scores, second_layer = hidden + units, (width + 1) * units
    for row in range(0, len(rows), TILE):
        count = min(TILE, len(rows) - row)
        extract(rows, row, count, lines, hidden - width, stride, constants.extractor)
        _dense(constants, 0, width, units, hidden, count, 0.0)
        _dense(constants, second_layer, width + units, 2 * cells, scores, count, -np.inf)
        _softmax_means(constants, scores, cells, count, out, row)
    _to_source_units(out, constants)


@inlined
def _run_paper(rows: Floats, out: Floats, constants: State, state: State) -> None:
    width, lines, stride = constants.inputs[0], constants.lines, constants.stride
    for row in range(0, len(rows), TILE):
        count = min(TILE, len(rows) - row)
        at, to = 0, constants.features_end
        extract(rows, row, count, lines, to - width, stride, constants.extractor)
        for layer in range(len(constants.inputs)):
            inputs, outputs = constants.inputs[layer], constants.outputs[layer]
            _dense(constants, at, inputs, outputs, to, count, -np.inf)
            for line in range(to, to + count * stride, stride):
                for i in range(line, line + outputs, LANES):
                    store(lines, i, LANES, _tanh(load(lines, i, LANES)))
            at, to = at + (inputs + 1) * outputs, to + outputs
        for done in range(count):
            out[row + done, 0] = lines[to - LANES + done * stride]
    _to_source_units(out, constants)


@inlined
def _dense(
    network: State, at: int, inputs: int, outputs: int, to: int, count: int, floor: float
) -> None:
    """The layer whose weights begin `at`, its outputs no lower than `floor`, for `count` lines.

    It takes four lines at a time, used or not: they share each load of weights, and hide each
    other's latency.
    """
    weights, lines, stride = network.weights, network.lines, network.stride
    for first in range(to, to + outputs, LANES):
        for line in range(0, count * stride, 4 * stride):
            a = b = c = d = load(weights, at + inputs * LANES, LANES)
            for i in range(inputs):
                weight, value = load(weights, at + i * LANES, LANES), to - inputs + line + i
                a += weight * load_one(lines, value)
                b += weight * load_one(lines, value + stride)
                c += weight * load_one(lines, value + 2 * stride)
                d += weight * load_one(lines, value + 3 * stride)
            store(lines, first + line, LANES, maximum(a, floor))
            store(lines, first + line + stride, LANES, maximum(b, floor))
            store(lines, first + line + 2 * stride, LANES, maximum(c, floor))
            store(lines, first + line + 3 * stride, LANES, maximum(d, floor))
        at += (inputs + 1) * LANES


@inlined
def _softmax_means(
    network: State, scores: int, cells: int, count: int, out: Floats, row: int
) -> None:
    """For each line, the mean of its guesses, weighted by 2 to the power of their scores."""
    lines, stride = network.lines, network.stride
    for done in range(count):
        line = scores + done * stride
        best = load(lines, line, LANES)
        for i in range(line + LANES, line + cells, LANES):
            best = maximum(best, load(lines, i, LANES))
        top = largest(best)
        weights = moment = fill(0)
        for i in range(line, line + cells, LANES):
            weight = exp2(load(lines, i, LANES) - top)
            weights += weight
            moment += weight * load(lines, i + cells, LANES)
        store(out, row + done, 1, fill(total(moment) / total(weights)))


@inlined
def _tanh(x: Lanes) -> Lanes:
    """An infinity becomes NaN, so that it shows at the output."""
    return 1 - 2 / (exp2(minimum(x, 20) * (2 * _LOG2_E)) + 1) + x * 0


@inlined
def _to_source_units(out: Floats, network: State) -> None:
    middle, half = (network.high + network.low) / 2, (network.high - network.low) / 2
    for row in range(0, len(out), LANES):
        estimates = load(out, row, len(out) - row)
        scaled = middle + half * minimum(maximum(estimates, -1), 1)
        store(out, row, len(out) - row, where_less(estimates * 0, 1, scaled, 0))
