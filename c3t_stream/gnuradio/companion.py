"""Putting the block files where GNU Radio Companion finds them, and checking that they can run."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from c3t_stream.gnuradio.block_file import block_file
from c3t_stream.gnuradio.palette import PALETTE, entry_of
from c3t_stream.graphfile.registry import find_block
from c3t_stream.runtime.graph.block import Block
from c3t_stream.storage import write_texts

_ASK_FOLDER = "from gnuradio.grc.core.Config import Config; print(Config.hier_block_lib_dir)"
_IMPORT_US = "import c3t_stream.gnuradio.adapter"
_SECONDS = 120


@dataclass(frozen=True)
class Palette:
    """The block `files` that were written. Each warning says what stands in their way."""

    folder: Path
    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def install_gnuradio_blocks(
    folder: str | Path | None = None, blocks: Iterable[type[Block] | str] = ()
) -> Palette:
    """Put our blocks in the palette of GNU Radio Companion, and these `blocks` of your own too.

    Each is a class, or "module:Class". The `folder` is by default Companion's own for the user.
    """
    own = [entry_of(find_block(each) if isinstance(each, str) else each) for each in blocks]
    companion = shutil.which("gnuradio-companion") or shutil.which("grcc")
    python = _interpreter_of(companion) if companion else []
    usual = _usual_folder(python)
    chosen = Path(folder).expanduser() if folder else usual
    texts = {chosen / f"{each.id}.block.yml": block_file(each) for each in (*PALETTE, *own)}
    write_texts(texts)

    warnings = ["GNU Radio Companion was not found on the PATH, so nothing could be tried"]
    if companion:
        modules = {each.module for each in own} - {"c3t_stream"}
        warnings = list(_import_troubles(companion, python, modules))
    searched = [str(usual), *os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)]
    if not any(each and chosen.resolve().is_relative_to(Path(each).resolve()) for each in searched):
        setting = shlex.quote(str(chosen.resolve()))
        warnings.append(f"Companion finds these blocks only with: export GRC_BLOCKS_PATH={setting}")
    return Palette(chosen, tuple(texts), tuple(warnings))


def _usual_folder(python: Sequence[str]) -> Path:
    """It differs between releases of GNU Radio, so we ask."""
    worked, said = _run(python, _ASK_FOLDER) if python else (False, "")
    return Path(said) if worked else Path.home() / ".grc_gnuradio"


def _import_troubles(companion: str, python: Sequence[str], modules: set[str]) -> Iterator[str]:
    worked, why = _run(python, _IMPORT_US)
    if not worked:
        trouble = (
            f"Companion's Python, {shlex.join(python)}, cannot import c3t_stream together with "
            f"GNU Radio ({why})."
        )
        if _run([sys.executable], _IMPORT_US)[0]:
            python = [sys.executable]
            yield (
                f"{trouble} This environment has both, so start Companion with it:\n"
                f"  {shlex.join([sys.executable, companion])}"
            )
        else:
            yield (
                f"{trouble} In c3t-stream's folder, make an environment that has "
                f"both, and start Companion with that:\n"
                f"  {shlex.join(python)} -m venv --system-site-packages ~/c3t-gnuradio\n"
                f"  ~/c3t-gnuradio/bin/pip install . {_numpy_of(python)}\n"
                f"  ~/c3t-gnuradio/bin/python {shlex.quote(companion)}"
            )
            return
    for module in sorted(modules):
        if not _run(python, f"import {module}")[0]:
            yield (
                f"{module} is not installed: keep it beside the flowgraph that uses it, or put "
                f"its folder on PYTHONPATH"
            )


def _numpy_of(python: Sequence[str]) -> str:
    """GNU Radio fails to import beside a NumPy of another major version than it was built for."""
    worked, version = _run([*python, "-I"], "import numpy; print(numpy.__version__)")
    return f"numpy=={version}" if worked else ""


def _interpreter_of(script: str) -> list[str]:
    with Path(script).open("rb") as file:
        line = file.readline(1024).decode(errors="replace")
    return line[2:].split() if line.startswith("#!") and "python" in line else ["python3"]


def _run(python: Sequence[str], program: str) -> tuple[bool, str]:
    """Whether it worked, and its last line. It runs far from any folder that would lend it us."""
    try:
        done = subprocess.run(
            [*python, "-c", program],
            cwd=Path.cwd().anchor,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    said = done.stderr if done.returncode else done.stdout
    return not done.returncode, said.strip().rpartition("\n")[2]
