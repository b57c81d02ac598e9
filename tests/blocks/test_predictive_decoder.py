"""The decoder with memory in flowgraphs and commands: channels, tags, gaps and the suggestion."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import soundfile

from c3t_stream import (
    ArraySink,
    ArraySource,
    AWGNChannel,
    Block,
    C3TDecoder,
    C3TEncoder,
    C3TError,
    Flowgraph,
    PredictiveDecoder,
    choose_code,
    choose_decoder,
    feed,
    link_stages,
)
from tests.decoding.test_predictive import PAPER, error_db, noisy
from tests.toys import Drop

TONE = (0.6 * np.sin(0.05 * np.arange(4000))).astype("f4")


def run(samples, *blocks, layout="fused"):
    graph, sink = Flowgraph(layout), ArraySink()
    graph.connect(ArraySource(samples, paced=False), *blocks, sink)
    return graph.run(), sink.items


@pytest.mark.parametrize("profile", ["uniform", ["uniform", "gaussian:-2:2"]])
def test_each_channel_has_a_past_of_its_own(profile):
    code = choose_code(profile=profile)
    stereo = np.column_stack([TONE, -TONE[::-1]])
    received = feed(C3TEncoder(code), stereo)
    received += np.random.default_rng(0).normal(0, 8**-0.5, received.shape).astype("f4")
    both = feed(PredictiveDecoder(code, 0), received)
    for channel, own in enumerate([code.channels[0], code.channels[-1]]):
        alone = choose_decoder(own, 0, "predictive")(received[:, 8 * channel :][:, :8])
        assert np.array_equal(both[:, channel], alone)
    assert error_db(both, stereo) < -28


@dataclass
class Announce(Block):
    """Tags these items with these SNRs."""

    snrs_db: dict

    def work(self, items):
        for at, snr_db in self.snrs_db.items():
            if 0 <= at - self.index < len(items):
                self.add_tag("snr_db", snr_db, at - self.index)
        return items


def test_it_follows_snr_tags_and_keeps_what_it_has_learnt():
    received = np.concatenate([noisy(PAPER, TONE[:2000], 40), noisy(PAPER, TONE[2000:], -3)])
    tags = Announce({2000: -3.0, 3000: 40.0, 3001: -3.0})
    result, followed = run(received, tags, PredictiveDecoder(PAPER, 40, name="decoder"))
    _, ignored = run(received, tags, PredictiveDecoder(PAPER, 40, follow_snr=False))
    assert result.stage("decoder").figures["assumed_snr_db"] == -3
    assert error_db(followed[2000:3000], TONE[2000:3000]) < -28
    assert error_db(ignored[2000:3000], TONE[2000:3000]) > -15
    afresh = choose_decoder(PAPER, -3, "predictive")(received[2000:2050])
    assert error_db(followed[2000:2050], TONE[2000:2050]) < error_db(afresh, TONE[2000:2050]) - 6


def test_it_predicts_across_a_gap_and_leaves_it_open():
    received = noisy(PAPER, TONE, 0)
    result, estimates = run(received, Drop(3000, 3020), PredictiveDecoder(PAPER, 0))
    received[3000:3020] = np.nan
    expected = np.delete(choose_decoder(PAPER, 0, "predictive")(received), np.s_[3000:3020])
    assert result.samples_lost == 20
    assert np.array_equal(estimates, expected)


@pytest.mark.parametrize("layout", ["fused", "thread"])
@pytest.mark.parametrize(("first", "end"), [(3000, 3020), (3980, 4000)])
def test_samples_that_are_filled_in_still_count_as_lost(layout, first, end):
    stereo = np.column_stack([TONE, -TONE])
    decoder = PredictiveDecoder(PAPER, 20, fill_lost=True, name="decoder")
    stages = C3TEncoder(PAPER), AWGNChannel(20), Drop(first, end), decoder
    result, estimates = run(stereo, *stages, layout=layout)
    assert np.abs(estimates - stereo).max() < 0.1
    assert (result.samples_in, result.samples_out, result.samples_lost) == (4000, 3980, 20)
    assert result.stage("decoder").figures["filled"] == 20
    assert result.deadline_share <= 3980 / 4000
    assert any("filled in 20 lost samples" in warning for warning in result.warnings)


@dataclass
class Leap(Block):
    def work(self, items):
        self.emit(items[:100])
        self.lose(10**12)
        return items[100:]


def test_a_vast_gap_is_neither_filled_nor_stepped_through():
    received = noisy(PAPER, TONE[:200], 10)
    result, estimates = run(received, Leap(), PredictiveDecoder(PAPER, fill_lost=True))
    assert np.abs(estimates - TONE[:200]).max() < 0.1
    assert any("was not filled in" in warning for warning in result.warnings)


def test_a_decoder_without_memory_cannot_fill_in():
    with pytest.raises(C3TError, match="only the predictive decoder"):
        feed(C3TDecoder(PAPER, decoder="mmse", fill_lost=True), PAPER.encode(TONE))


@pytest.mark.parametrize(
    ("samples", "decoder", "suggests"),
    [
        (TONE, None, True),
        (np.sin(np.pi / 3 * np.arange(4000)) / 2, None, True),
        (TONE, "predictive", False),
        (np.random.default_rng(0).uniform(0.8, 0.9, 4000), None, False),
        (np.zeros(4000), None, False),
    ],
)
def test_the_run_suggests_it_for_a_correlated_source_only(samples, decoder, suggests):
    result, _ = run(samples.astype("f4"), *link_stages(PAPER, 10, decoder))
    assert ("try --decoder predictive" in str(result)) == suggests
    assert not result.warnings


def test_the_commands_take_it(c3t, tmp_path):
    soundfile.write(tmp_path / "in.wav", TONE / 2, 8000)
    linked = c3t("link", "in.wav", "--snr", 0, "--decoder", "predictive", "--unpaced", "--json")
    assert json.loads(linked.stdout)["decoder"] == "predictive"
    assert json.loads(linked.stdout)["sdr_db"] > 18
    received = noisy(choose_code(profile="audio"), TONE / 2, 0)
    received.tofile(tmp_path / "codewords.f32")
    c3t("decode", "codewords.f32", "-o", "out.wav", "--snr", 0, "--decoder", "predictive")
    assert error_db(soundfile.read(tmp_path / "out.wav")[0], TONE / 2) < -31
