import base64
import io
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import soundfile

from c3t_stream import (
    ArraySource,
    AWGNChannel,
    Block,
    C3TEncoder,
    Code,
    Delay,
    FileSource,
    Flowgraph,
    Framer,
    MLPDecoder,
    MMSEDecoder,
    NullSink,
    Synchroniser,
    ToIQ,
    TorusProjection,
    UniformSource,
    choose_code,
    write_report,
)
from c3t_stream.blocks.link import link_stages
from c3t_stream.codes.bounds import opta_upper_db
from c3t_stream.report.charts import Axis, Line, chart
from tests.report.graphs import HOSTILE, Add, Gain, branching

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CODE = Code.paper(n=8)
FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"
TIMING = {"The tail", "Over time", "Each stage's share of the mean delay"}
WAVES, PAIRS, SDR = "Sent against received", "Received pairs", "SDR against the best possible"
SPECTRUM = "Spectrum of signal and error"


class Page(HTMLParser):
    """What a page holds. Every page must be whole in itself, and have no number that is none."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self.texts = html, [], []
        self.feed(html)
        self.text = " ".join(text for name, text in self.texts if name != "style")
        self.titles = {text for name, text in self.texts if name == "h3"}
        assert not {"script", "img", "link"} & {name for name, _ in self.elements}
        for _, attributes in self.elements:
            assert attributes.get("src", "data:").startswith("data:")
            assert not re.search("nan|inf", attributes.get("d", "") + attributes.get("style", ""))
        assert not re.search(r"\b(nan|inf|None)\b", self.text)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))

    def handle_data(self, text):
        self.texts.append((self.lasttag, text))

    def all(self, name, key, kind=None):
        found = (attributes for each, attributes in self.elements if each == name)
        return [each[key] for each in found if kind in (None, each.get("class"))]

    def bar(self, label):
        return float(re.search(rf"{label} (-?[\d.]+) dB", self.text)[1])


@pytest.fixture
def report(tmp_path):
    def run(*chain, graph=None):
        graph = graph or Flowgraph()
        graph.connect(*chain)
        graph.keep_signals = True
        result = graph.run()
        write_report(tmp_path / "report.html", graph, result)
        page = Page((tmp_path / "report.html").read_text("utf-8"))
        page.result = result
        return page

    return run


def uniform(samples=2000):
    return UniformSource(samples=samples, rate=48_000, name="source")


@dataclass
class Dropper(Block):
    """Loses the first item."""

    def work(self, items):
        if self.index:
            return items
        self.lose(1)
        return items[1:]


@dataclass
class FirstAngle(Block):
    def output_type(self, stream):
        return stream.carrying(np.float32)

    def work(self, items):
        return np.arctan2(items[:, 1], items[:, 0]) / (0.9 * np.pi)


@dataclass
class Spoiler(Block):
    def work(self, items):
        return np.full_like(items, np.nan)


def test_the_exact_decoder_scores_what_it_would_have_in_the_run(report):
    exact = {
        features: report(uniform(), *link_stages(CODE, 3, "mmse", features), NullSink()).result
        for features in ("tp", "raw")
    }
    page = report(uniform(), *link_stages(CODE, 3, "mlp"), NullSink())
    assert page.titles >= {*TIMING, WAVES, SPECTRUM, PAIRS, SDR, "Signal and error"}
    assert "the first 2,000 samples" in page.text
    assert page.bar("mlp on tp features") == pytest.approx(page.result.sdr_db, abs=0.006)
    for features, result in exact.items():
        assert page.bar(f"MMSE on {features} features") == pytest.approx(result.sdr_db, abs=0.03)
    opta = opta_upper_db(8, page.result.snr_db)
    assert page.bar("OPTA, uniform source") == pytest.approx(opta, abs=0.02)
    assert sum(map(float, re.findall(r"s, ([\d.]+) % ", page.text))) == pytest.approx(100, abs=0.5)
    assert len(page.html) < 100_000


def test_a_long_run_shows_one_sdr_though_only_its_start_is_decoded_again(report):
    source = UniformSource(samples=400_000, paced=False)
    page = report(source, *link_stages(CODE, 3, "mlp"), NullSink())
    assert "those of the first 400,000" not in page.text
    assert page.bar("mlp on tp features") == round(page.result.sdr_db, 2)
    count = int(re.search(r"those of the first ([\d,]+)", page.text)[1].replace(",", ""))
    start = {}
    for decoder, features in ("mlp", "tp"), ("mmse", "raw"):
        graph, stages = Flowgraph(), link_stages(CODE, 3, decoder, features)
        graph.connect(UniformSource(samples=count, paced=False), *stages, NullSink())
        start[decoder] = graph.run().sdr_db
    gain = page.bar("Exact MMSE on raw features a gain of")
    assert gain == pytest.approx(start["mmse"] - start["mlp"], abs=0.05)
    assert len(re.findall(r"features -?[\d.]+ dB", page.text)) == 1


def test_a_far_limit_leaves_the_width_to_the_decoders(report):
    page = report(uniform(), *link_stages(CODE, 3, "mlp"), NullSink())
    assert page.bar("OPTA, uniform source") > page.result.sdr_db + 15
    assert "(off scale)" in page.text
    ours, _, raw = (float(each[6:-1]) for each in page.all("i", "style")[-3:])
    low, high = map(int, re.search(r"(\d+) dB (\d+) dB OPTA", page.text).groups())
    assert low + (high - low) * ours / 100 == pytest.approx(page.result.sdr_db, abs=0.01)
    assert raw > ours + 5


@pytest.mark.parametrize("decoder", ["mlp", "predictive"])
def test_a_correlated_source_is_given_no_limit_that_memory_could_beat(report, decoder):
    tone = (0.6 * np.sin(0.05 * np.arange(2000))).astype("f4")
    source = ArraySource(np.column_stack([tone, -tone]), paced=False)
    page = report(source, *link_stages(CODE, -5, decoder), NullSink())
    name = "This run: predictive" if decoder == "predictive" else "The predictive decoder"
    assert page.bar(f"{name} on raw features") > opta_upper_db(8, -5)
    assert "OPTA" not in page.text
    assert "No best possible is known" in page.text


def test_what_was_sent_has_one_colour(report):
    page = report(uniform(), *link_stages(CODE), NullSink())
    keys = re.findall(r'class="line ([^"]*)" d="M2 5h20"></path></svg>([^<]*)', page.html)
    assert [name for style, name in keys if "sent" in style] == ["sent"] * 3
    assert [name for _, name in keys].count("sent") == 3


def test_a_decoder_of_ones_own_is_compared_too(report):
    stages = C3TEncoder(CODE), AWGNChannel(), TorusProjection(CODE), FirstAngle()
    page = report(uniform(), *stages, NullSink())
    own = page.bar("This run: first_angle on tp features")
    assert own == pytest.approx(page.result.sdr_db, abs=0.006)
    assert page.bar("Exact MMSE on tp features") > own + 10


def test_without_noise_the_dots_lie_on_their_circles(report):
    page = report(uniform(), C3TEncoder(CODE), MMSEDecoder(CODE), NullSink())
    circles = zip(page.all("circle", "r"), page.all("path", "d", "dots"), strict=True)
    for radius, dots in circles:
        points = np.array(re.findall(r"M(\S+) (\S+?)h0", dots), float)
        assert np.hypot(*points.T) == pytest.approx(np.full(700, float(radius)), abs=0.8)
    assert len(page.all("circle", "r")) == 4
    assert "OPTA" not in page.text


def test_nothing_is_paired_across_a_loss(report):
    encoder, *rest = link_stages(CODE)
    page = report(uniform(), encoder, Dropper(), *rest, NullSink(name="sink"))
    assert page.titles >= {"Sent by source", "Received by sink", PAIRS, SDR}
    assert WAVES not in page.titles
    assert "not run: samples were lost" in page.text
    assert "Exact MMSE on" not in page.text


def test_the_noise_is_not_judged_from_projected_values(report):
    stages = C3TEncoder(CODE), AWGNChannel(), TorusProjection(CODE), Gain(), MLPDecoder(CODE)
    page = report(uniform(), *stages, NullSink())
    assert "Exact MMSE on" not in page.text
    assert f"SNR of {page.result.snr_db:.2f} dB" in page.text


@pytest.mark.parametrize(
    ("code", "circles", "words"),
    [
        (Code.paper(n=3), 1, "odd code"),
        (Code.paper(n=100), 8, "(off scale)"),
        (choose_code("repetition", n=4), 0, "Exact MMSE on raw"),
    ],
    ids=["odd", "long", "baseline"],
)
def test_other_codes(report, code, circles, words):
    page = report(uniform(), *link_stages(code, decoder="mmse"), NullSink())
    assert len(page.all("circle", "r")) == circles
    assert words in page.text
    assert page.bar("This run: mmse on raw features") == pytest.approx(
        page.bar("Exact MMSE on raw features"), abs=0.05
    )


def test_a_radio_link(report):
    encoder, _, *rest = link_stages(CODE)
    page = report(uniform(), encoder, Framer(), Synchroniser(), *rest, NullSink())
    assert "as they left synchroniser" in page.text
    assert "Exact MMSE on tp" in page.text


@pytest.mark.parametrize(
    ("items", "shown"),
    [
        ([], set()),
        ([0.5], {WAVES, PAIRS}),
        ([0.0] * 300, {WAVES, PAIRS}),
        ([np.nan] * 300, {WAVES, PAIRS}),
        ([np.nan, np.inf, 3e38, -3e38, 0.1, 1e-40] * 50, {WAVES, PAIRS, SDR}),
    ],
    ids=["none", "one", "silence", "nan", "wild"],
)
def test_awkward_samples(report, items, shown):
    page = report(ArraySource(items), *link_stages(CODE), NullSink())
    assert page.titles & {WAVES, PAIRS, SDR} == shown
    assert ("No samples were sent" in page.text) == (not items)


def test_codewords_that_are_not_numbers(report):
    stages = C3TEncoder(CODE), Spoiler(), MLPDecoder(CODE)
    assert report(uniform(), *stages, NullSink()).all("path", "d", "dots") == [""] * 4


def test_complex_streams(report):
    page = report(ArraySource(np.exp(0.1j * np.arange(300))), NullSink())
    assert "real part" in page.text
    assert page.titles & {WAVES, PAIRS, SDR} == {WAVES}
    page = report(uniform(), C3TEncoder(CODE), ToIQ(), NullSink(name="sink"))
    assert page.titles & {WAVES, "Received by sink", SDR} == {"Received by sink"}


def test_branches_composites_and_workers(report):
    page = report(graph=branching())
    assert page.titles >= {*TIMING, "7 blocks on 2 workers, thread layout"}
    assert len(page.all("rect", "y", "block")) == 7
    assert all(each in page.text for each in ("twice/two", "side", "ipc", "inproc, into right"))


def test_a_loop_shows_its_way_back_its_round_and_a_link_on_it(report):
    graph, add = Flowgraph(), Add()
    graph.connect(uniform(300), add, NullSink())
    graph.connect(add, Gain(0.1), *link_stages(CODE), Delay(1, name="delay"), add)
    page = report(graph=graph)
    [way_back] = page.all("path", "d", "edge back")
    leaves, enters = map(int, re.search(r"M0 (\d+)H.*V(\d+)", way_back).groups())
    assert enters < leaves
    assert "p99 round to delay" in page.text
    assert "as they left channel" in page.text


def test_the_players_hold_the_sound(report, tmp_path):
    sound = np.random.default_rng(0).integers(-9000, 9000, (300_000, 2), np.int16)
    soundfile.write(tmp_path / "stereo.wav", sound, 44_100)
    source = FileSource(tmp_path / "stereo.wav", paced=False)
    page = report(source, *link_stages(CODE), NullSink())
    (sent, rate), (received, _) = (
        soundfile.read(io.BytesIO(base64.b64decode(each.partition(",")[2])), dtype="int16")
        for each in page.all("audio", "src")
    )
    assert rate == 44_100
    assert np.array_equal(sent, sound[:250_000])
    assert 0.9 < np.corrcoef(sent[:, 1], received[:, 1])[0, 1] < 1
    assert len(page.html) < 2_800_000


def test_a_point_lies_where_the_axes_say():
    line = Line("line", "first", [1, 100, 0, 10], [0, 10, 5, 4])
    page = Page("".join(chart(Axis("x", logarithmic=True), Axis("y"), [line])))
    grid = [re.findall(r"\d+", each) for each in page.all("path", "d", "grid")]
    labels = [text for name, text in page.texts if name == "text"]
    assert labels == ["1", "10", "100", "0", "2", "4", "6", "8", "10", "x", "y"]
    x, y = re.search(r"M([\d.]+) ([\d.]+)h0$", page.all("path", "d")[-1]).groups()
    assert (float(x), float(y)) == pytest.approx((int(grid[1][0]), int(grid[5][1])), abs=0.5)


def test_draw_writes_only_the_drawing(c3t, tmp_path):
    c3t("run", FLOWGRAPHS / "two_hosts.toml", "--draw", "--report", "graph.html")
    page = Page((tmp_path / "graph.html").read_text("utf-8"))
    assert page.titles == {"6 blocks on 2 workers across hosts, thread layout"}
    assert "float32 x 8 at 8,000/s, tcp" in page.text


STOPPED = """
import sys
from dataclasses import replace
from pathlib import Path
from c3t_stream import *
code, graph = Code.paper(), Flowgraph()
graph.connect(UniformSource(), C3TEncoder(code), AWGNChannel(), MLPDecoder(code), NullSink())
graph.keep_signals = True
graph.start()
while not (so_far := graph.progress()) or (so_far.samples_out or 0) < 100:
    graph._run.finished.wait(0.05)
