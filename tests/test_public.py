"""The public names are whole, and are all that the commands use."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest

import c3t_stream

COMMANDS = Path(c3t_stream.__file__).parent / "cli"
# They check and format values, and can do nothing that a user of Python would miss.
HELPERS = {"errors", "labels", "limits", "storage", "system", "measure.formatting", "files.kinds"}
# The file blocks call these on themselves as they start.
HOOKS = {"open", "target"}


def private_uses(source):
    """What a command's source takes from the package other than through its public names."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from filter(is_private, (each.name for each in node.names))
        elif isinstance(node, ast.ImportFrom):
            origin = "." * node.level + (node.module or "")
            yield from filter(is_private, (f"{origin}.{each.name}" for each in node.names))
        elif isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
            if ast.unparse(node.value) not in ("self", "os"):  # os._exit is public.
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and re.match(r"[gs]etattr\(.*, '_[^_]", ast.unparse(node)):
            yield ast.unparse(node)


def is_private(dotted):
    package, _, rest = dotted.partition(".")
    if package != "c3t_stream" or rest in ("", "__version__", *c3t_stream.__all__):
        return not package
    return "._" in dotted or not any(f"{rest}.".startswith(f"{at}.") for at in ("cli", *HELPERS))


@pytest.mark.parametrize(
    "path",
    sorted(COMMANDS.rglob("*.py")),
    ids=lambda path: path.name,
)
def test_a_command_is_a_client_of_the_public_names(path):
    assert list(private_uses(path.read_text())) == []


@pytest.mark.parametrize(
    "source",
    [
        "graph._run.plan",
        "getattr(graph, '_run')",
        "from c3t_stream.runtime.graph.plan import make_plan",
        "from c3t_stream import runtime",
        "from c3t_stream.measure import formatting, histogram",
        "from c3t_stream.storage import _same_file",
        "from ..report import page",
        "def command():\n    import c3t_stream.report.page",
    ],
)
def test_a_private_use_is_found(source):
    assert len(list(private_uses(source))) == 1


def returned_by(value):
    """The annotations of what a public function gives, or the public members of a class."""
    if inspect.isfunction(value):
        yield value.__name__, value.__annotations__.get("return"), value.__module__
    elif inspect.isclass(value):
        for each in fields(value) if is_dataclass(value) else ():
            if not each.name.startswith("_"):
                yield each.name, each.type, value.__module__
        for name in dir(value):
            member = inspect.getattr_static(value, name, None)
            inner = "func" if isinstance(member, cached_property) else "fget"
            member = getattr(member, "__func__", None) or getattr(member, inner, member)
            if inspect.isfunction(member) and not name.startswith("_"):
                yield from returned_by(member)


def classes_in(annotation, module):
    if isinstance(annotation, str):
        for name in re.findall(r"\w+", annotation):
            yield from classes_in(vars(import_module(module)).get(name), module)
    elif isinstance(annotation, list | tuple) or get_args(annotation):
        for each in get_args(annotation) or annotation:
            if not isinstance(each, str) or "Literal" not in str(annotation):
                yield from classes_in(each, module)
    elif inspect.isclass(annotation) and annotation.__module__.startswith("c3t_stream"):
        yield annotation


def test_the_types_that_public_calls_return_are_public():
    public = [getattr(c3t_stream, name) for name in c3t_stream.__all__]
    returned = {
        kind: f"{value.__name__}.{name}"
        for value in public
        for name, annotation, module in returned_by(value)
        if name not in HOOKS
        for kind in classes_in(annotation, module)
    }
    assert c3t_stream.Percentiles in returned
    assert {kind: where for kind, where in returned.items() if kind not in public} == {}


def test_the_names_that_load_lazily_are_those_that_are_listed():
    assert sorted(import_module("c3t_stream._public").__all__) == c3t_stream.__all__


def test_every_name_imports_without_torch_or_matplotlib():
    hide = "import sys; sys.modules.update(torch=None, matplotlib=None)"
    subprocess.run([sys.executable, "-c", f"{hide}; from c3t_stream import *"], check=True)
