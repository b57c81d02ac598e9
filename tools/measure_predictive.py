"""Measure the predictive decoder, and print the tables of docs/prediction.md.

python tools/measure_predictive.py [speech markov independent recovery endurance delay plot]
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from c3t_stream import Code, FileSource, choose_code, choose_decoder, feed, sweep_sdr
from c3t_stream.codes.channel import noise_variance
from c3t_stream.measure.plotting import new_figure
from c3t_stream.sweeps.signal_points import snr_at_unit_power
from c3t_stream.sweeps.sources import GaussMarkov, Recording, Signal

SOUNDS = Path("/usr/share/sounds/alsa")  # From alsa-utils.
PLOT = Path(__file__).parents[1] / "docs" / "images" / "prediction.png"
CODES = "paper", "tuned:8:7.5", "tuned:8:10"
Rows = Iterator[Iterable[Any]]


def noisy(code: Code, samples: np.ndarray, snr_db: float, seed: int = 0) -> np.ndarray:
    noise = np.random.default_rng(seed).standard_normal((len(samples), code.n), np.float32)
    return code.encode(samples) + np.float32(noise_variance(snr_db, code.n) ** 0.5) * noise


def sdr_db(variance: float, samples: np.ndarray, estimates: np.ndarray) -> float:
    return float(10 * np.log10(variance / np.mean((estimates - samples.astype(float)) ** 2)))


def spoken() -> Recording:
    parts = [feed(FileSource(SOUNDS / f"{name}.wav")) for name in ("Rear_Left", "Side_Right")]
    return Recording(np.concatenate(parts), "speech", sound=True)


def compared(signal: Signal, name: str, snr_db: float, runs: int) -> str:
    """Without memory, with it, and for a Gauss-Markov source with its model known."""
    code = choose_code(name, profile=signal.profile)
    assumed_db = snr_at_unit_power(signal, code, snr_db)
    decoders: list[Any] = [choose_decoder(code, assumed_db, d) for d in ("mmse", "predictive")]
    if isinstance(signal, GaussMarkov):
        decoders.append(lambda received: bayes_filter(signal, code, assumed_db, received))
    sent = [signal.run(np.random.default_rng([1, run])) for run in range(runs)]
    received = [noisy(code, each, assumed_db, run) for run, each in enumerate(sent)]
    estimates = [np.concatenate([decode(each) for each in received]) for decode in decoders]
    return " / ".join(f"{sdr_db(signal.variance, np.concatenate(sent), e):.1f}" for e in estimates)


def bayes_filter(signal: GaussMarkov, code: Code, snr_db: float, received: np.ndarray) -> Any:
    """The exact posterior mean on a grid, given the true model: no causal decoder does better."""
    variance = noise_variance(snr_db, code.n)
    grid = np.linspace(-1, 1, max(64, round(code.mapping.length / variance**0.5)))
    steps = grid[:, None] - signal.correlation * grid
    moves = np.exp(-(steps**2) / (2 * signal.variance * (1 - signal.correlation**2)))
    moves = np.where(moves > 1e-12, moves, 0).astype(np.float32)
    points, estimates = code.encode(grid), np.empty(len(received))
    scores = (received @ points.T - np.sum(points**2, axis=1) / 2) / np.float32(variance)
    likelihoods = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -25))
    belief = np.exp(-(grid**2) / (2 * signal.variance)).astype(np.float32)
    for at, likelihood in enumerate(likelihoods):
        belief = moves @ belief * likelihood
        belief = belief / belief.sum() + np.float32(1e-14)
        estimates[at] = belief @ grid
    return estimates


def speech() -> Rows:
    yield "SNR", *CODES
    for snr_db in 0, 5:
        yield snr_db, *(compared(spoken(), name, snr_db, runs=3) for name in CODES)


def markov() -> Rows:
    yield "Correlation", "SNR", *CODES
    for correlation in 0.99, 0.9:
        for snr_db in 0, 5:
            signal = GaussMarkov(correlation, 100_000)
            yield correlation, snr_db, *(compared(signal, each, snr_db, runs=1) for each in CODES)


def independent() -> Rows:
    """The largest shortfall from mmse, from -10 to 40 dB."""
    yield "Code", "Profile", "Features", "Largest shortfall, dB", "At"
    for name, n, profile, features in [
        ("paper", 8, "uniform", "raw"),
        ("paper", 8, "uniform", "tp"),
        ("paper", 8, "audio", "raw"),
        ("paper", 3, "gaussian", "raw"),
        ("paper", 40, "uniform", "raw"),
        ("tuned:8:10", 8, "uniform", "raw"),
        ("tuned:8:20", 8, "audio", "raw"),
        ("repetition", 8, "audio", "raw"),
        ("spiral", 2, "uniform", "raw"),
    ]:
        code, shortfalls = choose_code(name, n, profile=profile), {}
        sent = code.profile.draw(np.random.default_rng(1), 20_000)
        # The longest path has 11,664 cells, and strong noise leaves them all in doubt.
        for snr_db in range(10 if name == "tuned:8:20" else -10, 41, 5):
            received = noisy(code, sent, snr_db)
            exact, ours = (
                sdr_db(1, sent, choose_decoder(code, snr_db, each, features)(received))
                for each in ("mmse", "predictive")
            )
            shortfalls[snr_db] = exact - ours
        worst = max(shortfalls, key=shortfalls.__getitem__)
        yield f"{name}, n = {n}", profile, features, f"{shortfalls[worst]:.2f}", f"{worst} dB"


def nearest_fold(code: Code, sample: float) -> float:
    """The sample whose codeword is closest, of those beyond the first bend of the path."""
    grid = np.linspace(-0.95, 0.95, 200_001)
    distances = np.sum((code.encode(grid) - code.encode([sample])) ** 2, axis=1)
    far = np.abs(grid - sample) * code.mapping.length / 2 > 2.5
    return float(grid[far][distances[far].argmin()])


def recovery_times(code: Code, snr_db: float, event: str, trials: int) -> list[int]:
    """Samples from the event's end to the first of ten in a row that are on the right fold."""
    rng, settled, watched = np.random.default_rng(1), 2000, 500
    right = 5 * noise_variance(snr_db, code.n) ** 0.5 / (code.mapping.length / 2)
    times = []
    for trial in range(trials):
        level = rng.choice([-1, 1]) * rng.uniform(0.9, 0.95) if event == "step" else 0.0
        level = level or rng.uniform(-0.9, 0.9)
        sent = level + 0.04 * (trial % 2) * np.sin(0.02 * np.arange(-settled, watched))
        if event != "burst":
            sent[:settled] += (-level if event == "step" else nearest_fold(code, level)) - level
        received = noisy(code, sent, snr_db, trial)
        if event == "burst":
            received[settled - 50 : settled] += rng.normal(0, 3, (50, code.n))
        wrong = np.abs(choose_decoder(code, snr_db, "predictive")(received) - sent) > right
        clear = np.convolve(wrong[settled:], np.ones(10), "valid") == 0
        times.append(int(clear.argmax()) if clear.any() else watched)
    return times


