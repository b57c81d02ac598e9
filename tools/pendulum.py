"""Balance the pendulum of flowgraphs/control_loop.toml over each kind of link, at each SNR.

It prints the RMS angle, or that the pendulum fell. Every link gets the best of several controllers.
"""

import argparse
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import c3t_stream as c3t

GRAPH = Path(__file__).parents[1] / "flowgraphs/control_loop.toml"
SNRS_DB = (-15, -12, -9, -6, -3, 0, 3, 6, 10, 15, 20)
# Of the controllers that are tried, in radians a second.
BANDWIDTHS = (14, 20, 28, 40, 56, 80, 113, 160)
GRAVITY_OVER_LENGTH = 98.1
FALLEN = 0.2  # radians: the end of the sensor's range


class Link(NamedTuple):
    label: str
    code: str
    late_ms: int = 0


LINKS = (
    Link("Paper's code", "paper"),
    Link("Tuned code", "tuned"),
    Link("Linear link", "repetition"),
    Link("Paper's code, 5 ms late", "paper", 5),
    Link("Paper's code, 20 ms late", "paper", 20),
)


def rms_angle(link: Link, snr_db: float, bandwidth: float, seconds: float) -> float:
    """In radians, or infinity if the pendulum fell."""
    gains = [-(bandwidth**2 + GRAVITY_OVER_LENGTH), -1.4 * bandwidth]
    settings = {
        "snr_db": snr_db,
        "sensors.name": link.code,
        "command.name": link.code,
        "sensors.snr_db": snr_db,
        "command.snr_db": snr_db,
        "sensor_decoder.decoder": "mmse",
        "command_decoder.decoder": "mmse",
        "controller.d": [gains],
        "delay.items": 1 + link.late_ms,
        "gusts.paced": "false",
        "gusts.samples": round(1000 * seconds),
    }
    graph = c3t.load_flowgraph(GRAPH, [f"{name}={value}" for name, value in settings.items()])
    graph.layout = "fused"
    graph.connect(graph.blocks["pendulum"], states := c3t.ArraySink())
    graph.run()
    angles = states.items[:, 0].astype(float)
    return math.sqrt(np.mean(angles**2)) if np.all(np.abs(angles) < FALLEN) else math.inf


def plot(errors: dict[Link, list[float]], snrs_db: Sequence[float], path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(yscale="log")
    for link, milliradians in errors.items():
        style = "--" if link.late_ms else "-"
        [line] = axes.plot(snrs_db, milliradians, style, marker=".", label=link.label)
        stands = [
            (snr, each) for snr, each in zip(snrs_db, milliradians, strict=True) if each < math.inf
        ]
        if stands and stands[0][0] > snrs_db[0]:
            axes.plot(*stands[0], "x", color=line.get_color(), markersize=10)
    axes.set(xlabel="SNR of both links (dB)", ylabel="RMS angle (mrad)")
    axes.set_title("At the next SNR below a cross, the pendulum falls", fontsize="medium")
    axes.grid(alpha=0.3, which="both")
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="a file for the plot")
    parser.add_argument("--snr", type=float, nargs="+", default=SNRS_DB, metavar="DB")
    parser.add_argument("--bandwidth", type=float, nargs="+", default=BANDWIDTHS, metavar="RAD/S")
    parser.add_argument("--seconds", type=float, default=20, help="of each trial")
    given = parser.parse_args()
    logging.getLogger("c3t_stream").setLevel(logging.ERROR)  # A fallen pendulum clips.
    snrs_db, errors = sorted(given.snr), {}
    print(f"| RMS angle in mrad, at an SNR in dB of | {' | '.join(f'{x:g}' for x in snrs_db)} |")
    print("|---" * (1 + len(snrs_db)) + "|")
    for link in LINKS:
        errors[link] = [
            1000 * min(rms_angle(link, snr_db, each, given.seconds) for each in given.bandwidth)
            for snr_db in snrs_db
        ]
        cells = (f"{each:.3g}" if each < math.inf else "falls" for each in errors[link])
        print(f"| {link.label} | {' | '.join(cells)} |", flush=True)
    if given.output:
        plot(errors, snrs_db, given.output)


if __name__ == "__main__":
    main()
