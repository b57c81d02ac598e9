"""Every example in the manual and every file in flowgraphs/ runs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import zmq

from c3t_stream import load_flowgraph
from tests.floors import run_at_floors

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}
FLOWGRAPHS = PROJECT / "flowgraphs"
SAMPLES = 4000


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```$", page.read_text(), re.M | re.S)


@pytest.fixture
def folder(tmp_path):
    """Like a checkout in which the reader has a recording."""
    for name in ("flowgraphs", "tools"):
        (tmp_path / name).symlink_to(PROJECT / name)
    soundfile.write(tmp_path / "speech.wav", 0.1 * np.sin(np.arange(8000) / 9), 16_000)
    return tmp_path


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, text in examples(page):
        if named := re.match(r"# (\S+\.(py|toml))\n", text):
            (folder / named[1]).write_text(text)
            continue
        done = subprocess.run(
            [*RUNNERS[language], text],
            cwd=folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            errors="replace",
        )
        assert done.returncode == 0, text + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_imports_only_public_names(page):
    assert not re.search(r"(from|import) c3t_stream\.", page.read_text())


def test_generated_pages_are_up_to_date():
    from tools import update_docs

    for path, text in update_docs.pages().items():
        assert path.read_text() == text, "run tools/python tools/update_docs.py"


# Each runner takes a file of flowgraphs/, runs it with whatever it talks to, and returns the SDR.


@pytest.fixture
def run_file(background):
    def run(path, *settings):
        return background("run", path, "--json", *(f"--set={each}" for each in settings))

    return run


def sdr_of(running):
    result = running.result()
    assert result["samples_in"] == SAMPLES
    assert result["samples_out"] >= 0.75 * SAMPLES  # A radio spends some on finding the frames.
    return result["sdr_db"]


@pytest.fixture
def alone(run_file, folder):
    return lambda path: sdr_of(run_file(path, f"source.samples={SAMPLES}"))


@pytest.fixture
def as_script():
    def run(path):
        printed = subprocess.check_output([sys.executable, path], text=True)
        return float(re.search(r"SDR ([\d.]+)", printed)[1])

    return run


@pytest.fixture
def with_client(run_file, zmq_peer, free_address):
    def run(path):
        there, back = free_address(), free_address()
        running = run_file(path, f"input.address={there}", f"output.address={back}").streaming()
        push, pull = zmq_peer(zmq.PUSH, bind=there), zmq_peer(zmq.PULL, connect=back)
        for samples in np.linspace(-1, 1, SAMPLES, dtype=np.float32).reshape(-1, 100):
            push.send(samples.tobytes())
            pull.recv()
        running.press_ctrl_c()
        return sdr_of(running)

    return run


@pytest.fixture
def with_its_grc(run_file, gnuradio, free_address):
    def run(path):
        there, back = free_address(), free_address()
        flags = ("from-link", "to-link") if path.stem == "hardware_channel" else ("send", "receive")
        gnuradio.start_grc(
            path.with_suffix(".grc"), f"--{flags[0]}={there}", f"--{flags[1]}={back}"
        )
        device = f"device.send={there}", f"device.receive={back}", "device.start_timeout=100"
        return sdr_of(run_file(path, f"source.samples={SAMPLES}", "source.paced=false", *device))

    return run


IN_COMPANION = """
import time
from PyQt5 import Qt
from gnuradio import blocks
from gnuradio_link import gnuradio_link
application, meter = Qt.QApplication([]), blocks.vector_sink_f()
link = gnuradio_link()
link.connect(link.sdr_db, meter)
link.start()
while len(meter.data()) < 2000:
    time.sleep(0.05)
link.stop()
link.wait()
print(meter.data()[-1])
"""


@pytest.fixture
def in_gnuradio(gnuradio, tmp_path):
    def run(path):
        here = {"folder": tmp_path, "GRC_BLOCKS_PATH": tmp_path, "QT_QPA_PLATFORM": "offscreen"}
        run_at_floors("c3t", "gnuradio", "install", "--to", tmp_path, **here)
        run_at_floors("python", shutil.which("grcc"), "-o", tmp_path, path, **here)
        return float(run_at_floors("python", "-c", IN_COMPANION, **here).stdout.split()[-1])

    return run


@pytest.fixture
def over_a_cable(run_file, sound_card, tmp_path):
    """The log's typical SDR, since a busy machine breaks the sound up."""

    def run(path):
        run_file(path, f"sensor.samples={SAMPLES}", "line_in.samples=144000").result()
        logged = np.loadtxt(tmp_path / "sensor.csv")[:SAMPLES]
        tone = 0.5 * np.sin(2 * np.pi * 37 / 2000 * np.arange(len(logged)))
        return 10 * np.log10(tone.var() / np.nanmedian((logged - tone) ** 2))

    return run


def test_the_control_loop_keeps_its_pendulum_up():
    graph = load_flowgraph(FLOWGRAPHS / "control_loop.toml", ["gusts.paced=false"])
    assert graph.run().samples_in == 3000
    assert abs(graph.blocks["state"].value[0]) < 0.05


def runner_of(path):
    """A .grc that is a flowgraph file's device runs with that file."""
    special = {"socket_link": "with_client", "audio_cable": "over_a_cable"}
    if path.suffix == ".toml" and path.with_suffix(".grc").exists():
        return "with_its_grc"
    return special.get(path.stem) or {".py": "as_script", ".grc": "in_gnuradio"}.get(
        path.suffix, "alone"
    )


LINKS = [
    path
    for path in sorted(FLOWGRAPHS.glob("*.*"))
    if path.name != "control_loop.toml"
    and not (path.suffix == ".grc" and path.with_suffix(".toml").exists())
]


@pytest.mark.parametrize("path", LINKS, ids=lambda path: path.name)
def test_a_flowgraph_runs(path, request):
    assert request.getfixturevalue(runner_of(path))(path) > 20
