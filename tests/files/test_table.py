from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from c3t_stream.errors import C3TError

CLEAN = "time,température\n0,0.5\n0.1,-0.25\n0.2,1250.125\n"
VALUES = [0.5, -0.25, 1250.125]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(table, encoding, line_end):
    text = CLEAN.replace("\n", line_end)
    assert table(text, "Température", encoding=encoding) == (VALUES, [])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1250", "1.250"),
        EUROPEAN.replace("1250", "1\N{NO-BREAK SPACE}250").replace("-", "\N{MINUS SIGN}"),
        EUROPEAN.replace(";", "\t"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("1250.125", '"1,250.125"').replace("0.5", "5E-1"),
        'time,température\n"0","0,5"\n"0,1","-0,25"\n"0,2","1250,125"\n',
        "Run 7; 25\n\n" + CLEAN,
        "Oven log,\n" + CLEAN,
        "Model,DS1054\nRate,1000\n" + CLEAN,
        "# logger 2.1\n# " + CLEAN + "# end\n",
        CLEAN.replace("\n", "\ns,°C\n", 1),
        CLEAN.replace("\n0.2", "\ntime,température\n0.2"),
        CLEAN + "\0\0\0\0",
        "date,site,température\n2024-03-01 10:00,A,0.5\n2024-03-01 10:01,B,-0.25\n"
        "2024-03-01 10:02,C,1250.125\n",
        "température\n0,5\n-0,25\n1250,125\n",
        ",température\n0,0.5\n1,-0.25\n2,1250.125\n",
    ],
)
def test_any_way_of_saving_gives_the_same_values(table, text):
    assert table(text) == table(text, "température") == (VALUES, [])


@pytest.mark.parametrize(
    "text", ["0.5\n-0.25\n1250.125", "0,5\n-0,25\n1250,125", ",0\n0,0.5\n1,-0.25\n2,1250.125"]
)
def test_tables_with_no_names(table, text):
    assert table(text) == table(text, name="no extension") == (VALUES, [])


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("B", [2, 5]),
        ("3", [3, 6]),
        ("c, 1", [[3, 1], [6, 4]]),
        ("all", [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_choice_of_columns(table, column, expected):
    assert table("a,b,c\n1,2,3\n4,5,6\n", column) == (expected, [])


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#DIV/0!"])
@pytest.mark.parametrize("row", ['{time},"{value}"\n', '"{value}"\n'])
def test_a_missing_value_keeps_its_place(table, row, gap):
    rows = [row.format(time=time, value=value) for time, value in enumerate([gap, 1, gap, 2])]
    values, warnings = table(row.format(time="t", value="v") + "".join(rows))
    np.testing.assert_array_equal(values, [np.nan, 1, np.nan, 2])
    assert len(warnings) == 1 and "line 2" in warnings[0]


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        (CLEAN + "Total,1250.375\n", VALUES, "line 5: left out"),
        (CLEAN + "End of log\n", VALUES, "line 5: left out"),
        (CLEAN.replace("\n0,", "\nlate,"), VALUES, None),
        ("about 0.5\n1\n2\n", [1, 2], "taken for a heading"),
        ("time\n1\n2\n3\n", [1, 2, 3], "no column of numbers but"),
        ("time,level\n", [], "no samples"),
        ("", [], "no samples"),
    ],
)
def test_no_row_is_left_out_in_silence(table, text, values, warning):
    found, warnings = table(text)
    assert found == values
    assert warning in warnings[0] if warning else not warnings


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("t,a,b\n0,1,2\n", None, r"2 columns of numbers \('a', 'b'\): choose with --column"),
        ("1,5\n2,25\n", None, "If its commas are decimal marks"),
        ("level\n1,250\n2,500\n", None, "line 2: the comma in '1,250' may mark decimals or thou"),
        (CLEAN + "0.3,open\n", None, "line 5: 'open' is not a number"),
        (CLEAN + "0.3,1_0\n", None, "line 5: '1_0' is not a number"),
        (CLEAN + "0,3,0,5\n", None, "line 5: it has 4 cells"),
        (EUROPEAN + "0,3;0.5\n", None, "line 5: '0.5' is not a number with a decimal comma"),
        (CLEAN, "temperatur", "did you mean 'température'"),
        (CLEAN, "0", "numbered 1 to 2"),
        ("a,a\n1,2\n", "a", "2 columns named 'a'"),
        ("time,level\n1,\n2,\n", None, "no column of numbers but that of its time"),
        ("name\nAda\nBo\nCy\n", None, "no column of numbers"),
        ("PK\3\4....", None, "save it as CSV"),
        ("1\n2\0003\n", None, "line 2: this is not text"),
        pytest.param("1," * 100_000, None, "line 1: it is over", id="long"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_named(table, text, column, cause):
    with pytest.raises(C3TError, match=cause):
        table(text, column)


def test_decimal_commas_that_first_show_late(table):
    values, _ = table("t;v\n" + "1;0\n" * 3000 + "2;0,5\n3;1,250\n")
    assert values == [0] * 3000 + [0.5, 1.25]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=400)
@given(st.text('012.,;-e"#% \t\n\na()', max_size=40), st.sampled_from([None, "all", "2"]))
def test_any_text_is_read_or_refused(table, text, column):
    with suppress(C3TError):
        assert len(table(text, column)[0]) <= text.count("\n") + 1
