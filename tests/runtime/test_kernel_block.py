"""Compiled blocks and listeners as a user writes them, through public names."""

import pickle
import socket
from dataclasses import dataclass
from fractions import Fraction

import numba
import numpy as np
import pytest

import c3t_stream as c3t
from c3t_stream import C3TError, Kernel, KernelBlock, check_block, interrupt, setting
from tests.toys import Mark, chain

X = np.random.default_rng(0).uniform(-1, 1, 3000).astype(np.float32)


def add_up(items, out, constants, state):
    for row in range(len(items)):
        state.total += constants.weight * items[row, 0]
        out[row, 0] = state.total


@dataclass
class Integrator(KernelBlock):
    weight: float = setting(1.0, "Of each item.", live=True)

    def build_kernel(self):
        return Kernel(add_up, constants={"weight": self.weight}, state={"total": 0.0})


@pytest.mark.parametrize("layout", ["thread", "fused", "process"])
def test_a_users_kernel_runs_in_every_layout(layout):
    sink = c3t.ArraySink()
    chain(c3t.ArraySource(X, chunk=7), Integrator(2), sink, layout=layout).run()
    np.testing.assert_allclose(sink.items, 2 * np.cumsum(X, dtype=float), atol=1e-4)


def test_a_live_change_keeps_the_state():
    block = Integrator()
    link = c3t.Chain(block)
    link.step([1, 2])
    link.set(block, weight=10)
    assert link.step(1) == 13


class Clipping(c3t.AWGNChannel):
    def work(self, items):
        return super().work(items).clip(-0.1, 0.1)


@pytest.mark.parametrize("layout", ["thread", "fused"])
def test_a_blocks_own_work_always_runs(layout):
    sink = c3t.ArraySink()
    chain(c3t.ArraySource(X), c3t.C3TEncoder("paper"), Clipping(), sink, layout=layout).run()
    assert np.abs(sink.items).max() == np.float32(0.1)


def test_a_subclass_need_not_call_the_start_of_its_base():
    class Quiet(c3t.NullSink):
        def start(self):
            pass

    assert chain(c3t.ArraySource(X), Quiet()).run().samples_out == len(X)


@numba.njit
def keep_every_third(items, out, constants, state):
    count, high = 0, False
    for row in range(len(items)):
        state.seen += 1
        if state.seen % 3 == 0:
            out[count, 0] = items[row, 0]
            high |= items[row, 0] > 0.99
            count += 1
    return interrupt(count) if high else count


class Thinner(KernelBlock):
    def output_type(self, stream):
        return stream.resampled(Fraction(1, 3))

    def build_kernel(self):
        return Kernel(keep_every_third, state={"seen": 0})

    def on_interrupt(self, items, out):
        for offset in np.flatnonzero(out > 0.99):
            self.add_tag("high", True, int(offset))
        return out


def test_a_kernel_may_change_the_count_and_call_for_python():
    sink, kept = c3t.ArraySink(), X[2::3]
    result = chain(c3t.ArraySource(X, chunk=5), Thinner(), sink).run()
    np.testing.assert_array_equal(sink.items, kept)
    np.testing.assert_array_equal(check_block(Thinner(), X), kept)
    assert [tag.index for tag in sink.received_tags] == np.flatnonzero(kept > 0.99).tolist() != []
    assert (result.samples_lost, result.warnings) == (0, [])


def two_parameters(items, out):
    pass


def opens_a_file(items, out, constants, state):
    open("a")  # noqa: PTH123, SIM115


def misspells(items, out, constants, state):
    state.cuont += 1


def second_column(items, out, constants, state):
    for row in range(len(items)):
        out[row, 1] = 0


def counts_halves(items, out, constants, state):
    state.count += 0.5


def returns_items(items, out, constants, state):
    return items


def raises_late(items, out, constants, state):
    for row in range(len(items)):
        out[row, 0] = state.count = state.count + 1
        if state.count > 2900:
            raise ValueError("too many")


def overstates(items, out, constants, state):
    return len(out) + 1


@dataclass
class Any(KernelBlock):
    function: object
    widths: tuple = (1, 1)
    width: int = 1

    def output_type(self, stream):
        return stream.carrying(np.float32, self.width)

    def build_kernel(self):
        return Kernel(self.function, *self.widths, state={"count": 0})


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Any(two_parameters), r"must take \(items, out, constants, state\), not \(items, out\)"),
        (Any(opens_a_file), r"cannot compile .* 'open'.*test_kernel_block.py, line \d+"),
        (Any(misspells), "there is no field cuont; constants has none, and state count"),
        (Any(second_column), "indexes past the end of an array, with .* width_out = 1"),
        (Any(second_column, (1, 2), 2), "leaves values of out unwritten"),
        (Any(second_column, (2, 2), 2), "takes rows of float32 x 2, but the block gets float32"),
        (Any(raises_late, width=2), "gives float32 x 1 .* output_type promises float32 x 2"),
        (Any(counts_halves), "stores a float in count"),
        (Any(returns_items), "must fill out and return None or a count"),
    ],
)
def test_mistakes_are_named_before_the_clock_runs(block, message):
    with pytest.raises(C3TError, match=f"^any: .*{message}"):
        chain(c3t.UniformSource(), block, c3t.NullSink()).start()


