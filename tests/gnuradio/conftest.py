"""Debian's GNU Radio and our package in one Python, as docs/gnuradio.md sets it up."""

import json
import textwrap

import pytest

from tests.floors import run_at_floors

PRELUDE = """
import json
import numpy as np
import pmt
from gnuradio import blocks, channels, gr
from c3t_stream import *

def run(*row):
    graph = gr.top_block()
    graph.connect(*row)
    graph.run()
    return row[-1]

def say(**found):
    print(json.dumps(found))
"""


@pytest.fixture
def inside(gnuradio, tmp_path):
    """Run a script there. Return what it passed to `say`, and under "errors" its standard error."""

    def run(script, **variables):
        (tmp_path / "script.py").write_text(PRELUDE + textwrap.dedent(script))
        done = run_at_floors("python", "script.py", folder=tmp_path, **variables)
        return json.loads(done.stdout.splitlines()[-1]) | {"errors": done.stderr}

    return run
