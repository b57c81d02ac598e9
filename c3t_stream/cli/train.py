"""c3t train"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from c3t_stream.cli.counting import counting
from c3t_stream.cli.options import CodeName, Dimensions, Features, Json, ProfileName, Seed, Snr
from c3t_stream.storage import check_outputs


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
    """Train a neural network for --decoder, and measure it beside the exact decoder."""
    from c3t_stream import choose_code, train_decoder

    check_outputs([output], [code_name, profile])
    code = choose_code(code_name, n, snr, profile)
    with counting("epochs") as show:
        trained = train_decoder(
            code, features, network=network, snr_db=snr, epochs=epochs, seed=seed, progress=show
        )
    trained.save(output)
    if as_json:
        print(json.dumps({"model": str(output), **trained.to_dict()}, indent=1))
    else:
        print(f"Wrote {output}: {trained}")
