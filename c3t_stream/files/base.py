"""What all readers and writers share: they go to the file in batches, however they are called."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.files.column_choice import find_columns
from c3t_stream.files.streams import InputStream, OutputStream, Wait
from c3t_stream.limits import Limit

COLUMNS = Limit("the number of columns or channels in a file", 1, 2**16)

# Items of one value have the shape (count,), and wider ones (count, width).
Items = NDArray[Any]

DEFAULT_RATE = 8000  # Of what has none of its own.

_MOST_VALUES = 2**18  # In one visit to the file, whatever is asked for.
_PIPE_ITEMS = 4096
_MOST_BEHIND = 512  # Items. Each may be an array of its own, and joining those takes time.


@dataclass(frozen=True)
class Contents:
    """What a file holds: items of `width` float32 or complex64 values. None is unknown."""

    dtype: Any = np.float32
    width: int = 1
    rate: float | None = None
    length: int | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    implied_rate: float | None = None  # By a table's column of times.

    @property
    def sound_rate(self) -> int:
        return round(self.rate or DEFAULT_RATE)

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"


class Reader:
    """A file as a stream of items. Iterate over it for large arrays, or `read` a few at a time.

    What is wrong with the file but does not stop the reading gathers in `warnings`.
    """

    has_units = False  # Whether its values are a sensor's own, and not scaled to -1 to 1.
    batch_values = 2048  # Few enough not to stall a paced stream.

    def __init__(self, stream: InputStream, contents: Contents, names: Sequence[str] = ()) -> None:
        if not COLUMNS.low <= contents.width <= COLUMNS.high:
            raise C3TError(
                f"{stream.name} has {contents.width:,} columns or channels, and may have from "
                f"{COLUMNS.span}: a row is one sample, so should it be transposed?"
            )
        self.stream = stream
        self.contents = contents
        self.warnings: list[str] = []
        self.names = list(names)  # Of the channels, if they have any.
        self.account = ""  # What was taken from a table, in words.
        self.gap = (
            0  # The items that are missing before those last read. Whoever heeds it resets it.
        )
        self._column_names = names
        self._stored_width = contents.width
        self._chosen: list[int] | None = None
        self._ahead: Items = np.empty(0)
        self._next = 0

    def fetch(self, count: int) -> Items | None:
        """Up to `count` further rows of the file, with all their columns; None at its end."""
        raise NotImplementedError

    def choose(self, column: str) -> None:
        """Keep only the columns that `column` names. I and Q make real ones of complex samples."""
        names, width, dtype = self._column_names, self._stored_width, self.contents.dtype
        if self.contents.is_complex and set(column.lower().replace(",", " ").split()) & {"i", "q"}:
            names, width, dtype = ["I", "Q"] * width, 2 * width, np.float32
        self._chosen, _ = find_columns(column, [names], range(1, width + 1), self.stream.name)
        self.names = [names[at] if names else str(at + 1) for at in self._chosen]
        self.contents = replace(self.contents, dtype=dtype, width=len(self._chosen))

    @property
    def waiting(self) -> int:
        """How many items have come, and wait to be read."""
        return max(0, len(self._ahead) - self._next)

    def read(self, count: int) -> Items | None:
        """From one to `count` items, or None at the end. Of a pipe it gives what has come."""
        while self._next >= len(self._ahead):
            if not self._refill(count):
                return None
        first = self._next
        self._next += count
        return self._ahead[first : self._next]

    def ready(self, seconds: float, wait: Wait) -> bool:
        """Whether `read` has an item or the end at hand, after waiting up to `seconds` for that."""
        if not self.stream.live or self._next < len(self._ahead):
            return True
        # What has come may be only a part of an item.
        return self.stream.ready(seconds, wait) and (
            not self._refill(_PIPE_ITEMS) or len(self._ahead) > 0
        )

    def _refill(self, count: int) -> bool:
        width = self._stored_width
        rows = self.fetch(min(max(count, self.batch_values // width), _MOST_VALUES // width))
        if rows is not None:
            if rows.dtype.kind == "c" and not self.contents.is_complex:
                rows = np.ascontiguousarray(rows).view(np.float32)
            rows = rows if self._chosen is None else rows[:, self._chosen]
            self._ahead = np.ascontiguousarray(rows[:, 0] if rows.shape[1] == 1 else rows)
            self._next = 0
        return rows is not None

    def warn(self, problem: str) -> None:
        if (message := f"{self.stream.name} {problem}") not in self.warnings:
            self.warnings.append(message)

    def warn_cut_short(self, found: int, promised: int) -> None:
        self.warn(f"is cut short: it has {found:,} of the {promised:,} samples that it announces")

    def close(self) -> None:
        self.stream.close()

    def __iter__(self) -> Iterator[Items]:
        while (items := self.read(2**16)) is not None:
            yield items

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Writer:
    """Takes items as they come. The file is complete only once `close` has returned."""

    batch_values = 2048
    missing = 0.0  # What stands for a lost value.

    def __init__(self, stream: OutputStream, contents: Contents) -> None:
        self.stream = stream
        self.contents = contents
        self.count = 0
        self.clipped = 0
        self.warnings: list[str] = []
        self._behind: list[Items] = []
        self._stored = 0
        # Whoever reads a pipe is waiting for each item.
        self._batch = (
            1 if stream.live else min(_MOST_BEHIND, max(1, self.batch_values // contents.width))
        )

    def store(self, rows: Items) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Complete the file, after the last rows."""

    def write(self, items: Items) -> None:
        self._behind.append(items)
        self.count += len(items)
        if self.count - self._stored >= self._batch:
            self._catch_up()

    def fill(self, count: int) -> int:
        """Write stand-ins for up to `count` lost items, and return for how many."""
        width = self.contents.width
        count = min(count, max(1, 16 * self.batch_values // width))
        self._catch_up()
        self.write(np.full((count, width), self.missing, self.contents.dtype))
        self._catch_up()
        return count

    def _catch_up(self) -> None:
        behind, self._behind, self._stored = self._behind, [], self.count
        if behind:
            items = behind[0] if len(behind) == 1 else np.concatenate(behind)
            rows = np.ascontiguousarray(items, self.contents.dtype)
            self.store(rows.reshape(-1, self.contents.width))

    def close(self) -> None:
        try:
            try:
                self._catch_up()
            finally:
                self.finish()
        finally:
            self.stream.close()
