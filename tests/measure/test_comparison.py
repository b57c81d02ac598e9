import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from c3t_stream import C3TError, Details, Percentiles, Result, compare_results

FORMATS = Path(__file__).parents[1] / "formats"
RELEASED = FORMATS / "result-1.json"
BASE = replace(Result.load(RELEASED), latency=Percentiles(1, 10, 20, 100, 200, 300, 12))


def slower(**delays):
    return replace(BASE, latency=replace(BASE.latency, **delays))


@pytest.mark.parametrize(
    ("other", "options", "complaints"),
    [
        (slower(p50=11, p99=110, max=1e6), {}, []),
        (slower(p50=1, p99=111), {}, ["p99 is 111 us in b, and 100 us in a"]),
        (slower(p99=111), {"tolerance_percent": 12}, []),
        (slower(p999=400, p99=999), {"judge": "p999, mean"}, ["p99.9 is 400 us"]),
        (replace(BASE, sdr_db=BASE.sdr_db - 0.4), {}, []),
        (replace(BASE, sdr_db=BASE.sdr_db - 0.6), {}, ["sdr is 30.50 dB"]),
        (replace(BASE, sdr_db=math.inf), {}, []),
        (replace(BASE, samples_lost=1), {}, ["lost is"]),
        (replace(BASE, samples_lost=None), {}, ["lost was measured in a, but not in b"]),
        (replace(BASE, latency=None), {}, ["p50 was measured", "p99 was measured"]),
        (replace(BASE, throughput_sps=1.0), {"judge": ["throughput"]}, ["throughput is 1 in b"]),
        (replace(BASE, throughput_sps=1e12), {"judge": ["throughput"]}, []),
        (BASE, {"judge": "jitter"}, ["a has none of the figures"]),
    ],
)
def test_a_regression_is_a_figure_that_is_worse_or_gone(other, options, complaints):
    comparison = compare_results({"a": BASE, "b": other}, **options)
    assert len(comparison.regressions) == len(complaints)
    assert all(map(str.startswith, comparison.regressions, complaints))
    assert all(each in str(comparison) for each in complaints)
    json.dumps(comparison.to_dict(), allow_nan=False)


def test_the_table_has_the_changes_and_says_what_makes_them_unfair():
    comparison = compare_results([BASE, replace(slower(p99=250), offered_sps=8000.0)])
    [row] = (line for line in str(comparison).splitlines() if line.startswith("delay p99 "))
    assert row.split()[2:] == ["100", "us", "250", "us", "+150", "%"]
    assert "The offered rate differs: unpaced in result 1; 8,000 in result 2." in str(comparison)


def test_the_plot_has_a_curve_or_else_the_percentiles_of_each():
    curve = replace(BASE, details=Details([(1.0, -2.0), (0.1, 5.0), (0.001, 50.0)]))
    [axes] = compare_results({"$old": replace(BASE, samples_out=2000), "_new": curve}).plot().axes
    old, new = (line.get_xydata().tolist() for line in axes.lines)
    assert old == [[1, 100], [10, 50], [20, 10], [100, 1], [200, 0.1], [300, 0.05]]
    assert new == [[0.1, 100], [5, 10], [50, 0.1]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["$old", "_new"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"format": "c3t-sweep"}, "not a result file"),
        ({"version": 2}, "version 2"),
        ({"sdr_db": "high"}, "sdr_db cannot be 'high'"),
        ({"sdr_db": math.nan}, "sdr_db cannot be nan"),
        ({"samples_in": 10**400}, "damaged"),
        ({"latency_us": {"p50": 1}}, "damaged"),
        ({"latency_us": dict.fromkeys(vars(BASE.latency))}, "min cannot be None"),
        ({"stages": 3}, "damaged"),
        ({"conditions": {}}, "it lacks 'layout'"),
        ({"tail": [{"share": 0, "delay_us": 1}]}, "damaged"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage, cause):
    (tmp_path / "b.json").write_text(json.dumps(json.loads(RELEASED.read_text()) | damage))
    with pytest.raises(C3TError, match=rf"b\.json.*{cause}"):
        compare_results([RELEASED, tmp_path / "b.json"])


def test_the_command_takes_released_files_and_fails_only_when_asked(c3t, tmp_path):
    slower(p99=1e4).save(tmp_path / "new.json")
    # As Windows PowerShell saves what is redirected.
    (tmp_path / "old.json").write_text(RELEASED.read_text(), "utf-16")
    assert "+3,6" in c3t("compare", "old.json", "new.json", "-o", "tails.svg").stdout
    assert "<svg" in (tmp_path / "tails.svg").read_text()
    failed = c3t("compare", "old.json", "new.json", "--json", "--tolerance", 50, fails=True)
    assert (failed.returncode, "p99 is 10.0 ms in new.json" in failed.stderr) == (3, True)
    sample = json.loads((FORMATS / "comparison-1.json").read_text())
    assert json.loads(failed.stdout)["results"][0].keys() >= sample["results"][0].keys()
    refused = c3t("compare", "old.json", "new.json", "-o", "new.json", fails=True)
    assert "also an input" in refused.stderr
