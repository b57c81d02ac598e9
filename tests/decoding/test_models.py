import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.decoding.exact import MMSE
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.models import BUNDLE, Model, bundled_model
from c3t_stream.errors import C3TError
from c3t_stream.sweeps.point import Point, Rule

SAMPLE = Path(__file__).parents[1] / "formats" / "model-1.npz"
both_features = pytest.mark.parametrize("features", ["raw", "tp"])


def sdr(code, decoder, snr_db, samples):
    return Point(code, decoder, snr_db).measure(Rule(samples=samples)).sdr_db


def bundled(code, features, snr_db):
    return MLP(bundled_model(code, (features,)), code, snr_db)


def test_the_default_model_reaches_31_db():
    code = Code.paper(8)
    assert sdr(code, bundled(code, "tp", 10), 10, 2_000_000) >= 31.0


@both_features
@pytest.mark.parametrize(
    "code",
    [*map(Code.paper, (2, 3, 4, 6, 8)), Code.paper(8).with_profile(Profile.audio())],
    ids=lambda code: f"{code.n}-{code.profile.name}",
)
def test_small_models_are_within_half_a_decibel_of_the_exact_decoder(code, features):
    for snr_db in (-10, -2.5, 2.5, 5, 7.5, 10):
        decoders = bundled(code, features, snr_db), MMSE(code, snr_db, features)
        ours, exact = (sdr(code, decoder, snr_db, 200_000) for decoder in decoders)
        assert ours > exact - 0.5, snr_db


@both_features
@pytest.mark.parametrize(("n", "snr_db", "claim_db"), [(20, 10, 35), (40, 10, 35), (100, -5, 13)])
def test_large_models_beat_the_claims_of_the_paper(features, n, snr_db, claim_db):
    code = Code.paper(n)
    assert sdr(code, bundled(code, features, snr_db), snr_db, 50_000) > claim_db


def test_the_bundle_is_small_and_serves_thirty_decibels():
    paths = list(BUNDLE.glob("*.npz"))
    assert sum(path.stat().st_size for path in paths) < 5_000_000
    for model in map(Model.load, paths):
        assert [model.serves(snr) for snr in (-11, -10, 20, 21)] == [False, True, True, False]


def test_nothing_is_bundled_for_other_codes_profiles_or_features():
    assert bundled_model(Code.paper(10), ("tp",)) is None
    assert bundled_model(Code.paper(8), ("ao",)) is None
    assert bundled_model(Code.paper(8).with_profile(Profile.gaussian()), ("tp",)) is None


def test_a_file_of_version_1_opens_and_decodes():
    model, samples = Model.load(SAMPLE), np.linspace(-0.8, 0.8, 9)
    assert (model.code, model.features) == (Code.paper(2), ("tp",))
    decoded = MLP(model, model.code, 20)(model.code.encode(samples))
    np.testing.assert_allclose(decoded, samples, atol=0.02)


def test_a_model_is_saved_under_exactly_the_name_given(tmp_path):
    model = Model.load(SAMPLE)
    model.save(tmp_path / "mine.model")
    again = Model.load(tmp_path / "mine.model")
    for ours, theirs in zip(model.layers_at(3), again.layers_at(3), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"version": 2}, {}, "reads up to version 1"),
        ({"format": "other"}, {}, "not a model file"),
        ({"network": "deep"}, {}, "unknown network"),
        ({"features": "raw+tp"}, {}, "do not fit"),
        ({"snrs_db": [0, 0]}, {}, "must rise"),
        ({"code": 3}, {}, "a code needs"),
        ({}, {"weights_1": np.zeros((3, 3), np.float32)}, "do not fit"),
        ({}, {"biases_0": np.zeros(5, np.float32)}, "multiple of 16"),
        ({}, {"biases_0": np.full(16, np.nan, np.float32)}, "finite float32"),
        ({}, {"biases_0": np.full(16, "text")}, "finite float32"),
        ({}, {"biases_0": np.full(16, None)}, "damaged"),
        ({}, {"padding": np.zeros(2**27 + 1, np.uint8)}, "the size of a model"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(tmp_path, header, arrays, cause):
    with np.load(SAMPLE) as archive:
        changed = json.dumps(json.loads(archive["header"].tobytes()) | header).encode()
        arrays = {**archive, **arrays, "header": np.frombuffer(changed, np.uint8)}
    np.savez_compressed(tmp_path / "wrong.npz", **arrays)
    with pytest.raises(C3TError, match=cause):
        Model.load(tmp_path / "wrong.npz")


@settings(max_examples=150)
@given(place=st.integers(0, SAMPLE.stat().st_size - 1), cut=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, place, cut):
    data, path = bytearray(SAMPLE.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.npz"
    data[place] ^= 0xFF
    path.write_bytes(data[:place] if cut else data)
    try:
        model = Model.load(path)
    except C3TError as error:
        assert "damaged.npz" in str(error)
    else:
        np.testing.assert_array_equal(model.layers_at(0)[1], Model.load(SAMPLE).layers_at(0)[1])
