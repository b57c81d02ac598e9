import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from c3t_stream.codes.baselines import Hybrid, HybridSpiral, Repetition, ShiftMap, Spiral
from c3t_stream.codes.choice import choose_code, code_flags
from c3t_stream.codes.code import Code
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.profiles import Profile
from c3t_stream.errors import C3TError

SAMPLE = Path(__file__).parents[1] / "formats" / "code-1.json"
MAPPINGS = [
    *(Code.paper(n).mapping for n in (2, 3, 8, 17, 100, 256)),
    Curve((3, 2), (0.4, 61.3), slope=0.4, beta=0.7, centred=True),
    Repetition(5),
    Spiral(2.5, 0.7, 0.6),
    ShiftMap(4, 3),
    Hybrid((1, 2, 3), (1, 1.5, 1.2)),
    HybridSpiral(3, 0.8, 1.1),
]


def test_a_codeword_is_the_papers_formula():
    alpha = 0.9 * np.pi * 0.3
    even = [0.8165 * np.cos(alpha), 0.8165 * np.sin(alpha)]
    even += [0.5774 * np.cos(2 * alpha), 0.5774 * np.sin(2 * alpha)]
    assert Code.paper(4).encode([0.3])[0] == pytest.approx(even, abs=1e-4)
    odd = np.array([0.5 * np.cos(alpha), 0.5 * np.sin(alpha), 0.866 * alpha])
    power = 0.25 + (0.866 * 0.9 * np.pi) ** 2 / 3
    assert Code.paper(3).encode([0.3])[0] == pytest.approx(odd / np.sqrt(power), abs=1e-6)


@pytest.mark.parametrize("mapping", MAPPINGS)
@pytest.mark.parametrize("profile", [Profile.uniform(), Profile.audio()])
def test_the_encoder_follows_the_mapping_at_the_stated_power(mapping, profile):
    code = Code(mapping, profile)
    samples = profile.draw(np.random.default_rng(0), 10_000)
    sent = code.encode(samples)
    assert np.abs(sent - mapping.points(profile.stretch(samples))).max() < 1e-4
    energies = np.sum(sent**2, axis=1)
    assert code.power == pytest.approx(energies.mean(), rel=0.04)
    assert 10 * np.log10(energies.max() / code.power) < code.papr_db + 0.01


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_every_mapping_has_unit_power_and_survives_a_file(mapping, tmp_path):
    code = Code(mapping)
    assert code.power == pytest.approx(1, abs=1e-5)
    code.save(tmp_path / "code.json")
    assert Code.load(tmp_path / "code.json") == pickle.loads(pickle.dumps(code)) == code


def test_a_centred_curve_has_no_mean_and_a_plain_one_no_peaks():
    centred = Code(Curve((1, 1), (0.5, 1.3), centred=True))
    assert np.abs(centred.encode(np.linspace(-1, 1, 9999)).mean(axis=0)).max() < 1e-3
    assert centred.papr_db > 1
    assert Code.paper(8).papr_db == 0


def test_baselines_by_hand():
    def shape(mapping, position):
        return mapping.shape(np.array([position]))[0]

    assert shape(ShiftMap(3, 2), 0.4) == pytest.approx([0.4, -0.2, 0.6])
    assert shape(Hybrid((2, 3), (4, 3)), 0.9) == pytest.approx([2, 2, 0.4])
    assert shape(Spiral(turns=0.5), -0.25) == pytest.approx([0, -0.5])
    assert shape(HybridSpiral(2, turns=0.5, gain=2), 0.625) == pytest.approx([0.5, 0, 1])
    assert choose_code("spherical").frequencies.tolist() == [1, 3, 9, 27]


@pytest.mark.parametrize("mapping", [Code.paper(5).mapping, Spiral(1)])
def test_bad_samples_are_clipped_or_zeroed_and_counted(mapping):
    encode = Code(mapping).encoder()
    assert np.array_equal(encode([3, -1e30, np.nan, -np.inf, 1]), encode([1, -1, 0, 0, 1]))
    assert (encode.state.clipped, encode.state.non_finite) == (2, 2)


def test_the_sample_file_opens():
    code = Code.load(SAMPLE)
    assert code.mapping == Curve((0.8, 0.6), (1, 2.5), slope=0.25, centred=True)
    assert code.profile == Profile((0, 10, 40), (0.75, 0.25))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_opens_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "code.json").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert Code.load(tmp_path / "code.json") == Code.load(SAMPLE)


@pytest.mark.parametrize("mapping", MAPPINGS[6:])
@pytest.mark.parametrize("bad", [None, "1", -1, 1e300, 10**400, float("nan"), [], [[1]], [0.5], {}])
def test_no_damaged_setting_gets_past_as_another_error(mapping, bad):
    for part in ("mapping", "profile"):
        for key in Code(mapping).to_dict()[part]:
            body = Code(mapping).to_dict()
            body[part][key] = bad
            if (key, bad) not in (("slope", None), ("name", "1")):
                with pytest.raises(C3TError):
                    Code.from_dict(body)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3"),
        ({"format": "c3t-profile"}, "not a code file"),
        ({"mapping": {"family": "curves"}}, "did you mean 'curve'"),
        ({"mapping": {"family": "curve", "radii": [1]}}, "needs its frequencies"),
        ({"mapping": {"family": "shift-map", "uses": 200, "factor": 4000}}, "pieces"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, change, cause):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(C3TError, match=rf"bad\.json.*{cause}"):
        Code.load(path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("papr",), "did you mean 'paper'"),
        (("paper", 1), "from 2 to 256"),
        (("paper", 257), "from 2 to 256"),
        (("spherical", 7), "even"),
        (("spiral", 8), "n = 2, not 8"),
        (("tuned", 5), "c3t design --objective sdr --n 5"),
        (("tuned:8:11",), "unknown entry"),
        (("tuned:8:-10", 4), "has n = 8, not 4"),
        (("absent.json",), "cannot read"),
        (("x" * 5000,), "unknown code"),
        (("paper", 8, 10, "audoi"), "did you mean 'audio'"),
        (("paper", 8, 10, "uniform:5"), "LOW:HIGH"),
        (("paper", 8, 10, "uniform:5:1"), "from low to high"),
    ],
)
def test_a_bad_choice_is_refused(arguments, cause):
    with pytest.raises(C3TError, match=cause):
        choose_code(*arguments)


@pytest.mark.parametrize(
    ("name", "profile"),
    [("paper", "gaussian:-40:85.5"), ("spiral", None), (SAMPLE, None), (SAMPLE, "audio")],
)
def test_flags_choose_the_same_code_again(name, profile):
    code = choose_code(name, snr_db=3, profile=profile)
    words = code_flags(code)
    flags = dict(zip(words[::2], words[1::2], strict=True))
    assert choose_code(flags["--code"], int(flags["--n"]), 20, flags.get("--profile")) == code
