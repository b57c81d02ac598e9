from datetime import UTC, datetime

import numpy as np
import pytest
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader

from c3t_stream import NullSink, UniformSource
from c3t_stream.measure.delay_log import DELAY
from c3t_stream.measure.hdr_log import write_hdr_log
from tests.toys import chain

AN_HOUR = 3600 * 10**9
BEGAN = datetime(2024, 5, 6, 7, 8, 9, tzinfo=UTC)


def read_back(path):
    reader = HistogramLogReader(str(path), HdrHistogram(1, AN_HOUR, 3))
    intervals = list(iter(reader.get_next_interval_histogram, None))
    reader.close()
    return intervals


def counts(histogram):
    return {
        each.value_iterated_to: each.count_at_value_iterated_to
        for each in histogram.get_recorded_iterator()
    }


def write(path, seconds, nanoseconds):
    delays = np.zeros(len(seconds), DELAY)
    delays["due_s"], delays["delay_us"] = seconds, np.array(nanoseconds) / 1000
    write_hdr_log(path, delays, BEGAN)
    return read_back(path)


def test_each_second_has_the_very_counts_that_hdrhistogram_would_record(tmp_path):
    edges = [0, 1, 2, 4, 2047, 2048, 2049, 4095, 4096, 2**31, AN_HOUR - 1, *[3000] * 20_000]
    spread = np.random.default_rng(0).lognormal(10, 3, 3000).astype(np.int64).tolist()
    first, later = write(
        tmp_path / "a.hlog", [0.999] * len(edges) + [7.0] * len(spread), edges + spread
    )
    for found, values, second in (first, edges, 0), (later, spread, 7):
        wanted = HdrHistogram(1, AN_HOUR, 3)
        assert all(map(wanted.record_value, values))
        assert counts(found) == counts(wanted)
        assert found.get_start_time_stamp() == 1000 * (BEGAN.timestamp() + second)


def test_delays_beyond_both_ends_of_its_range_are_still_counted(tmp_path):
    [found] = write(tmp_path / "a.hlog", [0, 0], [-5000, 3 * AN_HOUR])
    assert (found.get_total_count(), found.get_min_value()) == (2, 0)
    assert found.get_max_value() == pytest.approx(3 * AN_HOUR, rel=0.001)


@pytest.mark.parametrize("samples", [0, 500])
def test_a_run_writes_all_of_its_delays(tmp_path, samples):
    result = chain(UniformSource(samples=samples), NullSink(), keep_delays=True).run()
    result.save_hdr_log(tmp_path / "run.hlog")
    intervals = read_back(tmp_path / "run.hlog")
    assert sum(each.get_total_count() for each in intervals) == samples
    for each in intervals:
        assert each.get_max_value() == pytest.approx(1000 * result.latency.max, rel=0.001)
