"""Measure the bundled codes and profiles for docs/codes.md, and draw its plots.

python tools/compare_codes.py catalogue
python tools/compare_codes.py plots docs/images
python tools/compare_codes.py audio SPEECH.wav...
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from c3t_stream.codes import catalogue
from c3t_stream.codes.bounds import opta_upper_db
from c3t_stream.codes.channel import awgn
from c3t_stream.codes.choice import choose_code
from c3t_stream.codes.code import Code
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.design.score import Score, score
from c3t_stream.files import open_reader
from c3t_stream.jit.kernel import Doubles

SIZES = (2, 3, 4, 6, 8, 10, 20)
SNRS_DB = np.arange(-10, 20.1, 2.5)
FRESH = 2**20  # A seed that no search has used.


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def best_rival(n: int, snr_db: float) -> tuple[str, Score]:
    names = ["paper", "repetition", *(["spherical"] if n in range(2, 17, 2) else [])]
    names += [name for name in catalogue.entries("baselines") if name.endswith(f":{n}:{snr_db:g}")]
    codes = {name: choose_code(name, n) for name in names}
    rough = {name: score(code, snr_db, 20_000, FRESH).sdr_db for name, code in codes.items()}
    close = [name for name in names if rough[name] > max(rough.values()) - 0.5]
    scores = [(name.split(":")[0], score(codes[name], snr_db, seed=FRESH)) for name in close]
    return max(scores, key=lambda pair: pair[1].sdr_db)


def compare_catalogue() -> None:
    print_row("n", "SNR", "Family", "PAPR", "SDR", "95 % margin", "Best rival", "Its SDR", "Lead")
    for n in SIZES:
        for snr_db in SNRS_DB:
            code = Code.tuned(n, snr_db)
            ours, (rival, theirs) = score(code, snr_db, seed=FRESH), best_rival(n, snr_db)
            print_row(
                *(n, f"{snr_db:g}", code.mapping.family, f"{code.papr_db:.1f}"),
                *(f"{ours.sdr_db:.2f}", f"{ours.margin_db:.2f}", rival, f"{theirs.sdr_db:.2f}"),
                f"{ours.sdr_db - theirs.sdr_db:.2f}",
            )


def sdr_db(code: Code, snr_db: float) -> float:
    return score(code, snr_db, 40_000, FRESH).sdr_db


def label(axes: Any, title: str, top: float) -> None:
    axes.set(title=title, xlabel="SNR of the channel (dB)", ylabel="SDR (dB)", ylim=(0, top))
    axes.grid(alpha=0.3)
    axes.margins(x=0)


def draw_codes(path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, snrs = figure.subplots(), SNRS_DB[SNRS_DB <= 15]
    axes.plot(snrs, [opta_upper_db(8, snr) for snr in snrs], "k--", label="OPTA, at any delay")
    for name, marks in (("tuned", "o-"), ("paper", "s-"), ("repetition", "^-")):
        sdrs = [sdr_db(choose_code(name, 8, snr), snr) for snr in snrs]
        axes.plot(snrs, sdrs, marks, markersize=4, label=name)
    label(axes, "n = 8, uniform source, exact MMSE decoder", 70)
    axes.legend()
    figure.savefig(path, dpi=100)


def draw_wrong_snr(path: Path) -> None:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplots(2, 4).ravel()
    for n, axes in zip(SIZES, panels, strict=False):
        for tuned_db in SNRS_DB:
            code, snrs = Code.tuned(n, tuned_db), np.arange(max(tuned_db - 7.5, -10), 20.1, 1.25)
            # Far above its own SNR, a code's line is straight.
            snrs = snrs[(snrs <= tuned_db + 2.5) | (snrs % 5 == 0)]
            sdrs = [score(code, snr, 20_000, FRESH).sdr_db for snr in snrs]
            colour = colormaps["viridis"]((tuned_db + 10) / 32)
            axes.plot(snrs, sdrs, color=colour, linewidth=1)
            axes.plot(tuned_db, np.interp(tuned_db, snrs, sdrs), "o", color=colour, markersize=3)
        axes.plot(SNRS_DB, [sdr_db(Code.paper(n), snr) for snr in SNRS_DB], "r--", linewidth=1)
        label(axes, f"n = {n}", axes.get_ylim()[1])
    panels[-1].axis("off")
    key = "Each line is one tuned code.\nIts dot marks the SNR\nthat it was tuned for.\n\n"
    panels[-1].text(0, 0.5, key + "Dashed: the paper's code.", va="center")
    figure.savefig(path, dpi=90)


def level_db(samples: Any) -> float:
    return float(10 * np.log10(np.mean(np.square(samples))))


def compare_audio(paths: list[Path]) -> None:
    parts = []
    for path in paths:
        with open_reader(path) as reader:
            parts += [items.ravel() for items in reader]
    sound = np.concatenate(parts).astype(float)
    sources: dict[str, Doubles] = {
        f"{dbfs} dBFS": np.clip(sound * 10 ** ((dbfs - level_db(sound)) / 20), -1, 1)
        for dbfs in (-40, -30, -22, -12, -6)
    }
    sources["full-scale sine"] = np.sin(np.arange(200_000) / 17)
    print_row("Code", "Profile", "Features", "Decoder", "SNR", *sources, "silence, dBFS")
    for name, profile, features in (
        ("paper", "audio", "raw"),
        ("paper", "audio", None),
        ("paper", "uniform", "raw"),
        ("tuned", "audio", None),
    ):
        for snr_db in (5, 10):
            code = choose_code(name, 8, snr_db, profile)
            decoder = choose_decoder(code, snr_db, features=features)
            *errors, hiss = (
                level_db(decoder(awgn(8, snr_db, FRESH)(code.encode(samples))) - samples)
                for samples in (*sources.values(), np.zeros(200_000))
            )
            sdrs = np.subtract([level_db(samples) for samples in sources.values()], errors)
            figures = (f"{figure:.1f}" for figure in (*sdrs, hiss))
            print_row(name, profile, decoder.features[0], decoder.name, snr_db, *figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=("catalogue", "plots", "audio"))
    parser.add_argument("paths", nargs="*", type=Path)
    arguments = parser.parse_args()
    if arguments.task == "catalogue":
        compare_catalogue()
    elif not arguments.paths:
        parser.error("plots needs a folder, and audio some sound files")
    elif arguments.task == "audio":
        compare_audio(arguments.paths)
    else:
        draw_codes(arguments.paths[0] / "codes.png")
        draw_wrong_snr(arguments.paths[0] / "wrong-snr.png")


if __name__ == "__main__":
    main()
