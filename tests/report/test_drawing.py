from xml.etree import ElementTree

import pytest

from c3t_stream import C3TError, FileSource, NullSink, UniformSource, draw_graph, write_report
from tests.report.graphs import HOSTILE, branching
from tests.toys import chain


def test_a_drawing_is_a_whole_svg_document_in_which_names_stay_text(tmp_path):
    graph = chain(UniformSource(name=HOSTILE[1]), NullSink(name="&"))
    drawing = draw_graph(graph)
    drawing.save(tmp_path / "graph.svg")
    root = ElementTree.parse(tmp_path / "graph.svg").getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert {HOSTILE[1], "&"} <= set(root.itertext())
    assert f"[{HOSTILE[1]}]" in repr(drawing)
    assert drawing._repr_html_().startswith('<img src="data:image/svg+xml;base64,')


def test_a_report_refuses_another_graphs_result_and_its_own_input(tmp_path, caplog):
    (tmp_path / "in.f32").write_bytes(bytes(40))
    graph = chain(FileSource(tmp_path / "in.f32"), NullSink())
    result = graph.run()
    with pytest.raises(C3TError, match="not of this graph"):
        write_report(tmp_path / "report.html", branching(), result)
    with pytest.raises(C3TError, match="needs the Flowgraph, not a Result"):
        write_report(tmp_path / "report.html", result)
    with pytest.raises(C3TError, match="also an input"):
        write_report(tmp_path / "in.f32", graph, result)
    write_report(str(tmp_path / "report.html"), graph, result)
    assert "keep_signals=True" in caplog.text
    assert "median delay" in (tmp_path / "report.html").read_text()
