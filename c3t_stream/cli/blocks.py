"""c3t blocks: what there is to build a flowgraph from."""

import textwrap
from json import dumps
from typing import Annotated, Any

from typer import Argument

from c3t_stream.cli import options

ROLES = ("source", "block", "sink")
_WIDTH = 100


def command(
    name: Annotated[
        str | None, Argument(help="A block's name, or module:Class for one of your own.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the blocks, or show the settings of one."""
    from c3t_stream import describe_blocks

    blocks = describe_blocks(name)
    if json:
        print(dumps({"blocks": blocks}, indent=2, default=str))
    else:
        print(page_of(blocks[0]) if name else overview(blocks))


def overview(blocks: list[dict[str, Any]]) -> str:
    described = sorted(blocks, key=lambda each: each["name"])
    widest = max(len(each["name"]) for each in described)
    lines = []
    for role in ROLES:
        lines.append(f"{role.capitalize()}s")
        for each in described:
            if each["role"] == role:
                lines.append(_beside(each["name"], widest, each["doc"].partition("\n\n")[0]))
    return "\n".join([*lines, "", "`c3t blocks NAME` shows the settings of one."])


def page_of(described: dict[str, Any]) -> str:
    widest = max(len(each["name"]) for each in described["settings"])
    lines = [described["name"], "", described["doc"], ""]
    for each in described["settings"]:
        facts = [each["values"], default_of(each), "live" if each["live"] else ""]
        text = f"{each['doc']} ({'; '.join(filter(None, facts))})".strip()
        lines.append(_beside(each["name"], widest, text))
    return "\n".join(lines)


def default_of(setting: dict[str, Any]) -> str:
    if setting["required"]:
        return "required"
    unset = setting["default"] in (None, "")
    return "" if unset else f"default {dumps(setting['default'], default=str)}"


def _beside(name: str, widest: int, text: str) -> str:
    first = f"  {name:{widest}}  "
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))
