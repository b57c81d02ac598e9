"""c3t train"""

import json
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Option

from c3t_stream.cli.counting import counting
from c3t_stream.cli.options import CodeName, Dimensions, Features, Json, ProfileName, Seed, Snr
from c3t_stream.errors import C3TError
from c3t_stream.storage import check_outputs

_TEST_SAMPLES = 200_000


def command(
    output: Annotated[Path, Option("--output", "-o", help="The model file to write.")],
    code_name: CodeName = "paper",
    n: Dimensions = None,
    snr: Snr = 10.0,
    features: Features = None,
    profile: ProfileName = None,
    network: Annotated[
        str,
        Option(help="compact, which serves -10 to +20 dB, or paper, which learns --snr alone."),
    ] = "compact",
    epochs: Annotated[
        int | None,
        Option(help="Rounds of 15,000 fresh examples.", show_default="up to 1000, by size"),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Train an MLP decoder for --decoder, and set its SDR beside the exact decoder's."""
    if find_spec("torch") is None:
        raise C3TError("training needs PyTorch: install c3t-stream's `train` extra, or torch")
    check_outputs([output], [code_name, profile])

    from c3t_stream.codes.choice import choose_code
    from c3t_stream.decoding.exact import MMSE
    from c3t_stream.decoding.mlp import MLP
    from c3t_stream.sweeps.point import Point, Rule

    code = choose_code(code_name, n, snr, profile)

    from c3t_stream.training.decoders import best_device, train

    start = time.monotonic()
    with counting("epochs") as show:
        model = train(
            code, features, network=network, snr_db=snr, epochs=epochs, seed=seed, progress=show
        )
    seconds = time.monotonic() - start
    model.save(output)

    seen, rule = "+".join(model.features), Rule(samples=_TEST_SAMPLES, seed=seed)
    sdr_db, exact_sdr_db = (
        Point(code, decoder, snr).measure(rule).sdr_db
        for decoder in (MLP(model, code, snr), MMSE(code, snr, seen))
    )
    result = {
        "model": str(output),
        "code": code.name,
        "n": code.n,
        "profile": code.profile.name,
        "features": seen,
        "network": network,
        "weights": sum(layer.weights.size for layer in model.layers),
        "device": best_device().type,
        "seconds": round(seconds, 1),
        "snr_db": snr,
        "sdr_db": sdr_db,
        "exact_sdr_db": exact_sdr_db,
    }
    print(json.dumps(result, indent=1) if as_json else _SUMMARY.format_map(result))


_SUMMARY = """\
Wrote {model}: the {network} network, {weights:,} weights, trained in {seconds} s on {device}.
It serves the code {code} with n = {n}, the {profile} profile and the features {features}.
SDR at {snr_db:g} dB: {sdr_db:.2f} dB, where the exact decoder gives {exact_sdr_db:.2f} dB."""
