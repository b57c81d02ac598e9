"""A flowgraph's drawing, as text for a terminal and as a picture for a notebook or a file."""

from base64 import b64encode
from dataclasses import dataclass
from pathlib import Path

from c3t_stream.measure.plotting import check_suffix
from c3t_stream.report.markup import Markup, asset, tag
from c3t_stream.report.svg_drawing import lay_out
from c3t_stream.report.text_drawing import draw
from c3t_stream.runtime.flowgraph import Flowgraph, plan_of
from c3t_stream.storage import replacing

_SVG = "http://www.w3.org/2000/svg"
_ON_ITS_OWN = "svg { font-family: system-ui, sans-serif; background: #fff; }"


@dataclass(frozen=True, repr=False)
class Drawing:
    """It prints as its `text`, and a notebook shows its `svg`, which is a whole document."""

    text: str
    svg: str

    def save(self, path: str | Path) -> None:
        """Write it as .svg or .txt."""
        path = Path(path)
        check_suffix(path, "a drawing", (".svg", ".txt"))
        content = self.svg if path.suffix.lower() == ".svg" else self.text
        with replacing(path) as draft:
            draft.write_text(content + "\n", "utf-8")

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        # As an image, so that its style stays out of the notebook's.
        source = f"data:image/svg+xml;base64,{b64encode(self.svg.encode()).decode()}"
        return f'<img src="{source}" width="520" alt="The flowgraph">'


def draw_graph(graph: Flowgraph) -> Drawing:
    """Check the graph, and draw its blocks, streams and workers. Nothing is run."""
    plan = plan_of(graph)
    style = asset("style.css") + _ON_ITS_OWN
    sheet = tag("style", Markup(f"<![CDATA[{style}]]>"))
    return Drawing(draw(plan), str(lay_out(plan).picture(sheet, xmlns=_SVG)))
