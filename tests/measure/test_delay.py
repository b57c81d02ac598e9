from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c3t_stream.measure.delay import DelayMeter
from c3t_stream.measure.stages import StageMeter


def test_percentiles_are_within_the_width_of_a_bucket():
    durations = np.random.default_rng(0).lognormal(10, 3, 100_000).astype(np.int64) + 1000
    meter = StageMeter()
    for piece in np.split(durations, 10):
        meter.add_departures(np.column_stack([0 * piece, 0 * piece + 1, 0 * piece, piece]))
    found = meter.work.percentiles()
    wanted = np.quantile(durations, [0.5, 0.9, 0.99, 0.999], method="inverted_cdf") / 1000
    assert [found.p50, found.p90, found.p99, found.p999] == pytest.approx(wanted, rel=0.004)
    assert (found.min, found.max) == (durations.min() / 1000, durations.max() / 1000)


def messages(random, total, loss):
    """Rows of index and count that cover `total` items, less those lost."""
    edges = np.unique(np.append(random.integers(0, total, 30), [0, total]))
    rows = np.column_stack([edges[:-1], np.diff(edges)])
    return rows[random.random(len(rows)) >= loss]


@given(st.integers(0, 10**6), st.sampled_from([0.0, 125.0]), st.sampled_from([0, 0.3]))
def test_each_sample_is_joined_once_however_the_traces_come(seed, period, loss):
    random = np.random.default_rng(seed)
    sent, arrived = messages(random, 200, loss), messages(random, 200, loss)
    due, came = 1000 * sent[:, 0], 10**6 + 1000 * arrived[:, 0]
    wanted = {
        k: int(time - start - (k - first) * period)
        for (first, count), start in zip(sent, due, strict=True)
        for (index, size), time in zip(arrived, came, strict=True)
        for k in range(max(first, index), min(first + count, index + size))
    }
    found = []

    def write(rows):
        found.extend((index, delay) for index, _, delay in rows.tolist())

    meter = DelayMeter(period, Fraction(1), 1e9, write)
    cuts = (np.sort(random.integers(0, 30, 4)) for _ in range(2))
    pages = np.split(np.column_stack([sent, due, due]), next(cuts))
    others = np.split(np.column_stack([arrived, came, came]), next(cuts))
    for page, other in zip(pages, others, strict=True):
        meter.add_arrived(other)
        meter.join()
        meter.add_sent(page)
        meter.join()
    assert found == sorted(wanted.items())
    assert meter.histogram.count == meter.in_time == len(wanted)
