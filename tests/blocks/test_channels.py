"""Channels that differ: a profile, an SDR and a count of clipped samples for each."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    ArraySource,
    C3TDecoder,
    C3TEncoder,
    C3TError,
    Chain,
    Code,
    Flowgraph,
    NullSink,
    Profile,
    ProfileSource,
    Result,
    choose_code,
    choose_decoder,
    link_stages,
    load_flowgraph,
)
from c3t_stream.codes.choice import code_flags
from c3t_stream.codes.profiles import round_range
from c3t_stream.decoding.choice import DECODERS
from c3t_stream.jit.kernel import Kernel
from c3t_stream.jit.per_channel import PerChannel

FORMATS = Path(__file__).parents[1] / "formats"
PROFILES = ["uniform:18:25", "uniform:-0.001:0.001", "uniform:950:1050"]
CODE = choose_code(profile=",".join(PROFILES))
SAMPLES = CODE.profile.draw(np.random.default_rng(0), 3000)


def run(*blocks, layout="fused"):
    graph = Flowgraph(layout)
    graph.connect(*blocks)
    return graph.run()


@pytest.mark.parametrize("name", DECODERS)
def test_each_channel_is_coded_as_it_would_be_alone(name):
    family = {"mean": "repetition", "lmmse": "repetition", "torus": "spherical"}.get(name, "paper")
    code = choose_code(family, profile=PROFILES)
    sent = code.encode(SAMPLES[:600])
    noisy = sent + np.random.default_rng(1).normal(0, 0.1, sent.shape)
    together = choose_decoder(code, 10, name)(noisy)
    for at, alone in enumerate(code.channels):
        own = slice(8 * at, 8 * at + 8)
        np.testing.assert_array_equal(sent[:, own], alone.encode(SAMPLES[:600, at]))
        np.testing.assert_array_equal(
            together[:, at], choose_decoder(alone, 10, name)(noisy[:, own])
        )


def add_up(items, out, constants, state):
    for row in range(len(items)):
        state.total += constants.weight * items[row, 0]
        out[row, 0] = state.total


def test_each_channel_keeps_its_state_through_a_live_change():
    def weighted(*weights):
        parts = [Kernel(add_up, constants={"weight": w}, state={"total": 0.0}) for w in weights]
        return PerChannel(parts)

    first, second = weighted(1.0, 2.0), weighted(10.0, 20.0)
    assert first(np.ones((300, 2)))[-1].tolist() == [300, 600]
    second.state = first.state
    del first
    assert second([[1, 1]]).tolist() == [[310, 620]]


def test_a_pooled_sdr_hides_a_small_channel_and_its_own_does_not():
    pooled = run(
        ArraySource(SAMPLES), *link_stages(choose_code(profile="uniform:-1:1050")), NullSink()
    )
    assert [each.sdr_db < 0 for each in pooled.channels] == [True, True, False]
    result = run(ArraySource(SAMPLES), *link_stages(CODE), sink := ArraySink())
    errors = np.mean((sink.items.astype(float) - SAMPLES) ** 2, axis=0)
    variances = SAMPLES.astype(float).var(axis=0)
    sdrs = [each.sdr_db for each in result.channels]
    np.testing.assert_allclose(sdrs, 10 * np.log10(variances / errors), atol=1e-3)
    assert result.sdr_db == pytest.approx(10 * np.log10(variances.sum() / errors.sum()))
    assert min(sdrs) > 28 and not result.warnings and "2: " in str(result)
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))).channels == result.channels


def test_profiles_of_other_shapes_share_the_exact_decoder():
    code = choose_code(profile=["uniform:0:5", Profile.gaussian()])
    source = ProfileSource(code.profile, samples=2000, paced=False)
    result = run(source, *link_stages(code), NullSink())
    assert result.decoder == "mmse" and min(each.sdr_db for each in result.channels) > 25


@pytest.mark.parametrize("profile", ["uniform", "uniform,uniform"])
def test_clipping_is_counted_for_each_channel_and_names_a_remedy_that_works(profile):
    samples = np.column_stack([np.linspace(-1, 1, 1001), np.linspace(18, 25, 1001)])
    code = choose_code(profile=profile)
    result = run(ArraySource(samples, chunk=7), C3TEncoder(code), C3TDecoder(code), NullSink())
    assert [each.clipped for each in result.channels] == [0, 1001]
    (warning,) = result.warnings
    assert "of channel 2" in warning and "--profile uniform,uniform:18:25," in warning
    mended = C3TEncoder({"profile": "uniform,uniform:18:25"})
    assert not run(ArraySource(samples), mended, NullSink()).warnings


@pytest.mark.parametrize(("peak", "count", "warns"), [(1.2, 2, 0), (1.2, 30, 1), (16, 1, 1)])
def test_a_trace_of_clipping_is_only_counted(peak, count, warns):
    samples = np.r_[np.zeros(10_000), [peak] * count]
    result = run(ArraySource(samples), C3TEncoder("paper"), NullSink())
    assert (result.channels[0].clipped, len(result.warnings)) == (count, warns)


def test_a_value_that_is_missing_does_not_become_a_number_in_silence():
    result = run(ArraySource([0.5, np.nan, np.inf]), C3TEncoder("paper"), NullSink())
    assert "2 values were missing" in result.warnings[0]


@pytest.mark.parametrize("name", ["mlp", "mmse"])
def test_a_live_change_of_snr_reaches_every_channel(name):
    noisy = CODE.encode(SAMPLES[:2]) + np.random.default_rng(1).normal(0, 0.2, (2, 24))
    with Chain(decoder := C3TDecoder(CODE, 0, decoder=name)) as chain:
        before = chain.step(noisy[0]).copy()
        chain.set(decoder, snr_db=40)
        after = chain.step(noisy[0])
    np.testing.assert_allclose(after, choose_decoder(CODE, 40, name)(noisy[:1])[0], 1e-5)
    assert (before != after).all()


def test_profiles_in_a_flowgraph_file(tmp_path):
    code = '{ profile = ["uniform:0:100", "uniform:0:1"] }'
    (tmp_path / "a.toml").write_text(
        'format = "c3t-flowgraph"\nversion = 1\nconnections = ["a > b > c > d"]\n[blocks]\n'
        'a = { type = "ProfileSource", profile = "uniform:0:100,uniform:0:1", samples = 99 }\n'
        f'b = {{ type = "C3TEncoder", code = {code} }}\n'
        f'c = {{ type = "MAPDecoder", code = {code}, snr_db = 60 }}\nd = {{ type = "NullSink" }}'
    )
    assert [each.sdr_db > 60 for each in load_flowgraph(tmp_path / "a.toml").run().channels] == [
        1,
        1,
    ]


def test_the_wrong_number_of_profiles_is_refused():
    with pytest.raises(C3TError, match="3 profiles for 2 channels"):
        run(ArraySource(SAMPLES[:, :2]), C3TEncoder(CODE), NullSink())
    with pytest.raises(C3TError, match="takes a single profile"):
        _ = CODE.profile.variance
    with pytest.raises(C3TError, match="give each channel"):
        choose_code(profile="audio,,audio")


def test_the_code_is_the_same_after_any_journey(tmp_path):
    CODE.save(tmp_path / "code.json")
    CODE.profile.save(tmp_path / "a,b.json")
    assert Code.load(tmp_path / "code.json") == pickle.loads(pickle.dumps(CODE)) == CODE
    assert choose_code(profile=str(tmp_path / "a,b.json")) == CODE
    assert choose_code(profile=code_flags(CODE)[-1]) == CODE != choose_code(profile=PROFILES[::-1])


def test_files_of_version_2():
    assert Code.load(FORMATS / "code-2.json") == CODE
    assert Profile.load(FORMATS / "profile-2.json") == CODE.profile


def test_a_rounded_range_holds_its_values_and_little_more():
    rng = np.random.default_rng(0)
    for low, span in (rng.normal(0, 1, (500, 2)) * 10.0 ** rng.integers(-9, 9, (500, 2))).tolist():
        ends = np.float32([low, low + abs(span)]).tolist()
        levels = (
            Profile.audio().spanning(*round_range(*ends)).levels if abs(span) > abs(low) else None
        )
        below, above = np.float32(round_range(*ends))
        assert below <= ends[0] and ends[1] <= above and below < above
        assert not levels or levels[-1] - levels[0] <= 1.0201 * abs(span)
    assert round_range(*np.float32([18.1, 25.3]).tolist()) == (18.1, 25.3)
