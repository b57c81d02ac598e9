"""Compiled code on disk, kept only for as long as every source that went into it is the same.

numba's own cache looks at a function's file alone, so a change to a helper in another file would
never reach its callers.
"""

import hashlib
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from c3t_stream((?:\.\w+)*) import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM = hashlib.sha256().digest_size


def is_ours(function: Callable[..., Any]) -> bool:
    return function.__module__.startswith("c3t_stream.")


def keep_on_disk(dispatcher: Any) -> None:
    """Cache one of our functions, wherever a folder can be written."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(dispatcher.py_func)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = re.sub(r"\W", "", f"{function.__module__}_{function.__qualname__}")
        stamp = _stamp(Path(function.__code__.co_filename))
        self._cache_file: Any = _Files(Path(self.cache_path), name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            return None  # Whatever is wrong with the file, compiling anew mends it.

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _Files:
    """A file for each signature, and no index: processes that compile at once cannot mix them."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        data = self._path(key).read_bytes()
        whole = hashlib.sha256(data[_CHECKSUM:]).digest() == data[:_CHECKSUM]
        return pickle.loads(data[_CHECKSUM:]) if whole else None

    def save(self, key: Any, compiled: Any) -> None:
        data, draft = serialize.dumps(compiled), self._folder / f"{secrets.token_hex(8)}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if self._stamp not in path.name:
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{self._stamp}.{_digest(repr(key).encode())}.nbc"


@cache
def _stamp(source: Path) -> str:
    """A digest of this file and of all ours that it imports, however indirectly."""
    found, waiting = {source}, [source]
    while waiting:
        imported = _read(waiting.pop())[1] - found
        found |= imported
        waiting += imported
    versions = [numba.__version__, np.__version__, str(sys.implementation.cache_tag)]
    return _digest(" ".join([*versions, *sorted(_read(path)[0] for path in found)]).encode())


@cache
def _read(source: Path) -> tuple[str, frozenset[Path]]:
    """The digest of a file, and the files of ours that it imports."""
    text, imported = source.read_bytes(), set()
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        if base.is_dir():
            modules = ["__init__", *re.findall(r"\w+", names.decode())]
            imported |= {path for name in modules if (path := base / f"{name}.py").exists()}
        else:
            imported.add(base.with_suffix(".py"))
    return _digest(text), frozenset(imported)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
