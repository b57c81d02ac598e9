import numpy as np
import pytest
import torch

from c3t_stream.codes.choice import choose_code
from c3t_stream.codes.code import Code
from c3t_stream.decoding.exact import MMSE
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.models import Model
from c3t_stream.errors import C3TError
from c3t_stream.sweeps.point import Point, Rule
from c3t_stream.training.compact import CompactTraining
from c3t_stream.training.decoders import train
from c3t_stream.training.examples import Examples
from c3t_stream.training.paper import PaperTraining, Plateau


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


def shortfall_db(model, code, snr_db):
    decoders = MMSE(code, snr_db, "+".join(model.features)), MLP(model, code, snr_db)
    exact, ours = (Point(code, each, snr_db).measure(Rule(samples=30_000)) for each in decoders)
    return exact.sdr_db - ours.sdr_db


@pytest.mark.parametrize("features", ["raw", "tp", "ao", "raw+tp", "raw+ao", "tp+ao", "raw+tp+ao"])
def test_every_set_of_features_learns(features):
    code = Code.paper(4)
    model = train(code, features, epochs=60 if features == "ao" else 20)
    assert model.features == tuple(features.split("+"))
    assert shortfall_db(model, code, 0) < 0.5


@pytest.mark.parametrize(
    ("name", "n", "profile"),
    [
        ("tuned", 4, "uniform"),
        ("tuned", 3, "gaussian"),
        ("paper", 5, "audio"),
        ("paper", 4, "gaussian:0:5000"),
        ("repetition", 4, "uniform"),
        ("spherical", 4, "uniform"),
        ("spiral", 2, "uniform"),
        ("shift-map", 3, "uniform"),
        ("hybrid", 3, "uniform"),
        ("hybrid-spiral", 3, "uniform"),
    ],
)
def test_every_kind_of_code_and_profile_learns(name, n, profile):
    code = choose_code(name, n, 10, profile)
    assert shortfall_db(train(code, "raw", epochs=20), code, 10) < 0.5


def test_the_longest_tuned_code_is_within_the_limits(tmp_path):
    code = Code.tuned(20, 20)
    CompactTraining(code, ("raw",), 20, seed=0).model().save(tmp_path / "long.npz")
    samples = np.linspace(-0.9, 0.9, 50)
    decoded = MLP(Model.load(tmp_path / "long.npz"), code, 20)(code.encode(samples))
    np.testing.assert_allclose(decoded, samples, atol=1e-3)


def test_the_seed_decides_the_model():
    models = [train(Code.paper(2), epochs=1, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (model.layers_at(0)[1] for model in models)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_range_of_a_compact_model_reaches_the_snr_asked_for():
    model = train(Code.paper(2), snr_db=33, epochs=1)
    assert model.serves(-10) and model.serves(33)


def test_the_paper_network_learns_and_decodes_as_it_does_in_pytorch():
    code = Code.paper(4)
    training = PaperTraining(code, ("raw",), 10, seed=0)
    list(training.epochs(1, torch.device("cpu")))
    model = training.model()
    assert [len(layer.biases) for layer in model.layers] == [256, 512, 1024, 512, 256, 1]
    (rows,), (samples,) = Examples(code, ("raw",), seed=1).draw([10], 300)
    in_pytorch = training.network(torch.from_numpy(rows)).detach().numpy()[:, 0]
    np.testing.assert_allclose(MLP(model, code, 10)(rows), in_pytorch, atol=1e-4)
    assert np.mean((in_pytorch - samples) ** 2) < np.var(samples) / 5


def test_algorithm_2_halves_the_rate_every_eighth_epoch_once_the_loss_stalls():
    falling, stalled = Plateau(), Plateau()
    assert not any(falling.reached(0.8**epoch) for epoch in range(30))
    assert [epoch for epoch in range(1, 30) if stalled.reached(0.99**epoch)] == [8, 16, 24]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"network": "compakt"}, "did you mean"), ({"epochs": 0}, "from 1"), ({"seed": -1}, "seed")],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(C3TError, match=cause):
        train(Code.paper(2), **settings)
