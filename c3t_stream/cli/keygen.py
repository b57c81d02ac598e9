"""c3t keygen: a CURVE key for one worker of a graph that spans hosts."""

from pathlib import Path
from typing import Annotated

from typer import Option


def command(
    output: Annotated[
        Path, Option("--output", "-o", help="The file for the secret key. It is never overwritten.")
    ],
) -> None:
    """Write a worker's secret key, and print the public key for the flowgraph file."""
    from c3t_stream import write_new_key

    print(write_new_key(output))