@pytest.mark.parametrize(
    ("function", "message"),
    [(raises_late, "too many"), (overstates, "wrote 4 rows, and out has 3")],
)
def test_a_fault_in_a_running_kernel_names_its_block(function, message):
    with pytest.raises(C3TError, match=f"^any: .*{message}"):
        chain(c3t.ArraySource(X, chunk=3), c3t.Gain(), Any(function), c3t.NullSink()).run()


class Attenuator(c3t.Block):
    headline_figures = ("snr_db",)

    def work(self, items):
        return items

    def figures(self):
        return {"snr_db": 7.0}


def test_a_users_block_gives_headline_figures():
    assert chain(c3t.ArraySource(X), Attenuator(), c3t.NullSink()).run().snr_db == 7


@dataclass
class Lines(c3t.Listener):
    descriptor: int

    def output_type(self):
        return c3t.Stream()

    def start(self):
        self.socket = socket.socket(fileno=self.descriptor)

    def waitables(self):
        return [self.socket]

    def listen(self, may_block):
        if self.wait_for(self.waitables(), 0.02 * may_block):
            text = self.socket.recv(100)
            self.emit([float(text)]) if text else self.finish()

    def close(self):
        self.socket.close()


def test_a_users_block_listens_on_a_socket():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    graph = chain(Lines(theirs.detach()), c3t.Gain(2), sink := c3t.ArraySink())
    graph.start()
    with ours:
        ours.send(b"1.5"), ours.send(b"-4")
    graph.wait()
    assert sink.items.tolist() == [3, -8]


def until_negative(items, out, constants, state):
    for row in range(len(items)):
        if items[row, 0] < 0:
            return interrupt(row)
        out[row, 0] = items[row, 0]
    return len(items)


class UntilNegative(KernelBlock):
    def build_kernel(self):
        return Kernel(until_negative)

    def on_interrupt(self, items, out):
        self.finish()
        return out

    def on_tags(self, tags):
        if tags[0].index:
            self.finish()


@pytest.mark.parametrize(("before", "count"), [((), 7), ((Mark(100),), 7), ((Mark(5),), 5)])
def test_a_block_that_finishes_sends_what_it_returns_and_no_more(before, count):
    source, sink = c3t.ArraySource([*range(7), -1, 8, 9]), c3t.ArraySink()
    result = chain(source, *before, UntilNegative(), sink).run()
    assert sink.items.tolist() == list(range(count))
    assert (result.samples_out, result.samples_lost) == (count, 0)


def count_to_three(items, out, constants, state):
    state.count += 1
    out[0, 0] = state.count
    return 1 if state.count < 3 else interrupt(1)


class Three(c3t.Listener):
    def output_type(self):
        return c3t.Stream()

    def waitables(self):
        return []

    def build_receiver(self):
        return Kernel(count_to_three, state={"count": 0}, spare=1)

    def on_receiver_interrupt(self, out):
        self.finish()
        return out


class ThreeInCompiledCode(Three):
    def listen(self, may_block):
        assert self.receiver.state.count < 3, "it was asked after its end"


@pytest.mark.parametrize("kind", [Three, ThreeInCompiledCode])
def test_a_listener_that_finishes_sends_what_it_returns_and_no_more(kind):
    chain(kind(), sink := c3t.ArraySink()).run()
    assert sink.items.tolist() == [1, 2, 3]


class Restarted(Integrator):
    def start(self):
        super().start()
        self.kernel.state = c3t.State(total=100.0)

    def retune(self):
        self.kernel.constants = c3t.State(weight=self.weight)


def test_a_kernel_may_be_given_another_state_and_other_constants():
    link = c3t.Chain(block := Restarted())
    assert link.step(1) == 101
    link.set(block, weight=10)
    assert link.step(1) == 111


class WithSample(c3t.C3TEncoder):
    """Its own `work` gives another type than its base's kernel, and a helper has a common name."""

    def output_type(self, stream):
        return super().output_type(stream).carrying(np.float32, self.code.n + 1)

    def work(self, items):
        return np.column_stack([self.code.encode(self._check(items)), items])

    def _check(self, items):
        return items.clip(-1, 1)


def test_a_subclass_with_its_own_work_may_change_the_type():
    np.testing.assert_array_equal(c3t.feed(WithSample("paper"), X)[:, -1], X)


def test_a_setting_named_kernel_and_a_compiled_source_are_refused():
    @dataclass
    class Convolve(KernelBlock):
        kernel: float = 1.0

    class Made(Integrator, c3t.Source):
        def output_type(self):
            return c3t.Stream()

    with pytest.raises(C3TError, match="a setting cannot be named kernel"):
        Convolve()
    with pytest.raises(C3TError, match="a KernelBlock needs an input"):
        c3t.feed(Made())


def twice(items, out, constants, state):
    for row in range(len(out)):
        out[row, 0] = items[row // 2, 0]


def test_a_kernel_of_another_rate_must_count_its_rows():
    class Doubled(KernelBlock):
        def output_type(self, stream):
            return stream.resampled(2)

        def build_kernel(self):
            return Kernel(twice, ratio=2)

    with pytest.raises(C3TError, match="has a ratio of 2, and must return a count"):
        c3t.feed(Doubled(), X)


def test_a_kernel_that_has_run_can_be_pickled_with_its_state():
    kernel = Kernel(add_up, constants={"weight": 1.0}, state={"total": 0.0})
    kernel([1, 2])
    assert pickle.loads(pickle.dumps(kernel))([4]) == kernel([4]) == 7
