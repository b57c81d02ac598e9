"""When a source that reads ahead is asked for its items."""

import time

import pytest

import c3t_stream as c3t
from tests.toys import chain


class Timed(c3t.StepSource):
    reads_ahead = True

    def start(self):
        self.asked = [time.monotonic()]

    def work(self, count):
        self.asked.append(time.monotonic())
        return super().work(count)


class InPython(c3t.StepSource):
    def work(self, count):
        return super().work(count)


@pytest.mark.parametrize("python_loop", [False, True])
def test_a_slow_source_is_not_asked_a_whole_period_early(python_loop):
    graph = chain(source := Timed(rate=4, samples=2), c3t.NullSink())
    if python_loop:
        graph.connect(InPython(rate=4, samples=2), c3t.NullSink())
    graph.run()
    started, _, second = source.asked
    assert second - started > 0.2


def test_a_slow_source_ends_with_its_last_sample():
    graph = chain(c3t.StepSource(rate=0.01, samples=1), c3t.NullSink())
    graph.start()
    assert graph.wait(50).samples_out == 1


def test_a_subclass_that_says_when_it_is_ready_is_asked():
    class Gated(c3t.ArraySource):
        asked = 0

        def ready(self, seconds):
            self.asked += 1
            return self.asked > 3

    assert chain(source := Gated([1, 2]), c3t.NullSink()).run().samples_out == 2
    assert source.asked > 3
