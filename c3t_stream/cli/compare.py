"""c3t compare: results side by side."""

import sys
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from c3t_stream.cli import options
from c3t_stream.measure.formatting import printable
from c3t_stream.storage import check_outputs


def _judging(explanation: str, default: str, metavar: str) -> Any:
    return Option(
        help=explanation, show_default=default, metavar=metavar, rich_help_panel="Pass or fail"
    )


def command(
    results: Annotated[
        list[Path],
        Argument(
            help="Two or more files from --json of `link` or `run`. The first is the baseline."
        ),
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A plot of the tails (.png, .svg or .pdf), or .json."),
    ] = None,
    json: options.Json = False,
    fail_on_regression: Annotated[
        bool,
        Option(
            "--fail-on-regression",
            help="Fail if a result is worse than the baseline. Each flag below implies this.",
            rich_help_panel="Pass or fail",
        ),
    ] = False,
    judge: Annotated[
        str | None,
        _judging(
            "Any of min, p50, p90, p99, p99.9, p99.99, max, mean, jitter, throughput, sdr and "
            "lost, with commas.",
            "p50,p99,sdr,lost",
            "FIGURES",
        ),
    ] = None,
    tolerance: Annotated[
        float | None, _judging("How much worse a figure may be.", "10", "PERCENT")
    ] = None,
    sdr_tolerance: Annotated[
        float | None, _judging("How much lower the signal-to-distortion ratio may be.", "0.5", "DB")
    ] = None,
) -> None:
    """Set results side by side, plot their tails, and fail on a regression."""
    from c3t_stream import compare_results

    flags = {"judge": judge, "tolerance_percent": tolerance, "sdr_tolerance_db": sdr_tolerance}
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    if output:
        check_outputs([output], results)
    comparison = compare_results(results, **given)
    if output:
        comparison.save(output)
    print(dumps(comparison.to_dict(), indent=2) if json else comparison)
    if comparison.regressions and (fail_on_regression or given):
        for each in comparison.regressions:
            print(f"c3t: failed: {printable(each)}", file=sys.stderr)
        raise Exit(options.MISSED_A_LIMIT)
