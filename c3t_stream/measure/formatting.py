"""Figures as text, the same in the terminal and on a page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from c3t_stream.measure.host import HostActivity, Realtime
    from c3t_stream.measure.result import Loop, Result, Stage

UNKNOWN = "-"

_MADE_UP = {
    "UniformSource": "random samples, made up for this run: uniform from -1 to 1",
    "ProfileSource": "random samples, made up for this run to fit the profile",
    "NoiseSource": "random samples, made up for this run: Gaussian noise",
}
_PLAINLY_CORRELATED = 0.7
_TERMS = {
    "mlp": "a small neural network (multilayer perceptron)",
    "mmse": "the exact estimate of minimum mean squared error",
    "predictive": "a decoder with memory, which learns the signal as it goes",
    "map": "the most probable sample (maximum a posteriori)",
    "raw": "the decoder sees the received values as they are",
    "tp": "torus projection: each received pair of values is first moved onto its circle",
    "ao": "angles only: the decoder sees the angle of each received pair of values",
}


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
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else "?" for each in text)


def summary(result: Result) -> list[tuple[str, str]]:
    """The headline figures, each with its label. What the graph cannot know is left out."""
    rows = [("SDR", decibels(result.sdr_db)), *_channel_rows(result)]
    sources = (stage.block for stage in result.stages if stage.name == result.source)
    made_up = [("Source", _MADE_UP[block]) for block in sources if block in _MADE_UP]
    if result.snr_db is not None:
        power = "" if result.power is None else f", at a power of {result.power:.3f} a codeword"
        rows.append(("SNR", f"{decibels(result.snr_db)} measured{power}"))
    rows += made_up
    if result.code or result.decoder:
        decoder = result.decoder and f"{result.decoder} decoder on {result.features} features"
        link = filter(None, [result.code and f"{result.code} code", decoder])
        rows.append(("Link", ", ".join(link)))
    if hint := suggestion(result):
        rows.append(("Hint", hint))
    if delay := result.latency:
        names = {"min": delay.min, "p50": delay.p50, "p90": delay.p90, "p99": delay.p99}
        far = {"p99.9": delay.p999, "p99.99": delay.p9999, "max": delay.max}
        shown = (names | far).items()
        parts = (f"{name} {duration(each)}" for name, each in shown if each is not None)
        rows.append(("Delay", ", ".join(parts)))
        if blame := host_made_tail(result):
            rows.append(("Tail", blame))
        if doubt := result.clock_uncertainty_us:
            rows.append(("", f"+/- {duration(doubt)} between the hosts' clocks"))
        if result.jitter_us is not None:
            rows.append(("Jitter", f"{duration(result.jitter_us)}, the delay's standard deviation"))
        share, deadline = percent(result.deadline_share), duration(result.deadline_us)
        rows.append(("Deadline", f"{share} of the samples within {deadline}"))
    rows += [("Loop", _loop(each, result.deadline_us)) for each in result.loops]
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
        *([("Host", _host(result.host))] if result.host else []),
        *([("Real time", _realtime(result.realtime))] if result.realtime else []),
    ]


def suggestion(result: Result) -> str | None:
    correlation = result.source_correlation or 0
    if correlation < _PLAINLY_CORRELATED or result.decoder in (None, "predictive"):
        return None
    return f"The source is correlated ({correlation:.2f}): try --decoder predictive."


def host_made_tail(result: Result) -> str | None:
    if not result.host or not result.host.made_tail:
        return None
    return (
        "The host, not the graph, made the tail: its stalls account for "
        f"{100 * (result.host.tail_share or 0):.0f} % of it."
    )


def key(result: Result) -> list[tuple[str, str]]:
    """What the words of the table mean."""
    used = [result.decoder or "", *(result.features or "").split("+")]
    late = "messages that left the source more than 100 us after they were due"
    return [
        ("SDR", "signal-to-distortion ratio: the source's variance over the mean squared error"),
        *[("SNR", "signal-to-noise ratio on the channel")] * (result.snr_db is not None),
        *((word, _TERMS[word]) for word in used if word in _TERMS),
        ("p50, p99", "percentiles: the time within which 50 % or 99 % of the samples came"),
        *[("late wake-ups", late)] * (result.late_wakeups is not None),
        ("edge", "what carried the samples to a stage: a direct call, or a kind of ZeroMQ socket"),
        ("transit", "the time on that edge, from the stage before"),
        (
            "work",
            "the time in a stage: for a paced source its lateness, for a device its round trip",
        ),
        ("load", "the share of the run that a stage spent at work"),
    ]


def _loop(loop: Loop, deadline_us: float) -> str:
    if not (delay := loop.latency_us):
        return f"no round to {loop.closed_by} was timed"
    times = {"p50": delay.p50, "p99": delay.p99, "max": delay.max}
    rounds = ", ".join(f"{name} {duration(each)}" for name, each in times.items())
    in_time = f"{percent(loop.deadline_share)} of the periods within {duration(deadline_us)}"
    return f"round to {loop.closed_by}: {rounds}; {in_time}"


def _host(host: HostActivity) -> str:
    switches = map(amount, (host.involuntary_switches, host.voluntary_switches))
    faults = map(amount, (host.minor_page_faults, host.major_page_faults))
    return (
        "{} forced and {} voluntary context switches, ".format(*switches)
        + "{} minor and {} major page faults, ".format(*faults)
        + f"{duration(host.waited_for_core_us)} waiting for a core, "
        + f"{duration(host.stolen_us)} stolen by a hypervisor"
    )


def _realtime(realtime: Realtime) -> str:
    cores = sorted({core for each in realtime.cores.values() for core in each})
    parts = [
        f"SCHED_FIFO priority {realtime.priority}" if realtime.priority else "no priority",
        f"pinned to core {', '.join(map(str, cores))}" if cores else "not pinned",
        "memory locked" if realtime.memory_locked else "memory not locked",
    ]
    if share := realtime.demoted_share:
        parts.append(f"too busy to keep its priority for {100 * share:.0f} % of the run")
    return "; ".join(parts)


def _channel_rows(result: Result) -> list[tuple[str, str]]:
    """Of many channels, the worst."""
    shown = result.channels if len(result.channels) > 1 else []
    if len(shown) > 8:
        shown = sorted(shown, key=lambda each: math.inf if each.sdr_db is None else each.sdr_db)[:4]
    label = "Channels" if len(shown) == len(result.channels) else "Worst channels"
    return [
        (
            "" if at else label,
            f"{printable(each.name)}: {decibels(each.sdr_db)}"
            + (f", {each.clipped:,} clipped" if each.clipped else ""),
        )
        for at, each in enumerate(shown)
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
