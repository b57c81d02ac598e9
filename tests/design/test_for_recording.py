import numpy as np
import pytest

from c3t_stream import C3TError, Code, describe_code, design_code
from c3t_stream.design import predictive
from c3t_stream.sweeps.sources import load_recording

SLOW = 20 + 3 * np.sin(0.01 * np.arange(3000))


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(predictive, "_FEWEST", 1000)


def test_a_slow_signal_gets_a_longer_code_that_wins_on_the_half_it_never_saw():
    code = design_code(4, recording=SLOW, snr_db=5, snr_max_db=7, rounds=8)
    assert code.profile.name == "uniform:17:23"
    assert code.mapping.length > 2 * Code.paper(4).mapping.length
    described = describe_code(code, 5, 7, recording=SLOW)
    assert [score["snr_db"] for score in described["scores"]] == [5, 7]
    assert all(score["sdr_db"] > score["paper_sdr_db"] + 3 for score in described["scores"])


def test_the_search_does_not_see_the_half_that_scores_it():
    other = np.append(SLOW[:1500], np.random.default_rng(0).uniform(17, 23, 1500))
    settings = {"profile": "uniform:17:23", "snr_db": 0, "rounds": 8, "constant_envelope": True}
    code = design_code(2, recording=SLOW, **settings)
    assert code.papr_db == 0
    assert design_code(2, recording=other, **settings) == code
    [seen], [unseen] = (describe_code(code, 0, recording=each)["scores"] for each in (SLOW, other))
    assert unseen["sdr_db"] < seen["sdr_db"] - 8


def test_both_halves_come_from_all_over_a_long_recording():
    seen, unseen = predictive.halves(load_recording(np.arange(2**20, dtype="f4")))
    assert not np.intersect1d(seen.samples, unseen.samples).size
    for half in seen, unseen:
        assert np.histogram(half.samples, 4, (0, 2**20))[0].all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "density"}, "goes with the objective sdr"),
        ({"family": "spiral"}, "its own family"),
        ({"n": 3, "constant_envelope": True}, "even n"),
        ({"profile": "uniform,audio"}, "one profile"),
        ({"recording": np.append(SLOW, np.zeros(3000))}, "half of the array is constant"),
    ],
)
def test_what_cannot_be_designed_is_refused(settings, message):
    with pytest.raises(C3TError, match=message):
        design_code(**{"recording": SLOW, **settings})
