"""Finding a block by the name that a flowgraph file gives."""

import pkgutil
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import c3t_stream.blocks as blocks
from c3t_stream.errors import C3TError, unknown
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.block import Block


@cache
def built_in() -> dict[str, type[Block]]:
    modules = [
        import_module(f"{blocks.__name__}.{each.name}")
        for each in pkgutil.iter_modules(blocks.__path__)
    ]
    return {
        name: value
        for module in modules
        for name, value in vars(module).items()
        if _is_block(value) and value.__module__ == module.__name__ and not name.startswith("_")
    }


def find_block(name: str, beside: Path | None = None) -> type[Block]:
    """One of ours by its name, or a user's by "module:Class", perhaps in the folder `beside`."""
    if name.isidentifier():
        if name not in built_in():
            raise unknown("block", name, built_in())
        return built_in()[name]
    module_name, _, class_name = name.rpartition(":" if ":" in name else ".")
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise C3TError(f'a block\'s type is a name or "module:Class", not {name!r}')
    # Last on the path, so that nothing there can stand in for a package that we import.
    folders = (str(folder.absolute()) for folder in (beside, Path()) if folder)
    sys.path += [folder for folder in folders if folder not in sys.path]
    try:
        module = import_module(module_name)
    except Exception as error:
        why = error if isinstance(error, ImportError) else cause_of(error)
        raise C3TError(f"cannot import {module_name}: {why}") from error
    found = {key: value for key, value in vars(module).items() if _is_block(value)}
    if class_name not in found:
        raise unknown(f"block in {getattr(module, '__file__', module_name)}", class_name, found)
    return found[class_name]


def _is_block(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Block)
