"""Print each name and keyword of NumPy or SciPy that these sources use, and that this one lacks."""

import ast
import inspect
import sys
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name


def imported(tree):
    for node in ast.walk(tree):
        for each in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            origin = ".".join(filter(None, [getattr(node, "module", None), each.name]))
            if origin.split(".")[0] in ("numpy", "scipy"):
                yield each.asname or each.name, origin


def missing(tree):
    origins = dict(imported(tree))
    for node in ast.walk(tree):
        used = node.func if isinstance(node, ast.Call) else node
        first, *rest = (
            ast.unparse(used).split(".") if isinstance(used, ast.Attribute | ast.Name) else [""]
        )
        if first not in origins or not all(map(str.isidentifier, rest)):
            continue
        name = ".".join([origins[first], *rest])
        try:
            value = resolve_name(name)
        except AttributeError:
            yield name
            continue
        for keyword in filter(None, (each.arg for each in getattr(node, "keywords", ()))):
            with suppress(ValueError):  # A function in C may have no signature.
                try:
                    inspect.signature(value).bind_partial(**{keyword: None})
                except TypeError:
                    yield f"{name}({keyword}=)"


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).rglob("*.py")):
        for each in sorted(set(missing(ast.parse(path.read_text())))):
            print(path.name, each)
