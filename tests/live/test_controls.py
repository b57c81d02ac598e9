from dataclasses import dataclass

import pytest

from c3t_stream import Block, Flowgraph, Limit, NullSink, ToneSource, setting
from c3t_stream.live.controls import controls_of
from c3t_stream.runtime.flowgraph import plan_of


@pytest.mark.parametrize(
    ("kind", "value", "limit", "slider"),
    [
        (float, 10.0, Limit("it", -40, 100, "dB"), (-20, 40, 0.5)),
        (float, 90.0, Limit("it", -40, 100, "dB"), (60, 100, 0.2)),
        (float, 440.0, Limit("it", 0, 1e9, "Hz"), (0, 2000, 10)),
        (float, 0.5, Limit("it", 0.001, 1), (0.005, 1, 0.005)),
        (float, 0.0, Limit("it", -200, 200), (-200, 200, 2)),
        (float, -3.0, None, (-20, 20, 0.2)),
        (int, 4, Limit("it", 1, 4096), (1, 20, 1)),
        (float, 1.0, Limit("it", 1, 1), None),
        (float, 1e307, None, None),
        (float, 5e-324, None, None),
        (str, "text", None, None),
    ],
)
def test_a_slider_lies_around_the_value_and_within_the_limit(kind, value, limit, slider):
    @dataclass
    class Knob(Block):
        it: kind = setting(value, limit=limit, live=True)
        fixed: float = setting(1.0)

        def work(self, items):
            return items

    graph = Flowgraph()
    graph.connect(ToneSource(), Knob(name="knob"), NullSink())
    [control] = [each for each in controls_of(plan_of(graph)) if each.block == "knob"]
    assert control.slider == (slider and pytest.approx(slider))
