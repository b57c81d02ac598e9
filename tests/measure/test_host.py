"""Who made the tail: the host, or the graph?"""

import mmap
import os
import signal
import sys
import threading
import time
from dataclasses import dataclass

import pytest

from c3t_stream import Block, NullSink, UniformSource, write_report
from c3t_stream.measure.host import HostMeter, Stalls, Thread
from tests.toys import Sleep, chain

BLAME = "The host, not the graph, made the tail"


@pytest.fixture
def one_core():
    """Threads and processes that the test starts inherit it."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


def test_another_program_on_our_core_is_named_in_the_table_and_the_report(
    one_core, spawn, tmp_path
):
    graph = chain(UniformSource(samples=8000), NullSink(), keep_signals=True)
    graph.start()
    spawn(sys.executable, "-c", "import time\nwhile time.process_time() < 0.6: pass")
    result = graph.wait()
    assert result.host.made_tail
    assert result.host.involuntary_switches > 10
    assert result.host.waited_for_core_us > 100_000
    assert BLAME in str(result)
    write_report(tmp_path / "report.html", graph, result)
    assert BLAME in (tmp_path / "report.html").read_text().partition("<section")[0]


@pytest.mark.parametrize("worker", ["", "apart"])
def test_a_block_that_stalls_is_not_blamed_on_the_host(worker):
    source = UniformSource(rate=500, samples=600, spin_us=0)
    result = chain(source, Sleep(0.6, at=100, worker=worker), NullSink()).run()
    assert result.latency.p99 > 500_000
    assert (result.host.made_tail, result.host.tail_share < 0.5) == (False, True)
    assert BLAME not in str(result)


def test_a_busy_host_does_not_excuse_a_block_that_stalls_for_far_longer(one_core, spawn):
    graph = chain(UniformSource(samples=20_000), Sleep(1, at=3000), NullSink())
    graph.start()
    spawn(sys.executable, "-c", "import time\nwhile time.process_time() < 0.6: pass")
    host = graph.wait().host
    assert (host.waited_for_core_us > 100_000, host.made_tail) == (True, False)


def test_a_pause_of_the_whole_process_is_the_hosts(background):
    running = background("link", "--rate", 20, "--samples", 30, "--json").streaming()
    time.sleep(0.2)  # Into the run, where the source is all but always asleep.
    running.process.send_signal(signal.SIGSTOP)
    time.sleep(0.5)
    running.process.send_signal(signal.SIGCONT)
    result = running.result()
    assert (result["latency_us"]["max"] > 400_000, result["host"]["made_tail"]) == (True, True)


@dataclass
class TouchAndNap(Block):
    def work(self, items):
        with mmap.mmap(-1, 50 * mmap.PAGESIZE) as pages:
            pages[:: mmap.PAGESIZE] = bytes(50)
        time.sleep(0.001)
        return items


@pytest.mark.parametrize("worker", ["", "apart"])
def test_the_workers_faults_and_switches_are_counted_but_not_their_start(worker):
    source = UniformSource(samples=100, paced=False, chunk=1)
    host = chain(source, TouchAndNap(worker=worker), NullSink()).run().host
    assert 5000 <= host.minor_page_faults < 9000
    assert 100 <= host.voluntary_switches < 3000
    assert host.stolen_us >= 0


def of_this_thread():
    return HostMeter([Thread(os.getpid(), threading.get_native_id())])


def test_a_stall_is_weighed_whole_though_its_samples_come_in_two_traces():
    meter = of_this_thread()
    meter.weigh(Stalls(stalled=6e10, excess=6e10, worst=6e10, ongoing=True), 0, overslept=0)
    meter.weigh(Stalls(stalled=1e6, excess=9e12, worst=6e10, ongoing=False), 0, overslept=6e8)
    activity = meter.activity(has_tail=True)
    assert (activity.made_tail, 0 < activity.tail_share < 0.3) == (False, True)


@pytest.mark.parametrize(("longest_work", "made_tail"), [(1e5, True), (4.9e9, False)])
def test_the_worst_stall_is_not_the_hosts_if_a_block_was_at_work_through_it(
    longest_work, made_tail
):
    meter, stalls = of_this_thread(), Stalls(stalled=2e10, excess=2e12, worst=5e9, ongoing=False)
    meter.weigh(stalls, longest_work, overslept=1.5e10)
    assert meter.activity(has_tail=True).made_tail == made_tail
