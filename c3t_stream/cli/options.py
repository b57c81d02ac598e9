"""Flags that several commands share, so that each means the same everywhere."""

from pathlib import Path
from typing import Annotated

from typer import Option

Dimensions = Annotated[
    int | None,
    Option("--n", help="Channel uses a sample.", show_default="8, or the code's own"),
]
Snr = Annotated[float, Option("--snr", help="Signal-to-noise ratio of a channel use, in dB.")]
CodeName = Annotated[
    str, Option("--code", help="paper, tuned, a baseline's name, or a file from `c3t design`.")
]
DecoderName = Annotated[
    str | None,
    Option(
        "--decoder",
        help="mlp, mmse, map, or a model file from `c3t train`.",
        show_default="mlp where a model is bundled, else mmse",
    ),
]
Features = Annotated[
    str | None,
    Option(
        "--features",
        help="What the decoder sees: raw, tp, ao, or several joined with +.",
        show_default="tp with mlp, else raw",
    ),
]
ProfileName = Annotated[
    str | None,
    Option(
        "--profile",
        help="The source's stretch and prior: uniform, gaussian, audio, or a fitted file.",
        show_default="audio for sound files, else uniform",
    ),
]
Seed = Annotated[int, Option("--seed", help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print the result alone, as JSON.")]
Rate = Annotated[
    float | None,
    Option("--rate", help="Samples a second.", show_default="the file's, else 8000"),
]
Column = Annotated[
    str | None,
    Option("--column", help="Columns of INPUT: names or numbers from 1, with commas, or all."),
]
Chunk = Annotated[
    int | None,
    Option("--chunk", help="The most samples in one message.", show_default="all due, to 4096"),
]

# Those of `link` and `run`.
_MEASURING = "Measuring"
Deadline = Annotated[
    float | None,
    Option(
        "--deadline",
        help="Report the share of samples that arrive within this many microseconds.",
        show_default="1000",
        rich_help_panel=_MEASURING,
    ),
]
MaxP99 = Annotated[
    float | None,
    Option(
        "--max-p99",
        help="Fail if the 99th percentile of delay is over this many microseconds.",
        rich_help_panel=_MEASURING,
    ),
]
MinSdr = Annotated[
    float | None,
    Option("--min-sdr", help="Fail if the SDR is under this, in dB.", rich_help_panel=_MEASURING),
]
Report = Annotated[
    Path | None,
    Option("--report", help="Write a self-contained HTML page.", rich_help_panel=_MEASURING),
]
Delays = Annotated[
    Path | None,
    Option("--delays", help="Write the delay of every sample as CSV.", rich_help_panel=_MEASURING),
]
Live = Annotated[
    bool,
    Option(
        "--live",
        help="Serve a page with scopes and controls on loopback, and print its address.",
        rich_help_panel=_MEASURING,
    ),
]
