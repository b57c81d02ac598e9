"""What the meter says of a spinning C echo, beside what a spinning C client finds."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from bench.rounds import Row, compare, interleave
from c3t_stream import Code, Device, Flowgraph, NullSink, Result, UniformSource, link_stages

RATE, SECONDS = 8000, 0.5
HOLDS_US = (20, 200, 3000)


def device(rounds: int) -> Iterator[Row]:
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        print("there is no C compiler, so the device's rows are left out", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        echo, client = (Path(folder) / name for name in ("echo", "client"))
        for program in (echo, client):
            source = Path(__file__).with_name(f"{program.name}.c")
            subprocess.check_call([compiler, "-O2", source, "-o", program])
        turns = {}
        for kind in ("udp", "tcp"):
            turns[kind] = partial(_ours, echo, kind)
            turns[f"{kind} client"] = partial(_client, echo, client, kind)
        turns["48 kHz"] = partial(_ours, echo, "udp", rate=48_000)
        turns |= {f"hold {hold}": partial(_ours, echo, "udp", hold) for hold in HOLDS_US}
        figures = interleave(turns, rounds)

    for figure, name, most in ("trip", "round trip", 1.3), ("delay", "end-to-end delay", 2):
        for kind in ("udp", "tcp"):
            ours, peer = figures[kind][figure], figures[f"{kind} client"]["trip"]
            measure = f"{name} through a {kind.upper()} echo, over a C client's round trip"
            yield compare(measure, "us", ours, peer, at_most=most)
    measure = "48 kHz through the UDP echo: messages with one sample, over all"
    yield compare(measure, "%", figures["48 kHz"]["single"], [100.0] * rounds, at_least=0.9)
    for hold in HOLDS_US:
        truth = [hold + trip for trip in figures["udp client"]["trip"]]
        slack = max(5 / median(truth), 0.01)
        measure = f"round trip with a hold of {hold} us, over the hold and the C client's"
        ours = figures[f"hold {hold}"]["trip"]
        yield compare(measure, "us", ours, truth, at_least=1 - slack, at_most=1 + slack)


@contextmanager
def _echo(echo: Path, kind: str, hold_us: int = 0) -> Iterator[int]:
    with subprocess.Popen([echo, kind, "0", str(hold_us)], stdout=subprocess.PIPE) as process:
        assert process.stdout
        try:
            yield int(process.stdout.readline())
        finally:
            process.kill()


def _client(echo: Path, client: Path, kind: str) -> dict[str, float]:
    with _echo(echo, kind) as port:
        arguments = kind, port, RATE, round(RATE * SECONDS)
        return {"trip": float(subprocess.check_output([client, *map(str, arguments)]))}


def _ours(echo: Path, kind: str, hold_us: int = 0, rate: int = RATE) -> dict[str, float]:
    with _echo(echo, kind, hold_us) as port:
        result = link_through(f"{kind}://127.0.0.1:{port}", rate)
    trip = result.stage("device").work_us
    assert trip and result.latency and result.single_sample_share is not None
    assert not result.samples_lost
    return {
        "trip": trip.p50,
        "delay": result.latency.p50,
        "single": 100 * result.single_sample_share,
    }


def link_through(address: str, rate: int) -> Result:
    """The graph of `c3t link --device`."""
    graph, source = Flowgraph(), UniformSource(rate=rate, samples=round(rate * SECONDS))
    graph.connect(source, *link_stages(Code.paper(8), channel=Device.at(address)), NullSink())
    return graph.run()
