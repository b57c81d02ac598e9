"""Time the kernels on one thread: beside their peers, against the machine's limits, and as n grows.

Contestants take turns within each round, so a ratio compares times taken moments apart. Each ratio
is given as its median, lowest and highest over the rounds. Needs the `train` extra.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from c3t_stream.codes.cells import cut
from c3t_stream.codes.channel import awgn, noise_variance
from c3t_stream.codes.code import Code
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.decoding.exact import MAP, MMSE
from c3t_stream.decoding.features import projector
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.models import Model, bundled_model
from c3t_stream.jit import simd
from c3t_stream.jit.kernel import Doubles, Floats, Kernel

SNR_DB = 10.0
BULK = 4096
EQUAL_SDR_DB = 0.05
GRID_SEARCHES = (8, 10, "float64"), (8, 10, "float32"), (8, 0, "float64"), (20, 10, "float64")

_TURN_SECONDS = 0.03
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Job = Callable[[], object]


def measure(rounds: int) -> dict[str, Any]:
    """Every figure. They are taken in a new process, since BLAS fixes its threads on import."""
    script = f"import json, {Path(__file__).stem} as it; print(json.dumps(it.here({rounds:d})))"
    settings = os.environ | dict.fromkeys(_THREAD_SETTINGS, "1")
    command, folder = [sys.executable, "-c", script], Path(__file__).parent
    return json.loads(subprocess.check_output(command, cwd=folder, env=settings))


def here(rounds: int) -> dict[str, Any]:
    code = Code.paper(8)
    model = bundled_model(code, ("tp",))
    assert model
    samples = code.profile.draw(np.random.default_rng(0), 16 * BULK)
    received = awgn(code.n, SNR_DB, 0)(code.encode(samples))
    return {
        "mlp_beside_pytorch": _beside_pytorch(model, received, rounds),
        "exact_beside_numpy": {
            f"{name}, n = {n}, {snr_db} dB, times faster than a {precision} NumPy grid": (
                _beside_numpy(name, n, snr_db, precision, rounds)
            )
            for n, snr_db, precision in GRID_SEARCHES
            for name in ("mmse", "map")
        },
        "kernels": _beside_limits(model, samples[:BULK], received[:BULK], rounds),
        "growth_in_n": _growth(samples[: BULK // 4], rounds),
    }


def _job(kernel: Kernel, rows: Floats) -> Job:
    """One call from Python as a worker makes it, into an array that is already there."""
    function, rows = kernel.compile(), rows.reshape(len(rows), -1)
    out, constants, state = (
        np.empty((len(rows), kernel.width_out), "f4"),
        kernel.constants,
        kernel.state,
    )
    return lambda: function(rows, out, constants, state)


def _race(jobs: list[Job], rounds: int) -> Doubles:
    """Nanoseconds a call: a row for each job, and a column for each round."""

    def turn(job: Job, calls: int) -> float:
        job()  # refills the caches that the last contestant emptied
        start = time.perf_counter()
        for _ in range(calls):
            job()
        return (time.perf_counter() - start) / calls

    calls = [1 + int(_TURN_SECONDS / turn(job, 3)) for job in jobs]
    return 1e9 * np.array([list(map(turn, jobs, calls)) for _ in range(rounds)]).T


def _typical(values: Doubles) -> float:
    return float(f"{np.median(values):.4g}")


def _spread(ratios: Doubles) -> dict[str, float]:
    low, high = _typical(ratios.min()), _typical(ratios.max())
    return {"median": _typical(ratios), "low": low, "high": high}


def _duel(ours: Doubles, peer: Doubles) -> dict[str, Any]:
    times = {"ns_a_sample": _typical(ours), "peer_ns_a_sample": _typical(peer)}
    return {**times, "times_faster": _spread(peer / ours)}


def _beside_pytorch(model: Model, received: Floats, rounds: int) -> dict[str, Any]:
    import torch

    from c3t_stream.training.paper import paper_network

    network, kernel = paper_network(model.code.n, seed=0), MLP(model, model.code, SNR_DB).kernel()
    seen = torch.from_numpy(projector(model.code)(received))
    # PyTorch is no faster a sample on more rows than these.
    one, many = seen[:1], seen[:512]
    jobs = [_job(kernel, received[:1]), lambda: network(one)]
    jobs += [_job(kernel, received[:BULK]), lambda: network(many)]
    with torch.inference_mode():
        times = _race(jobs, rounds) / np.c_[[1, 1, BULK, len(many)]]
    return {"one_sample": _duel(*times[:2]), "bulk": _duel(*times[2:])}


def _grid_search(
    code: Code, snr_db: float, points: int, mean: bool, precision: str
) -> Callable[[Floats], Floats]:
    """The plain way: score evenly spaced codewords with one matrix product."""
    grid = ((2 * np.arange(points) + 1) / points - 1).astype(precision)
    codewords = (code.encode(grid).T / noise_variance(snr_db, code.n)).astype(precision)

    def posterior_mean(received: Floats) -> Floats:
        scores = received @ codewords
        # The floor keeps NumPy clear of subnormal numbers, which would flatter us.
        weights = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -60))
        return weights @ grid / weights.sum(axis=1)

    return posterior_mean if mean else lambda received: grid[(received @ codewords).argmax(axis=1)]


def _beside_numpy(name: str, n: int, snr_db: float, precision: str, rounds: int) -> dict[str, Any]:
    """The peer gets the coarsest grid that comes within `EQUAL_SDR_DB` of us."""
    code = Code.paper(n)
    decoder = choose_decoder(code, snr_db, name)
    samples = code.profile.draw(np.random.default_rng(0), 4 * BULK)
    received = awgn(n, snr_db, 0)(code.encode(samples))

    def sdr_db(decode: Callable[[Floats], Floats]) -> float:
        return float(-10 * np.log10(3 * np.mean((decode(received) - samples) ** 2)))

    ours, points, bulk = sdr_db(decoder), 8, received[:BULK]
    while sdr_db(peer := _grid_search(code, snr_db, points, name == "mmse", precision)) < (
        ours - EQUAL_SDR_DB
    ):
        points += points // 8
    times = _race([_job(decoder.kernel(), bulk), lambda: peer(bulk)], rounds) / BULK
    quality = {"sdr_db": round(ours, 3), "peer_sdr_db": round(sdr_db(peer), 3)}
    return {**_duel(*times), **quality, "peer_grid_points": points}


@numba.njit
def _multiply_adds(values: Floats, steps: int) -> float:
    """Eight chains of vector multiply-adds and nothing else: the most that a core can do."""
    x, y = simd.load_one(values, 0), simd.load_one(values, 1)
    a, b, c, d, e, f, g, h = x, x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7
    for _ in range(steps):
        a, b, c, d = a * x + y, b * x + y, c * x + y, d * x + y
        e, f, g, h = e * x + y, f * x + y, g * x + y, h * x + y
    return simd.total(a + b + c + d + e + f + g + h)


def _beside_limits(model: Model, samples: Floats, received: Floats, rounds: int) -> dict[str, Any]:
    """A kernel's limit is the longer of two: its multiply-adds, and copying the values it moves."""
    code, n = model.code, model.code.n
    one_look_at_each_cell = n * len(cut(code.mapping, code.profile))
    weights = sum(layer.weights.size for layer in model.layers)
    # The first three counts are of the multiplications in the source, for each value.
    kernels = {
        "encoder": (code.encoder(), samples, 9 * n),
        "channel": (awgn(n, SNR_DB, 0), received, 17 * n),
        "projection": (projector(code), received, 3 * n),
        "mlp": (MLP(model, code, SNR_DB).kernel(), received, weights),
        "mmse": (MMSE(code, SNR_DB).kernel(), received, one_look_at_each_cell),
        "map": (MAP(code, SNR_DB).kernel(), received, one_look_at_each_cell),
    }
    halves, copy, steps = np.full(2, 0.5, np.float32), np.empty_like(received), 100_000
    jobs: list[Job] = [lambda: _multiply_adds(halves, steps), lambda: np.copyto(copy, received)]
    jobs += [_job(kernel, rows) for kernel, rows, _ in kernels.values()]
    arithmetic, copying, *every_time = _race(jobs, rounds)
    results = {}
    for (name, (kernel, _, count)), times in zip(kernels.items(), every_time, strict=True):
        limits = {
            "arithmetic": arithmetic * count * BULK / (steps * 8 * simd.LANES),
            "memory": copying * (kernel.width_in + kernel.width_out) / (2 * n),
        }
        limit = max(limits, key=lambda kind: _typical(limits[kind]))
        results[name] = {
            "million_samples_a_second": _typical(1e3 * BULK / times),
            "limit": limit,
            "times_its_limit": _spread(times / limits[limit]),
            **_vector_use(kernel),
        }
    return results


