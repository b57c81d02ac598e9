"""Describing blocks from their own declarations, for `c3t blocks` and for the manual."""

import inspect
import json
import textwrap
from pathlib import Path
from typing import Any

from c3t_stream.runtime.graph.block import Block, Listener, Sink, Source
from c3t_stream.runtime.graph.settings import Setting, settings_of

ROLES = ("source", "block", "sink")
_TYPES = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file"}
_WIDTH = 100


def describe(block: type[Block]) -> dict[str, Any]:
    """A block's own settings come first, and then those that every block of its role has."""
    shared = settings_of(Source if issubclass(block, Source) else Block)
    settings = sorted(settings_of(block).values(), key=lambda each: each.name in shared)
    return {
        "name": block.__name__,
        "role": _role(block),
        "doc": inspect.cleandoc(block.__doc__ or ""),
        "settings": [_describe_setting(each) for each in settings],
    }


def overview(blocks: list[type[Block]]) -> str:
    described = sorted(map(describe, blocks), key=lambda each: each["name"])
    widest = max(len(each["name"]) for each in described)
    lines = []
    for role in ROLES:
        lines.append(f"{role.capitalize()}s")
        for each in described:
            if each["role"] == role:
                lines.append(_beside(each["name"], widest, each["doc"].partition("\n\n")[0]))
    return "\n".join([*lines, "", "`c3t blocks NAME` shows the settings of one."])


def page_of(block: type[Block]) -> str:
    described = describe(block)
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
    return "" if unset else f"default {json.dumps(setting['default'], default=str)}"


def _describe_setting(setting: Setting) -> dict[str, Any]:
    values = ", ".join(map(str, setting.choices)) or _TYPES.get(setting.kind, "")
    if setting.limit:
        values = setting.limit.span
    elif setting.unit:
        values += f" in {setting.unit}"
    facts = {key: getattr(setting, key) for key in ("name", "doc", "required", "default", "live")}
    return {**facts, "values": values}


def _role(block: type[Block]) -> str:
    listens_only = issubclass(block, Listener) and block.work is Block.work
    if issubclass(block, Source) or listens_only:
        return "source"
    return "sink" if issubclass(block, Sink) else "block"


def _beside(name: str, widest: int, text: str) -> str:
    first = f"  {name:{widest}}  "
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))
