import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from c3t_stream import C3TError, Code, NullSink, Result, UniformSource, link_stages
from tests.toys import Drop, Sleep, chain


@pytest.fixture(scope="module")
def result():
    source = UniformSource(rate=48_000, samples=12_000)
    stages = Drop(100, 150), Sleep(0.02, at=5000, name="<b>$nap"), *link_stages(Code.paper())
    return chain(source, *stages, NullSink(), keep_delays=True).run()


def test_the_figures_are_those_of_the_delays(result):
    delays = result.delays["delay_us"]
    np.testing.assert_array_equal(result.delays["index"], np.r_[:100, 150:12_000])
    np.testing.assert_allclose(result.delays["due_s"], result.delays["index"] / 48_000, atol=1e-8)
    assert result.jitter_us == pytest.approx(delays.std(), abs=0.001)
    wanted = np.quantile(delays, 0.9999, method="inverted_cdf")
    assert result.latency.p9999 == pytest.approx(wanted, rel=0.004)
    assert result.latency.max == delays.max()


def test_delays_that_were_not_kept_are_an_error_that_says_how():
    with pytest.raises(C3TError, match="keep_delays=True"):
        _ = chain(UniformSource(samples=1), NullSink()).run().delays


def test_it_prints_as_a_table_with_a_key(result):
    assert repr(result) == str(result)
    assert max(map(len, str(result).splitlines())) <= 120
    headlines, _, key = str(result).partition("\nKey\n")
    for text in ("12,000 in, 11,950 out, 50 lost", "random samples, made up", "p99.99", "Jitter"):
        assert text in headlines
    for term in ("SDR", "tp", "mlp", "transit", "late wake-ups"):
        assert term in headlines and f"\n{term}  " in f"\n{key}"


def test_a_notebook_gets_tables_in_which_names_stay_text(result):
    html = result._repr_html_()
    assert html.count("<table>") == 4
    assert "&lt;b&gt;$nap" in html and "<b>" not in html
    assert "\x1b" not in str(replace(result, warnings=["\x1b[2J"]))


def test_it_comes_back_whole_from_its_file_and_from_a_pickle(result, tmp_path):
    result.save(tmp_path / "result.json")
    again = Result.load(tmp_path / "result.json")
    assert again == result == pickle.loads(pickle.dumps(result))
    assert again.to_dict() == json.loads((tmp_path / "result.json").read_text())
    assert again.details.tail[-1][1] == pytest.approx(result.latency.max, rel=0.004)


@pytest.mark.parametrize("samples", [1, 100, 5000])
def test_no_load_is_over_the_whole_run_however_short(samples):
    short = chain(UniformSource(samples=samples, paced=False), NullSink(), layout="fused").run()
    assert 0 < sum(stage.load for stage in short.stages) <= 1
