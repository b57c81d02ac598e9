"""The experiments that train networks."""

import time

from c3t_stream.codes.code import Code
from c3t_stream.decoding.exact import MMSE
from c3t_stream.decoding.mlp import MLP
from c3t_stream.sweeps.plan import plan
from c3t_stream.sweeps.point import AnyPoint, Point, Rule
from c3t_stream.training.autoencoder import Autoencoder
from c3t_stream.training.decoders import train
from paper.study import Study

COMBINATIONS = ("raw", "tp", "ao", "raw+tp", "raw+ao", "tp+ao", "raw+tp+ao")
SNRS_DB = (-10, -5, 0, 5, 10)
RANDOM_STARTS = 3

_HEADER = ("Decoder", *(f"{snr} dB" for snr in SNRS_DB))


def features(study: Study) -> None:
    """The compact network on each combination of features, at n = 8."""
    code = Code.paper(8)
    lines: dict[str, list[AnyPoint]] = {}
    for seen in COMBINATIONS:
        model = train(code, seen, epochs=1 if study.quick else 500)
        lines[f"MLP on {seen}"] = [Point(code, MLP(model, code, snr), snr) for snr in SNRS_DB]
    for seen in ("raw", "ao"):
        lines[f"Exact MMSE on {seen}"] = plan(SNRS_DB, decoders=["mmse"], features=[seen])
    rows = [
        (name, *(f"{row.sdr_db:.2f}" for row in study.measure(points)))
        for name, points in lines.items()
    ]
    study.table("features", _HEADER, rows)


def network(study: Study) -> None:
    """The paper's own network by the paper's recipe, at n = 8 on tp, trained at 10 dB."""
    code, start = Code.paper(8), time.process_time()
    model = train(code, "tp", network="paper", epochs=1 if study.quick else None)
    name = f"The paper's network ({time.process_time() - start:.0f} s of CPU time)"
    lines: dict[str, list[AnyPoint]] = {
        name: [Point(code, MLP(model, code, snr), snr) for snr in SNRS_DB],
        "The bundled compact network": plan(SNRS_DB, decoders=["mlp"], features=["tp"]),
        "Exact MMSE": plan(SNRS_DB, decoders=["mmse"], features=["tp"]),
    }
    # The large network is too slow for the usual number of samples.
    rule = Rule(study.rule.precision_db, study.rule.samples // 5)
    rows = [
        (name, *(f"{point.measure(rule).sdr_db:.2f}" for point in points))
        for name, points in lines.items()
    ]
    study.table("network", _HEADER, rows)


def autoencoder(study: Study) -> None:
    """Each autoencoder's SDR with the exact decoder, and in brackets with its own."""
    steps, starts = (10, 1) if study.quick else (4500, RANDOM_STARTS)

    def exact_sdr(code: Code, snr_db: float) -> float:
        return Point(code, MMSE(code, snr_db), snr_db).measure(study.rule).sdr_db

    def trained(n: int, snr_db: float, seed: int, start: Code | None) -> tuple[float, float]:
        pair = Autoencoder(n, snr_db, seed)
        if start:
            pair.imitate(start, steps // 3)
        pair.train(steps)
        return exact_sdr(pair.code(), snr_db), pair.sdr_db(study.rule.samples)

    rows = []
    for n, snr in [(n, snr) for n in (4, 8) for snr in ((5,) if study.quick else (0, 5, 10))]:
        designed = [f"{exact_sdr(code, snr):.1f}" for code in (Code.paper(n), Code.tuned(n, snr))]
        random = sorted(trained(n, snr, seed, None) for seed in range(starts))
        learnt = (trained(n, snr, 0, Code.paper(n)), random[-1], random[0])
        rows.append((n, snr, *designed, *(f"{exact:.1f} ({own:.1f})" for exact, own in learnt)))
    header = ("n", "SNR", "paper", "tuned", "From the curve", "Best random", "Worst random")
    study.table("autoencoder", header, rows)
