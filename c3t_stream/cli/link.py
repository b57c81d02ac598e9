"""c3t link: the whole link, from a source to a sink, measured."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from c3t_stream.cli import options
from c3t_stream.labels import Label

_SECONDS = 3
_MOST_BY_DEFAULT = 10**7


def command(
    input: Annotated[
        Path | None,
        Argument(
            help="Sound, CSV, .npy or bare samples, or - for standard input.",
            show_default="random samples",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Where to write what arrives, or - for standard output."),
    ] = None,
    n: options.Dimensions = None,
    snr: options.Snr = 10.0,
    code: options.CodeName = "paper",
    decoder: options.DecoderName = None,
    features: options.Features = None,
    profile: options.ProfileName = None,
    column: options.Column = None,
    rate: options.Rate = None,
    samples: Annotated[
        int | None,
        Option(help="How many to send.", show_default="the file, or 3 s; endless with --live"),
    ] = None,
    seed: options.Seed = 0,
    unpaced: Annotated[bool, Option("--unpaced", help="Run as fast as possible.")] = False,
    chunk: options.Chunk = None,
    spin_us: Annotated[
        float, Option(help="Spin this long before each sample is due; 0 never spins.")
    ] = 200.0,
    layout: Annotated[str, Option(help=options.LAYOUTS)] = "thread",
    json: options.Json = False,
    deadline: options.Deadline = None,
    max_p99: options.MaxP99 = None,
    min_sdr: options.MinSdr = None,
    report: options.Report = None,
    delays: options.Delays = None,
    hdr_log: options.HdrLog = None,
    realtime: options.Realtime = False,
    live: options.Live = False,
) -> None:
    """Send samples through encoder, noise, torus projection and decoder, and measure them."""
    from c3t_stream import (
        C3TError,
        FileSink,
        FileSource,
        Flowgraph,
        NullSink,
        ProfileSource,
        Source,
        UniformSource,
        link_stages,
    )
    from c3t_stream.cli.converting import code_for
    from c3t_stream.cli.running import RunOptions, perform
    from c3t_stream.limits import RATE

    options = RunOptions(json, deadline, max_p99, min_sdr, report, delays, live, hdr_log, realtime)
    pacing: dict[str, Any] = {"paced": not unpaced, "chunk": chunk, "spin_us": spin_us}
    source: Source
    if input:
        source = FileSource(input, rate, column, name="source", samples=samples, **pacing)
        chosen = code_for(code, n, snr, profile, sound=Label.SOUND in source.output_type().labels)
    elif column is not None:
        raise C3TError("--column needs an INPUT to take the column from")
    else:
        chosen = code_for(code, n, snr, profile, sound=False)
        rate = RATE.check(8000.0 if rate is None else rate)
        if samples is None and not live:
            samples = min(max(1, round(_SECONDS * rate)), _MOST_BY_DEFAULT)
        drawn = {"name": "source", "rate": rate, "samples": samples, "seed": seed, **pacing}
        uniform = chosen.profile == chosen.profile.uniform()
        source = UniformSource(**drawn) if uniform else ProfileSource(chosen.profile, **drawn)

    graph = Flowgraph(layout)  # type: ignore[arg-type]  # The plan checks it.
    sink = FileSink(output, name="sink") if output else NullSink(name="sink")
    graph.connect(source, *link_stages(chosen, snr, decoder, features, seed), sink)
    perform(graph, options)
