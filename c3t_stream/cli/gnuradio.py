"""c3t gnuradio install: our blocks in the palette of GNU Radio Companion."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from c3t_stream.cli.help import Command, Group

commands = Typer(cls=Group, no_args_is_help=True, help="Use our blocks inside GNU Radio.")


@commands.command(cls=Command)
def install(
    to: Annotated[
        Path | None,
        Option(
            help="Where to write the block files.", show_default="Companion's", metavar="FOLDER"
        ),
    ] = None,
    block: Annotated[
        list[str] | None,
        Option(help="A block of your own to add; repeat it for more.", metavar="MODULE:CLASS"),
    ] = None,
) -> None:
    """Put our blocks in the palette of GNU Radio Companion."""
    from c3t_stream import install_gnuradio_blocks

    palette = install_gnuradio_blocks(to, block or ())
    print(f"Wrote {len(palette.files)} blocks to {palette.folder}, for Companion's category C3T.")
    for warning in palette.warnings:
        print(f"c3t: warning: {warning}", file=sys.stderr)
