import json

import numpy as np
import pytest

from c3t_stream import C3TError, Code, sweep_sdr

FEW = {"decoder": "mmse", "samples": 2000}


def test_numpy_values_and_code_objects_give_what_the_command_gives(c3t):
    flags = "--snr 0:5:5 --n 4 --decoder mmse --samples 2000 --workers 1"
    wanted = json.loads(c3t("sweep", *flags.split(), "--json").stdout)
    by_name = sweep_sdr(np.arange(0, 6, 5), n=np.array([4]), **FEW)
    assert json.loads(json.dumps(by_name.to_dict())) == wanted
    assert sweep_sdr("0:5:5", code=Code.paper(4), **FEW) == by_name


def test_a_notebook_shows_its_table_and_its_plot():
    sweep = sweep_sdr(5, **FEW)
    assert f"{sweep.points[0].sdr_db:.2f}</td>" in sweep._repr_html_()
    assert sweep.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"snr_db": []}, "size of a sweep"),
        ({"snr_db": [np.nan]}, "SNR must be"),
        ({"snr_db": None}, "SNR"),
        ({"code": Code.paper(4), "n": 8}, "has n = 4, not 8"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    with pytest.raises(C3TError, match=cause):
        sweep_sdr(**arguments, **FEW)
