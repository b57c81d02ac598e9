"""Reading text however it was saved, and writing files without risk to what was there."""

import codecs
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit

DOCUMENT_SIZE = Limit("the size of a code, profile or other JSON file", 0, 2**24, "bytes")

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(action: str, path: Path) -> Iterator[None]:
    """Turn an error of the system into "cannot <action> <path>: <why>"."""
    try:
        yield
    except OSError as error:
        raise C3TError(f"cannot {action} {path}: {error.strerror or error}") from error


def text_encoding(head: bytes) -> str:
    """The encoding of a text file that starts with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of its first ASCII character.
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """The whole of a small text file, with Unix line ends."""
    with naming("read", path), path.open("rb") as file:
        data = file.read(int(DOCUMENT_SIZE.high) + 1)
    if len(data) > DOCUMENT_SIZE.high:
        raise C3TError(f"{path} is too large: the limit is {DOCUMENT_SIZE.high:,} bytes")
    try:
        text = data.decode(text_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise C3TError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_format(document: object, kind: str, newest: int, origin: object) -> dict[str, Any]:
    """Return `document` if it says that it is a `kind` file of a version that we can read."""
    if not isinstance(document, dict) or document.get("format") != f"c3t-{kind}":
        raise C3TError(f'{origin} is not a {kind} file: it lacks the format "c3t-{kind}"')
    version = document.get("version")
    if isinstance(version, str) and version.isdecimal():
        raise C3TError(
            f"{origin} has its format version as text: the version takes no quotes, so write "
            f'{version:.9} and not "{version:.9}"'
        )
    if type(version) is not int or not 1 <= version <= newest:
        raise C3TError(
            f"{origin} has format version {version!r}; this release reads up to version {newest}"
        )
    return document


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Read one of our versioned JSON files."""
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise C3TError(f"{path} is not a {kind} file, or is damaged: {error}") from error
    return check_format(document, kind, newest, path)


def write_document(path: Path, kind: str, version: int, body: Mapping[str, Any]) -> None:
    document = {"format": f"c3t-{kind}", "version": version, **body}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n")


class Output:
    """A file that is written as a draft beside `path`, and takes its place only when kept."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with naming("write", path):
            if path.is_dir():
                raise C3TError(f"cannot write {path}: it is a folder")
            if path.exists() and not os.access(path, os.W_OK):
                raise C3TError(f"cannot write {path}: it is read-only")
            # A pipe or a device must be written in place, never replaced.
            self.in_place = path.exists() and not path.is_file()
            self._target = path if self.in_place else Path(os.path.realpath(path))
            self.draft = self._target
            if not self.in_place:
                self.draft = self._target.with_name(f".c3t-{secrets.token_hex(6)}{path.suffix}")
                self.draft.touch(exist_ok=False)

    def keep(self) -> None:
        if self.in_place:
            return
        with naming("write", self.path):
            if self._target.exists():
                shutil.copymode(self._target, self.draft)
            self.draft.replace(self._target)

    def discard(self) -> None:
        """Remove the draft, unless it has been kept."""
        if not self.in_place:
            self.draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which replaces `path` if the block ends well."""
    output = Output(path)
    try:
        with naming("write", path):
            yield output.draft
        output.keep()
    finally:
        output.discard()


def write_texts(texts: Mapping[Path, str]) -> None:
    """Write files that belong together, and make their folders. If one fails, none is replaced."""
    with ExitStack() as drafts:
        for path, text in texts.items():
            with naming("make the folder", path.parent):
                path.parent.mkdir(parents=True, exist_ok=True)
            drafts.enter_context(replacing(path)).write_text(text, encoding="utf-8")


def check_outputs(outputs: Sequence[Path], inputs: Sequence[str | Path | None] = ()) -> None:
    """Refuse now, before the long work, an output that is read too or that cannot be written."""
    for number, path in enumerate(outputs):
        if any(other and _same_file(path, Path(other)) for other in inputs):
            raise C3TError(f"the output {path} is also an input; choose another name")
        if any(_same_file(path, other) for other in outputs[:number]):
            raise C3TError(f"two outputs would be written to {path}")
        Output(path).discard()


def _same_file(first: Path, second: Path) -> bool:
    """Whether two paths reach one file, by any link, or would once it is written."""
    try:
        return first.samefile(second) and first.is_file()
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