def recovery() -> Rows:
    """The median and the longest of 40 trials. The wrong fold is the nearest one."""
    events = "step", "burst", "wrong fold"
    yield "Code", "SNR", "SDR of mmse", *events
    for name, snr_db in [
        *[("paper", 10), ("paper", 5), ("paper", 0), ("tuned:8:7.5", 7.5), ("tuned:8:7.5", 0)],
        *[("tuned:8:10", 10), ("tuned:8:10", 5), ("tuned:8:10", 0)],
        *[("tuned:8:15", 15), ("tuned:8:15", 5), ("tuned:8:20", 20)],
    ]:
        code = choose_code(name)
        sent = code.profile.draw(np.random.default_rng(1), 50_000)
        alone = sdr_db(1 / 3, sent, choose_decoder(code, snr_db, "mmse")(noisy(code, sent, snr_db)))
        times = [recovery_times(code, snr_db, event, 40) for event in events]
        yield name, snr_db, f"{alone:.1f}", *(f"{median(t):.0f}, {max(t)}" for t in times)


def endurance() -> Rows:
    """The SDR of speech after ten minutes at 48 kHz of something else, at 5 dB."""
    yield "Before", "Largest error in it, after the first second", "SDR of the speech"
    code, signal = choose_code(profile="audio"), spoken()
    for name, level, seconds in ("nothing", 0, 0), ("silence", 0, 600), ("a constant", 0.5, 600):
        decode, worst = choose_decoder(code, 5, "predictive").kernel(), 0.0
        for second in range(seconds):
            estimates = decode(noisy(code, np.full(48_000, level), 5, second + 1))
            worst = max(worst, float(np.abs(estimates - level).max()) if second else 0)
        after = sdr_db(signal.variance, signal.samples, decode(noisy(code, signal.samples, 5)))
        yield name, f"{worst:.3f}" if seconds else "", f"{after:.2f}"


