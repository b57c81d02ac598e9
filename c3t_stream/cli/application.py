"""The commands. Each imports what it needs when it runs, so that --help is quick."""

from importlib import import_module
from typing import Annotated

import typer

from c3t_stream import __version__
from c3t_stream.cli import gnuradio
from c3t_stream.cli.help import Command, Group

_COMMANDS = (
    *("link", "run", "set", "blocks", "load", "compare", "keygen"),
    *("encode", "decode", "transmit", "receive", "design", "train", "sweep"),
    *("export",),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"c3t {__version__}")
        raise typer.Exit


def _c3t(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Send analog samples over a noisy link with no block delay, and measure how late they come."""


application = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
application.callback()(_c3t)
for name in _COMMANDS:
    application.command(name, cls=Command)(import_module(f"c3t_stream.cli.{name}").command)
application.add_typer(gnuradio.commands, name="gnuradio")
