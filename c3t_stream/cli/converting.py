"""What the commands that take a file of samples share."""

import signal
from threading import Event

from c3t_stream import Block, Code, Flowgraph, Profile, choose_code, run_offline
from c3t_stream.cli.running import run_in_view
from c3t_stream.system import is_linux


def code_for(name: str, n: int | None, snr_db: float, profile: str | None, sound: bool) -> Code:
    """The code that the flags choose. Sound takes the audio profile, unless a code has its own."""
    code = choose_code(name, n, snr_db, profile)
    if sound and profile is None and code.profile == Profile.uniform():
        return code.with_profile(Profile.audio())
    return code


def convert(*blocks: Block) -> list[int]:
    """Run a chain of blocks to its end or to Ctrl-C. Return how many items each one passed on."""
    if not is_linux():
        stop = Event()
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, lambda *_: stop.set())
        return run_offline(*blocks, stop=stop)
    graph = Flowgraph("fused")
    graph.connect(*blocks)
    return [stage.items for stage in run_in_view(graph).stages]
