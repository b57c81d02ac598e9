"""The decoders that have C: a network, with its SNR folded into the weights, or the exact MMSE."""

import math
from pathlib import Path

import numpy as np

from c3t_stream.codes.cells import cut, shares_between
from c3t_stream.codes.channel import noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.choice import DECODERS, choose_decoder
from c3t_stream.decoding.features import FEATURES
from c3t_stream.decoding.mlp import MLP
from c3t_stream.errors import C3TError
from c3t_stream.export.encoder import segment_edges
from c3t_stream.export.source import Piece, defines, tables, template
from c3t_stream.limits import Limit

# With more, a float could no longer tell the places in a panel apart.
PANELS = Limit("the length of a path, for an exported exact decoder", 1, 2**20, "panels")

# Five Gauss nodes give the mean in a panel of four noise deviations to a thousandth of one.
_NODES, _DEVIATIONS = 5, 4.0
# A point less likely than the best by this many nats is left out.
_NEGLIGIBLE = 16.0


def exportable_decoder(
    code: Code, snr_db: float, decoder: str | Path | None, features: str | None
) -> Decoder:
    if decoder in DECODERS and decoder not in ("mlp", "mmse"):
        raise C3TError(
            f"the {decoder} decoder cannot be exported: choose mlp, mmse or a model file"
        )
    chosen = choose_decoder(code, snr_db, decoder, features)
    if not isinstance(chosen, MLP) and "raw" not in chosen.features:
        raise C3TError(
            f"the mmse decoder cannot be exported with the features {'+'.join(chosen.features)}: "
            f"leave out --features, for it does better with the raw values"
        )
    return chosen


def decoder_piece(decoder: Decoder, code: Code, snr_db: float) -> Piece:
    return _network(decoder) if isinstance(decoder, MLP) else _mmse(code, snr_db)


def _network(decoder: MLP) -> Piece:
    by_unit = [layer.T for layer in decoder.model.layers_at(decoder.snr_db)]
    widths = [by_unit[0].shape[1] - 1, *map(len, by_unit)]
    table = defines(**{f"sees_{name}": int(name in decoder.features) for name in FEATURES})
    if decoder.model.network == "compact":
        table += defines(features=widths[0], units=widths[1], cells=widths[2])
        table += tables(hidden=by_unit[0], scores=by_unit[1], guesses=by_unit[2])
        layers = template("compact.c", 260, 4 * (widths[0] + widths[1]))
    else:
        table += defines(layers=len(by_unit), widest=max(widths)) + tables(np.int32, widths=widths)
        table += tables(weights=np.concatenate(by_unit, axis=None))
        layers = template("paper.c", 160, 8 * max(widths))
    # The projection shares the encoder's radii and centres.
    projection = 0 if decoder.features == ("raw",) else 150 + 4 * decoder.code.n
    angles = 100 * ("ao" in decoder.features)
    return template("network.c", 180 + projection + angles, 88, tables=table, layers=layers)


def _mmse(code: Code, snr_db: float) -> Piece:
    variance, edges = noise_variance(snr_db, code.n), segment_edges(code)
    cells = cut(code.mapping, code.profile)
    if code.has_torus:
        lengths = code.mapping.length * np.diff(edges) / 2
        bends = np.diff(cells.pieces)  # Where the noise is strong, these are what must be resolved.
    else:
        lengths, bends = 1.05 * cells.lengths, np.ones(len(cells))
    panels = np.maximum(np.ceil(lengths / (_DEVIATIONS * math.sqrt(variance))), bends)
    if panels.sum() > PANELS.high:
        raise C3TError(
            f"the mmse decoder of {code.name} cannot be exported for {snr_db:g} dB: a float is too "
            f"coarse for so little noise. Choose a lower --snr"
        )
    weights = np.maximum(shares_between(code.profile, edges), 1e-30) / panels
    penalties = 2 * variance * np.log(weights.max() / weights)
    usual_penalty = np.average(penalties, weights=weights * panels)
    nodes, node_weights = np.polynomial.legendre.leggauss(_NODES)
    table = defines(
        nodes=_NODES,
        spread=2 * variance,
        margin=2 * variance * _NEGLIGIBLE,
        usual_misfit=(code.n + 4 * math.sqrt(2 * code.n)) * variance + 2 * usual_penalty,
    )
    table += tables(nodes=(nodes + 1) / 2, node_weights=node_weights / 2)
    table += tables(np.int32, panels=panels)
    table += tables(panel_lengths=np.maximum(lengths / panels, 1e-12), penalties=penalties)
    return template("mmse.c", 620, 150 + 4 * code.n, tables=table)
