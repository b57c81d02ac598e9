"""Flowgraphs as TOML files. docs/first-flowgraph.md describes the format."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError, unknown
from c3t_stream.graphfile.registry import find_block
from c3t_stream.limits import Limit
from c3t_stream.runtime.distributed.hosts import Hosts
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block, Port
from c3t_stream.runtime.graph.settings import literal, setting_named, settings_of
from c3t_stream.runtime.graph.wiring import BLOCKS
from c3t_stream.storage import check_format, read_text

FILE_SIZE = Limit("the size of a flowgraph file", 0, 2**20, "characters")
DEPTH = Limit("the nesting of values and variables in a flowgraph file", 0, 16, "levels")
VALUES = Limit("the number of values in a flowgraph file, with its variables filled in", 0, 2**19)

_VERSION = 1
_NUMBER = (int, float)
_OPTIONS = {"layout": str, "measure": str, "deadline_us": _NUMBER, "frozen_after": _NUMBER}
_TOP = {"format": str, "version": int, "connections": list, **_OPTIONS}
_TOP |= {"variables": dict, "blocks": dict, "hosts": dict}
_HOSTS = {"lead": str, "control": str, "edges": dict, "keys": dict}
_KINDS = {str: "text", int: "a whole number", _NUMBER: "a number", list: "a list", dict: "a table"}


def load_flowgraph(path: str | Path, overrides: Iterable[str] = ()) -> Flowgraph:
    """The graph in a file. Each override is BLOCK.SETTING=VALUE or VARIABLE=VALUE, as for --set."""
    path = Path(path)
    document = _read(path)
    with _in(path):
        options = {key: document.pop(key) for key in _OPTIONS if key in document}
        _check_table(document, _TOP, "the file")
        variables, tables = document.get("variables", {}), document.get("blocks", {})
        BLOCKS.check(len(tables))
        types = {name: _type_of(name, table, path.parent) for name, table in tables.items()}
    given: dict[str, dict[str, Any]] = {name: {} for name in tables}
    for override in overrides:
        with _in(f"--set {override}"):
            _apply(override, variables, tables, types, given)
    with _in(path):
        fill = _Filler(variables).fill
        options = fill(options)
        _check_table(options, _OPTIONS, "the file")
        graph = Flowgraph(
            **options,
            hosts=_hosts(fill(document["hosts"])) if "hosts" in document else None,
        )
        blocks = {}
        for name, table in tables.items():
            with _in(name):
                blocks[name] = _block(name, types[name], fill(table) | given[name])
            graph.connect(blocks[name])
        for line in document.get("connections", []):
            graph.connect(*_chain(line, blocks))
    graph._file = path
    return graph


@contextmanager
def _in(place: object) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise C3TError(f"{place}: {cause_of(error)}") from error


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with _in(path):
        FILE_SIZE.check(len(text))
        try:
            document = tomllib.loads(text)
        except RecursionError:
            raise C3TError(f"values are nested more than {DEPTH.high} levels deep") from None
        except ValueError as error:
            hint = "; write a Windows path in 'single quotes'" if ":\\" in text else ""
            raise C3TError(f"not valid TOML: {error}{hint}") from None
    return check_format(document, "flowgraph", _VERSION, path)


def _check_table(table: Mapping[str, Any], kinds: Mapping[str, Any], place: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise unknown(f"key in {place}", key, kinds)
        if not isinstance(value, kinds[key]):
            raise C3TError(f"{key} must be {_KINDS[kinds[key]]}, not {value!r}")


def _type_of(name: str, table: Any, folder: Path) -> type[Block]:
    with _in(name):
        if not name or set(name) & set(">./=") or name != name.strip():
            raise C3TError("a block's name cannot be empty, or have any of > . / = in it")
        if not isinstance(table, dict) or not isinstance(table.get("type"), str):
            raise C3TError('a block needs a type, such as type = "NullSink"')
        return find_block(table.pop("type"), folder)


def _apply(
    override: str,
    variables: dict[str, Any],
    tables: dict[str, Any],
    types: dict[str, type[Block]],
    given: dict[str, dict[str, Any]],
) -> None:
    target, equals, text = override.partition("=")
    if not equals:
        raise C3TError("write BLOCK.SETTING=VALUE or VARIABLE=VALUE")
    head, *rest = target.strip().split(".")
    if head in tables and rest:
        declared = setting_named(types[head], rest[0])
        if len(rest) > 1:
            _assign(tables[head], rest, text)
        else:
            tables[head].pop(rest[0], None)
            given[head][rest[0]] = declared.read(text)
    elif head in variables:
        _assign(variables, [head, *rest], text)
    elif head in tables:
        raise C3TError(f"name a setting of the block: {head}.SETTING=VALUE")
    else:
        raise unknown("block or variable", head, [*tables, *variables])


def _assign(table: dict[str, Any], keys: list[str], text: str) -> None:
    for key in keys[:-1]:
        if not isinstance(table.get(key), dict):
            raise C3TError(f"{key} is not a table here; if it names a variable, set that")
        table = table[key]
    before = table.get(keys[-1])
    is_text = isinstance(before, str) and not before.startswith("$")
    value = text if is_text else literal(text)
    table[keys[-1]] = f"${value}" if isinstance(value, str) and value.startswith("$") else value


class _Filler:
    """Puts each variable's value in place of the text "$name". "$$" begins text with a dollar."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._variables, self._count = variables, 0

    def fill(self, value: Any, depth: int = 0) -> Any:
        self._count = VALUES.check(self._count + 1)
        if depth > DEPTH.high:
            raise C3TError(f"a variable stands for itself, or values nest over {DEPTH.high} deep")
        if isinstance(value, dict):
            return {key: self.fill(each, depth + 1) for key, each in value.items()}
        if isinstance(value, list):
            return [self.fill(each, depth + 1) for each in value]
        if not isinstance(value, str) or not value.startswith("$"):
            return value
        if value.startswith("$$"):
            return value[1:]
        if value[1:] not in self._variables:
            raise unknown("variable", value[1:], self._variables)
        return self.fill(self._variables[value[1:]], depth + 1)


def _block(name: str, block_type: type[Block], values: dict[str, Any]) -> Block:
    if values.get("name", name) != name:
        raise C3TError("in a file, a block's name is that of its table")
    for key in values:
        setting_named(block_type, key)
    for key, declared in settings_of(block_type).items():
        if declared.required and key not in values:
            raise C3TError(f"a {block_type.__name__} needs the setting {key}")
    return block_type(**values | {"name": name})


def _chain(line: Any, blocks: Mapping[str, Block]) -> Iterator[Block | Port]:
    if not isinstance(line, str) or ">" not in line:
        raise C3TError(f'a connection looks like "source > sink", not {line!r}')
    for end in line.replace("->", ">").split(">"):
        name, _, port = end.strip().partition(".")
        if name not in blocks:
            raise unknown("block in a connection", name, blocks)
        yield blocks[name].port(port) if port else blocks[name]


def _hosts(table: dict[str, Any]) -> Hosts:
    _check_table(table, _HOSTS, "[hosts]")
    if missing := [key for key in ("lead", "control", "edges") if key not in table]:
        raise C3TError(f"[hosts] needs {' and '.join(missing)}")
    return Hosts(**table)