def delay() -> Rows:
    """The median delay at 48 kHz, one sample a message, in rounds that take turns."""
    yield "Flags", "p50, us", "Over the default link's", "p99, us", "Achieved a second"
    link = [sys.executable, "-m", "c3t_stream", "link", "--chunk", "1", "--json"]
    spoken_link = f"{SOUNDS / 'Rear_Left.wav'} --decoder predictive"
    flags = ["--rate 48000 --samples 63010", "--rate 48000 --samples 63010 --decoder predictive"]
    flags += [spoken_link, f"{spoken_link} --code tuned:8:7.5 --snr 0"]
    rounds = [
        [
            json.loads(subprocess.run([*link, *each.split()], capture_output=True).stdout)
            for each in flags
        ]
        for _ in range(2)
    ]
    for at, each in enumerate(flags):
        p50, p99 = (
            median(runs[at]["latency_us"][key] for runs in rounds) for key in ("p50", "p99")
        )
        ratio = median(
            runs[at]["latency_us"]["p50"] / runs[0]["latency_us"]["p50"] for runs in rounds
        )
        achieved = min(runs[at]["throughput_sps"] for runs in rounds)
        yield each, f"{p50:.2f}", f"{ratio:.2f}", f"{p99:.0f}", f"{achieved:,.0f}"


def plot() -> Rows:
    snrs_db = [-10, -5, 0, 5, 10]
    yield "Source", "Link", *(f"{each} dB" for each in snrs_db)
    figure = new_figure(10, 4.2)
    panels = {
        "Speech at 48 kHz": (spoken().samples, "audio"),
        "Gauss-Markov, 0.99": ("gauss-markov:0.99", None),
        "Gauss-Markov, 0.9": ("gauss-markov:0.9", None),
    }
    codes = ["repetition", "tuned:8:0", "paper", "tuned:8:7.5", "tuned:8:10"]
    for axes, (title, (source, profile)) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        settings: dict[str, Any] = {"source": source, "profile": profile, "samples": 2**19}
        points = sweep_sdr(snrs_db, code=codes, decoder="predictive", **settings).points
        for name in [*codes, "linear", "pre-emphasis"]:
            sdrs_db = [point.sdr_db for point in points if point.code == name]
            style = {"linear": "k:", "pre-emphasis": "k--"}.get(name, ".-")
            axes.plot(snrs_db, sdrs_db, style, label=name)
            yield title, name, *(f"{each:.1f}" for each in sdrs_db)
        axes.set(title=title, xlabel="SNR (dB)")
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="SDR (dB)")
    figure.axes[-1].legend(fontsize="small", frameon=False)
    figure.savefig(PLOT, dpi=90)


TABLES: dict[str, Callable[[], Rows]] = {
    table.__name__: table
    for table in (speech, markov, independent, recovery, endurance, delay, plot)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    for name in parser.parse_args().tables:
        print(f"\n{name}")
        for row in TABLES[name]():
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
