"""The text of --help. Typer's own shows Python's types, and differs between its releases."""

import inspect
import re
import shutil
import textwrap
from collections import defaultdict
from itertools import zip_longest
from typing import Any

from typer.core import TyperCommand, TyperGroup

# What stands for a flag's value, by a word of the flag. Any other flag goes by its type.
_VALUES = {"snr": "DB", "sdr": "DB", "precision": "DB", "db": "DB", "rate": "HZ", "carrier": "HZ"}
_VALUES |= {"us": "US", "deadline": "US", "p99": "US", "ms": "MS", "seconds": "SECONDS", "n": "N"}
_TYPES = {"Path": "FILE", "int": "N", "float": "NUMBER"}
_WIDEST, _WIDEST_TERM = 100, 26


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(_page(self, ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        terms = [_term_of(each) if each.required else f"[{_term_of(each)}]" for each in arguments]
        return ["[OPTIONS]", *terms]


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(_page(self, ctx))


def _page(command: Any, context: Any) -> str:
    width = max(60, min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST))
    sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
    usage = [context.command_path, *command.collect_usage_pieces(context)]
    for name, each in getattr(command, "commands", {}).items():
        sections["Commands"].append((name, inspect.cleandoc(each.help or "").partition("\n\n")[0]))
    for each in command.get_params(context):
        if getattr(each, "hidden", False):
            continue
        if each.param_type_name == "argument":
            term, section = _term_of(each), "Arguments"
        else:
            term = ", ".join(sorted((*each.opts, *each.secondary_opts), key=len))
            term += "" if each.is_flag else f" {each.metavar or _value_of(each, command)}"
            section = getattr(each, "rich_help_panel", None) or "Options"
        sections[section].append((term, f"{each.help or ''} {_default_of(each)}"))
    about = inspect.cleandoc(command.help or "").split("\n\n")
    parts = [f"Usage: {' '.join(usage)}", *(textwrap.fill(each, width) for each in about)]
    parts += [f"{title}:\n{_columns(rows, width)}" for title, rows in sections.items()]
    return "\n\n".join(parts) + "\n"


def _term_of(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper() + "..." * (argument.nargs != 1))


def _value_of(option: Any, command: Any) -> str:
    words = max(option.opts, key=len).lstrip("-").split("-")
    annotation = str(inspect.signature(command.callback).parameters[option.name].annotation)
    kinds = [_TYPES[each] for each in re.findall(r"\w+", annotation) if each in _TYPES]
    units = [_VALUES[word] for word in reversed(words) if word in _VALUES]
    return str((*units, *kinds, words[-1].upper())[0])


def _default_of(parameter: Any) -> str:
    default = parameter.default
    if parameter.required:
        return "Required." * (parameter.param_type_name == "option")
    if isinstance(parameter.show_default, str):
        return f"Default: {parameter.show_default}" + "." * (parameter.show_default[-1:] != ".")
    if not parameter.show_default or default is None or isinstance(default, bool) or default == "":
        return ""
    return f"Default: {default:g}." if isinstance(default, float) else f"Default: {default}."


def _columns(rows: list[tuple[str, str]], width: int) -> str:
    """A term that is too long for its column gets a line of its own."""
    margin = 4 + max((len(term) for term, _ in rows if len(term) <= _WIDEST_TERM), default=2)
    lines = []
    for term, text in rows:
        wrapped = textwrap.wrap(text, width - margin, break_on_hyphens=False) or [""]
        terms = [f"  {term}"]
        if len(term) > _WIDEST_TERM:
            wrapped.insert(0, "")
        for left, right in zip_longest(terms, wrapped, fillvalue=""):
            lines.append(f"{left:{margin}}{right}".rstrip())
    return "\n".join(lines)
