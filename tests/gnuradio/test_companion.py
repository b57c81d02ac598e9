"""The palette, judged by GNU Radio's own compiler of flowgraphs."""

import json
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml

from c3t_stream import ArraySource, C3TError, Code, Flowgraph, NullSink, link_stages
from c3t_stream.gnuradio.block_file import block_file
from c3t_stream.gnuradio.palette import PALETTE, entry_of
from c3t_stream.graphfile.registry import built_in
from tests.floors import FLOORS, run_at_floors

EXAMPLE = Path(__file__).parents[2] / "flowgraphs/gnuradio_link.grc"
OWN_BLOCK = '''
from dataclasses import dataclass, field
from typing import Literal
from c3t_stream import Block, Limit, setting

@dataclass
class Mix(Block):
    """Odd: "text", ${ 1 / 0 } and # \N{GREEK SMALL LETTER MU}."""

    share: float = setting(0.5, limit=Limit("share", 0, 1), live=True)
    sign: Literal["plus", "minus"] = setting("plus")
    note: str = setting("it's ${x}")
    offset: float | None = setting(None)
    seen: list = field(default_factory=list)

    def work(self, left, right):
        assert (self.note, self.offset, self.input_stream.rate) == ("it's ${x}", None, 100)
        return left + self.share * right * (1 if self.sign == "plus" else -1)
'''


@pytest.fixture
def grcc(gnuradio, tmp_path):
    """Install the palette and compile a .grc, with the environment's Python as the manual says."""

    def compile_(path, *flags):
        run_at_floors("c3t", "gnuradio", "install", "--to", "grc", *flags, folder=tmp_path)
        command = "python", shutil.which("grcc"), "-o", tmp_path, path
        run_at_floors(*command, folder=tmp_path, GRC_BLOCKS_PATH=tmp_path / "grc")

    return compile_


def headless(folder, blocks, *rows):
    """A .grc of these blocks, by name. In a row, NAME:1 is a block's second input."""
    state = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": "headless", "generate_options": "no_gui", "run_options": "run"}
    hops = [(a.split(":")[0], f"{b}:0".split(":")) for row in rows for a, b in pairwise(row)]
    document = {
        "options": {"parameters": options, "states": state},
        "blocks": [
            {"name": name, "id": kind, "states": state}
            | {"parameters": {key: str(value) for key, value in parameters.items()}}
            for name, (kind, parameters) in blocks.items()
        ],
        "connections": [[a, "0", *b[:2]] for a, b in hops],
        "metadata": {"file_format": 1},
    }
    (folder / "headless.grc").write_text(json.dumps(document))
    return "headless.grc"


def source(name):
    return "blocks_file_source", {"file": name, "type": "float", "repeat": False}


def sink(name):
    return "blocks_file_sink", {"file": name, "type": "float"}


def test_a_compiled_link_is_within_a_tenth_of_a_decibel_of_our_runtime(grcc, tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, 200_000).astype(np.float32)
    samples.tofile(tmp_path / "sent.f32")
    noise = {"type": "float", "amp": (0.1 / 8) ** 0.5, "seed": 1}
    vectors = {"type": "float", "num_items": 8}
    blocks = {
        "source": source("sent.f32"),
        "encoder": ("c3t_encoder", {}),
        "values": ("blocks_vector_to_stream", vectors),
        "add": ("blocks_add_xx", {"type": "float"}),
        "codewords": ("blocks_stream_to_vector", vectors),
        "projection": ("c3t_torus_projection", {}),
        "decoder": ("c3t_decoder", {}),
        "sink": sink("received.f32"),
    }
    everything = blocks | {"noise": ("analog_noise_source_x", noise)}
    grcc(headless(tmp_path, everything, list(blocks), ["noise", "add:1"]))
    run_at_floors("python", "headless.py", folder=tmp_path)

    errors = np.fromfile(tmp_path / "received.f32", np.float32) - samples
    graph = Flowgraph()
    graph.connect(ArraySource(samples, paced=False), *link_stages(Code.paper()), NullSink())
    sdr_db = 10 * np.log10(samples.var() / np.mean(errors**2))
    assert sdr_db == pytest.approx(graph.run().sdr_db, abs=0.1)


