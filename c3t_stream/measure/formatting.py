"""Figures as text, the same in the terminal and on a page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from c3t_stream.measure.result import Result, Stage

UNKNOWN = "-"


def duration(microseconds: float | None) -> str:
    if microseconds is None:
        return UNKNOWN
    for unit, size in ("s", 1e6), ("ms", 1e3):
        if abs(microseconds) >= 0.9995 * size:
            return f"{_three_digits(microseconds / size)} {unit}"
    return f"{_three_digits(microseconds)} us"


def percent(share: float | None) -> str:
    """Never 100 % unless that is the truth."""
    if share is None:
        return UNKNOWN
    return f"{100 * share:.3g} %" if share < 0.99 or share >= 1 else f"{share * 1e5 // 1 / 1e3:g} %"


def amount(value: float | None) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def decibels(value: float | None) -> str:
    if value == math.inf:
        return "no error"
    return UNKNOWN if value is None else f"{value:.2f} dB"


def figures(named: dict[str, Any]) -> str:
    """A block's own figures on one line."""
    shown = {key: f"{each:.4g}" if isinstance(each, float) else each for key, each in named.items()}
    return printable(", ".join(f"{key} {each}" for key, each in shown.items() if each is not None))


def printable(text: str) -> str:
    """Users' text, with nothing in it that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in text)


def summary(result: Result) -> list[tuple[str, str]]:
    """The headline figures, each with its label. What the graph cannot know is left out."""
    rows = [("SDR", decibels(result.sdr_db))]
    if result.snr_db is not None:
        power = "" if result.power is None else f", at a power of {result.power:.3f} a codeword"
        rows.append(("SNR", f"{decibels(result.snr_db)} measured{power}"))
    if result.code or result.decoder:
        decoder = result.decoder and f"{result.decoder} decoder on {result.features} features"
        link = filter(None, [result.code and f"{result.code} code", decoder])
        rows.append(("Link", ", ".join(link)))
    if delay := result.latency:
        names = {"min": delay.min, "p50": delay.p50, "p90": delay.p90, "p99": delay.p99}
        names |= {"p99.9": delay.p999, "max": delay.max}
        parts = (f"{name} {duration(each)}" for name, each in names.items())
        rows.append(("Delay", ", ".join(parts)))
        if doubt := result.clock_uncertainty_us:
            rows.append(("", f"+/- {duration(doubt)} between the hosts' clocks"))
        share, deadline = percent(result.deadline_share), duration(result.deadline_us)
        rows.append(("Deadline", f"{share} of the samples within {deadline}"))
    counts = map(amount, (result.samples_in, result.samples_out, result.samples_lost))
    offered = f"{amount(result.offered_sps)} offered" if result.offered_sps else "unpaced"
    late = "" if result.late_wakeups is None else f", {amount(result.late_wakeups)} late wake-ups"
    cpu = UNKNOWN if result.cpu_percent is None else f"{result.cpu_percent:.0f} %"
    return [
        *rows,
        ("Algorithmic", f"{amount(result.algorithmic_delay_samples)} samples of delay"),
        ("Samples", "{} in, {} out, {} lost".format(*counts) + ", stopped" * result.stopped),
        ("Rate", f"{amount(result.throughput_sps)} samples a second achieved, {offered}"),
        ("Messages", f"{percent(result.single_sample_share)} with exactly one sample{late}"),
        ("CPU", f"{cpu} of a core for {result.seconds:.2f} s"),
    ]


def stage_times(stage: Stage) -> list[str]:
    """The median and p99 of its transit and of its work, and its load."""
    times = (stage.transit_us, stage.work_us)
    shown = [duration(getattr(each, name, None)) for each in times for name in ("p50", "p99")]
    return [*shown, percent(stage.load)]


def machine(conditions: dict[str, Any]) -> str:
    return printable(
        "{layout} layout; {cores} cores of {cpu}, load {load_average}; {system}, Python {python}, "
        "numba {numba}, libzmq {libzmq}".format_map(conditions)
    )


def _three_digits(value: float) -> str:
    return f"{value:.{0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2}f}"
