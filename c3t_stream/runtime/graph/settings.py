"""A block's settings, declared once: checks, TOML, --set and the reference all come from here."""

import inspect
import math
import sys
import tomllib
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import Limit

# For each plain type: what may stand for it, and how an error asks for it.
_PLAIN: dict[Any, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
    Path: (str | PathLike, "a file's name"),
}


class Unchosen(int):
    """A default that can be told from the same number, chosen by the user."""


def setting(
    default: Any = MISSING,
    doc: str = "",
    *,
    unit: str = "",
    limit: Limit | None = None,
    live: bool = False,
    parse: Callable[[Any], Any] | None = None,
) -> Any:
    """Declare a field of a block. A `live` one can be changed while the graph runs.

    The field's annotation gives its type, and a `Literal` its choices. `parse` turns what a TOML
    file can hold into any other type, and must let a value of that type through.
    """
    unit = unit or (limit.unit if limit else "")
    declared = {"doc": doc, "unit": unit, "limit": limit, "live": live, "parse": parse}
    return field(default=default, metadata={"setting": declared})


@dataclass(frozen=True)
class Setting:
    name: str
    kind: Any
    optional: bool
    required: bool
    default: Any
    doc: str = ""
    unit: str = ""
    limit: Limit | None = None
    live: bool = False
    parse: Callable[[Any], Any] | None = None

    @property
    def choices(self) -> tuple[Any, ...]:
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    def check(self, value: Any) -> Any:
        """Return `value` as the declared type, if it is one that the setting may take."""
        if value is None and self.optional:
            return None
        if self.parse:
            return self.parse(value)
        if self.choices and value not in self.choices:
            raise unknown(self.name, str(value), map(str, self.choices))
        if self.kind in _PLAIN:
            value = self._as_plain(value)
        if self.limit and not self.limit.low <= value <= self.limit.high:
            raise C3TError(f"{self.name} must be from {self.limit.span}, not {value}")
        return value

    def read(self, text: str) -> Any:
        """The value that `text` on a command line stands for."""
        return text if self.kind in (str, Path) else literal(text)

    def _as_plain(self, value: Any) -> Any:
        accepted, wanted = _PLAIN[self.kind]
        if isinstance(value, Unchosen):
            return value
        if self.kind is int and isinstance(value, float) and value.is_integer():
            return int(value)
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise C3TError(f"{self.name} must be {wanted}, not {value!r}")
        if self.kind is float and not (abs(value) < 1e308 and math.isfinite(value)):
            raise C3TError(f"{self.name} must be a finite number, not {value}")
        return self.kind(value)


def literal(text: str) -> Any:
    """`text` as a TOML value or a number if it is one, and else as it stands."""
    for read in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return read()
        except (ValueError, RecursionError):
            continue
    return text


def settings_of(block_type: type) -> dict[str, Setting]:
    found = {}
    for each in fields(block_type):
        if each.init:
            kind, optional = _without_none(_hint(block_type, each.name))
            required = each.default is MISSING and each.default_factory is MISSING
            default = None if each.default is MISSING else each.default
            declared = each.metadata.get("setting", {})
            if get_origin(kind) is Annotated:  # A type that brings its own `parse`.
                kind, parse = get_args(kind)
                declared = {**declared, "parse": declared.get("parse") or parse}
            found[each.name] = Setting(each.name, kind, optional, required, default, **declared)
    return found


def setting_named(block_type: type, name: str) -> Setting:
    settings = settings_of(block_type)
    if name not in settings:
        raise unknown("setting", name, settings)
    return settings[name]


def _hint(block_type: type, name: str) -> Any:
    owner = next(each for each in block_type.__mro__ if name in inspect.get_annotations(each))
    lone = SimpleNamespace(__annotations__={name: inspect.get_annotations(owner)[name]})
    namespace = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    try:
        return get_type_hints(lone, namespace, include_extras=True)[name]
    except NameError:  # It names a type that is imported only for type checkers.
        return Any


def _without_none(hint: Any) -> tuple[Any, bool]:
    """The one type in `hint` besides None, and whether None is allowed. A file may be a str."""
    if get_origin(hint) not in (Union, UnionType):
        return hint, False
    kinds = set(get_args(hint)) - {NoneType}
    if kinds == {str, Path}:
        kinds = {Path}
    return kinds.pop() if len(kinds) == 1 else hint, NoneType in get_args(hint)
