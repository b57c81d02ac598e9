"""The stages between the source and the sink of `c3t link`."""

from typing import Any

from c3t_stream.blocks.coding import (
    AWGNChannel,
    C3TDecoder,
    C3TEncoder,
    MAPDecoder,
    MLPDecoder,
    MMSEDecoder,
    TorusProjection,
    as_code,
)
from c3t_stream.blocks.predictive import PredictiveDecoder
from c3t_stream.codes.code import Code
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.supervision.run import log

_BLOCKS = {
    "mlp": MLPDecoder,
    "mmse": MMSEDecoder,
    "map": MAPDecoder,
    "predictive": PredictiveDecoder,
}


def link_stages(
    code: Code | str,
    snr_db: float = 10.0,
    decoder: str | None = None,
    features: str | None = None,
    seed: int = 0,
    channel: Block | None = None,
    fill_lost: bool = False,
) -> list[Block]:
    """Torus projection is a stage unless the decoder needs the raw values.

    A `channel`, such as `Device.at(address)`, takes the place of the Gaussian noise.
    """
    code = as_code(code)
    chosen = choose_decoder(code, snr_db, decoder, features)
    if decoder is None and chosen.name != "mlp":
        log.info("no bundled model serves this code and SNR, so the decoder is exact MMSE")
    name, features = decoder or chosen.name, "+".join(chosen.features)
    settings: dict[str, Any] = {"features": features, "name": "decoder"}
    last: Block = C3TDecoder(code, snr_db, decoder=name, fill_lost=fill_lost, **settings)
    if name in _BLOCKS and not fill_lost:
        last = _BLOCKS[name](code, snr_db, **settings)
    projection = [] if "raw" in chosen.features else [TorusProjection(code, name="projection")]
    channel = channel or AWGNChannel(snr_db, seed, name="channel")
    return [C3TEncoder(code, name="encoder"), channel, *projection, last]
