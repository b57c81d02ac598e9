import numpy as np
import pytest

from c3t_stream.files import open_reader
from c3t_stream.files.tables.dialect import Hints


@pytest.fixture
def read():
    """All that a file holds, with the reader for its contents and warnings."""

    def whole(path, *column, **options):
        with open_reader(path, *column, **options) as reader:
            pieces = list(reader)
        return np.concatenate(pieces) if pieces else np.empty(0), reader

    return whole


@pytest.fixture
def table(tmp_path, read):
    def saved(text, *column, encoding="utf-8", name="log.csv", **hints):
        (tmp_path / name).write_bytes(text.encode(encoding))
        values, reader = read(tmp_path / name, *column, hints=Hints(**hints))
        return values.tolist(), reader.warnings

    return saved


@pytest.fixture
def stereo():
    time = np.arange(24_000)[:, None]
    noise = np.random.default_rng(1).normal(0, 0.02, (len(time), 2))
    return (0.5 * np.sin(time * [0.05, 0.08]) + noise).astype(np.float32)
