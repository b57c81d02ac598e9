"""A block's file for GNU Radio Companion, from the settings that the block declares.

Companion puts the text of a parameter for each ${name} in a template, and evaluates a whole field
of the form ${ expression } with the parameters' values.
"""

import inspect
import json
from ast import literal_eval
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from string import Formatter
from typing import Any

from c3t_stream.blocks.coding import as_code
from c3t_stream.errors import C3TError
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import Setting, settings_of

Parameter = dict[str, Any]

_TYPES = {bool: "bool", int: "int", float: "real", str: "string", Path: "file_open"}
_CODE = "c3t_stream.choose_code(${code}, ${n}, ${code_snr_db}, ${profile} or None)"


def parameter(name: str, kind: str, default: object, **more: Any) -> Parameter:
    return {"id": name, "label": name, "dtype": kind, "default": str(default), **more}


_CODE_PARAMETERS = {
    "paper, tuned, a baseline's name, or a file.": parameter("code", "string", "paper"),
    "Channel uses a sample.": parameter("n", "int", 8),
    "The SNR that picks a tuned code.": parameter("code_snr_db", "real", 10, hide="part"),
    "uniform, gaussian, audio or a file; NAME:LOW:HIGH spans a range.": parameter(
        "profile", "string", "", hide="part"
    ),
}


@dataclass(frozen=True)
class Port:
    """Python expressions, in which {name} stands for the value of a parameter."""

    width: str = "1"
    is_complex: str = "False"

    def declared(self) -> dict[str, str]:
        kind = _either("'complex'", self.is_complex, "'float'")
        return {"domain": "stream", "dtype": _evaluated(kind), "vlen": _evaluated(self.width)}

    def stream(self, more: str) -> str:
        kind = _either("'complex64'", self.is_complex, "'float32'")
        return _filled(f"c3t_stream.Stream({kind}, {self.width}{more})", "(${%s})")


@dataclass(frozen=True)
class Entry:
    """A block in the palette, with what its settings do not say.

    `parameters` are those that its ports need besides, and `stream` more arguments of the input's
    `Stream`. `defaults` are Companion's for settings that our own streams would fill in.
    """

    id: str
    label: str
    block: type[Block]
    input: Port
    output: Port | None
    parameters: Sequence[Parameter] = ()
    stream: str = ""
    defaults: Mapping[str, str] = field(default_factory=dict)
    module: str = "c3t_stream"

    @property
    def settings(self) -> list[Setting]:
        """All but the runtime's own, and those whose default cannot be written down."""
        return [
            each
            for each in settings_of(self.block).values()
            if each.name not in settings_of(Block) and (each.required or _has_literal_default(each))
        ]


def block_file(entry: Entry) -> str:
    settings = entry.settings
    parameters = [each for setting in settings for each in _parameters(setting, entry)]
    arguments = [f"{each.name}={_argument(each)}" for each in settings]
    made = f"{entry.module}.{entry.block.__name__}({', '.join([*arguments, 'name=${repr(id)}'])})"
    modules = dict.fromkeys(["c3t_stream", entry.module])
    inputs = _inputs_of(entry.block)
    document = {
        "id": entry.id,
        "label": entry.label,
        "category": "[C3T]",
        "flags": ["python"],
        "parameters": [*parameters, *entry.parameters],
        "inputs": [
            {**entry.input.declared(), "label": name if len(inputs) > 1 else "in"}
            for name in inputs
        ],
        "outputs": [entry.output.declared()] if entry.output else [],
        "asserts": [_within_limit(each) for each in settings if each.limit and not each.parse],
        "templates": {
            "imports": "\n".join(f"import {module}" for module in modules),
            "make": f"c3t_stream.gnuradio_block({made}, {entry.input.stream(entry.stream)})",
            "callbacks": [f"set_{each.name}({_argument(each)})" for each in settings if each.live],
        },
        "documentation": _documentation(entry),
        "file_format": 1,
    }
    return "# Written by `c3t gnuradio install`.\n" + "".join(map(_as_yaml, document.items()))


def _inputs_of(kind: type[Block]) -> tuple[str, ...]:
    """Where a setting decides them, they are those of its default."""
    with suppress(Exception):
        return kind().inputs
    try:
        return object.__new__(kind).inputs
    except Exception as error:
        raise C3TError(
            f"Companion must know the inputs of {kind.__name__} beforehand: give a default to the "
            f"setting that decides them"
        ) from error


def _parameters(setting: Setting, entry: Entry) -> list[Parameter]:
    if setting.parse is as_code:
        return list(_CODE_PARAMETERS.values())
    value = str(setting.default) if isinstance(setting.default, Path) else setting.default
    kind, more = _TYPES.get(setting.kind, "raw"), dict[str, Any]()
    if setting.choices:
        choices = [*setting.choices, *[None] * setting.optional]
        kind, more = "enum", {"options": list(map(repr, choices))}
        more["option_labels"] = list(map(str, choices))
        value = choices[0] if setting.required else value
    elif setting.optional and not _is_text(setting):
        kind = "raw"
    is_blank = value is None and kind != "enum" and (setting.required or _is_text(setting))
    default = entry.defaults.get(setting.name, "" if is_blank else repr(value))
    if not (setting.required or setting.live or setting.name in entry.defaults):
        more["hide"] = "part"
    return [parameter(setting.name, kind, default, **more)]


def _argument(setting: Setting) -> str:
    if setting.parse is as_code:
        return _CODE
    return f"${{{setting.name}}}" + " or None" * (setting.optional and _is_text(setting))


def _is_text(setting: Setting) -> bool:
    return setting.kind in (str, Path)


def _has_literal_default(setting: Setting) -> bool:
    if setting.default is None:
        return setting.optional
    try:
        return isinstance(setting.default, Path) or literal_eval(repr(setting.default)) is not None
    except (ValueError, SyntaxError):
        return False


def _within_limit(setting: Setting) -> str:
    assert setting.limit
    low, high = (max(-1e308, min(1e308, each)) for each in (setting.limit.low, setting.limit.high))
    unset = f"{setting.name} is None or " * setting.optional
    return f"${{ {unset}{low!r} <= {setting.name} <= {high!r} }}"


def _documentation(entry: Entry) -> str:
    lines = [inspect.cleandoc(entry.block.__doc__ or ""), ""]
    for each in entry.settings:
        if each.parse is as_code:
            lines += [f"{known['id']}: {doc}" for doc, known in _CODE_PARAMETERS.items()]
        else:
            lines.append(f"{each.name}{f' ({each.unit})' * bool(each.unit)}: {each.doc}")
    return "\n".join(lines)


def _either(yes: str, condition: str, no: str) -> str:
    return {"True": yes, "False": no}.get(condition, f"{yes} if {condition} else {no}")


def _filled(expression: str, form: str) -> str:
    names = {name for _, name, _, _ in Formatter().parse(expression) if name}
    return expression.format_map({name: form % name for name in names})


def _evaluated(expression: str) -> str:
    plain = _filled(expression, "%s")
    return str(literal_eval(plain)) if plain == expression else f"${{ {plain} }}"


def _as_yaml(item: tuple[str, Any]) -> str:
    """JSON is YAML too, and quotes whatever needs it."""
    key, value = item
    if isinstance(value, list) and value:
        return f"{key}:\n" + "".join(f"- {_json(each)}\n" for each in value)
    if isinstance(value, dict):
        return f"{key}:\n" + "".join(f"  {name}: {_json(each)}\n" for name, each in value.items())
    return f"{key}: {_json(value)}\n"


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
