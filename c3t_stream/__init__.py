"""Analog samples over a noisy link with no block delay, and proof of how late they arrive."""

import ast as _ast
from functools import cache as _cache
from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from c3t_stream._public import *  # noqa: F403


@_cache
def _homes() -> dict[str, str]:
    """The module of each public name. _public.py is read and not run, or it would load them all."""
    tree = _ast.parse(_Path(__file__).with_name("_public.py").read_bytes())
    imports = (each for each in tree.body if isinstance(each, _ast.ImportFrom))
    return {alias.name: str(each.module) for each in imports for alias in each.names}


def __getattr__(name: str) -> Any:
    """A public name loads on first use: numba is slow to import, and `c3t --help` needs none."""
    if name == "__all__":
        return sorted(_homes())
    if name not in _homes():
        raise AttributeError(f"module 'c3t_stream' has no attribute {name!r}")
    return getattr(_import_module(_homes()[name]), name)


def __dir__() -> list[str]:
    return sorted(_homes())
