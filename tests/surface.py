"""What users can rely on, as flat lines. Run it to print those of a release."""

import inspect
import json
import subprocess
import sys
from dataclasses import MISSING, fields, is_dataclass

import typer.main

import c3t_stream
from c3t_stream.cli.application import application

_BASES = ("Block", "Source", "Sink", "Composite")
# Only the worker calls these, and never by a parameter's name.
_CALLED_BY_POSITION = {"listen"}
JSON_COMMANDS = {
    "link": "--samples 400 --unpaced",
    "load": "--layout fused --rate 1000 --seconds 0.1",
    "design": "--n 4",
    "sweep": "--n 4 --snr 5 --samples 2000",
}


def python_names():
    for name in c3t_stream.__all__:
        value = getattr(c3t_stream, name)
        yield name
        if inspect.isfunction(value) or inspect.isclass(value):
            yield from _parameters(name, value)
        if inspect.isclass(value):
            yield from _members(name, value)


def block_settings():
    for name in c3t_stream.__all__:
        block = getattr(c3t_stream, name)
        if inspect.isclass(block) and issubclass(block, c3t_stream.Block):
            for each in fields(block):
                declared = each.metadata.get("setting", {})
                yield f"{name}.{each.name}"
                if declared.get("live"):
                    yield f"{name}.{each.name} is live"


def flags():
    for name, command in typer.main.get_command(application).commands.items():
        for parameter in command.params:
            for flag in parameter.opts:
                yield f"{name} {flag}"
                if parameter.default is not None:
                    yield f"{name} {flag} = {parameter.default!r}"


def json_keys():
    for name, arguments in JSON_COMMANDS.items():
        command = [sys.executable, "-m", "c3t_stream", name, *arguments.split(), "--json"]
        yield from _keys(name, json.loads(subprocess.check_output(command)))


def _members(name, kind):
    public = [base for base in kind.__mro__[1:] if base.__name__ in _BASES]
    yield from (f"{name} is a {base.__name__}" for base in public)
    inherited = {member for base in public for member in dir(base)}
    for base in kind.__mro__:
        if base.__module__.startswith("c3t_stream"):
            own = [each.name for each in fields(base)] if is_dataclass(base) else []
            for member in (*own, *vars(base)):
                if not member.startswith("_") and member not in inherited:
                    yield f"{name}.{member}"
                    value = inspect.getattr_static(kind, member, MISSING)
                    if member in _CALLED_BY_POSITION:
                        continue
                    if inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                        yield from _parameters(f"{name}.{member}", getattr(kind, member))


def _parameters(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for place, each in enumerate(parameters):
        if each.name == "self":
            continue
        if each.kind <= each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name}) is number {place}"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{name}({each.name})"
            if each.default is each.empty:
                yield f"{name}({each.name}) is required"
            elif isinstance(each.default, bool | int | float | str):
                yield f"{name}({each.name} = {each.default!r})"


def _keys(path, value):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from _keys(f"{path}[]", each)


PARTS = {each.__name__: each for each in (python_names, block_settings, flags, json_keys)}

if __name__ == "__main__":
    print(json.dumps({name: sorted(set(part())) for name, part in PARTS.items()}, indent=0))
