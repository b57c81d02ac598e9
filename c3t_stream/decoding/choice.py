"""What `--decoder` and `--features` mean."""

import shlex
from collections.abc import Callable
from pathlib import Path

from c3t_stream.codes.choice import code_flags, is_path
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.baselines import LMMSE, SampleMean, Torus
from c3t_stream.decoding.channels import ChannelDecoders
from c3t_stream.decoding.exact import MAP, ML, MMSE
from c3t_stream.decoding.features import network_features, parse_features
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.models import Model, bundled_model
from c3t_stream.decoding.predictive.decoder import Predictive
from c3t_stream.errors import C3TError, unknown

_EXACT: dict[str, Callable[[Code, float, str], Decoder]] = {
    decoder.name: decoder for decoder in (MMSE, MAP, ML, Predictive)
}
_SIMPLE: dict[str, Callable[[Code, float], Decoder]] = {
    decoder.name: decoder for decoder in (SampleMean, LMMSE, Torus)
}
DECODERS = ("mlp", *_EXACT, *_SIMPLE)


def choose_decoder(
    code: Code, snr_db: float, decoder: str | Path | None = None, features: str | None = None
) -> Decoder:
    """A decoder by its name or from a model file.

    With no `decoder`, it is a bundled network if one serves this code, these features and this SNR,
    and otherwise the exact MMSE decoder. The result's `name` and `features` say which.
    """
    if len(code.profile.channels) > 1:
        parts = [choose_decoder(each, snr_db, decoder, features) for each in code.channels]
        if len({(part.name, part.features) for part in parts}) > 1:
            return choose_decoder(code, snr_db, MMSE.name, features)
        return ChannelDecoders(parts)
    if decoder is None:
        model = bundled_model(code, network_features(code, features))
        if model and model.serves(snr_db):
            return MLP(model, code, snr_db)
        return MMSE(code, snr_db, "raw" if features is None else features)
    name = str(decoder)
    if name in _EXACT:
        return _EXACT[name](code, snr_db, "raw" if features is None else features)
    if name == "mlp":
        return MLP(_bundled(code, snr_db, network_features(code, features)), code, snr_db)
    if name in _SIMPLE:
        chosen = _SIMPLE[name](code, snr_db)
    elif is_path(name):
        chosen = MLP(Model.load(name), code, snr_db)
    else:
        raise unknown("decoder", name, DECODERS)
    if features is not None and parse_features(features) != chosen.features:
        own = "+".join(chosen.features)
        raise C3TError(f"the decoder {name} takes the features {own}, not {features}")
    return chosen


def _bundled(code: Code, snr_db: float, features: tuple[str, ...]) -> Model:
    if model := bundled_model(code, features):
        return model
    if features != ("raw",):
        _ = code.curve  # refuses a code that has no angles
    flags = [*code_flags(code), "--features", "+".join(features), "--snr", f"{snr_db:g}"]
    raise C3TError(
        f"no model is bundled for this code, profile and features. Use --decoder mmse, or run "
        f"`c3t train {shlex.join(flags)} -o model.npz` and use --decoder model.npz"
    )
