"""Flags that several commands share, so that each means the same everywhere."""

from pathlib import Path
from typing import Annotated

from typer import Option

# The exit status of a run or a comparison that fails its limits.
MISSED_A_LIMIT = 3
LAYOUTS = (
    "thread (one thread, with sockets between the blocks), process (a process for each block) or "
    "fused (one thread, with direct calls)."
)

Dimensions = Annotated[
    int | None,
    Option(
        "--n",
        help="Values sent for each sample: the code's dimensions.",
        show_default="8, or the code's own",
    ),
]
Snr = Annotated[float, Option("--snr", help="The signal-to-noise ratio of each value sent, in dB.")]
CodeName = Annotated[
    str, Option("--code", help="paper, tuned, a baseline's name, or a file from `c3t design`.")
]
DecoderName = Annotated[
    str | None,
    Option(
        "--decoder",
        help="mlp, mmse, map, predictive (with memory), or a model file from `c3t train`.",
        show_default="mlp where a model is bundled, else mmse",
    ),
]
FillLost = Annotated[
    bool,
    Option(
        "--fill-lost", help="With --decoder predictive, put predictions in place of lost samples."
    ),
]
Features = Annotated[
    str | None,
    Option(
        "--features",
        help="What the decoder sees: raw (the received values), tp (their torus projection), ao "
        "(their angles only), or several joined with +.",
        show_default="tp with mlp, else raw",
    ),
]
ProfileName = Annotated[
    str | None,
    Option(
        "--profile",
        help="The range and spread of the source's samples: uniform, gaussian, audio, or a file "
        "from `c3t design --fit`. A name may take a range, as in uniform:LOW:HIGH. "
        "A,B,C gives each channel its own.",
        show_default="audio for sound, else uniform, over a table's range if that leaves -1 to 1",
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
_TABLES = "Tables"
Separator = Annotated[
    str | None,
    Option(
        "--separator",
        metavar="SIGN",
        help="What stands between the cells: a sign such as ; or tab or space.",
        show_default="judged from the file",
        rich_help_panel=_TABLES,
    ),
]
Decimal = Annotated[
    str | None,
    Option(
        "--decimal",
        metavar="MARK",
        help="The decimal mark: . or ,",
        show_default="judged from the file",
        rich_help_panel=_TABLES,
    ),
]
FirstRow = Annotated[
    int | None,
    Option(
        "--first-row",
        metavar="LINE",
        help="The line of the first sample, from 1. Those above it are headings.",
        show_default="judged from the file",
        rich_help_panel=_TABLES,
    ),
]
KeepColumns = Annotated[
    bool,
    Option(
        "--keep-columns",
        help="Carry the headings and the other columns of INPUT over to the output.",
        rich_help_panel=_TABLES,
    ),
]
MaxBacklog = Annotated[
    float | None,
    Option(
        "--max-backlog",
        metavar="MS",
        help="For live pipes: drop and count what would wait in one for longer than this.",
        show_default="nothing is dropped",
    ),
]
Chunk = Annotated[
    int | None,
    Option(
        "--chunk",
        help="The most samples in one message.",
        show_default="all that are due, up to 4096",
    ),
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
    Option(
        "--min-sdr",
        help="Fail if any channel's signal-to-distortion ratio is under this.",
        rich_help_panel=_MEASURING,
    ),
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
HdrLog = Annotated[
    Path | None,
    Option(
        "--hdr-log", help="Write the delays as an HdrHistogram log.", rich_help_panel=_MEASURING
    ),
]
Realtime = Annotated[
    bool,
    Option(
        "--realtime",
        help="Give the workers real-time priority, a core each and locked memory, where allowed.",
        rich_help_panel=_MEASURING,
    ),
]
