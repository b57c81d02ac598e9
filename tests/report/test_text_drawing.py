import os
import random
import textwrap

import pytest

from c3t_stream import Delay, Flowgraph, NullSink, UniformSource
from c3t_stream.report.text_drawing import draw
from c3t_stream.runtime.graph.plan import make_plan
from tests.report.graphs import Add, Gain, branching


def test_a_branching_graph():
    assert draw(make_plan(branching(), "fused")) == textwrap.dedent("""\
        7 blocks on 2 workers, fused layout

        +-----[noise]      UniformSource  worker main
        |       |  float32 at 8,000/s, call
        |       v
        |     [twice/one]  Gain           worker main
        |       |  float32 at 8,000/s, call
        |       v
        |  +--[twice/two]  Gain           worker main
        |  |
        |  |  [tone]       ToneSource     worker main
        |  |    |  float32 at 8,000/s, call, into right
        |  +----+  float32 at 8,000/s, call, into left, from twice/two
        |       v
        |     [add]        Add            worker main
        |       |  float32 at 8,000/s, call
        |       v
        |     [sink]       NullSink       worker main
        |
        +-------+  float32 at 8,000/s, ipc, from noise
                v
              [tap]        NullSink       worker side""")


def test_a_loop():
    graph, add = Flowgraph(), Add(name="add")
    graph.connect(UniformSource(name="in"), add, Delay(1, name="delay"), add)
    graph.connect(add, NullSink(name="out"))
    assert draw(make_plan(graph, "fused")) == textwrap.dedent("""\
        4 blocks on 1 worker, fused layout

              [in]     UniformSource  worker main
                |  float32 at 8,000/s, call, into left
           +----+  float32 at 8,000/s, call, into right, back from delay
           |    v
        +--|--[add]    Add            worker main
        |  |    |  float32 at 8,000/s, call
        |  ^    v
        |  +--[delay]  Delay          worker main
        |
        +-------+  float32 at 8,000/s, call, from add
                v
              [out]    NullSink       worker main""")


def edges_read_from(drawing):
    """Follow each line with the eye: straight up, or left along a lane and then along it."""
    lines, found = drawing.splitlines(), []

    def name(line):
        return line.partition("[")[2].partition("]")[0]

    def lane_joins(block, row, column):
        start = lines.index(block)
        between = lines[min(start, row) + 1 : max(start, row)]
        return " " not in {each.ljust(99)[column] for each in between}

    for row, line in enumerate(lines):
        if "float32" in line:
            above = lines[row - 1 :: -1]
            if "+" in line:
                column = line.index("+")
                above = [
                    each
                    for each in lines
                    if name(each) and each[column] == "+" and lane_joins(each, row, column)
                ]
                assert len(above) == 1
                assert ("back from" in line) == (lines.index(above[0]) > row)
            found.append((name(above[0]), next(filter(None, map(name, lines[row:])))))
    return found


@pytest.mark.parametrize("seed", range(20))
def test_the_lines_of_any_graph_lead_where_its_edges_do(seed):
    rng, graph = random.Random(seed), Flowgraph()
    blocks, used = [UniformSource(), UniformSource()], set()
    delays = [Delay(1) for _ in range(seed % 3)]
    for delay in delays:
        blocks.append(Add())
        graph.connect(rng.choice(blocks[:-1]), blocks[-1])
        graph.connect(delay, blocks[-1])
    for _ in range(10):
        block = rng.choice([Add, Gain])()
        for feeder in rng.choices(blocks, k=len(block.inputs)):
            graph.connect(feeder, block)
            used.add(id(feeder))
        blocks.append(block)
    for delay in delays:
        graph.connect(rng.choice(blocks[2:]), delay)
    for block in blocks:
        if id(block) not in used:
            graph.connect(block, NullSink())
    plan = make_plan(graph, "thread")
    assert sorted(edges_read_from(draw(plan))) == sorted(edge[:2] for edge in plan.edges)


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", r"[\u97f3\xe9]"), ("utf-8", "[音é]")])
def test_the_command_draws_on_any_terminal(c3t, tmp_path, encoding, shown):
    (tmp_path / "graph.toml").write_text(
        'format = "c3t-flowgraph"\nversion = 1\nconnections = ["音é > sink"]\n[blocks]\n'
        '"音é" = { type = "UniformSource" }\nsink = { type = "NullSink" }\n',
        "utf-8",
    )
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    assert shown in c3t("run", "graph.toml", "--draw", env=environment, encoding="utf-8").stdout