def _vector_use(kernel: Kernel) -> dict[str, int]:
    """How many vector multiplications the generated code holds, and their greatest width."""
    # numba shows no code that came from its cache, so compile it again.
    fresh = numba.jit([kernel.argument_types], **kernel.function.targetoptions)(
        kernel.function.py_func
    )
    x86, arm = r"\b(?:v?mul|vfn?m(?:add|sub)\d+)ps\b.*", r"\bfm(?:ul|la)\b.*\.4s.*"
    found = re.findall(f"{x86}|{arm}", fresh.inspect_asm(fresh.signatures[0]))
    widths = [512 if "zmm" in line else 256 if "ymm" in line else 128 for line in found]
    return {"vector_multiplications": len(found), "vector_bits": max(widths, default=0)}


def _growth(samples: Floats, rounds: int) -> dict[str, Any]:
    """Cost against n, and its exponent: 1 is linear, and less means a fixed cost still shows."""
    dimensions = (16, 32, 64, 128, 256)
    codes = [Code.paper(n) for n in dimensions]
    stages = {
        "encoder": [_job(code.encoder(), samples) for code in codes],
        "channel": [_job(awgn(code.n, SNR_DB, 0), code.encode(samples)) for code in codes],
    }
    results = {}
    for name, jobs in stages.items():
        times = _race(jobs, rounds) / len(samples)
        results[name] = {
            "ns_a_sample": dict(zip(dimensions, map(_typical, times), strict=True)),
            "exponent": _spread(np.polyfit(np.log(dimensions), np.log(times), 1)[0]),
        }
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    print(json.dumps(measure(max(1, parser.parse_args().rounds)), indent=1))
