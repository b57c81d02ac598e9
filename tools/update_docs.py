"""Write the pages of the manual that come from the source: docs/blocks.md and docs/limits.md."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import c3t_stream
from c3t_stream.cli.blocks import ROLES, default_of
from c3t_stream.graphfile.reference import describe
from c3t_stream.graphfile.registry import built_in
from c3t_stream.limits import Limit
from c3t_stream.runtime.graph.block import Block, Source

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = "<!-- From here on, tools/update_docs.py writes this page. -->\n"
AREAS = {
    "limits": "General",
    "storage": "General",
    "runtime": "Flowgraphs",
    "blocks": "Flowgraphs",
    "graphfile": "Flowgraphs",
    "codes": "Codes",
    "design": "Codes",
    "decoding": "Models",
    "training": "Models",
    "export": "Firmware",
    "files": "Files",
    "sample_formats": "Files",
    "wire": "Sockets",
    "devices": "Devices",
    "radio": "Radio",
    "measure": "Measuring",
    "report": "Measuring",
    "live": "Measuring",
    "sweeps": "Measuring",
    "cli": "Commands",
}


def blocks() -> list[str]:
    common = describe(Block)["settings"]
    paced = [each for each in describe(Source)["settings"] if each not in common]
    lines = ["Every block has these settings:", *_settings(common)]
    lines += ["Every source but those on sockets also has these:", *_settings(paced)]
    described = sorted(map(describe, built_in().values()), key=lambda each: each["name"])
    for role in ROLES:
        lines += [f"## {role.capitalize()}s", ""]
        for block in (each for each in described if each["role"] == role):
            own = [each for each in block["settings"] if each not in common + paced]
            lines += [f"### {block['name']}", "", block["doc"], *_settings(own)]
    return lines


def _settings(settings: list[dict[str, Any]]) -> list[str]:
    rows = [
        [
            f"`{each['name']}`" + " (live)" * each["live"],
            each["values"],
            default_of(each).removeprefix("default "),
            each["doc"],
        ]
        for each in settings
    ]
    return ["", *_table(["Setting", "Values", "Default", "Meaning"], rows), ""] if rows else [""]


def limits() -> list[str]:
    found: dict[Limit, str] = {}
    package = Path(c3t_stream.__file__).parent
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package).with_suffix("").parts
        for name in re.findall(r"^(\w+) = Limit\(", path.read_text(), re.MULTILINE):
            module = ".".join(["c3t_stream", *parts]).removesuffix(".__init__")
            found[getattr(import_module(module), name)] = parts[0]
    rows = [
        [AREAS[package], limit.what.removeprefix("the "), limit.span]
        for limit, package in found.items()
    ]
    order = list(AREAS.values())
    return [
        *_table(["Area", "Limit", "Range"], sorted(rows, key=lambda row: order.index(row[0]))),
        "",
    ]


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in [headings, *rows]
    ]
    return [lines[0], "|" + "---|" * len(headings), *lines[1:]]


def pages() -> dict[Path, str]:
    """Each page keeps its introduction."""
    parts = {DOCS / "blocks.md": blocks(), DOCS / "limits.md": limits()}
    return {
        path: path.read_text().partition(GENERATED)[0] + GENERATED + "\n" + "\n".join(lines)
        for path, lines in parts.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
