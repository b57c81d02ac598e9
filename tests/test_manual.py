"""Every example in the manual and every file in flowgraphs/ runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import zmq

from c3t_stream import load_flowgraph

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}
FLOWGRAPHS = PROJECT / "flowgraphs"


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


ECHO = """
import sys, zmq
context = zmq.Context()
taken, returned = context.socket(zmq.PULL), context.socket(zmq.PUSH)
taken.connect(sys.argv[1])
returned.bind(sys.argv[2])
zmq.proxy(taken, returned)
"""
# For each graph of GNU Radio's, its flags for the two addresses of the device that it is.
COMPANION_FLAGS = {
    "hardware_channel.grc": ("--from-link", "--to-link"),
    "radio_channel.grc": ("--send", "--receive"),
}


@pytest.fixture
def run_with_peers(background, spawn, zmq_peer, free_address):
    """Run a flowgraph file on 4,000 samples, with whatever it talks to, and return its result."""

    def run(path, start_device=lambda *addresses: spawn(sys.executable, "-c", ECHO, *addresses)):
        blocks, there, back = load_flowgraph(path).blocks, free_address(), free_address()
        settings = ["source.samples=4000"] * ("source" in blocks)
        if "device" in blocks:
            settings += [f"device.send={there}", f"device.receive={back}"]
            settings += ["device.start_timeout=100"]
            start_device(there, back)
        if "input" in blocks:
            settings += [f"input.address={there}", f"output.address={back}"]
        running = background("run", path, "--json", *(f"--set={each}" for each in settings))
        if "input" in blocks:
            running.streaming()
            push, pull = zmq_peer(zmq.PUSH, bind=there), zmq_peer(zmq.PULL, connect=back)
            for samples in np.linspace(-1, 1, 4000, dtype=np.float32).reshape(-1, 100):
                push.send(samples.tobytes())
                pull.recv()
            running.press_ctrl_c()
        return running.result()

    return run


@pytest.mark.parametrize("path", sorted(FLOWGRAPHS.glob("*.*")), ids=lambda path: path.name)
def test_a_flowgraph_runs(path, folder, run_with_peers, request):
    if path.suffix == ".py":
        assert "SDR 31." in subprocess.check_output([sys.executable, path], text=True)
        return
    if path.suffix == ".grc":
        gnuradio, flags = request.getfixturevalue("gnuradio"), COMPANION_FLAGS[path.name]
        result = run_with_peers(
            path.with_suffix(".toml"),
            lambda *ends: gnuradio.start_grc(path, *map("=".join, zip(flags, ends, strict=True))),
        )
    else:
        result = run_with_peers(path)
    assert result["samples_in"] == 4000
    # A radio spends its first samples on finding the frames.
    assert result["samples_out"] >= (3000 if path.stem == "radio_channel" else 4000)
    assert result["sdr_db"] > 20
