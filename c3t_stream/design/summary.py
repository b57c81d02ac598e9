"""The figures that describe a code."""

import math
from pathlib import Path
from typing import Any

from c3t_stream.blocks.coding import as_code
from c3t_stream.codes.code import Code
from c3t_stream.codes.geometry import Geometry
from c3t_stream.design.distortion import snr_points
from c3t_stream.design.predictive import halves, held_out_score
from c3t_stream.design.score import score
from c3t_stream.sweeps.sources import AnyRecording, load_recording

_OF_CURVES = (
    "radii",
    "frequencies",
    "slope",
    "beta",
    "path_length",
    "tube_radius",
    "density",
    "log10_density",
)


def describe_code(
    code: Code | str | Path,
    snr_db: float | None = None,
    snr_max_db: float | None = None,
    seed: int = 0,
    *,
    recording: AnyRecording | None = None,
) -> dict[str, Any]:
    """What `c3t design --json` prints. A figure that this code does not have is None.

    `scores` has its SDR under the exact decoder at `snr_db`, and at steps up to `snr_max_db`.
    With a `recording` they are the predictive decoder's, on the half that `design_code` does not
    see, beside those of the paper's code. `power` is then the recording's too.
    """
    code, snrs_db = as_code(code), []
    if snr_db is not None:
        snrs_db = snr_points(snr_db, snr_db if snr_max_db is None else snr_max_db)
    if recording is None:
        scores = [{"snr_db": each, **vars(score(code, each, seed=seed))} for each in snrs_db]
        sent: dict[str, Any] = {"power": code.power}
    else:
        unseen = halves(load_recording(recording))[1]
        paper = Code.paper(code.n).with_profile(code.profile)
        scores = [
            {
                "snr_db": each,
                **vars(held_out_score(code, unseen, each, seed)),
                "paper_sdr_db": held_out_score(paper, unseen, each, seed).sdr_db,
            }
            for each in snrs_db
        ]
        sent = {"name": code.name, "decoder": "predictive", "power": unseen.power(code)}
        sent["held_out"] = int(unseen.scored.sum())
    return {
        "n": code.n,
        "family": code.mapping.family,
        "profile": code.profile.name,
        **(_of_curve(Geometry(code.curve)) if code.has_torus else dict.fromkeys(_OF_CURVES)),
        **sent,
        "papr_db": code.papr_db,
        "scores": scores,
    }


def _of_curve(geometry: Geometry) -> dict[str, Any]:
    curve, radius, log_density = geometry.curve, geometry.tube_radius, geometry.log_density
    figures = (
        *(list(curve.radii), list(curve.frequencies), curve.slope, curve.beta),
        geometry.path_length,
        radius if math.isfinite(radius) else None,
        geometry.density,
        log_density / math.log(10) if math.isfinite(log_density) else None,
    )
    return dict(zip(_OF_CURVES, figures, strict=True))
