"""c3t set: change a setting of a running graph."""

from typing import Annotated

from typer import Argument, Option

from c3t_stream.errors import C3TError


def command(
    changes: Annotated[
        list[str], Argument(metavar="BLOCK.SETTING=VALUE...", help="Such as channel.snr_db=5.")
    ],
    pid: Annotated[
        int | None, Option(help="The graph's process.", show_default="your only running graph")
    ] = None,
) -> None:
    """Change a setting of a running graph, between two samples."""
    from c3t_stream import change_setting

    for block, setting, text in [_parsed(change) for change in changes]:
        value, index = change_setting(block, setting, text, pid)
        print(f"{block}.{setting} = {value} from item {index}")


def _parsed(change: str) -> tuple[str, str, str]:
    target, equals, text = change.partition("=")
    block, _, setting = target.strip().rpartition(".")
    if not (block and setting and equals):
        raise C3TError(f"write BLOCK.SETTING=VALUE, such as channel.snr_db=5, not {change!r}")
    return block, setting, text
