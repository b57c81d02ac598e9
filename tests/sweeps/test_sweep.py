import csv
import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from c3t_stream.errors import C3TError
from c3t_stream.sweeps.outputs import as_json, write_output
from c3t_stream.sweeps.plan import parse_snrs, plan
from c3t_stream.sweeps.point import BATCH, Measurement, Rule, Tally
from c3t_stream.sweeps.running import sweep

FORMATS = Path(__file__).parents[1] / "formats"
RULE = Rule(samples=3 * BATCH + 5)


@pytest.fixture(scope="module")
def points():
    return plan([0, 10], dimensions=[4], decoders=["mlp", "mmse"])


@pytest.fixture(scope="module")
def rows(points):
    return [point.measure(RULE) for point in points]


def test_intervals_cover_a_known_sdr_about_as_often_as_they_say():
    (point,) = plan([0], ["repetition"], [4], ["lmmse"])
    runs = [point.measure(Rule(samples=BATCH, seed=seed)) for seed in range(200)]
    covered = sum(run.sdr_low_db <= 10 * math.log10(5) <= run.sdr_high_db for run in runs)
    assert 184 <= covered <= 198


def test_intervals_of_short_runs_allow_for_the_rare_errors_that_they_missed():
    (point,) = plan([6.5], decoders=["mlp"], features=["raw"])
    truth = point.measure(Rule(precision_db=0.05)).sdr_db
    runs = [point.measure(Rule(samples=2000, seed=seed)) for seed in range(100)]
    assert sum(run.sdr_db > truth for run in runs) > 60
    assert all(run.sdr_low_db < truth and not run.settled for run in runs)


def test_a_point_stops_at_the_precision_and_takes_longer_where_errors_are_small():
    low, high = (point.measure(Rule(precision_db=0.2)) for point in plan([-5, 10]))
    for row in (low, high):
        assert row.settled
        assert row.sdr_db - 0.2 <= row.sdr_low_db < row.sdr_high_db <= row.sdr_db + 0.2
    assert high.samples > 10 * low.samples


def test_pauses_change_nothing(points):
    tally = Tally()
    while not tally.finished(RULE):
        tally = points[1].advance(tally, RULE, seconds=0)
    assert tally == points[1].advance(Tally(), RULE)
    assert tally.samples == RULE.samples


def test_local_processes_give_the_same_results(points, rows):
    assert sweep(points, RULE, workers=2) == rows


def test_a_dask_cluster_gives_the_same_results(points, rows):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        assert sweep(points, RULE, scheduler=cluster.scheduler_address) == rows
        assert cluster.scheduler.n_tasks >= len(points)


def test_without_dask_the_extra_is_named(points, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(C3TError, match="`cluster` extra"):
        sweep(points, RULE, scheduler="unused")


def test_a_checkpoint_serves_only_the_same_work(points, rows, tmp_path):
    def turns(points, rule):
        seen, kept = [], tmp_path / "kept"
        result = sweep(points, rule, workers=1, checkpoint=kept, progress=lambda *_: seen.append(1))
        return result, len(seen)

    assert turns(points[:2], RULE)[1] > 0
    assert turns(points[:2], RULE) == (rows[:2], 0)
    assert turns(points, RULE)[0] == rows
    assert turns(points, replace(RULE, seed=1))[0] != rows


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    checkpoint = tmp_path / "kept"
    checkpoint.write_bytes((FORMATS / "sweep-progress-1.json").read_bytes())
    points, turns = plan([0], ["repetition"], [2], ["lmmse"]), []
    (row,) = sweep(points, Rule(), checkpoint=checkpoint, progress=lambda *_: turns.append(1))
    assert row.settled and not turns


def test_a_damaged_checkpoint_is_refused_and_left_alone(points, tmp_path):
    text = '{"format": "c3t-sweep-progress", "version": 1, "tallies": {"a": [1, NaN, 0.0]}}'
    (tmp_path / "kept").write_text(text)
    with pytest.raises(C3TError, match="damaged"):
        sweep(points, RULE, checkpoint=tmp_path / "kept")
    assert (tmp_path / "kept").read_text() == text


def test_results_keep_the_form_of_version_1():
    sample = json.loads((FORMATS / "sweep-1.json").read_text())
    rows = [Measurement(**point) for point in sample["points"]]
    assert json.loads(as_json(rows, Rule(**sample["rule"]))) == sample


def test_names_stay_text_in_csv_and_plots(rows, tmp_path):
    named = [replace(rows[0], code=name) for name in ("=1+1", r"_$\nothing$, <b>")]
    for name in ("out.csv", "out.svg"):
        write_output(tmp_path / name, named, RULE)
    table = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [row["code"] for row in table] == ["'=1+1", named[1].code]
    assert r"_$\nothing$, &lt;b&gt;" in (tmp_path / "out.svg").read_text()


def test_combinations_that_do_not_exist_are_skipped_but_mistakes_are_refused():
    reasons = []
    points = plan([0, 5], ["paper", "repetition"], [4], ["mlp", "lmmse"], skipped=reasons.append)
    assert {(point.code_name, point.decoder_name) for point in points} == {
        ("paper", "mlp"),
        ("repetition", "lmmse"),
    }
    assert len(reasons) == 2
    with pytest.raises(C3TError, match="did you mean 'mmse'"):
        plan([0], decoders=["map", "mmsee"])
    with pytest.raises(C3TError, match="size of a sweep"):
        plan(parse_snrs("-40:100:0.01"))


def test_a_range_of_snrs_includes_both_ends():
    assert parse_snrs("-0.1:0.2:0.1") == [-0.1, 0, 0.1, 0.2]


@pytest.mark.parametrize("text", ["", "ten", "nan", "0:10", "10:0:1", "0:10:0", "0:1e9:1"])
def test_a_bad_snr_is_refused(text):
    with pytest.raises(C3TError, match="SNR"):
        parse_snrs(text)
