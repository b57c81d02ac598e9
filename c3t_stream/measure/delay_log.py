"""The delay of every sample, kept on disk so that a long run needs no more memory than a short."""

import tempfile
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from c3t_stream.measure.histogram import Integers
from c3t_stream.storage import naming, replacing

DELAY = np.dtype([("index", np.int64), ("due_s", np.float64), ("delay_us", np.float64)])

_ROWS_AT_ONCE = 2**16
_KEEPING = "keep the delays in"


class DelayLog:
    """Rows wait in a scratch file as binary: writing text would delay the run they measure."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __enter__(self) -> Self:
        with naming(_KEEPING, self._folder):
            self._scratch = tempfile.TemporaryFile(dir=self._folder, buffering=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    def add(self, samples: Integers) -> None:
        """Each row is a sample's index, and its due time and its delay in nanoseconds."""
        index, due, delay = samples.T
        rows = np.empty(len(samples), DELAY)
        rows["index"], rows["due_s"], rows["delay_us"] = index, due / 1e9, delay / 1e3
        data = memoryview(rows.tobytes())
        with naming(_KEEPING, self._folder):
            while data:
                data = data[self._scratch.write(data) :]

    def rows(self) -> NDArray[Any]:
        """A read-only array that maps the file, which lasts for as long as the array does."""
        if not self._scratch.tell():
            return np.zeros(0, DELAY)
        return np.asarray(np.memmap(self._scratch, DELAY, "r"))


def write_csv(path: Path, delays: NDArray[Any]) -> None:
    with replacing(path) as draft, draft.open("w") as file:
        file.write("index,due_s,delay_us\n")
        for start in range(0, len(delays), _ROWS_AT_ONCE):
            rows = delays[start : start + _ROWS_AT_ONCE].tolist()
            file.writelines(f"{index},{due:.9f},{delay:.3f}\n" for index, due, delay in rows)
