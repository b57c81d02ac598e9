"""Blocks inside the user's own loop, and the seeds of blocks that were given none."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import c3t_stream as c3t
from c3t_stream import AWGNChannel, C3TError, Chain, feed
from tests.toys import Decimate, Explode, Gain, chain

CODE = c3t.Code.paper(8)
X = np.random.default_rng(0).uniform(-1, 1, 20_000).astype(np.float32)


def stages(*channels):
    channels = channels or [AWGNChannel(10, seed=5)]
    return c3t.C3TEncoder(CODE), *channels, c3t.TorusProjection(CODE), c3t.MLPDecoder(CODE)


def output_of(*blocks):
    result = chain(*blocks, sink := c3t.ArraySink()).run()
    return sink.items, result


def test_steps_of_any_size_give_the_output_of_a_flowgraph():
    link = Chain(*stages())
    singles = [link.step(each) for each in (X[0], float(X[1]), np.array(X[2]), *X[3:9000])]
    assert {np.shape(each) for each in singles} == {()}
    pieces = [singles, link.step(X[9000:9001]), link.step([]), link.step(X[9001:])]
    expected = output_of(c3t.ArraySource(X), *stages())[0]
    np.testing.assert_allclose(np.concatenate(pieces), expected, atol=2e-6)


def test_a_transmitter_and_a_receiver_in_chains_of_their_own():
    send, receive = Chain(c3t.C3TEncoder(CODE)), Chain(c3t.MMSEDecoder(CODE, 30))
    assert send.step(0.5).shape == (8,)
    assert receive.step(send.step(0.5)) == pytest.approx(0.5, abs=0.01)
    np.testing.assert_allclose(receive.step(send.step([0.1, 0.2])), [0.1, 0.2], atol=0.01)


def test_blocks_in_python_and_of_another_rate():
    link = Chain(c3t.Gain(2), Gain(3), Decimate(2), c3t.Gain(-1))
    assert [link.step(each).tolist() for each in (1, 2, 3, 4)] == [[], [-12], [], [-24]]


def test_several_channels_and_a_rate():
    control = Chain(c3t.PID(0, 10), stream=c3t.Stream(width=2, rate=10))
    assert [control.step([1, 2]).tolist() for _ in range(2)] == [[1, 2], [2, 4]]


def test_closing_keeps_a_sinks_file(tmp_path):
    with Chain(c3t.Gain(2), c3t.FileSink(tmp_path / "a.npy"), stream=c3t.Stream(rate=1)) as link:
        link.step(0.25)
    assert np.load(tmp_path / "a.npy").tolist() == [0.5]
    with pytest.raises(C3TError, match="closed"):
        link.step(0.25)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Chain(), "one block or more"),
        (lambda: Chain(c3t.UniformSource()).step(1), "has 0 inputs"),
        (lambda: Chain(c3t.Add()).step(1), "has 2 inputs"),
        (lambda: Chain(c3t.MLPDecoder(CODE)).step([1, 2, 3]), "takes float32 x 8"),
        (lambda: Chain(c3t.Gain(), stream=c3t.Stream()).step([[1, 2]]), "takes float32, not"),
        (lambda: Chain(c3t.Gain()).step("one"), "must be numbers"),
        (lambda: Chain(c3t.Gain(), Explode()).step(X), "^Explode: "),
    ],
)
def test_mistakes_are_named(use, message):
    with pytest.raises(C3TError, match=message):
        use()


def test_two_channels_given_no_seed_are_independent_and_repeatable():
    def run():
        return output_of(c3t.ArraySource(X), *stages(AWGNChannel(13), AWGNChannel(13)))

    (items, result), (again, _) = run(), run()
    assert result.sdr_db == pytest.approx(31.3, abs=0.2)  # As through one channel at 10 dB.
    assert result.snr_db is None
    np.testing.assert_array_equal(items, again)
    link = Chain(*stages(AWGNChannel(13), AWGNChannel(13)))
    np.testing.assert_allclose(link.step(X), items, atol=2e-6)


def test_a_block_given_no_seed_avoids_one_that_is_given():
    noise = Chain(AWGNChannel(0), AWGNChannel(0, seed=0)).step(np.zeros((5000, 8)))
    assert np.mean(np.sum(noise**2, axis=1)) == pytest.approx(2, rel=0.03)


def test_one_source_and_one_channel_given_no_seed_have_seed_0():
    unseeded = output_of(c3t.UniformSource(samples=99, paced=False), *stages(AWGNChannel()))[0]
    seeded = Chain(*stages(AWGNChannel(seed=0))).step(feed(c3t.UniformSource(samples=99, seed=0)))
    np.testing.assert_allclose(unseeded, seeded, atol=2e-6)


def test_two_sources_given_no_seed_differ():
    graph, difference = c3t.Flowgraph(), c3t.Add([1, -1])
    for _ in range(2):
        graph.connect(c3t.NoiseSource(samples=5000, paced=False), difference)
    graph.connect(difference, sink := c3t.ArraySink())
    graph.run()
    assert sink.items.var() == pytest.approx(2, rel=0.1)


def test_the_snr_of_one_link_is_not_taken_for_that_of_the_next():
    first, second = stages(), stages()
    link = Chain(*first, *second, stream=c3t.Stream())
    link.set(first[1], snr_db=3)
    link.step(0.5)
    assert [each[-1].figures()["assumed_snr_db"] for each in (first, second)] == [3, 10]


def test_the_seed_of_a_users_block_leaves_ours_alone():
    @dataclass
    class Seeded(Gain):
        seed: int = 0

    zeros = np.zeros((9, 8))
    noise = Chain(Seeded(), AWGNChannel()).step(zeros)
    np.testing.assert_array_equal(noise, feed(AWGNChannel(seed=0), zeros))


def test_a_chain_whose_block_was_started_elsewhere_says_so():
    delay = c3t.Delay(1)
    first, second = Chain(delay), Chain(delay)
    first.step(1), second.step(2)
    with pytest.raises(C3TError, match="Delay was started elsewhere; give each chain its own"):
        first.step(3)
    assert second.step(4) == 2


def test_whole_numbers_pass_if_their_stream_can_hold_them():
    link = Chain(c3t.Delay(0), stream=c3t.Stream(np.uint8))
    assert link.step(255) == 255
    with pytest.raises(C3TError, match="takes int16"):
        Chain(c3t.Delay(0), stream=c3t.Stream(np.int16)).step(70_000)


def test_an_offline_run_ends_with_its_sink():
    assert c3t.run_offline(c3t.UniformSource(), c3t.Head(5), c3t.NullSink())[1:] == [5, 5]


def test_blocks_that_have_run_can_be_sent_to_another_process():
    blocks = *stages(), c3t.C3TEncoder(CODE), c3t.MMSEDecoder(CODE), c3t.FIR([1, 2]), c3t.Delay(1)
    expected = Chain(*blocks).step(X[:50])
    np.testing.assert_array_equal(Chain(*pickle.loads(pickle.dumps(blocks))).step(X[:50]), expected)


def test_a_setting_may_be_changed_before_the_first_step():
    link = Chain(gain := c3t.Gain())
    link.set(gain, factor=3)
    assert link.step(2) == 6
