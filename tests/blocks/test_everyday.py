"""The everyday blocks, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import signal

import c3t_stream as c3t
from c3t_stream import C3TError, Stream, check_block, feed
from tests.toys import Drop, chain

RANDOM = np.random.default_rng(0)
X, Y, Z = RANDOM.normal(size=(3, 400, 2)).astype(np.float32)
IQ = X.view(np.complex64)[:, 0]
PACED = Stream(width=2, rate=1000)
TAPS = signal.firwin(31, 0.2)
SOS = signal.ellip(8, 0.5, 60, 0.1, output="sos")


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (c3t.Gain(-2, 0.5), [X], 0.5 - 2 * X),
        (c3t.Gain(3), [IQ], 3 * IQ),
        (c3t.Add(), [X, Y], X + Y),
        (c3t.Add([1, -1, 0.5]), [X, Y, Z], X - Y + Z / 2),
        (c3t.Multiply(3), [X, Y, Z], X * Y * Z),
        (c3t.Clip(-0.5, 1), [X], X.clip(-0.5, 1)),
        (c3t.Quantise(3, 2), [X], np.rint(2 * X).clip(-4, 3) / 2),
        (c3t.Delay(0), [X], X),
        (c3t.Delay(3, [1, 2]), [X], np.vstack([[[1, 2]] * 3, X[:-3]])),
        (c3t.Split(1), [X], X[:, 1]),
        (c3t.Split([1, 1, 0]), [X], X[:, [1, 1, 0]]),
        (c3t.Merge(), [X, Y[:, 0]], np.c_[X, Y[:, 0]]),
        (c3t.Head(123), [X], X[:123]),
        (c3t.FIR(TAPS), [X], signal.lfilter(TAPS, 1, X, axis=0)),
        (c3t.FIR(TAPS), [IQ], signal.lfilter(TAPS, 1, IQ)),
        (c3t.IIR([1, 2], [2, -1, 0.5]), [X], signal.lfilter([1, 2], [2, -1, 0.5], X, axis=0)),
        (c3t.IIR(sos=SOS), [X], signal.sosfilt(SOS, X, axis=0)),
        (c3t.StateSpace(d=[[2, -1]]), [X], X @ [2, -1]),
    ],
    ids=lambda each: type(each).__name__ if isinstance(each, c3t.Block) else "",
)
def test_each_gives_what_numpy_or_scipy_gives(block, inputs, expected):
    np.testing.assert_allclose(check_block(block, *inputs), expected, atol=1e-5)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_linear_system_is_scipys(continuous):
    a, b, c, d = (RANDOM.normal(size=shape) / 3 for shape in [(3, 3), (3, 2), (4, 3), (4, 2)])
    system = signal.cont2discrete((a, b, c, d), 1e-3) if continuous else (a, b, c, d, 1)
    block = c3t.StateSpace(a, b, c, d, [1, 2, 3], continuous)
    expected = signal.dlsim(system, X, x0=[1, 2, 3])[1]
    np.testing.assert_allclose(check_block(block, X, stream=PACED), expected, atol=1e-5)


def test_a_pid_is_the_sum_of_its_three_filters():
    integral, slope = np.cumsum(X, axis=0) / 1000, signal.lfilter([1, -1], [3e-3, -2e-3], X, axis=0)
    out = check_block(c3t.PID(2, 30, 0.01, smoothing=2e-3), X, stream=PACED)
    np.testing.assert_allclose(out, 2 * X + 30 * integral + 0.01 * slope, atol=1e-4)


def test_a_pid_at_its_limit_does_not_wind_up():
    out = feed(c3t.PID(0.5, 100, limit=1), [1] * 1000 + [-1], stream=Stream(rate=1000))
    assert out[999] == 1
    assert out[1000] < 0


def test_filters_declare_their_group_delay():
    b, a = signal.bessel(4, 0.02)
    at_zero = signal.group_delay((b, a), [0.0])[1][0]
    assert c3t.FIR(TAPS).algorithmic_delay == 15
    assert c3t.FIR([0, 0, 1]).algorithmic_delay == 2
    assert c3t.IIR(b, a).algorithmic_delay == pytest.approx(at_zero, abs=2)
    assert c3t.IIR(1, [1, -1]).algorithmic_delay == 0


def test_the_meter_allows_for_a_filters_delay():
    result = chain(
        c3t.ToneSource(50, samples=4000, paced=False), c3t.FIR(TAPS), c3t.NullSink()
    ).run()
    assert result.algorithmic_delay_samples == 15
    assert result.sdr_db > 40


def test_a_nan_leaves_a_fir_filter_again():
    out = feed(c3t.FIR([1, 1, 1]), [0, np.nan, 0, 0, 0, 1])
    assert np.isnan(out).tolist() == [False, True, True, True, False, False]


def test_a_delay_keeps_items_in_their_places_across_a_gap():
    sink, ramp = c3t.ArraySink(), np.arange(1, 21)
    chain(c3t.ArraySource(ramp.astype(float), chunk=1), Drop(10, 12), c3t.Delay(3), sink).run()
    assert sink.items.tolist() == [0, 0, 0, *range(1, 8), 10, 0, 0, *range(13, 18)]


@pytest.mark.parametrize("layout", ["thread", "fused"])
def test_a_head_ends_an_endless_run_and_loses_nothing(layout):
    probe = c3t.Probe()
    result = chain(c3t.StepSource(2, 3, at=0.01), c3t.Head(81), probe, layout=layout).run()
    assert (result.samples_out, result.samples_lost, result.warnings) == (81, 0, [])
    assert (probe.count, probe.value) == (81, 3)


def test_a_probe_is_read_while_the_graph_runs():
    probe = c3t.Probe()
    graph = chain(c3t.StepSource(), c3t.Gain(2, name="gain"), probe)
    assert probe.value is None
    graph.start()
    graph.set("gain", factor=5)
    while probe.value != 5:
        with pytest.raises(TimeoutError):
            graph.wait(0.001)
    graph.stop()
    assert graph.wait().samples_out == probe.count


def test_the_sources():
    assert (
        feed(c3t.StepSource(-1, 2, at=0.003, rate=1000, samples=5)).tolist() == [-1] * 3 + [2] * 2
    )
    noise = check_block(c3t.NoiseSource(3, samples=20_000))
    assert noise.std() == pytest.approx(3, rel=0.02)
    assert np.mean(np.abs(noise) > 6) == pytest.approx(0.0455, abs=0.005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: c3t.Clip(1, -1), "above high"),
        (lambda: c3t.Split(2), "channels 0 to 1"),
        (lambda: c3t.Split(0.5), "channels 0 to 1"),
        (lambda: c3t.FIR([]), "coefficients"),
        (lambda: c3t.FIR(["one"]), "finite real numbers"),
        (lambda: c3t.IIR([1], [0, 1]), "cannot be 0"),
        (lambda: c3t.IIR(), "either b and a, or sos"),
        (lambda: c3t.IIR(sos=[1, 2, 3]), "six numbers"),
        (lambda: c3t.StateSpace([[1, 2], [3]]), "one length"),
        (lambda: c3t.StateSpace(1, [[1]], 1), r"b must have 1 row\(s\) of 2"),
        (lambda: c3t.StateSpace(), "d must have"),
        (lambda: c3t.PID(), "needs a stream with a rate"),
        (lambda: c3t.Delay(1, [1, 2, 3]), "takes float32 x 3"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(C3TError, match=message):
        feed(make(), X)


def test_a_gap_beyond_the_end_of_a_head_is_no_loss():
    source = c3t.ArraySource(np.arange(200), chunk=1)
    result = chain(source, Drop(6, 150), c3t.Head(10), c3t.NullSink()).run()
    assert (result.samples_out, result.samples_lost) == (6, 4)


def test_a_controller_recovers_from_an_error_that_is_no_number():
    stream, control = c3t.Stream(rate=10), c3t.PID(1, 10, 0.1)
    out = c3t.feed(control, [1, np.nan, np.inf, 2], stream=stream)
    np.testing.assert_array_equal(out, [3, np.nan, np.nan, 6])


def test_inputs_may_be_wider_together_than_any_one_stream():
    items, add = np.arange(120_000, dtype=np.float32).reshape(3, -1), c3t.Add()
    graph = chain(source := c3t.ArraySource(items), add, sink := c3t.ArraySink())
    graph.connect(source, add)
    graph.run()
    np.testing.assert_array_equal(sink.items, 2 * items)


@pytest.mark.parametrize("initial", [0.5, 70_000])
def test_a_delay_of_whole_numbers_starts_with_one_that_fits(initial):
    with pytest.raises(C3TError, match="int16 cannot hold"):
        feed(c3t.Delay(1, initial), np.arange(3, dtype=np.int16))


def test_a_matrix_of_taps_is_not_taken_for_a_list():
    with pytest.raises(C3TError, match="not a matrix"):
        feed(c3t.FIR([[1, 2], [3, 4]]), X)
