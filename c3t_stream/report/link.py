"""The coded link on a run's measured path: where it is received, and how well it was decoded."""

import math
import time
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np
from numba.core import event

from c3t_stream.blocks.coding import (
    C3TDecoder,
    C3TEncoder,
    MAPDecoder,
    MLPDecoder,
    MMSEDecoder,
    TorusProjection,
)
from c3t_stream.blocks.predictive import PredictiveDecoder
from c3t_stream.blocks.sources import UniformSource
from c3t_stream.codes.bounds import opta_lower_db, opta_upper_db
from c3t_stream.codes.code import Code
from c3t_stream.decoding.channels import for_channels
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.labels import Label
from c3t_stream.limits import SNR
from c3t_stream.measure.distortion import DistortionMeter
from c3t_stream.measure.formatting import decibels
from c3t_stream.measure.result import Result
from c3t_stream.report.charts import bar
from c3t_stream.report.markup import Markup, figure, tag
from c3t_stream.report.pairs import circles
from c3t_stream.runtime.graph.plan import Plan, Step

_Decoder = C3TDecoder | MLPDecoder | MMSEDecoder | MAPDecoder | PredictiveDecoder

# OPTA gets a bar if it is at most this many dB above the best decoder.
_OPTA_IN_SCALE = 6
_DECODING_SECONDS, _BATCH = 0.15, 256


class _NotCompared(Exception):
    """Says why the exact decoder was not run."""


@dataclass(frozen=True)
class Receiver:
    """The last block on a path that takes codewords, and `feed`, where they stand unprojected."""

    code: Code
    feed: Step
    decoder: Step


@dataclass(frozen=True)
class Comparison:
    """By how many dB each exact decoder beat the run's on the first `samples`, and their SNR."""

    decoder: str
    samples: int
    snr_db: float | None
    gains_db: dict[str, float]


def figures(plan: Plan, result: Result) -> Iterator[Markup]:
    path = plan.path_to(result.sink)
    if pairs := pairs_to_draw(plan, path):
        code, origin = pairs
        if len(received := result.details.excerpts.get(origin, ())):
            yield circles(code, received, origin)
    receiver = _receiver_on(path)
    if receiver and result.sdr_db is not None and math.isfinite(result.sdr_db):
        yield _sdr_bars(result, result.sdr_db, path, receiver)


def pairs_to_draw(plan: Plan, path: list[Step]) -> tuple[Code, str] | None:
    """A code, and the block that gives its received values: on `path`, or else anywhere."""
    ends = [name for name, step in plan.steps.items() if step.primes or step.output is None]
    for each in (path, *map(plan.path_to, ends)):
        if (found := _receiver_on(each)) and found.code.has_torus and not _is_projected(found.feed):
            return found.code, found.feed.name
    return None


def _receiver_on(path: list[Step]) -> Receiver | None:
    for place in reversed(range(1, len(path))):
        if code := _code_into(path[place]):
            before = reversed(path[:place])
            feed = next(step for step in before if not isinstance(step.block, TorusProjection))
            return Receiver(code, feed, path[place])
    return None


def _code_into(step: Step) -> Code | None:
    """The code whose codewords `step` takes, if it takes any."""
    if isinstance(step.block, _Decoder):
        return step.block.code
    stream = step.inputs[0]
    with suppress(C3TError):
        code = Code.from_dict(stream.labels.get(Label.CODE))
        if stream.dtype == np.float32 and not stream.width % code.n:
            return code
    return None


def _is_projected(step: Step) -> bool:
    return bool(step.stream.labels.get(Label.PROJECTED))


def _sdr_bars(result: Result, sdr_db: float, path: list[Step], receiver: Receiver) -> Markup:
    """The run has one SDR, the headline's. The exact decoders are set beside it by their gain."""
    try:
        comparison = _compare(result, path, receiver)
        explanation = (
            "Each gain is over this run's decoder on the same received values, those of the first "
            f"{comparison.samples:,} samples. Exact MMSE is the best on average of the decoders "
            "without memory, given the code's profile and steady white Gaussian noise as strong as "
            "was measured."
        )
    except _NotCompared as reason:
        comparison = Comparison("This run", 0, None, {})
        explanation = f"The exact decoder was not run: {reason}."
    rows = [(comparison.decoder, decibels(sdr_db), sdr_db, "first")]
    for name, gain in comparison.gains_db.items():
        # Only a comparison of the whole run gives an SDR that can stand beside the run's.
        own = f"{decibels(sdr_db + gain)}, " * (comparison.samples == result.samples_in)
        rows.append(
            (name, f"{own}a gain of {decibels(round(gain, 2) + 0)}", sdr_db + gain, "second")
        )
    off_scale = None
    snr_db = comparison.snr_db if result.snr_db is None else result.snr_db
    title = "SDR against the best possible"
    if _is_correlated(result):
        title = "SDR against other decoders"
        explanation += (
            f" The source is correlated ({result.source_correlation:.2f}), so memory can beat both "
            "that decoder and the limit for independent samples. No best possible is known for it."
        )
    elif snr_db is not None and SNR.low <= snr_db <= SNR.high:
        uniform, n = isinstance(path[0].block, UniformSource), receiver.code.n
        opta = (opta_upper_db if uniform else opta_lower_db)(n, snr_db)
        name = f"OPTA, {'uniform' if uniform else 'Gaussian'} source"
        if opta <= max(row[2] for row in rows) + _OPTA_IN_SCALE:
            rows.append((name, decibels(opta), opta, "faint"))
        else:
            off_scale = bar(name, f"{decibels(opta)} (off scale)", {})
        explanation += (
            f" OPTA is calculated, not measured: the limit for codes of any delay at n = {n} "
            f"and an SNR of {decibels(snr_db)}"
            f"{'' if uniform else ', for independent Gaussian samples rather than these'}."
        )
    levels = [row[2] for row in rows]
    low, high = math.floor(min(levels)) - 2, math.floor(max(levels)) + 1
    bars = [
        bar(name, text, {style: (level - low) / (high - low)}) for name, text, level, style in rows
    ]
    scale = tag("p.scale", tag("span", f"{low} dB"), tag("span", f"{high} dB"))
    return figure(title, [bars, scale, off_scale], explanation, wide=True)


