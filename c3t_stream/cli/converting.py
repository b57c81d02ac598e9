"""What the commands that take a file of samples share."""

from pathlib import Path
from typing import Any

from c3t_stream import Block, Code, Flowgraph, Profile, choose_code
from c3t_stream.cli.running import run_in_view
from c3t_stream.errors import C3TError, within


def code_for(name: str, n: int | None, snr_db: float, profile: str | None, sound: bool) -> Code:
    """The code that the flags choose. Sound takes the audio profile, unless a code has its own."""
    code = choose_code(name, n, snr_db, profile)
    if sound and profile is None and code.profile == Profile.uniform():
        return code.with_profile(Profile.audio())
    return code


def recorded_code(
    path: Path, body: Any, name: str | None, n: int | None, snr_db: float, profile: str | None
) -> Code:
    """The code that a recording names. Flags that say otherwise are a mistake."""
    with within(f"the code in {path} is damaged"):
        code = Code.from_dict(body)
    if (
        n not in (None, code.n)
        or (name and choose_code(name, code.n, snr_db).mapping != code.mapping)
        or (profile and choose_code(profile=profile).profile != code.profile)
    ):
        raise C3TError(
            f"{path} was encoded with the code {code.name}, n = {code.n} and the profile "
            f"{code.profile.name}: leave out --code, --n and --profile"
        )
    return code


def convert(*blocks: Block) -> list[int]:
    """Run a chain of blocks to its end or to Ctrl-C. Return how many items each one passed on."""
    graph = Flowgraph("fused")
    graph.connect(*blocks)
    return [stage.items for stage in run_in_view(graph).stages]
