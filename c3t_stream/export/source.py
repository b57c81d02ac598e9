"""Pieces of C: constants, tables and filled templates, each with the memory that it takes."""

import re
import textwrap
from dataclasses import dataclass
from importlib.resources import files
from string import Template

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from c3t_stream.errors import C3TError

# A header of ours by one of these names would hide the library's own.
_LIBRARY_HEADERS = """
    alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale
    malloc math memory newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings
    tgmath time unistd wchar wctype
"""
_LONGEST_PREFIX = 32


@dataclass(frozen=True)
class Piece:
    """Some C. Its `flash` and `stack` are in bytes, on a Cortex-M4 with gcc -Os."""

    text: str = ""
    flash: int = 0
    stack: int = 0

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.text + other.text, self.flash + other.flash, self.stack + other.stack)


def template(name: str, flash: int = 0, stack: int = 0, **parts: Piece | str | int) -> Piece:
    """The file `name` with its $parts filled in. `flash` and `stack` are those of its own code."""
    pieces = [part for part in parts.values() if isinstance(part, Piece)]
    texts = {key: part.text if isinstance(part, Piece) else part for key, part in parts.items()}
    text = Template((files(__package__) / "c" / name).read_text("ascii")).substitute(texts)
    taken = sum(pieces, Piece())
    return Piece(text, flash + taken.flash, stack + taken.stack)


def literal(value: float | np.generic) -> str:
    if isinstance(value, int | np.integer):
        return f"{value}u" if isinstance(value, np.uint32) else str(value)
    single = np.float32(value)
    if not np.isfinite(single):
        raise C3TError(f"the number {value} does not fit a float, so it cannot be exported")
    return np.format_float_scientific(single, trim="0").removesuffix("e+00") + "f"


def constant(value: float) -> str:
    """A literal that is safe wherever a macro puts it."""
    text = literal(value)
    return f"({text})" if text.startswith("-") else text


def defines(**values: float) -> Piece:
    lines = (f"#define C3T_{name.upper()} {constant(value)}\n" for name, value in values.items())
    return Piece("".join(lines))


def tables(dtype: DTypeLike = np.float32, **arrays: ArrayLike) -> Piece:
    return sum(
        (_table(name, np.ravel(each).astype(dtype)) for name, each in arrays.items()), Piece()
    )


def _table(name: str, values: np.ndarray) -> Piece:
    kind = "float" if values.dtype == np.float32 else f"{values.dtype.name}_t"
    words = [literal(value) + "," for value in values]
    in_a_line = 96 // (max(map(len, words)) + 1)
    lines = (" ".join(words[at : at + in_a_line]) for at in range(0, len(words), in_a_line))
    body = textwrap.indent("\n".join(lines), "    ")
    return Piece(f"static const {kind} c3t_{name}[{len(words)}] = {{\n{body}\n}};\n", values.nbytes)


def comment(text: str) -> str:
    """Any text as a comment. Nothing in it can end the comment, join lines or form a trigraph."""
    harmless = re.sub(r"[^\w .,:;=+'()-]", "_", text, flags=re.ASCII)
    return "/* " + "\n * ".join(textwrap.wrap(harmless, 94)) + " */"


def checked_prefix(prefix: str) -> str:
    """What every name starts with, before its underscore."""
    stem = prefix.removesuffix("_")
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", stem) or len(stem) > _LONGEST_PREFIX:
        raise C3TError(
            f"a prefix must start with a letter, and have up to {_LONGEST_PREFIX} letters, digits "
            f"and single underscores, not {prefix!r:.60}"
        )
    if stem.lower() in _LIBRARY_HEADERS.split():
        raise C3TError(f"the prefix {stem} would hide the C library's {stem}.h: choose another")
    return stem


def renamed(text: str, prefix: str) -> str:
    """Our own C, with `prefix` for c3t in the names of its functions, macros and files."""
    names = {"c3t": prefix, "C3T": prefix.upper()}
    return re.sub(r"\b(c3t|C3T)(?=_|\.[ch]\b)", lambda found: names[found[1]], text)