def _is_correlated(result: Result) -> bool:
    """Beyond what chance would show in so many independent samples."""
    return (result.source_correlation or 0) > max(0.1, 5 / math.sqrt(result.samples_in or 1))


def _compare(result: Result, path: list[Step], receiver: Receiver) -> Comparison:
    code, feed, decoder = receiver.code, receiver.feed, receiver.decoder
    encoders = [step for step in path if isinstance(step.block, C3TEncoder)]
    if len(encoders) != 1:
        raise _NotCompared("that needs exactly one encoder block on the path")
    names = encoders[0].fed_by[0], encoders[0].name, feed.name, decoder.name
    if result.samples_lost or len({result.stage(name).items for name in names}) > 1:
        raise _NotCompared("samples were lost or added, so the values kept do not pair up")
    if _is_projected(feed):
        raise _NotCompared("the values were projected early, which hides the noise")
    between = path[path.index(encoders[0]) : path.index(decoder) + 1]
    if any(step.block.algorithmic_delay for step in between):
        raise _NotCompared("a block delays the stream, so the values kept do not pair up")
    excerpts = [result.details.excerpts.get(name, np.zeros(0)) for name in names]
    count = min(map(len, excerpts))
    sent, clean, received, decoded = (each[:count] for each in excerpts)
    if not count or clean.shape != received.shape or sent.shape != decoded.shape:
        raise _NotCompared("the values kept do not pair up")

    signal, noise = _energy(clean), _energy(received - clean)
    # Decoders take their SNR against codewords of unit energy.
    assumed_db = min(max(-10 * math.log10(noise * code.n or 1e-99), SNR.low), SNR.high)
    name, used = decoder.name, "tp" if decoder.inputs[0].labels.get(Label.PROJECTED) else "raw"
    if isinstance(decoder.block, _Decoder):
        name, used = (result.stage(name).figures[key] for key in ("decoder", "features"))
    rivals = {f"Exact MMSE on {each} features": ("mmse", each) for each in (used, "raw")}
    # After a stop there is no time to compile it.
    if _is_correlated(result) and (name, used) != ("predictive", "raw") and not result.stopped:
        rivals["The predictive decoder on raw features"] = "predictive", "raw"
    kernels = [
        for_channels(choose_decoder(code, assumed_db, *each), sent[0].size).kernel()
        for each in rivals.values()
    ]
    exact = _decoded_in_time(kernels, received, hurried=result.stopped)
    count = len(exact[0])
    ours, *others = (_sdr_db(sent[:count], each[:count]) for each in (decoded, *exact))
    if ours is None:
        raise _NotCompared("the first samples have no SDR to compare")
    gains = {
        each: other - ours for each, other in zip(rivals, others, strict=True) if other is not None
    }
    snr_db = 10 * math.log10(signal / noise) if signal and noise else None
    return Comparison(f"This run: {name} on {used} features", count, snr_db, gains)


class _NoCompiling(event.Listener):
    """numba calls this when a kernel is not in its cache."""

    def on_start(self, _: event.Event) -> None:
        raise _NotCompared("the run was stopped, and compiling it would have held up the exit")

    def on_end(self, _: event.Event) -> None:
        pass


def _decoded_in_time(kernels: list[Kernel], received: Floats, hurried: bool) -> list[Floats]:
    """Each kernel's estimates for as many items as all of them manage in a moment."""
    with event.install_listener("numba:compile", _NoCompiling()) if hurried else nullcontext():
        for kernel in kernels:
            kernel.compile()
    batches, end = [], time.thread_time() + _DECODING_SECONDS
    n = kernels[0].width_in
    batch = math.ceil(_BATCH * n / received[0].size)
    for start in range(0, len(received), batch):
        items = received[start : start + batch]
        decoded = (kernel(items.reshape(-1, kernel.width_in)) for kernel in kernels)
        batches.append([each.reshape(len(items), -1) for each in decoded])
        if time.thread_time() > end:
            break
    return [np.concatenate(each) for each in zip(*batches, strict=True)]


def _energy(values: Floats) -> float:
    """The mean square of the finite values."""
    finite = values[np.isfinite(values)]
    return float(np.square(finite, dtype=float).sum()) / max(1, len(finite))


def _sdr_db(sent: Floats, estimates: Floats) -> float | None:
    meter = DistortionMeter()
    meter.sent.append((0, sent))
    meter.arrived.append((0, estimates))
    meter.join()
    return meter.sdr_db
