import json

import pytest

from c3t_stream import C3TError, sweep_load
from tests.toys import Sleep


def test_a_users_block_saturates_where_it_must_and_ends_the_sweep(tmp_path):
    heard = []
    options = {"layouts": "fused", "seconds": 0.1, "chunk": 1, "progress": heard.append}
    sweep = sweep_load([Sleep(0.002)], rates=[5000, 1000], **options)
    [point] = sweep.points
    assert (heard, point.offered_sps, point.saturated) == ([point], 1000, True)
    assert point.throughput_sps <= 510
    assert "saturated" in str(sweep)
    sweep.save(tmp_path / "load.json")
    assert json.loads((tmp_path / "load.json").read_text()) == sweep.to_dict()
    with pytest.raises(C3TError, match="must end in"):
        sweep.save(tmp_path / "load.txt")
