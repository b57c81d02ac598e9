"""The exported C, built by real compilers, against the library and against the formulas."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from c3t_stream import C3TError, Code, Profile, choose_code, export_c
from c3t_stream.decoding.features import feature_width
from c3t_stream.decoding.models import Layer, Model
from c3t_stream.export.fixed import FixedEncoder
from tools.firmware.accuracy import STRICT, Exported, compare

UNEVEN = Profile((0, 1, 1.5, 4), (0.2, 0.5, 0.3), "uneven")


@pytest.fixture(autouse=True)
def compilers():
    if not (shutil.which("cc") and shutil.which("c++")):
        pytest.skip("there is no C or C++ compiler: apt-get install g++")


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "n", "snr_db", "profile", "choices"),
    [
        ("paper", 8, 10, None, {}),
        ("paper", 4, 5, "uniform:18:25", {"features": "raw"}),
        ("paper", 3, 0, None, {}),
        ("paper", 8, 10, "audio", {"decoder": "mmse"}),
        ("paper", 5, 40, "gaussian", {}),
        ("tuned", 8, 10, None, {}),
        ("tuned", 8, 5, UNEVEN, {}),
        ("tuned", 4, -2.5, None, {}),
        ("tuned", 4, -10, "gaussian", {}),
        ("tuned", 4, 15, None, {}),
        ("tuned", 2, 20, "audio", {}),
    ],
    ids=str,
)
def test_the_c_matches_the_library(tmp_path, name, n, snr_db, profile, choices):
    code = choose_code(name, n, snr_db, profile)
    exported = Exported(code, tmp_path, snr_db, **choices)
    found = compare(exported, 4000)
    assert found.encoder_error < 1e-5
    assert max(abs(found.fixed_loss_db), abs(found.decoder_loss_db)) < 0.05
    assert (exported.wrong_vectors(), exported.firmware.warnings) == (0, ())

    every = np.arange(-(2**15), 2**15)
    whole = exported.encode_fixed(every)
    assert np.array_equal(whole, FixedEncoder(code)(every))
    low, high = code.profile.levels[0], code.profile.levels[-1]
    # A hair above each sample, since the hybrid codes jump exactly at some of them.
    positions = code.profile.stretch(low + (high - low) * (every + 2**15 + 1e-6) / 2**16)
    formula = code.mapping.points(positions)
    assert np.abs(whole / exported.firmware.fixed_scale - formula).max() < 1e-3


@pytest.mark.parametrize("decoder", ["mlp", "mmse"])
def test_wild_values_are_met_as_the_library_meets_them(tmp_path, decoder):
    code = choose_code(profile="uniform:2:6")
    exported = Exported(code, tmp_path, decoder=decoder)
    wild = [np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-45, 7.0]
    assert np.abs(exported.encode(wild) - code.encode(wild)).max() < 1e-5
    rows = np.tile(code.encode([3.0]), (len(wild) + 1, 1))
    rows[:-1, 2], rows[-1, :2] = wild, 0
    assert list(exported.decode(rows)[:5]) == [0] * 5
    assert exported.decode(rows) == pytest.approx(exported.decoder(rows), abs=0.01)


def test_the_exact_decoder_bears_far_more_noise_than_it_was_told_of(tmp_path):
    code = Code.tuned(4, 10)
    exported = Exported(code, tmp_path, 40)
    received = np.random.default_rng(0).normal(0, 0.7, (300, 4))
    grid = np.linspace(-1, 1, 20_001)
    points = code.mapping.points(grid)
    nearest = grid[np.argmax(received @ points.T - np.sum(points**2, axis=1) / 2, axis=1)]
    assert np.mean(np.abs(exported.decode(received) - nearest) < 0.005) > 0.98


@pytest.mark.parametrize(("network", "features"), [("paper", "ao"), ("compact", "raw+tp+ao")])
def test_a_model_file_of_either_network_and_any_features(tmp_path, network, features):
    code, rng, seen = Code.tuned(3, 5), np.random.default_rng(0), tuple(features.split("+"))
    width = feature_width(seen, code.n)
    sizes = [(width, 16), (width + 16, 32), (width + 16, 32)]
    if network == "paper":
        sizes = [(width, 16), (16, 32), (32, 16), (16, 16), (16, 16), (16, 1)]
    shapes = [[(i, o), o, (2, o), (2, o)] for i, o in sizes]
    layers = [Layer(*(rng.normal(0, 0.25, each).astype("f4") for each in row)) for row in shapes]
    Model(code, seen, network, (0.0, 4.0), tuple(layers)).save(tmp_path / "model.npz")
    exported = Exported(code, tmp_path, 5, decoder=tmp_path / "model.npz")
    received = rng.normal(0, 0.5, (200, 3))
    assert exported.decode(received).std() > 0.01
    assert exported.decode(received) == pytest.approx(exported.decoder(received), abs=1e-4)
    assert "trained for 0 to 4 dB" in exported.firmware.warnings[0]


def test_a_warning_states_what_the_integers_cost(tmp_path):
    exported = Exported(Code.paper(8), tmp_path, 70)
    (warning,) = exported.firmware.warnings
    stated = float(re.search(r"integer encoder loses ([\d.]+) dB", warning)[1])
    assert stated == pytest.approx(compare(exported, 20_000).fixed_loss_db, abs=0.1)
    assert stated > 1


def test_a_warning_bounds_the_float_encoder_of_a_very_fast_curve(tmp_path):
    exported = Exported(Code.tuned(10, 12.5).with_profile(UNEVEN), tmp_path, 12.5)
    stated = float(re.search(r"by up to (\S+),", " ".join(exported.firmware.warnings))[1])
    assert compare(exported, 500).encoder_error < stated < 1e-3
    assert exported.wrong_vectors() == 0


def test_the_command_writes_a_self_test_that_can_fail(c3t, tmp_path):
    said = json.loads(c3t("export", "-o", "new/folder", "--json").stdout)
    folder = tmp_path / "new/folder"
    assert sorted(tmp_path / name for name in said["files"]) == sorted(folder.iterdir())
    build = "cc", "-std=c99", *STRICT, "c3t.c", "c3t_test.c", "-lm"
    run(*build, folder=folder)
    assert "passed" in run("./a.out", folder=folder)

    source = (folder / "c3t.c").read_text()
    for table in ("fixed_radii", "turns", "guesses"):
        damaged = re.sub(rf"(c3t_{table}\[\d+\] = {{\s+)\S+", r"\g<1>1,", source)
        (folder / "c3t.c").write_text(damaged)
        run(*build, folder=folder)
        assert subprocess.run("./a.out", cwd=folder, capture_output=True).returncode == 1, table


def test_it_needs_nothing_but_libm_and_keeps_no_state(tmp_path):
    export_c(Code.paper(), tmp_path)
    for flags, allowed in ([], {"expf", "sqrtf"}), (["-DC3T_NO_DECODER"], set()):
        run("cc", "-std=c99", *STRICT, *flags, "-O2", "-c", "c3t.c", folder=tmp_path)
        symbols = [line.split()[-2:] for line in run("nm", "c3t.o", folder=tmp_path).splitlines()]
        assert {name for kind, name in symbols if kind == "U"} <= allowed
        assert not [name for kind, name in symbols if kind in "bBdDC"]


def test_two_codes_share_a_program_in_cpp_whatever_their_names(tmp_path):
    name = 'a */ #error "/* ??/ \\ %s $n c3t_encode \N{DEGREE SIGN} @banner@'
    odd = replace(Code.tuned(4, -10), name=name).with_profile(replace(UNEVEN, name=name))
    export_c(odd, tmp_path, prefix="left_")
    export_c(Code.paper(8), tmp_path, prefix="Right2")
    assert "c3t_encode" in (tmp_path / "left.h").read_text("ascii").split("*/")[0]
    (tmp_path / "main.cpp").write_text(
        '#include "left.h"\n#include "Right2.h"\nint main() {\n'
        "  float a[LEFT_N], b[RIGHT2_N]; left_encode(1, a); Right2_encode(0.5f, b);\n"
        "  return !(Right2_decode(b) > 0.49f && Right2_decode(b) < 0.51f && a[0] < 0); }\n"
    )
    run("cc", "-std=c99", *STRICT, "-c", "left.c", "Right2.c", folder=tmp_path)
    run("c++", "-std=c++11", *STRICT, "main.cpp", "left.o", "Right2.o", folder=tmp_path)
    run("./a.out", folder=tmp_path)
    # An Arduino sketch includes the sources themselves, as C++.
    (tmp_path / "sketch.cpp").write_text('#include "left.c"\n#include "Right2.c"\n')
    run("c++", "-std=c++11", *STRICT, "-fsyntax-only", "sketch.cpp", folder=tmp_path)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"decoder": "map"}, "the map decoder cannot be exported"),
        ({"decoder": "predictive"}, "the predictive decoder cannot be exported"),
        ({"decoder": "torus"}, "the torus decoder cannot be exported"),
        ({"decoder": "mmse", "features": "ao"}, "with the features ao"),
        ({"snr_db": 100}, "cannot be exported for 100 dB"),
        ({"prefix": "2nd"}, "must start with a letter"),
        ({"prefix": "../up"}, "must start with a letter"),
        ({"prefix": "a\n"}, "must start with a letter"),
        ({"prefix": "math"}, "would hide the C library's math.h"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(tmp_path, choices, cause):
    with pytest.raises(C3TError, match=cause):
        export_c(Code.paper(10), tmp_path / "out", **choices)
    assert not list(tmp_path.iterdir())


def test_a_profile_for_each_channel_is_refused(tmp_path):
    with pytest.raises(C3TError, match="a profile for each channel cannot be exported"):
        export_c(choose_code(profile="uniform,audio"), tmp_path)


def test_a_failed_export_leaves_the_earlier_one_whole(tmp_path):
    (tmp_path / "c3t.h").write_text("earlier")
    (tmp_path / "c3t_vectors.h").mkdir()
    with pytest.raises(C3TError, match="it is a folder"):
        export_c(Code.paper(), tmp_path)
    assert (tmp_path / "c3t.h").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2
