"""What the page knows of a run from its start. It holds no block, so it can go to any process."""

from dataclasses import dataclass

from c3t_stream.codes.code import Code
from c3t_stream.live.controls import Control
from c3t_stream.report.svg_drawing import Diagram
from c3t_stream.runtime.graph.stream import Stream


@dataclass(frozen=True)
class Scene:
    title: str
    diagram: Diagram
    controls: list[Control]
    control_address: str
    sent: Stream
    received: Stream
    # The code, and the block whose output is drawn on its circles.
    pairs: tuple[Code, str] | None
