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
    from c3t_stream.runtime.supervision import control_port

    parsed = [_parsed(change) for change in changes]
    graphs = {
        where: each for where, each in control_port.running_graphs().items() if pid in (None, each)
    }
    if not graphs:
        raise C3TError(
            "you are running no graph" + (f" in process {pid}" if pid else " on this host")
        )
    if len(graphs) > 1:
        processes = ", ".join(map(str, sorted(graphs.values())))
        raise C3TError(f"several graphs are running; choose with --pid among {processes}")
    [address] = graphs
    for block, setting, text in parsed:
        answer = control_port.change(address, block, setting, text, as_text=True)
        print(f"{block}.{setting} = {answer['value']} from item {answer['index']}")


def _parsed(change: str) -> tuple[str, str, str]:
    target, equals, text = change.partition("=")
    block, _, setting = target.strip().rpartition(".")
    if not (block and setting and equals):
        raise C3TError(f"write BLOCK.SETTING=VALUE, such as channel.snr_db=5, not {change!r}")
    return block, setting, text
