"""c3t blocks: what there is to build a flowgraph from."""

from typing import Annotated

from typer import Argument

from c3t_stream.cli import options


def command(
    name: Annotated[
        str | None, Argument(help="A block's name, or module:Class for one of your own.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the blocks, or show the settings of one."""
    from json import dumps

    from c3t_stream.graphfile.reference import describe, overview, page_of
    from c3t_stream.graphfile.registry import built_in, find_block

    blocks = [find_block(name)] if name else list(built_in().values())
    if json:
        print(dumps({"blocks": [describe(each) for each in blocks]}, indent=2, default=str))
    else:
        print(page_of(blocks[0]) if name else overview(blocks))
