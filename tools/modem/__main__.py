"""Print the modem's figures beside its targets. The exit status is 1 if one is missed.

    tools/python -m modem [--quick] [CASE ...]

The cases are all, long, echo, snr, sound, fading, delay, gaps, idle, oscillator, speed and framer.
"""

import argparse
import logging
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import c3t_stream as c3t
from modem import trials
from modem.trials import AIR_RATE, CODE, RATE, Radio, receive, sdr_db, uniform

# A condition, what was measured, the target, and whether it was met: None if there is no target.
Rows = Iterator[tuple[str, str, str, bool | None]]


class Cases:
    def __init__(self, folder: Path, quick: bool) -> None:
        self._folder = folder
        self._short, self._fading, self._long = (2, 10, 10) if quick else (10, 60, 600)

    def all(self) -> Rows:
        for sign in (1, -1):
            radio = Radio(clock_ppm=200 * sign, offset=-25_000 * sign)
            name = f"All at once: {radio.clock_ppm:+} ppm, {radio.offset:+} Hz"
            yield self._at_least(name, radio, 30.3, self._short)

    def long(self) -> Rows:
        yield self._at_least(f"All at once, for {self._long} s", Radio(), 30.3, self._long)

    def echo(self) -> Rows:
        for symbols, phase in (0.5, 1.6), (1, 3.1), (1.5, 0), (2, 4.7):
            radio = Radio(echo_delay=symbols * AIR_RATE / 33_600, echo_phase=phase)
            name = f"With an echo {symbols} symbols late, at {phase} rad"
            yield self._at_least(name, radio, 29.3, self._short)

    def snr(self) -> Rows:
        for snr_db in (0, 20):
            plain = trials.known_channel_sdr_db(uniform(self._short), snr_db)
            name = f"At {snr_db} dB, where plain AWGN gives {plain:.2f}"
            yield self._at_least(name, Radio(snr_db), plain - 1, self._short)

    def sound(self) -> Rows:
        samples, sent = uniform(self._short, 2000), self._folder / "sent.wav"
        np.save(source := self._folder / "sent.npy", samples)
        flags = ["--rate", "2000", "--carrier", "10000"]
        transmit = [*trials.C3T, "transmit", str(source), "-o", str(sent), "--air-rate", "48000"]
        subprocess.run([*transmit, *flags], check=True, capture_output=True)
        for ppm in (150, -150):
            reached = sdr_db(samples, receive(trials.over_sox(sent, ppm, self._folder), *flags)[0])
            yield f"Through sox, {ppm:+} ppm", f"{reached:.2f} dB", "30 dB", reached >= 30

    def fading(self) -> Rows:
        samples = uniform(self._fading)
        for k, doppler, snr_db in (
            *((0, doppler, snr_db) for doppler in (2, 10) for snr_db in (10, 20)),
            *((4, 5, 10), (4, 5, 20), (0, 30, 10)),
        ):
            radio = Radio(snr_db, doppler=doppler, rician_k=k)
            received, figures = receive(trials.over_gnuradio(samples, radio, self._folder))
            gains = np.fromfile(self._folder / "gains.cf32", np.complex64)
            gains = gains[: self._fading * AIR_RATE // 25]
            known = trials.known_channel_sdr_db(samples, snr_db, gains)
            reached = sdr_db(samples, np.nan_to_num(received))
            name = f"{f'Rician, K = {k}' if k else 'Rayleigh'}, {doppler} Hz, {snr_db} dB"
            found = f"{reached:.2f} dB, {figures['locks']} lock(s)"
            met = reached >= known - 1.5 and figures["locks"] == 1
            yield name, found, f"{known:.2f} - 1.5 dB", met if doppler <= 10 else None

    def delay(self) -> Rows:
        longest = 1000 * trials.standing_delay()
        yield "Standing delay", f"{longest:.3f} ms", "1 ms", longest <= 1

    def gaps(self) -> Rows:
        samples, cut, dropped = uniform(2), AIR_RATE, 16_384
        for snr_db in (10, 0):
            air = trials.over_gnuradio(samples, Radio(snr_db), self._folder)
            whole = np.fromfile(air, np.int16)
            whole[cut:].tofile(air)
            seconds = receive(air)[1]["first_lock_s"]
            yield f"Joining late, at {snr_db} dB", f"{seconds:.2f} s", "0.2 s", seconds <= 0.2
            np.delete(whole, np.s_[cut : cut + dropped]).tofile(air)
            received, figures = receive(air)
            gone = dropped * RATE / AIR_RATE
            in_place = sdr_db(samples[-RATE // 2 :], received[len(samples) - RATE // 2 :]) > 5
            met = in_place and figures["lost"] - gone < 0.2 * RATE
            name = f"A buffer of {gone:.0f} samples dropped, at {snr_db} dB"
            yield name, f"{figures['lost']} counted as lost", "within 0.2 s", met

    def idle(self) -> Rows:
        random, air = np.random.default_rng(1), self._folder / "idle.cs8"
        for name, noise, tone in ("Noise alone", 20, 0), ("A tone", 0.5, 50):
            with air.open("wb") as file:
                for second in range(self._long):
                    turns = 0.0312345 * (second * AIR_RATE + np.arange(AIR_RATE))
                    parts = (tone * np.exp(2j * np.pi * turns)).view(float)
                    np.rint(random.normal(parts, noise)).clip(-128, 127).astype("i1").tofile(file)
            received, figures = receive(air)
            found = f"{figures['locks']} locks, {len(received)} samples"
            met = not (figures["locks"] or len(received))
            yield f"{name}, for {self._long} s", found, "none", met

    def oscillator(self) -> Rows:
        for drift in (1, 10, 100):
            yield self._at_least(f"Drift of {drift} Hz/s", Radio(drift=drift), None, self._short)
        for width in (0.01, 0.1, 1, 10):
            radio = Radio(linewidth=width)
            yield self._at_least(f"Linewidth of {width} Hz", radio, None, self._short)

    def speed(self) -> Rows:
        script, air = Path(__file__).with_name("gnuradio_receiver.py"), self._folder / "air.cf32"
        for air_rate, seconds, least in (AIR_RATE, 20, 10), (2_400_000, 5, 1):
            modulator = c3t.Modulator(air_rate)
            sending = (c3t.ArraySource(uniform(seconds), RATE, paced=False), c3t.C3TEncoder(CODE))
            feed_stream = modulator.output_type(trials.CODEWORDS)
            samples = c3t.feed(modulator, CODE.encode(uniform(seconds)), stream=trials.CODEWORDS)
            samples = c3t.feed(c3t.RadioChannel(10, offset=25e3), samples, stream=feed_stream)
            samples.tofile(air)
            receiving = (
                c3t.FileSource(air, air_rate, paced=False),
                c3t.Demodulator(RATE, n=CODE.n),
                c3t.C3TDecoder(CODE, features="raw"),
            )
            ours = _cpu_seconds(*sending, modulator), _cpu_seconds(*receiving)
            command = [trials.SYSTEM_PYTHON, str(script), str(air), str(air_rate / 33_600)]
            theirs = subprocess.check_output(command, env={"HOME": str(self._folder)}).split()
            for end, spent, other in zip(("Sending", "Receiving"), ours, theirs, strict=True):
                found = f"{seconds / spent:.0f}x real time; GNU Radio {seconds / float(other):.0f}x"
                yield f"{end} at {air_rate:,} Hz", found, f"{least}x", seconds / spent >= least
            np.random.default_rng(0).standard_normal(2 * len(samples), np.float32).tofile(air)
            ratio = seconds / _cpu_seconds(*receiving)
            yield (
                f"Searching at {air_rate:,} Hz",
                f"{ratio:.0f}x real time",
                f"{least}x",
                ratio >= least,
            )

    def framer(self) -> Rows:
        medians = []
        for between in (), (c3t.Framer(), c3t.Synchroniser()):
            graph = c3t.Flowgraph()
            sending = (
                c3t.UniformSource(samples=3 * RATE),
                c3t.C3TEncoder(CODE),
                c3t.AWGNChannel(10),
            )
            receiving = (c3t.TorusProjection(CODE), c3t.C3TDecoder(CODE), c3t.NullSink())
            graph.connect(*sending, *between, *receiving)
            delays = graph.run().latency
            medians.append(delays.p50 if delays else math.nan)
        ratio = medians[1] / medians[0]
        found = f"{ratio:.2f} times: {medians[1]:.1f} us against {medians[0]:.1f}"
        yield "Framer and Synchroniser in the default link", found, "3 times", ratio <= 3

    def _at_least(
        self, name: str, radio: Radio, least: float | None, seconds: float
    ) -> tuple[str, str, str, bool | None]:
        samples = uniform(seconds)
        received, figures = receive(trials.over_gnuradio(samples, radio, self._folder))
        reached = sdr_db(samples, np.nan_to_num(received))
        found = f"{reached:.2f} dB, {figures.get('lost', len(samples))} lost"
        if least is None:
            return name, found, "", None
        return name, found, f"{least:.2f} dB", reached >= least and not figures["lost"]


def _cpu_seconds(*blocks: Any) -> float:
    """Of all threads, for a whole run with its start. A run before it loads the compiled code."""
    for _ in range(2):
        graph = c3t.Flowgraph("fused")
        graph.connect(*blocks, c3t.NullSink())
        began = time.process_time()
        graph.run()
    return time.process_time() - began


def main() -> int:
    names = [name for name in vars(Cases) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="By default, every one.")
    parser.add_argument("--quick", action="store_true", help="Seconds of signal, not minutes.")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"there is no case {unknown.pop()}: choose from {', '.join(names)}")
    logging.getLogger("c3t_stream").setLevel(logging.ERROR)
    missed = False
    print("| Condition | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        cases = Cases(Path(folder), arguments.quick)
        for name in arguments.cases or names:
            case: Callable[[], Rows] = getattr(cases, name)
            for *words, met in case():
                verdict = "" if met is None else "yes" if met else "NO"
                print(f"| {' | '.join(words)} | {verdict} |", flush=True)
                missed |= verdict == "NO"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
