"""The meter, against delays and errors of known size. A busy machine can only add to a delay."""

import json
import time

import numpy as np
import pytest

from c3t_stream import ArraySink, ArraySource, Block, NullSink, Result, Sink, UniformSource
from tests.toys import LAYOUTS, Counter, Decimate, Drop, Gain, Lag, Repeat, Sleep, chain


class Stopwatch(Sink):
    stays_in_process = True

    def start(self):
        self.times = []

    def work(self, items):
        self.times += [time.monotonic()] * len(items)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_delay_shows_at_its_size_and_in_its_stage(layout):
    source = UniformSource(rate=10, samples=9)
    result = chain(source, Sleep(0.04), NullSink(), layout=layout, deadline_us=30_000).run()
    assert 40_000 <= result.latency.min <= result.latency.p50 < 60_000
    assert 40_000 <= result.stage("sleep").work_us.min < 50_000
    assert result.stage("sleep").transit_us.min < 10_000
    assert result.deadline_share == 0
    assert result.algorithmic_delay_samples == 0


@pytest.mark.parametrize("chunk", [1, None])
def test_a_stall_shows_in_every_sample_that_it_delayed(chunk):
    source = UniformSource(rate=500, samples=2000, chunk=chunk)
    result = chain(source, Sleep(1, at=500), NullSink(), deadline_us=500_000).run()
    # A quarter of the samples fell due during the stall, and waited from a second down to none.
    assert 1_000_000 <= result.latency.max < 1_200_000
    assert 0.99 * 600_000 <= result.latency.p90 < 800_000
    assert result.latency.p50 < 200_000
    assert 0.8 < result.deadline_share <= 0.876
    assert result.late_wakeups >= (499 if chunk else 1)
    assert (result.single_sample_share == 1) == bool(chunk)
    seconds, _, worst = max(result.details.timeline, key=lambda point: point[2])
    assert (seconds, worst) == pytest.approx((1, result.latency.max), rel=0.1)


@pytest.mark.parametrize("spin_us", [0, 200])
def test_a_slow_source_sends_each_sample_at_its_time_and_not_in_bursts(spin_us):
    watch = Stopwatch()
    result = chain(UniformSource(rate=50, samples=80, spin_us=spin_us), watch).run()
    assert np.median(np.diff(watch.times)) == pytest.approx(0.02, rel=0.1)
    assert result.latency.min >= 0
    assert result.offered_sps == 50
    assert 40 < result.throughput_sps <= 50


def test_sdr_is_that_of_the_arrays():
    sent = np.random.default_rng(0).normal(1000, 1, (50_000, 2)).astype(np.float32)
    sink = ArraySink()
    result = chain(ArraySource(sent), Gain(1.0001), sink).run()
    error = np.mean((sink.items.astype(float) - sent) ** 2)
    assert result.sdr_db == pytest.approx(10 * np.log10(sent.astype(float).var(0).mean() / error))


def test_lost_samples_are_counted_and_spoil_no_other():
    source = UniformSource(samples=40_000, paced=False, chunk=999)
    result = chain(source, Drop(5000, 7000), Drop(39_990, 40_000), Gain(0.9), NullSink()).run()
    assert (result.samples_in, result.samples_out, result.samples_lost) == (40_000, 37_990, 2010)
    assert result.sdr_db == pytest.approx(20, abs=0.01)
    assert result.deadline_share <= 37_990 / 40_000


def test_a_gap_at_the_end_of_a_source_is_loss():
    class Cut(Counter):
        def flush(self):
            self.lose(7)

    result = chain(Cut(samples=10), NullSink()).run()
    assert (result.samples_in, result.samples_out, result.samples_lost) == (17, 10, 7)


def test_a_decimator_that_does_not_wait_has_no_negative_delay():
    class First(Decimate):
        def work(self, items):
            return items[-self.index % self.factor :: self.factor]

    result = chain(UniformSource(rate=1000, samples=200), First(4), NullSink()).run()
    assert (result.latency.min > 0, result.samples_lost, result.warnings) == (True, 0, [])


def test_an_undeclared_change_of_count_is_named():
    class Double(Block):
        def work(self, items):
            return np.repeat(items, 2)

    [warning] = chain(ArraySource(np.ones(100)), Double(), NullSink()).run().warnings
    assert warning.startswith("double: it gave 200 items where its output_type promises 100")


def test_load_counts_work_that_ends_in_no_message():
    class Slow(Decimate):
        def work(self, items):
            time.sleep(0.005)
            return super().work(items)

    result = chain(UniformSource(rate=100, samples=50, chunk=1), Slow(10), NullSink()).run()
    assert result.stage("slow").load * result.seconds >= 50 * 0.005


def test_a_link_with_no_error_has_an_infinite_sdr_and_a_figure_is_no_headline():
    class PowerMeter(Gain):
        def figures(self):
            return {"power": 123, "snr_db": "n/a"}

    result = chain(ArraySource([1, 2]), PowerMeter(1), NullSink()).run()
    assert (result.sdr_db, result.to_dict()["sdr_db"]) == (np.inf, None)
    assert (result.power, result.snr_db) == (None, None)


def test_algorithmic_delay_stands_apart_and_aligns_the_sdr():
    source = UniformSource(samples=5000, paced=False)
    result = chain(source, Repeat(2), Lag(10), Decimate(2), Gain(0.9), NullSink()).run()
    assert result.algorithmic_delay_samples == 5
    assert result.sdr_db == pytest.approx(20, abs=0.01)


def test_a_sample_arrives_with_the_item_that_stands_for_it():
    result = chain(UniformSource(rate=25, samples=42), Decimate(10), NullSink()).run()
    assert (result.samples_lost, result.sdr_db) == (0, None)
    assert 360_000 <= result.latency.max < 760_000


def test_what_cannot_be_known_is_null():
    class Positive(Block):
        def output_type(self, stream):
            return stream.resampled(None)

        def work(self, items):
            return items[items > 0]

    document = chain(ArraySource([1, -1, 2]), Positive(), NullSink()).run().to_dict()
    for key in ("samples_out", "samples_lost", "sdr_db", "snr_db", "latency_us"):
        assert document[key] is None


def test_the_meter_follows_the_sink_that_it_is_given():
    source = Counter(samples=100, paced=False)
    graph = chain(source, Gain(), Gain(), NullSink(name="far"), measure="near")
    graph.connect(source, Drop(0, 10), NullSink(name="near"))
    assert graph.run().samples_lost == 10


def test_a_result_survives_json():
    result = chain(UniformSource(samples=100), Gain(), NullSink()).run()
    assert Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
