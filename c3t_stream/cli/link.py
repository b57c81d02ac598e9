"""c3t link: the whole link, from a source to a sink, measured."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from c3t_stream.cli import options
from c3t_stream.cli.device import Address, Baud, NoProbe, Shift, device_for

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
    fill_lost: options.FillLost = False,
    features: options.Features = None,
    profile: options.ProfileName = None,
    device: Address = None,
    baud: Baud = None,
    shift: Shift = None,
    no_probe: NoProbe = False,
    column: options.Column = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    first_row: options.FirstRow = None,
    keep_columns: options.KeepColumns = False,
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
    max_backlog: options.MaxBacklog = None,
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
        choose_code,
        code_for_file,
        link_stages,
    )
    from c3t_stream.cli.running import RunOptions, perform
    from c3t_stream.limits import RATE

    options = RunOptions(json, deadline, max_p99, min_sdr, report, delays, live, hdr_log, realtime)
    pacing: dict[str, Any] = {"paced": not unpaced, "chunk": chunk, "spin_us": spin_us}
    table: dict[str, Any] = {"separator": separator, "decimal": decimal, "first_row": first_row}
    channel = device_for(device, baud, shift, no_probe, spin_us)
    source: Source
    if input:
        read = {"samples": samples, "max_backlog_ms": max_backlog, **table, **pacing}
        source = FileSource(input, rate, column, name="source", **read)
        chosen = code_for_file(source, code, n, snr, profile)
    elif given := [
        flag for flag, value in {"column": column, **table}.items() if value is not None
    ]:
        raise C3TError(f"--{given[0].replace('_', '-')} needs an INPUT")
    else:
        chosen = choose_code(code, n, snr, profile)
        rate = RATE.check(8000.0 if rate is None else rate)
        if samples is None and not live:
            samples = min(max(1, round(_SECONDS * rate)), _MOST_BY_DEFAULT)
        drawn = {"name": "source", "rate": rate, "samples": samples, "seed": seed, **pacing}
        uniform = chosen.profile == chosen.profile.uniform()
        source = UniformSource(**drawn) if uniform else ProfileSource(chosen.profile, **drawn)

    graph = Flowgraph(layout)  # type: ignore[arg-type]  # The plan checks it.
    if keep_columns and not output:
        raise C3TError("--keep-columns needs a table to write: give -o")
    written: dict[str, Any] = {"name": "sink", "keep_columns": keep_columns}
    if max_backlog or unpaced:
        written |= {"max_backlog_ms": max_backlog, "drop_backlog": bool(max_backlog)}
    sink = FileSink(output, **written) if output else NullSink(name="sink")
    graph.connect(
        source, *link_stages(chosen, snr, decoder, features, seed, channel, fill_lost), sink
    )
    perform(graph, options)
