"""What `--code`, `--n`, `--snr` and `--profile` mean."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from c3t_stream.codes import catalogue
from c3t_stream.codes.baselines import Repetition, spherical
from c3t_stream.codes.code import Code
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.errors import C3TError, unknown

# Codes whose settings depend on the SNR, with the n that each has unless told otherwise.
CATALOGUED = {
    "tuned": 8,
    "spiral": 2,
    "spiral-like": 2,
    "shift-map": 8,
    "hybrid": 8,
    "hybrid-spiral": 3,
}
_FIXED: dict[str, Callable[[int], Mapping]] = {
    "paper": catalogue.paper_curve,
    "repetition": Repetition,
    "spherical": spherical,
}
_PROFILES: dict[str, Callable[[], Profile]] = {
    "uniform": Profile.uniform,
    "gaussian": Profile.gaussian,
    "audio": Profile.audio,
}

ProfileChoice = str | Path | Profile | Sequence[str | Path | Profile]


def choose_code(
    name: str | Path = "paper",
    n: int | None = None,
    snr_db: float = 10.0,
    profile: ProfileChoice | None = None,
) -> Code:
    """A code by its name or from its file. With no `n` or `profile` it keeps its own.

    NAME:N:SNR pins an entry of the catalogue, whatever `snr_db` is.
    """
    code = _named_code(str(name), n, snr_db)
    if n is not None and n != code.n:
        raise C3TError(f"the code {name} has n = {code.n}, not {n}")
    return code if profile is None else code.with_profile(choose_profile(profile))


def _named_code(name: str, n: int | None, snr_db: float) -> Code:
    if name in _FIXED:
        return Code(_FIXED[name](8 if n is None else n), name=name)
    if name in CATALOGUED:
        entry, mapping = catalogue.look_up(name, CATALOGUED[name] if n is None else n, snr_db)
        return Code(mapping, name=entry)
    if name.split(":")[0] in CATALOGUED:
        return Code(catalogue.pinned(name), name=name)
    if is_path(name):
        return Code.load(name)
    raise unknown("code", name, [*_FIXED, *CATALOGUED])


def choose_profile(name: ProfileChoice) -> Profile:
    """A profile by its name or from its file. NAME:LOW:HIGH spans a sensor's range.

    A list, or names joined with commas, gives one to each channel.
    """
    if isinstance(name, Profile):
        return name
    if isinstance(name, str) and "," in name and not os.path.exists(name):  # noqa: PTH110
        name = [each.strip() for each in name.split(",")]
    if isinstance(name, list | tuple):
        if not name or not all(isinstance(each, str | Path | Profile) and each for each in name):
            raise C3TError(f"give each channel a profile's name or file, not {name!r:.80}")
        return Profile.per_channel([choose_profile(each) for each in name])
    shape, *span = str(name).split(":")
    if shape not in _PROFILES:
        if is_path(str(name)):
            return Profile.load(str(name))
        raise unknown("profile", shape, _PROFILES)
    if not span:
        return _PROFILES[shape]()
    try:
        low, high = map(float, span)
    except ValueError:
        raise C3TError(f"write a profile's range as {shape}:LOW:HIGH, not {name}") from None
    return _PROFILES[shape]().spanning(low, high)


def code_flags(code: Code) -> list[str]:
    """The flags that choose this code again."""
    flags = ["--code", code.file or code.name, "--n", str(code.n)]
    has_names = all(each.file or is_standard(each) for each in code.profile.channels)
    if code.file and not code.profile.file and not has_names:
        return flags  # The profile came in the code's file.
    return [*flags, "--profile", profile_flag(code.profile)]


def profile_flag(profile: Profile) -> str:
    """What --profile takes to choose this again."""
    return profile.file or ",".join(each.file or each.name for each in profile.channels)


def is_standard(profile: Profile) -> bool:
    return profile.name.split(":")[0] in _PROFILES


def is_path(name: str) -> bool:
    """Whether a name that is none of ours was meant as a file."""
    # Unlike Path.exists, this does not raise for a name that is too long.
    return "/" in name or "." in name or os.path.exists(name)  # noqa: PTH110
