import numpy as np
import pytest

from c3t_stream import C3TError, describe_code, design_code, fit_profile


def test_arrays_serve_as_lists_do():
    code = design_code(frequencies=np.array([1, 2]), radii=np.array([0.8, 0.6]), profile="audio")
    assert code == design_code(frequencies=[1, 2], radii=[0.8, 0.6], profile="audio")
    assert (describe_code(code)["radii"], code.profile.name) == (pytest.approx([0.8, 0.6]), "audio")


@pytest.mark.parametrize("arguments", [{"rounds": 50}, {"objective": "sdr", "beta": 0.5}])
def test_an_argument_of_the_other_objective_is_not_ignored(arguments):
    with pytest.raises(C3TError, match="goes with the objective"):
        design_code(4, **arguments)


def test_a_profile_is_fitted_alike_to_an_array_a_list_and_a_file(tmp_path):
    readings = np.random.default_rng(0).normal(20, 3, 500).astype(np.float32)
    np.save(tmp_path / "readings.npy", readings)
    profile = fit_profile(readings)
    assert profile == fit_profile(readings.tolist()) == fit_profile(tmp_path / "readings.npy")
    with pytest.raises(C3TError, match="fitted to numbers"):
        fit_profile(["low", "high"])
