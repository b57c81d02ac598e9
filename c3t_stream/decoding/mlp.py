"""A trained network as a decoder, run by numba.

Rows pass through in tiles that stay in the cache. Each has a line of scratch space, which holds its
features and then the outputs of every layer. A layer reads the values just before its own.
"""

import math

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.features import TILE, extract, extractor
from c3t_stream.decoding.models import Model
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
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
from c3t_stream.limits import SNR

# The table opens with these, and then has the inputs and outputs of each layer.
_LOW, _HIGH, _LINES, _STRIDE, _EXTRACTOR, _DEPTH, _SIZES = range(7)
_WEIGHTS = 2 * LANES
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
        return Kernel(function, self.code.n, 1, self._table(layers))

    def _table(self, layers: list[Floats]) -> Floats:
        sizes = [(len(layer) - 1, whole_lanes(layer.shape[1])) for layer in layers]
        stride = whole_lanes(sizes[0][0]) + sum(outputs for _, outputs in sizes)
        weights = np.concatenate([_by_lanes(layer) for layer in layers])
        lines = _WEIGHTS + len(weights)
        levels, after_lines = self.code.profile.levels, lines + TILE * stride
        header = [levels[0], levels[-1], lines, stride, after_lines, len(sizes), *np.ravel(sizes)]
        features = extractor(self.code, self.features).table
        padding, scratch = np.zeros(_WEIGHTS - len(header)), np.zeros(TILE * stride)
        return aligned(header, padding, weights, scratch, features)


def _described(code: Code) -> str:
    return f"{code.name} with n = {code.n} and the {code.profile.name} profile"


def _by_lanes(layer: Floats) -> Floats:
    """For each group of outputs that fills the lanes, its weights in the order they are read."""
    padded = np.zeros((len(layer), whole_lanes(layer.shape[1])), np.float32)
    padded[:, : layer.shape[1]] = layer
    return padded.reshape(len(layer), -1, LANES).transpose(1, 0, 2).ravel()


@inlined
def _run_compact(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    width, units, cells = int(table[_SIZES]), int(table[_SIZES + 1]), int(table[_SIZES + 3]) // 2
    stride, hidden = int(table[_STRIDE]), _first_outputs(table)
    scores, second_layer = hidden + units, _WEIGHTS + (width + 1) * units
    for row in range(0, len(rows), TILE):
        count = min(TILE, len(rows) - row)
        extract(rows, row, count, table, hidden - width, stride, table, int(table[_EXTRACTOR]))
        _dense(table, _WEIGHTS, width, units, hidden, count, 0.0)
        _dense(table, second_layer, width + units, 2 * cells, scores, count, -np.inf)
        _softmax_means(table, scores, cells, count, out, row)
    _to_source_units(out, table)


@inlined
def _run_paper(rows: Floats, out: Floats, table: Floats, state: Doubles) -> None:
    width, stride = int(table[_SIZES]), int(table[_STRIDE])
    for row in range(0, len(rows), TILE):
        count = min(TILE, len(rows) - row)
        weights, to = _WEIGHTS, _first_outputs(table)
        extract(rows, row, count, table, to - width, stride, table, int(table[_EXTRACTOR]))
        for size in range(_SIZES, _SIZES + 2 * int(table[_DEPTH]), 2):
            inputs, outputs = int(table[size]), int(table[size + 1])
            _dense(table, weights, inputs, outputs, to, count, -np.inf)
            for line in range(to, to + count * stride, stride):
                for i in range(line, line + outputs, LANES):
                    store(table, i, LANES, _tanh(load(table, i, LANES)))
            weights, to = weights + (inputs + 1) * outputs, to + outputs
        for done in range(count):
            out[row + done, 0] = table[to - LANES + done * stride]
    _to_source_units(out, table)


@inlined
def _first_outputs(table: Floats) -> int:
    """Where the first line's features end: on a whole number of lanes."""
    return int(table[_LINES]) + -(-int(table[_SIZES]) // LANES) * LANES


@inlined
def _dense(
    table: Floats, weights: int, inputs: int, outputs: int, to: int, count: int, floor: float
) -> None:
    """One layer, its outputs no lower than `floor`, for `count` lines.

    It takes four lines at a time, used or not: they share each load of weights, and hide each
    other's latency.
    """
    stride = int(table[_STRIDE])
    for first in range(to, to + outputs, LANES):
        for line in range(0, count * stride, 4 * stride):
            a = b = c = d = load(table, weights + inputs * LANES, LANES)
            for i in range(inputs):
                weight, value = load(table, weights + i * LANES, LANES), to - inputs + line + i
                a += weight * load_one(table, value)
                b += weight * load_one(table, value + stride)
                c += weight * load_one(table, value + 2 * stride)
                d += weight * load_one(table, value + 3 * stride)
            store(table, first + line, LANES, maximum(a, floor))
            store(table, first + line + stride, LANES, maximum(b, floor))
            store(table, first + line + 2 * stride, LANES, maximum(c, floor))
            store(table, first + line + 3 * stride, LANES, maximum(d, floor))
        weights += (inputs + 1) * LANES


@inlined
def _softmax_means(
    table: Floats, scores: int, cells: int, count: int, out: Floats, row: int
) -> None:
    """For each line, the mean of its guesses, weighted by 2 to the power of their scores."""
    stride = int(table[_STRIDE])
    for done in range(count):
        line = scores + done * stride
        best = load(table, line, LANES)
        for i in range(line + LANES, line + cells, LANES):
            best = maximum(best, load(table, i, LANES))
        top = largest(best)
        weights = moment = fill(0)
        for i in range(line, line + cells, LANES):
            weight = exp2(load(table, i, LANES) - top)
            weights += weight
            moment += weight * load(table, i + cells, LANES)
        store(out, row + done, 1, fill(total(moment) / total(weights)))


@inlined
def _tanh(x: Lanes) -> Lanes:
    """An infinity becomes NaN, so that it shows at the output."""
    return 1 - 2 / (exp2(minimum(x, 20) * (2 * _LOG2_E)) + 1) + x * 0


@inlined
def _to_source_units(out: Floats, table: Floats) -> None:
    middle, half = (table[_HIGH] + table[_LOW]) / 2, (table[_HIGH] - table[_LOW]) / 2
    for row in range(0, len(out), LANES):
        estimates = load(out, row, len(out) - row)
        scaled = middle + half * minimum(maximum(estimates, -1), 1)
        store(out, row, len(out) - row, where_less(estimates * 0, 1, scaled, 0))
