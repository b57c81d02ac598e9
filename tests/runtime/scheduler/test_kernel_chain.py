"""The compiled short cuts give what the blocks give one by one, whatever comes between."""

from dataclasses import dataclass

import numpy as np
import pytest

from c3t_stream import ArraySink, ArraySource, AWGNChannel, C3TEncoder, Code, MMSEDecoder, feed
from tests.toys import Drop, Mark, Sleep, chain

CODE = Code.paper(n=3)
STEREO = np.random.default_rng(0).uniform(-1, 1, (3000, 2)).astype(np.float32)


def stages(worker=""):
    blocks = [C3TEncoder(CODE), AWGNChannel(), MMSEDecoder(CODE)]
    for block in blocks:
        block.worker = worker
    return blocks


def block_by_block(items):
    encoder, channel, decoder = stages()
    return feed(decoder, feed(channel, feed(encoder, items).reshape(-1, 3))).reshape(items.shape)


@dataclass
class MarkingSource(ArraySource):
    longest_burst = 0

    def work(self, count):
        self.longest_burst = max(self.longest_burst, count)
        for offset in range(-self.index % 1000, count, 1000):
            self.add_tag("mark", self.index + offset, offset)
        return super().work(count)


class EarlyMarkingSource(MarkingSource):
    reads_ahead = True


class LongestMessage(ArraySink):
    longest = 0

    def work(self, items):
        self.longest = max(self.longest, len(items))
        super().work(items)


@pytest.mark.parametrize("layout", ["thread", "fused"])
def test_a_source_that_is_far_behind_still_sends_one_item_a_message(layout):
    source, sink = EarlyMarkingSource(STEREO[:2999], 1e9, chunk=1), LongestMessage()
    result = chain(source, *stages(), sink, layout=layout).run()

    assert source.longest_burst > 1
    np.testing.assert_allclose(sink.items, block_by_block(STEREO[:2999]), atol=2e-6)
    assert (sink.longest, result.single_sample_share) == (1, 1)
    assert [(tag.index, tag.value) for tag in sink.received_tags] == [
        (index, index) for index in (0, 1000, 2000)
    ]
    assert {stage.items for stage in result.stages} == {2999}
    error = np.sum((sink.items - STEREO[:2999]) ** 2) / np.sum(STEREO[:2999] ** 2)
    assert result.sdr_db == pytest.approx(-10 * np.log10(error), abs=0.02)
    # All were due at once, so the last has waited for the whole run.
    assert result.latency.max == pytest.approx(result.seconds * 1e6, rel=0.05)


def test_a_subclass_with_its_own_work_is_not_read_ahead_unless_it_says_so():
    source = MarkingSource(STEREO[:30], 1e9, chunk=1)
    result = chain(source, *stages(), ArraySink()).run()
    assert (source.longest_burst, result.samples_out) == (1, 30)


class Burden(Mark):
    """Its tag is far larger than any message of items."""

    def work(self, items):
        if self.index == 0:
            self.add_tag("burden", np.ones(2**21, np.float32))
        return super().work(items)


def test_a_worker_of_kernels_passes_on_tags_and_gaps_and_waits_for_a_slow_reader():
    samples = np.tile(STEREO, (100, 1))
    front = ArraySource(samples, chunk=500), Burden(every=100_100), Drop(7000, 9200)
    for block in front:
        block.worker = "front"
    sink = ArraySink()
    result = chain(*front, *stages("middle"), Sleep(0.5, at=1), sink).run()

    expected = block_by_block(np.delete(samples, slice(7000, 9200), axis=0))
    np.testing.assert_allclose(sink.items, expected, atol=2e-6)
    assert (result.samples_lost, result.stage("awgn_channel").items) == (2200, len(expected))
    burden, *marks = sink.received_tags
    assert burden.value.sum() == 2**21
    assert [tag.index for tag in marks] == [0, 100_100, 200_200]
