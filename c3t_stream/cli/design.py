"""c3t design"""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from c3t_stream.cli import options
from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import SEED
from c3t_stream.storage import check_outputs

_DENSITY, _SDR, _FIT = "--objective density", "--objective sdr", "--fit"


def _for(task: str, explanation: str, default: str | bool = False) -> Any:
    return Option(help=explanation, show_default=default, rich_help_panel=f"With {task}")


def command(
    recording: Annotated[
        Path | None,
        Argument(
            help="Design for --decoder predictive and signals like this one. Implies "
            "--objective sdr.",
            show_default="independent samples",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write, for --code or --profile.")
    ] = None,
    objective: Annotated[
        str | None,
        Option(help="density, as in the paper, or sdr on the channel.", show_default="density"),
    ] = None,
    n: options.Dimensions = None,
    profile: options.ProfileName = None,
    frequencies: Annotated[
        str | None, _for(_DENSITY, "One for each pair, such as 1,3,5.", "1,2,3,...")
    ] = None,
    radii: Annotated[
        str | None, _for(_DENSITY, "Take these, and search no further. An odd n's slope is last.")
    ] = None,
    beta: Annotated[
        float | None, _for(_DENSITY, "The share of the curve that is sent.", "0.9")
    ] = None,
    snr: options.Snr = 10.0,
    snr_max: Annotated[float | None, _for(_SDR, "Serve every SNR from --snr up to this.")] = None,
    family: Annotated[
        str | None, _for(_SDR, "curve, a baseline's name, or any for the best of all.", "curve")
    ] = None,
    constant_envelope: Annotated[
        bool,
        Option(
            "--constant-envelope",
            help="Give every codeword the same energy, for a saturating amplifier.",
            rich_help_panel=f"With {_SDR}",
        ),
    ] = False,
    rounds: Annotated[
        int | None, _for(_SDR, "How long to search for a curve.", "400, or 24 for a recording")
    ] = None,
    fit: Annotated[
        Path | None, Option(help="Design no code, but a profile that fits this recording.")
    ] = None,
    column: options.Column = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    first_row: options.FirstRow = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Design a code for --code, or fit a profile for --profile."""
    if objective not in (None, "density", "sdr"):
        raise unknown("objective", str(objective), ("density", "sdr"))
    if recording and (fit or objective == "density"):
        raise C3TError(f"a recording goes with {_SDR}, not with {_FIT if fit else _DENSITY}")
    if recording and not recording.is_file() and (recording.exists() or str(recording) == "-"):
        raise C3TError(f"{recording} is read twice, so it must be a plain file")
    objective = "sdr" if recording else objective
    task = _FIT if fit else _SDR if objective == "sdr" else _DENSITY
    table: dict[str, Any] = {"column": column, "separator": separator, "decimal": decimal}
    table["first_row"] = first_row
    given: dict[str, dict[str, object]] = {
        _DENSITY: {"frequencies": frequencies, "radii": radii, "beta": beta},
        _SDR: {"snr-max": snr_max, "family": family, "rounds": rounds},
        f"{_FIT} or a recording": {} if recording else table,
        f"{_DENSITY} or {_SDR}": {"objective": objective, "n": n, "profile": profile},
    }
    given[_SDR]["constant-envelope"] = constant_envelope or None
    for tasks, flags in given.items():
        for flag, value in flags.items():
            if value is not None and task not in tasks:
                raise C3TError(f"--{flag.replace('_', '-')} goes with {tasks}, not with {task}")
    if output:
        check_outputs([output], [fit, profile, recording])
    SEED.check(seed)

    if fit:
        result = _fit(fit, output, **table)
    else:
        from c3t_stream import FileSource, describe_code, design_code

        source = FileSource(recording, **table) if recording else None
        code = design_code(
            n,
            objective or "density",
            profile=profile,
            frequencies=_listed("frequencies", frequencies),
            radii=_listed("radii", radii),
            beta=beta,
            snr_db=snr,
            snr_max_db=snr_max,
            family=family,
            constant_envelope=constant_envelope,
            rounds=rounds,
            seed=seed,
            recording=source,
        )
        scored_at = snr if task == _SDR else None
        result = describe_code(code, scored_at, snr_max, seed, recording=source)
        if output:
            code.save(output)
    result["file"] = output and str(output)
    print(json.dumps(result, indent=1) if as_json else _as_text(result))


def _listed(flag: str, text: str | None) -> tuple[float, ...]:
    if text is None:
        return ()
    try:
        return tuple(map(float, text.strip("[]{}() ").replace(",", " ").split() or [text]))
    except ValueError:
        raise C3TError(f"--{flag} takes numbers with commas between, not {text!r}") from None


def _fit(recording: Path, output: Path | None, **table: Any) -> dict[str, Any]:
    """Of several channels, each figure is a list."""
    from c3t_stream import fit_profile

    profile = fit_profile(recording, **table)
    if output:
        profile.save(output)
    rows = [(p.levels[0], p.levels[-1], p.mean, p.variance**0.5) for p in profile.channels]
    columns = zip(("low", "high", "mean", "deviation"), zip(*rows, strict=True), strict=True)
    return {name: list(values) if len(rows) > 1 else values[0] for name, values in columns}


def _as_text(result: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(shown, value))
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    figures = {key: value for key, value in result.items() if key != "scores" and value is not None}
    lines = [f"{key.replace('_', ' '):15}{shown(value)}" for key, value in figures.items()]
    score = "SDR at {snr_db:g} dB: {sdr_db:.2f} +- {margin_db:.2f} dB"
    if "held_out" in result:
        score += " on the held-out samples, where the paper's code gives {paper_sdr_db:.2f}"
    lines += [score.format_map(point) for point in result.get("scores", ())]
    return "\n".join(lines if result["file"] else [*lines, "Not saved: give -o FILE to keep it."])
