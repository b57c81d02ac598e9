"""Describing blocks from their own declarations, for `c3t blocks` and for the manual."""

import inspect
from pathlib import Path
from typing import Any

from c3t_stream.graphfile.registry import built_in, find_block
from c3t_stream.runtime.graph.block import Block, Sink, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import Setting, settings_of

_TYPES = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file"}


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


def describe_blocks(name: str | None = None) -> list[dict[str, Any]]:
    """The name, role, doc and settings of each of our blocks, or of the one that `name` gives.

    A block of your own is named as "module:Class".
    """
    return [describe(each) for each in ([find_block(name)] if name else built_in().values())]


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