graph.stop()
result = graph.wait()
if sys.argv[1] == "cold":
    choose_decoder(code, 10, "mmse", "tp").kernel().function._cache.disable()
else:
    write_report(Path("warm.html"), graph, replace(result, stopped=False))
write_report(Path(sys.argv[1] + ".html"), graph, result)
assert "matplotlib" not in sys.modules
"""


@pytest.mark.parametrize(("cache", "words"), [("cold", "held up the exit"), ("warm", "MMSE on tp")])
def test_a_stopped_run_never_waits_for_the_compiler(tmp_path, cache, words):
    subprocess.run([sys.executable, "-c", STOPPED, cache], cwd=tmp_path, check=True)
    page = Page((tmp_path / f"{cache}.html").read_text("utf-8"))
    assert "The run was stopped" in page.text
    assert words in page.text


def test_names_stay_text_in_a_real_browser(report, tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    file = tmp_path / f"{HOSTILE[0]}.wav"
    soundfile.write(file, np.sin(np.arange(2000) / 9) / 2, 8000)
    source = FileSource(file, rate=16_000, name=HOSTILE[1], worker=HOSTILE[2])
    written = report(source, *link_stages(CODE), NullSink(name=HOSTILE[2]))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    ) + " --no-sandbox" * (os.getuid() == 0)
    address, profile = (tmp_path / "report.html").as_uri(), tmp_path / "profile"
    command = ["chromium", *flags.split(), f"--user-data-dir={profile}", address]
    browser = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    page = Page(browser.stdout)
    assert f"{HOSTILE[1]}: the file's 8000 Hz are played at 16000 Hz" in page.text
    assert all(name in page.text for name in HOSTILE)
    assert page.titles == written.titles
    assert len(page.all("audio", "src")) == 2
    assert "CONSOLE" not in browser.stderr
