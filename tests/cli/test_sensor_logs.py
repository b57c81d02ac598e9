"""A sensor's log through the commands, with no flag but those that they ask for."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

FORMATS = Path(__file__).parents[1] / "formats"
EXACT = "--decoder", "map", "--snr", "60"
TIMES = np.arange(600)
LOG = np.column_stack(
    [21.5 + 3.5 * np.sin(TIMES / 20), 0.002 * np.cos(TIMES / 7), 1000 + 30 * np.sin(TIMES / 45)]
).round(6)


@pytest.fixture
def log(tmp_path):
    lines = (f"10:{t // 60:02}:{t % 60:02},{a},{b},{c}\n" for t, (a, b, c) in enumerate(LOG))
    (tmp_path / "log.csv").write_text("time,temp,strain,pressure\n" + "".join(lines))
    np.save(tmp_path / "log.npy", LOG)
    return "log.csv"


def sdrs_db(path, sent=LOG):
    errors = np.loadtxt(path, delimiter=",") - sent
    return 10 * np.log10(sent.var(axis=0) / np.mean(errors**2, axis=0))


def printed_profile(said):
    return re.search(r"--profile (\S+)", said)[1]


@pytest.mark.parametrize("arguments", [["log.csv", "--column", "all"], ["log.npy"]])
def test_ranges_come_from_the_file_and_the_printed_flag_repeats_them(here, log, arguments):
    said = here("link", *arguments, "-o", "first.csv", "--min-sdr", 28, "--json")
    result = json.loads(here.printed)
    assert printed_profile(said) == "uniform:18:25,uniform:-0.002:0.002,uniform:970:1030"
    np.testing.assert_allclose(
        [c["sdr_db"] for c in result["channels"]], sdrs_db("first.csv"), 1e-3
    )
    assert [each["clipped"] for each in result["channels"]] == [0, 0, 0] and not result["warnings"]
    here("link", *arguments, "-o", "again.csv", "--profile", printed_profile(said), "--unpaced")
    assert Path("again.csv").read_text() == Path("first.csv").read_text()


def test_the_run_says_what_it_took_and_assumed(here, log):
    said = here("link", log, "--column", "strain", "--json", "--unpaced")
    assert "taking column 'strain', but not 'time', 'temp', 'pressure', from line 2 on" in said
    assert "assuming a rate of 8000 Hz" in said and "its times suggest 1\n" in said
    source, encoder = (each["figures"] for each in json.loads(here.printed)["stages"][:2])
    assert source == {"columns": "strain", "assumed_rate": 8000}
    assert encoder["profile"] == "uniform"  # It lies within -1 to 1.


def test_the_limit_applies_to_every_channel(here, log):
    profiles = "uniform:18:25,uniform:-5:5,uniform:970:1030"
    flags = "--column", "all", "--profile", profiles, "--unpaced", "--json"
    said = here("link", log, *flags, "--min-sdr", 25, fails=True)
    assert json.loads(here.printed)["sdr_db"] > 25
    assert re.findall(r"failed: the SDR of channel '(\w+)' is -", said) == ["strain"]


def test_a_wrong_profile_is_warned_of_by_encode_too(here, log):
    said = here("encode", log, "--column", "temp", "--profile", "uniform", "-o", "sent.f32")
    assert "600 samples (100 %)" in said and "--profile uniform:18:25" in said


@pytest.mark.parametrize("name", ["sent.sigmf", "sent.f32", "sent.cs16", "sent.npy"])
def test_the_decode_command_that_encode_prints_gives_the_values_back(here, log, name):
    said = here("encode", log, "--column", "all", "-o", name)
    here(*shlex.split(said.splitlines()[-1])[1:], *EXACT)
    assert min(sdrs_db("decoded.csv")) > 60


def test_a_recording_with_a_profile_for_each_channel_opens(here):
    here("decode", FORMATS / "recording-1.1.sigmf", "-o", "out.csv", *EXACT)
    np.testing.assert_allclose(
        np.loadtxt("out.csv", delimiter=","), [[18, -5], [25, 900]], 1e-3, 0.1
    )


def test_the_receive_command_that_transmit_prints_gives_the_values_back(here, log):
    flags = "--column", "all", "--rate", 1000, "--air-rate", 48_000
    said = here("transmit", log, *flags, "-o", "air.cf32")
    here(*shlex.split(said.splitlines()[-1])[1:])
    errors = np.loadtxt("received.csv", delimiter=",")[: len(LOG)] - LOG
    assert (errors.std(axis=0) < 0.03 * LOG.std(axis=0)).all()


def test_a_fit_serves_each_channel(here, log):
    here("design", "--fit", log, "--column", "all", "-o", "fit.json", "--json")
    np.testing.assert_allclose(json.loads(here.printed)["mean"], LOG.mean(axis=0), 0.01, 1e-4)
    here("link", log, "--column", "all", "--profile", "fit.json", "--min-sdr", 30, "--unpaced")
    assert "3 profiles for 1 channel" in here(
        "link", log, "--column", "temp", "--profile", "fit.json", fails=True
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            'Oven 2\ntime,v,note\n0,21.5,"hot, dry"\n1,,=1+1\n2,25,\n',
            [
                ["Oven 2"],
                ["time", "v", "note"],
                ["0", 21.5, "hot, dry"],
                ["1", "", "'=1+1"],
                ["2", 25, ""],
            ],
        ),
        ("t;v\n0,1;21,5 V\n0,2;900 mV\n", [["t", "v"], ["0,1", "21,5 V"], ["0,2", "900 mV"]]),
        (
            "10:00:01 -> v:21.5 h:3\n10:00:02 -> v:25 h:4\n",
            [["time", "v", "h"], ["10:00:01", 21.5, "3"], ["10:00:02", 25, "4"]],
        ),
    ],
    ids=["notes", "units", "labels"],
)
def test_headings_and_other_columns_are_carried_over(here, tmp_path, text, expected):
    (tmp_path / "a.csv").write_text(text)
    here("link", "a.csv", "--column", "v", "--keep-columns", "-o", "b.csv", *EXACT)
    with (tmp_path / "b.csv").open() as file:
        found = list(csv.reader(file, delimiter=";" if ";" in text else ","))
    for row, wanted in zip(found, expected, strict=True):
        for cell, value in zip(row, wanted, strict=True):
            if not isinstance(value, str):
                assert float(cell) == pytest.approx(value, abs=0.01) != cell
            elif value.endswith("V"):
                (number, unit), (before, same) = (
                    x.replace(",", ".").split() for x in (cell, value)
                )
                assert (float(number), unit) == (pytest.approx(float(before), 0.01), same)
                assert "." not in cell
            else:
                assert cell == value


def test_the_flags_for_tables(here, tmp_path):
    (tmp_path / "a.dat").write_text("9:9\n1,5:2,5\n3,5:4,5\n")
    flags = "--separator", ":", "--decimal", ",", "--first-row", 2, "--column", 2
    here("link", "a.dat", *flags, "-o", "b.csv", *EXACT)
    np.testing.assert_allclose(np.loadtxt("b.csv"), [2.5, 4.5], 1e-3)


def test_iq_is_sent_as_two_channels_once_that_is_asked_for(here, tmp_path):
    (tmp_path / "rtl.cu8").write_bytes(bytes([255, 128, 1, 160]))
    assert "--column i,q" in here("link", "rtl.cu8", fails=True)
    here("link", "rtl.cu8", "--column", "i,q", "-o", "b.npy", *EXACT)
    np.testing.assert_allclose(np.load("b.npy"), [[1, 0], [-1, 32 / 127]], 0, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("link log.npy --keep-columns -o b.csv", "read from a table"),
        ("link log.csv --column 2 --keep-columns -o b.npy", "not a table"),
        ("link log.csv --column 2 --keep-columns", "give -o"),
        ("link log.npy --separator ;", "not a table"),
        ("link log.csv --separator ab", "one sign"),
        ("link log.csv --first-row 700", "ends before line 700"),
        ("link --first-row 3", "--first-row needs an INPUT"),
        ("link wide.npy", "should it be transposed"),
        ("link overload.csv", "marks an overload"),
        ("run quoted.toml", "the version takes no quotes"),
    ],
)
def test_refusals(here, log, tmp_path, arguments, cause):
    np.save(tmp_path / "wide.npy", np.zeros((2, 9000), np.float16))
    (tmp_path / "overload.csv").write_text("1.5\n9.9E37\n")
    (tmp_path / "quoted.toml").write_text('format = "c3t-flowgraph"\nversion = "1"\n')
    assert cause in here(*arguments.split(), fails=True)
