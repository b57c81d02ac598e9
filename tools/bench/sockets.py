"""The link between two TCP sockets, as an outside client sees it, beside GNU Radio and a relay."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import zmq

from bench import bare
from bench.rounds import Row, c3t, compare, interleave
from c3t_stream import Code
from c3t_stream.codes.channel import noise_variance
from c3t_stream.decoding.models import bundled_model

SYSTEM_PYTHON = "/usr/bin/python3"
SOCKET_LINK = Path(__file__).parents[2] / "flowgraphs" / "socket_link.toml"
SNR_DB = 10
MESSAGE, IN_FLIGHT = 4096, 16
SECONDS = 1.0

# Makes the command of a server that pulls from one address and pushes on another.
Server = Callable[[str, str], list[str]]


def sockets(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        servers: dict[str, Server] = {"c3t": socket_link, "relay": partial(bare.command, "relay")}
        if _has_gnuradio():
            weights = _save_weights(Path(folder) / "weights.npz")
            servers |= {
                kind: partial(_gnuradio, kind, weights) for kind in ("trivial", "four", "merged")
            }
        else:
            print("GNU Radio is not installed, so its rows are left out", file=sys.stderr)
        figures = interleave({name: partial(_turn, each) for name, each in servers.items()}, rounds)

    delay = figures["c3t"]["delay"]
    yield compare(
        "lock-step delay, over one bare relay", "us", delay, figures["relay"]["delay"], at_most=1.2
    )
    if "four" not in figures:
        return
    for kind, name, most in (
        ("trivial", "trivial C++", 1 / 1.2),
        ("four", "four Python blocks", 1 / 8),
        ("merged", "one Python block", 0),
    ):
        measure = f"lock-step delay, over GNU Radio's {name}"
        yield compare(measure, "us", delay, figures[kind]["delay"], at_most=most)
    better = figures[max(("four", "merged"), key=lambda kind: median(figures[kind]["rate"]))]
    ours, peer = ([1e3 / rate for rate in each["rate"]] for each in (figures["c3t"], better))
    measure = "time for a sample in bulk, over the better GNU Radio Python graph"
    yield compare(measure, "ns", ours, peer, at_most=1 / 8)
    ours, peer = (
        [100 / 10 ** (sdr / 10) for sdr in each["sdr"]] for each in (figures["c3t"], better)
    )
    yield compare("distortion in that run, over that graph's", "%", ours, peer)


def socket_link(connect: str, bind: str) -> list[str]:
    addresses = "--set", f"input.address={connect}", "--set", f"output.address={bind}"
    return c3t("run", SOCKET_LINK, *addresses)


def _gnuradio(kind: str, weights: Path, connect: str, bind: str) -> list[str]:
    script = Path(__file__).with_name("gnuradio_link.py")
    return [SYSTEM_PYTHON, "-I", str(script), kind, connect, bind, str(weights)]


def _has_gnuradio() -> bool:
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio.zeromq"]
    return Path(SYSTEM_PYTHON).exists() and not subprocess.call(probe, stderr=subprocess.DEVNULL)


def _save_weights(path: Path) -> Path:
    code = Code.paper(8)
    model = bundled_model(code, ("tp",))
    assert model
    hidden, scores, guesses = model.layers_at(SNR_DB)
    arrays = {
        "radii": code.radii,
        "turns": code.curve.beta * np.pi * code.frequencies,
        "deviation": noise_variance(SNR_DB, code.n) ** 0.5,
        "hidden": hidden,
        "outer": np.hstack([scores, guesses]),
    }
    np.savez(path, allow_pickle=False, **{name: np.float32(each) for name, each in arrays.items()})
    return path


def _turn(server: Server) -> dict[str, float]:
    with zmq.Context() as context:
        context.linger, context.rcvtimeo, context.sndtimeo = 0, 60_000, 60_000
        with context.socket(zmq.PUSH) as push, context.socket(zmq.PULL) as pull:
            ours = f"tcp://127.0.0.1:{push.bind_to_random_port('tcp://127.0.0.1')}"
            with context.socket(zmq.PUSH) as probe:
                theirs = f"tcp://127.0.0.1:{probe.bind_to_random_port('tcp://127.0.0.1')}"
            pull.connect(theirs)
            # Small products are slower on several threads, and these settings pin an old kernel.
            unpinned = {key: each for key, each in os.environ.items() if "OPENBLAS" not in key}
            environment = unpinned | {"OPENBLAS_NUM_THREADS": "1"}
            command = server(ours, theirs)
            with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
                try:
                    return {**_lock_step(push, pull), **_bulk(push, pull)}
                finally:
                    process.kill()


def _lock_step(push: zmq.Socket, pull: zmq.Socket) -> dict[str, float]:
    sample, delays = np.float32(0.25).tobytes(), list[int]()
    while len(delays) < 200 or sum(delays[100::100]) * 100 < SECONDS * 1e9:
        for _ in range(100):
            began = time.perf_counter_ns()
            push.send(sample)
            pull.recv()
            delays.append(time.perf_counter_ns() - began)
    return {"delay": median(delays[100:]) / 1000}


def _bulk(push: zmq.Socket, pull: zmq.Socket) -> dict[str, float]:
    samples = np.random.default_rng(0).uniform(-1, 1, MESSAGE).astype(np.float32)
    message, sent, received = samples.tobytes(), 0, 0
    first: list[bytes] = []
    began = time.perf_counter()
    while (elapsed := time.perf_counter() - began) < SECONDS:
        while sent - received < IN_FLIGHT * len(message):
            push.send(message)
            sent += len(message)
        reply = pull.recv()
        first += [reply] * (received < 64 * len(message))
        received += len(reply)
    estimates = np.frombuffer(b"".join(first), np.float32)
    error = np.mean((estimates - np.resize(samples, len(estimates))) ** 2)
    sdr = 10 * np.log10(samples.var() / error) if error else np.inf
    return {"rate": received / 4 / elapsed / 1e6, "sdr": float(sdr)}
