"""Designing a code for either objective: what the flags of `c3t design` mean."""

from collections.abc import Sequence
from pathlib import Path

from c3t_stream.codes.choice import choose_profile
from c3t_stream.codes.code import Code
from c3t_stream.codes.curve import PAPER_BETA, Curve
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.codes.values import whole_number
from c3t_stream.design import predictive
from c3t_stream.design.density import densest
from c3t_stream.design.distortion import DEFAULT_ROUNDS, least_distortion, snr_points
from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import DIMENSIONS, SEED
from c3t_stream.sweeps.sources import AnyRecording, load_recording


def design_code(
    n: int | None = None,
    objective: str | None = None,
    *,
    profile: str | Path | Profile | None = None,
    frequencies: Sequence[float] = (),
    radii: Sequence[float] = (),
    beta: float | None = None,
    snr_db: float = 10.0,
    snr_max_db: float | None = None,
    family: str | None = None,
    constant_envelope: bool = False,
    rounds: int | None = None,
    seed: int = 0,
    recording: AnyRecording | None = None,
) -> Code:
    """Search for a code of `n` channel uses a sample, 8 by default.

    The objective "density" is the paper's, and takes `frequencies`, `radii` and `beta`. The
    objective "sdr" seeks the least distortion at every SNR from `snr_db` to `snr_max_db`, and takes
    `family`, `constant_envelope` and `rounds`.

    The default is "density", or "sdr" if there is a `recording`: a path, a `FileSource` or an
    array. The code is then for the predictive decoder and signals like that one. The search sees
    only half of it, and `describe_code` scores a code on the other half.
    """
    objective = objective or ("density" if recording is None else "sdr")
    given: dict[str, dict[str, object]] = {
        "density": {"frequencies": len(frequencies), "radii": len(radii), "beta": beta is not None},
        "sdr": {
            "snr_max_db": snr_max_db is not None,
            "family": family is not None,
            "constant_envelope": constant_envelope,
            "rounds": rounds is not None,
            "a recording": recording is not None,
        },
    }
    if objective not in given:
        raise unknown("objective", objective, given)
    other = "sdr" if objective == "density" else "density"
    if stray := [name for name, is_given in given[other].items() if is_given]:
        raise C3TError(f"{stray[0]} goes with the objective {other}, not with {objective}")
    SEED.check(seed)
    source = choose_profile("uniform" if profile is None else profile)
    if recording is not None:
        if family is not None:
            raise C3TError("a design for a recording chooses its own family")
        signal = load_recording(recording)
        return predictive.best_for(
            predictive.halves(signal)[0],
            signal.suited(Code.paper().with_profile(source), profile).profile,
            whole_number(8 if n is None else n, DIMENSIONS),
            snr_points(snr_db, snr_db if snr_max_db is None else snr_max_db),
            constant_envelope=constant_envelope,
            rounds=predictive.DEFAULT_ROUNDS if rounds is None else rounds,
            seed=seed,
        )
    mapping: Mapping
    if objective == "density":
        mapping = _densest(n, tuple(frequencies), tuple(radii), beta, seed)
    else:
        mapping = least_distortion(
            8 if n is None else n,
            snr_points(snr_db, snr_db if snr_max_db is None else snr_max_db),
            "curve" if family is None else family,
            constant_envelope=constant_envelope,
            rounds=DEFAULT_ROUNDS if rounds is None else rounds,
            seed=seed,
        )
    return Code(mapping, source, name=f"{objective}-{mapping.n}")


def _densest(
    n: int | None,
    frequencies: tuple[float, ...],
    radii: tuple[float, ...],
    beta: float | None,
    seed: int,
) -> Curve:
    if n is None:
        n = len(frequencies or radii) + len(radii or frequencies) or 8
    pairs = whole_number(n, DIMENSIONS) // 2
    for name, values, needed in (("frequencies", frequencies, pairs), ("radii", radii, n - pairs)):
        if values and len(values) != needed:
            raise C3TError(f"n = {n} needs {needed} values for --{name}, not {len(values)}")
    start = radii or (1.0,) * (n - pairs)
    curve = Curve(
        start[:pairs],
        frequencies or tuple(range(1, pairs + 1)),
        start[-1] if n % 2 else None,
        PAPER_BETA if beta is None else beta,
    )
    return curve if radii else densest(curve, seed)