def test_every_block_of_the_palette_and_one_of_the_users_compiles(grcc, inside, tmp_path):
    """The flowgraph is built, so GNU Radio has checked each port's size against the block's."""
    (tmp_path / "mine.py").write_text(OWN_BLOCK)
    np.arange(5, dtype=np.float32).tofile(tmp_path / "ramp.f32")
    code = {"code": "tuned", "n": 4, "code_snr_db": 5, "profile": "uniform:0:5", "channels": 2}
    framed, air = {"n": 4, "channels": 2}, {"rate": 500, "carrier": 10_000}
    blocks = {
        "share": ("variable", {"value": 0.5}),
        "ramp": source("ramp.f32"),
        "mix": ("c3t_mine_mix", {"share": "share", "sign": "'minus'", "input_rate": 100}),
        "mixed": sink("mixed.f32"),
        "both": ("blocks_streams_to_vector", {"type": "float", "num_streams": 2}),
        "encoder": ("c3t_encoder", code),
        "channel": ("c3t_awgn_channel", framed),
        "to_iq": ("c3t_to_iq", {}),
        "from_iq": ("c3t_from_iq", {}),
        "projection": ("c3t_torus_projection", code),
        "framer": ("c3t_framer", framed),
        "synchroniser": ("c3t_synchroniser", framed),
        "modulator": ("c3t_modulator", framed | air),
        "demodulator": ("c3t_demodulator", framed | air),
    }
    rows = [list(blocks)[4:], ["ramp", "both"], ["ramp", "both:1"]]
    rows += [["ramp", "mix", "mixed"], ["ramp", "mix:1"]]
    for kind in (each.id for each in PALETTE if each.id.endswith("decoder")):
        blocks[kind[4:]] = (kind, {})
        blocks[f"after_{kind}"] = ("blocks_null_sink", {"type": "float"})
        rows.append(["demodulator", kind[4:], f"after_{kind}"])
    assert {kind for kind, _ in blocks.values()} > {each.id for each in PALETTE}
    grcc(headless(tmp_path, blocks, *rows), "--block", "mine:Mix")

    found = inside("""
        import c3t_stream, headless
        from c3t_stream.runtime.standalone import Standalone

        def unstarted(block, stream):
            '''Starting all these would compile them all, so GNU Radio gets their ports alone.'''
            if type(block).__name__ == "Mix":
                return gnuradio_block(block, stream)
            sizes = stream.item_bytes, Standalone([block], (stream,)).output.item_bytes
            stand_in = gr.hier_block2("", *(gr.io_signature(1, 1, size) for size in sizes))
            stand_in.connect(stand_in, blocks.null_sink(sizes[0]))
            stand_in.connect(blocks.null_source(sizes[1]), blocks.head(sizes[1], 1), stand_in)
            return stand_in

        c3t_stream.gnuradio_block = unstarted
        graph = headless.headless()
        graph.set_share(0.25)
        graph.run()
        graph.mixed.close()
        say(mixed=np.fromfile("mixed.f32", np.float32).tolist())
    """)
    assert found["mixed"] == [0, 0.75, 1.5, 2.25, 3]


def test_the_slider_of_the_example_changes_the_sdr(grcc, inside):
    grcc(EXAMPLE)
    found = inside(
        """
        import time
        from PyQt5 import Qt
        from gnuradio_link import gnuradio_link

        application, meter = Qt.QApplication([]), blocks.vector_sink_f()
        link = gnuradio_link()
        link.set_samp_rate(100_000)
        link.connect(link.sdr_db, meter)
        link.start()

        def settled():
            meter.reset()
            while len(meter.data()) < 60_000:
                application.processEvents()
                time.sleep(0.05)
            return meter.data()[-1]

        before = settled()
        link.findChild(Qt.QDoubleSpinBox).setValue(0)
        say(before=before, after=settled(), **link.decoder.figures())
        link.stop()
        link.wait()
        """,
        QT_QPA_PLATFORM="offscreen",
    )
    assert (found["before"], found["after"]) == pytest.approx((31.3, 6.5), abs=1.5)
    assert found["assumed_snr_db"] == 0


def test_any_block_of_ours_gets_a_file_or_is_refused_by_name():
    inputs = {}
    for name, block in built_in().items():
        try:
            inputs[name] = len(yaml.safe_load(block_file(entry_of(block)))["inputs"])
        except C3TError as error:
            assert name in str(error)
    assert (inputs["Gain"], inputs["Add"], "Device" in inputs) == (1, 2, False)


def test_the_palette_has_every_decoder():
    assert {name for name in built_in() if name.endswith("Decoder")} < {
        each.block.__name__ for each in PALETTE
    }


def test_the_command_says_how_to_let_companion_import_us(gnuradio, c3t, tmp_path):
    companion, home = shutil.which("gnuradio-companion"), tmp_path / "home"
    said = run_at_floors("c3t", "gnuradio", "install", folder=tmp_path, HOME=home).stderr
    assert list(home.rglob("c3t_encoder.block.yml"))
    assert "cannot import c3t_stream" in said and "GRC_BLOCKS_PATH" not in said
    python, program = said.split()[-2:]
    assert (Path(python).parent, Path(program).name) == (FLOORS / "bin", Path(companion).name)


def test_what_the_command_says_of_other_companions(c3t, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    said = c3t("gnuradio", "install", "--to", "some where").stderr
    assert "Companion was not found" in said
    assert f"GRC_BLOCKS_PATH='{tmp_path}/some where'" in said

    (tmp_path / "pmt.py").write_text("raise ImportError('built for another NumPy')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    (tmp_path / "gnuradio-companion").write_text(f"#!{sys.executable}\n")
    (tmp_path / "gnuradio-companion").chmod(0o755)
    said = c3t("gnuradio", "install", "--to", "grc").stderr
    assert "built for another NumPy" in said and "-m venv --system-site-packages" in said

    said = c3t("gnuradio", "install", "--to", "none", "--block", "ToneSource", fails=True).stderr
    assert "ToneSource cannot run inside GNU Radio" in said and not (tmp_path / "none").exists()
