"""SDR against SNR for the paper's codes, decoders and baselines, and its Table IV."""

import math

from c3t_stream.codes.bounds import digital_block_length
from c3t_stream.sweeps.plan import plan
from c3t_stream.sweeps.point import AnyPoint
from paper.study import Study

# As printed: n, SNR, SDR, and the samples that a digital code needs for block error rates of
# 1e-3 and 1e-6.
TABLE_IV = [
    (4, 0.5, 12, 45, 108),
    (4, 3.69, 18, 138, 328),
    (6, 3.0, 20, 290, 686),
    (6, 4.98, 25, 55, 132),
    (6, 8.39, 30, 6, 15),
    (8, 3.57, 24, 20, 49),
    (8, 5.95, 30, 7, 17),
    (20, 0.36, 24, 4, 11),
    (20, 2.89, 36, 2, 5),
    (100, -5.45, 20, 2, 4),
]


def decoders(study: Study) -> None:
    snrs = study.snrs(-10, 10)

    def panel(n: int) -> list[AnyPoint]:
        return [
            *plan(snrs, ["paper"], [n], ["mmse", "map"]),
            *plan(snrs, ["paper"], [n], ["mlp"], ["raw", "tp"]),
            *plan(snrs, ["repetition"], [n], ["lmmse", "mean"]),
        ]

    study.compare("decoders-small", {f"n = {n}": panel(n) for n in (2, 4, 6, 8)})
    study.compare("decoders-large", {f"n = {n}": panel(n) for n in (20, 40, 100)})
    study.compare("odd-and-even", {"n = 3 and 4": plan(snrs, ["paper"], [3, 4], ["mlp"], ["raw"])})


def baselines(study: Study) -> None:
    snrs = study.snrs(-5, 25)
    one_to_two = [
        *plan(snrs, ["paper"], [2], ["mlp"], ["raw"]),
        *plan(snrs, ["spiral"], [2], ["ml", "mmse"]),
        *plan(snrs, ["spiral-like"], [2], ["mmse"]),
    ]
    one_to_three = [
        *plan(snrs, ["paper"], [3], ["mlp"], ["raw"]),
        *plan(snrs, ["hybrid", "hybrid-spiral"], [3], ["mmse"]),
    ]
    one_to_eight = [
        *plan(snrs, ["paper"], [8], ["mlp"], ["tp"]),
        *plan(snrs, ["spherical"], [8], ["ml", "torus"]),
        *plan(snrs, ["shift-map"], [8], ["ml"]),
    ]
    study.compare("baselines", {"1:2": one_to_two, "1:3": one_to_three, "1:8": one_to_eight})


def digital(study: Study) -> None:
    points = [plan([snr], ["paper"], [n], ["mmse"])[0] for n, snr, *_ in TABLE_IV]
    rows = []
    for (n, snr, sdr, *printed), ours in zip(TABLE_IV, study.measure(points), strict=True):
        claimed = (sdr, " / ".join(map(str, printed)), _lengths(n, snr, sdr))
        rows.append((n, snr, *claimed, f"{ours.sdr_db:.1f}", _lengths(n, snr, ours.sdr_db)))
    header = ("n", "SNR", "Printed SDR", "Printed samples", "Recomputed", "Our SDR", "Its samples")
    study.table("table-4", header, rows)


def _lengths(n: int, snr_db: float, sdr_db: float) -> str:
    lengths = [digital_block_length(n, snr_db, sdr_db, rate) for rate in (1e-3, 1e-6)]
    return "unreachable" if math.inf in lengths else " / ".join(f"{k:.0f}" for k in lengths)
