"""From the lists that `c3t sweep` takes to the points that it measures."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

from c3t_stream.codes.choice import choose_code, choose_profile
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.choice import choose_decoder
from c3t_stream.errors import C3TError
from c3t_stream.limits import SNR, Limit
from c3t_stream.sweeps.linear import LINEAR_LINKS
from c3t_stream.sweeps.point import AnyPoint, Point
from c3t_stream.sweeps.signal_points import CodedPoint, LinearPoint, snr_at_unit_power
from c3t_stream.sweeps.sources import Signal

POINTS = Limit("the size of a sweep", 1, 5000, "points")


def parse_snrs(text: str) -> list[float]:
    """The SNRs in "5", or in "LOW:HIGH:STEP", which includes both ends."""
    try:
        parts = [float(part) for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1:
        return [SNR.check(parts[0])]
    if len(parts) != 3 or not (parts[0] <= parts[1] and 0.001 <= parts[2] < math.inf):
        raise C3TError(f"write an SNR as a number or as LOW:HIGH:STEP, rising, not as {text!r}")
    low, high, step = SNR.check(parts[0]), SNR.check(parts[1]), parts[2]
    return [round(low + k * step, 9) for k in range(int((high - low) / step + 1e-9) + 1)]


def plan(
    snrs_db: Sequence[float],
    codes: Sequence[str | Code] = ("paper",),
    dimensions: Sequence[int | None] = (None,),
    decoders: Sequence[str | None] = (None,),
    features: Sequence[str | None] = (None,),
    profile: str | Path | Profile | None = None,
    skipped: Callable[[str], None] = lambda reason: None,
    signal: Signal | None = None,
) -> list[AnyPoint]:
    """Every combination that exists, where None is the default.

    A combination that does not, such as a spiral with n = 8, goes to `skipped`. A choice that fits
    none of the others is a mistake, and raises. With a `signal`, the linear links follow.
    """
    axes: list[Sequence] = [codes, dimensions, decoders, features, sorted(snrs_db)]
    axes = [list(dict.fromkeys(axis)) for axis in axes]
    POINTS.check(math.prod(map(len, axes)))
    points: list[AnyPoint] = []
    sizes: dict[int, None] = {}
    used, refusals = set[tuple[int, object]](), []
    for choices in product(*axes):
        named, n, decoder_name, seen, snr_db = choices
        try:
            code = _code(named, n, snr_db, profile)
            assumed_db = snr_db
            if signal:
                code = signal.suited(code, profile)
                assumed_db = snr_at_unit_power(signal, code, snr_db)
            decoder = choose_decoder(code, assumed_db, decoder_name, seen)
        except C3TError as error:
            refusals.append((choices, error))
        else:
            names = named if isinstance(named, str) else None, decoder_name
            points.append(
                CodedPoint(signal, snr_db, code, decoder, assumed_db, *names)
                if signal
                else Point(code, decoder, snr_db, *names)
            )
            sizes[code.n] = None
            used.update(enumerate(choices))
    for choices, refusal in refusals:
        if not used.issuperset(enumerate(choices)):
            raise refusal
    one_a_line = {choices[:-1]: str(refusal) for choices, refusal in refusals}
    for reason in dict.fromkeys(one_a_line.values()):
        skipped(reason)
    if signal:
        for name, n, snr_db in product(LINEAR_LINKS, sizes, axes[-1]):
            points.append(LinearPoint(signal, snr_db, name, n))
    return points


def _code(
    code: str | Code, n: int | None, snr_db: float, profile: str | Path | Profile | None
) -> Code:
    if not isinstance(code, Code):
        return choose_code(code, n, snr_db, profile)
    if n not in (None, code.n):
        raise C3TError(f"the code {code.name} has n = {code.n}, not {n}")
    return code if profile is None else code.with_profile(choose_profile(profile))
