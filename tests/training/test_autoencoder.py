import numpy as np
import pytest
import torch

from c3t_stream.codes.code import Code
from c3t_stream.decoding.exact import MMSE
from c3t_stream.sweeps.point import Point, Rule
from c3t_stream.training.autoencoder import Autoencoder


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


def test_it_can_start_from_a_curve():
    pair, curve, samples = Autoencoder(4, 5, seed=0), Code.paper(4), np.linspace(-1, 1, 99)
    pair.imitate(curve, steps=600)
    assert np.abs(pair.code().encode(samples) - curve.encode(samples)).mean() < 0.02


def test_from_random_weights_it_beats_repetition_at_unit_power_and_not_the_exact_decoder():
    pair = Autoencoder(4, 5, seed=0)
    pair.train(steps=600)
    code = pair.code()
    exact = Point(code, MMSE(code, 5), 5).measure(Rule())
    assert code.power == pytest.approx(1, abs=1e-3)
    assert 11.8 < pair.sdr_db(200_000) < exact.sdr_high_db + 0.1
