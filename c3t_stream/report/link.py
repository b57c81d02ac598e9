"""The coded link on a run's measured path: its received pairs, and how well they were decoded."""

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
from c3t_stream.blocks.sources import UniformSource
from c3t_stream.codes.bounds import opta_lower_db, opta_upper_db
from c3t_stream.codes.code import Code
from c3t_stream.decoding.exact import MMSE
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Floats, Kernel
from c3t_stream.labels import Label
from c3t_stream.limits import SNR
from c3t_stream.measure.distortion import DistortionMeter
from c3t_stream.measure.formatting import decibels
from c3t_stream.measure.result import Result
from c3t_stream.report.charts import bar
from c3t_stream.report.markup import Markup, figure, tag
from c3t_stream.runtime.graph.plan import Plan, Step

_Decoder = C3TDecoder | MLPDecoder | MMSEDecoder | MAPDecoder

_MOST_CIRCLES, _MOST_DOTS = 8, 700
_DECODING_SECONDS, _BATCH = 0.15, 256


class _NotCompared(Exception):
    """Says why the exact decoder was not run."""


@dataclass(frozen=True)
class Comparison:
    """The SDR of each decoder on the first `samples`, and the SNR that those met."""

    samples: int
    snr_db: float | None
    sdr_db: dict[str, float | None]


def figures(plan: Plan, result: Result) -> Iterator[Markup]:
    path = plan.path_to(result.sink)
    takers = [(step, code) for step in path[1:] if (code := _code_into(step))]
    if not takers:
        return
    decoder, code = takers[-1]
    feed = plan.steps[decoder.fed_by[0]]
    while isinstance(feed.block, TorusProjection):
        feed = plan.steps[feed.fed_by[0]]
    received = result.details.excerpts.get(feed.name, ())
    if len(received) and code.has_torus and not _is_projected(feed):
        yield _circles(code, received, feed.name)
    if result.sdr_db is not None and math.isfinite(result.sdr_db):
        yield _sdr_bars(result, code, path, feed, decoder)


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


def _circles(code: Code, received: Floats, origin: str) -> Markup:
    rows = received.reshape(-1, code.n)
    count, pairs = min(len(rows), _MOST_DOTS), len(code.radii)
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)] - code.centre
    shown = np.linspace(0, pairs - 1, min(pairs, _MOST_CIRCLES)).round().astype(int)
    points = rows[:, : 2 * pairs].reshape(count, pairs, 2)[:, shown]
    lengths = np.hypot(points[..., 0], points[..., 1])
    reach = np.percentile(np.append(lengths[np.isfinite(lengths)], 0), 99.8)
    scale = 96 / max(reach, 1.1 * code.radii[shown].max(), 1e-6)
    panels = []
    for column, pair in enumerate(shown):
        inside = points[lengths[:, column] * scale < 100, column] * scale
        dots = "".join(f"M{x:.0f} {-y:.0f}h0" for x, y in inside)
        picture = tag(
            "svg",
            tag("path.grid", d="M-100 0H100M0-100V100"),
            tag("path.dots", d=dots),
            tag("circle.ring", r=f"{code.radii[pair] * scale:.1f}"),
            viewBox="-100 -100 200 200",
            role="img",
            aria_label=f"Pair {pair + 1}: sine against cosine",
        )
        label = f"radius {code.radii[pair]:.3g}, frequency {code.frequencies[pair]:.3g}"
        panels.append(tag("div", picture, tag("b", f"Pair {pair + 1}"), label))
    some = f" Of the {pairs} pairs, {len(shown)} are shown." * (len(shown) < pairs)
    odd = " The last value of an odd code lies on no circle." * (code.n % 2)
    explanation = (
        f"{count:,} codewords as they left {origin}, cosine across and sine up, all to one scale. "
        f"Without noise every dot would lie on its circle.{some}{odd}"
    )
    return figure("Received pairs", tag("div.circles", panels), explanation, wide=True)


def _sdr_bars(result: Result, code: Code, path: list[Step], feed: Step, decoder: Step) -> Markup:
    try:
        comparison = _compare(result, code, path, feed, decoder)
        explanation = (
            f"Each decoder got the same received values, those of the first {comparison.samples:,} "
            "samples. Exact MMSE is the best on average, given the code's profile and steady white "
            "Gaussian noise as strong as was measured."
        )
    except _NotCompared as reason:
        comparison = Comparison(result.samples_in, result.snr_db, {"This run": result.sdr_db})
        explanation = f"The exact decoder was not run: {reason}."
    measured = {name: each for name, each in comparison.sdr_db.items() if each is not None}
    best, limit = max([1.0, *measured.values()]), None
    full = best
    if comparison.snr_db is not None and SNR.low <= comparison.snr_db <= SNR.high:
        uniform = isinstance(path[0].block, UniformSource)
        opta = (opta_upper_db if uniform else opta_lower_db)(code.n, comparison.snr_db)
        full = min(max(opta, best), 4 * best)
        name = (
            f"OPTA, {'uniform' if uniform else 'Gaussian'} source{' (off scale)' * (opta > full)}"
        )
        limit = bar(name, decibels(opta), {"faint": opta / full})
        explanation += (
            f" OPTA is calculated, not measured: the limit for codes of any delay at n = {code.n} "
            f"and an SNR of {decibels(comparison.snr_db)}"
            f"{'' if uniform else ', for independent Gaussian samples rather than these'}."
        )
    bars = (
        bar(name, decibels(each), {"second" if number else "first": each / full})
        for number, (name, each) in enumerate(measured.items())
    )
    return figure("SDR against the best possible", [bars, limit], explanation, wide=True)


def _compare(result: Result, code: Code, path: list[Step], feed: Step, decoder: Step) -> Comparison:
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
    features = dict.fromkeys([used, "raw"])
    kernels = [MMSE(code, assumed_db, each).kernel() for each in features]
    exact = _decoded_in_time(kernels, received, hurried=result.stopped)
    count = len(exact[0])
    labels = [f"This run: {name} on {used} features"]
    labels += [f"Exact MMSE on {each} features" for each in features]
    sdrs = [_sdr_db(sent[:count], each[:count]) for each in (decoded, *exact)]
    snr_db = 10 * math.log10(signal / noise) if signal and noise else None
    return Comparison(count, snr_db, dict(zip(labels, sdrs, strict=True)))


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
        rows = items.reshape(-1, n)
        batches.append([kernel(rows).reshape(len(items), -1) for kernel in kernels])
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
