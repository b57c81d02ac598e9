import codecs
from pathlib import Path

import pytest

from c3t_stream import C3TError, load_flowgraph
from c3t_stream.runtime.graph.plan import make_plan

LINK = (Path(__file__).parents[2] / "flowgraphs" / "link.toml").read_text()


@pytest.fixture
def plan_of(tmp_path):
    def plan(text, *overrides):
        data = text if isinstance(text, bytes) else text.encode()
        (tmp_path / "graph.toml").write_bytes(data)
        graph = load_flowgraph(tmp_path / "graph.toml", overrides)
        return {name: step.block for name, step in make_plan(graph, graph.layout).steps.items()}

    return plan


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + LINK.encode(),
        LINK.replace("\n", "\r\n").encode("utf-16"),
        LINK.encode("utf-16-be"),
        LINK.replace("\n", "\r").encode(),
        LINK.replace(" > ", "->").rstrip().encode(),
    ],
    ids=["mark", "utf-16 crlf", "utf-16 no mark", "cr", "arrows"],
)
def test_a_file_reads_the_same_however_it_was_saved(plan_of, saved):
    assert plan_of(saved) == plan_of(LINK)


def test_set_reaches_settings_variables_and_their_keys(plan_of):
    blocks = plan_of(LINK, "snr_db=-5", "code.n=4", "decoder.snr_db=.5", "source.samples=1e3")
    assert (blocks["channel"].snr_db, blocks["decoder"].snr_db) == (-5, 0.5)
    assert blocks["encoder"].code.n == blocks["decoder"].code.n == 4
    assert blocks["source"].samples == 1000


def test_text_stays_text(plan_of):
    text = LINK.replace('"NullSink"', '"FileSink"\npath = "$$1.f32"')
    assert plan_of(text)["sink"].path == Path("$1.f32")
    assert plan_of(text, "sink.path=$a=b.f32")["sink"].path == Path("$a=b.f32")
    assert plan_of(text, "sink.worker=12")["sink"].worker == "12"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (
            "AWGNChannel",
            "AwgnChanel",
            "channel: unknown block 'AwgnChanel'; did you mean 'AWGNChannel'",
        ),
        ("rate =", "rat =", "source: unknown setting 'rat'; did you mean 'rate'"),
        ("rate = 8000", 'rate = "fast"', "source: rate must be a number, not 'fast'"),
        ("rate = 8000", "rate = nan", "rate must be a finite number"),
        ("rate = 8000", "rate = true", "rate must be a number"),
        ("samples = 24000", "samples = 0.5", "samples must be a whole number"),
        ("> sink", "> snk", "did you mean 'sink'"),
        ("> sink", "> sink.left", "unknown input of sink 'left'"),
        ("encoder > channel > projection", "projection > encoder > channel", "takes float32 x 8"),
        ('"$snr_db"', '"$snr"', "unknown variable 'snr'; did you mean 'snr_db'"),
        ("snr_db = 10", 'snr_db = "$snr_db"', "stands for itself"),
        ("snr_db = 10", "snr_db = " + "[" * 5000, "nested|not valid TOML"),
        ("n = 8", "n = 100000", "n must be from 2 to 256"),
        ("n = 8", "m = 8", "unknown key of a code 'm'"),
        ("version = 1", "version = 2", "format version 2"),
        ("version = 1", "version = 1\nlayuot = 'fused'", "did you mean 'layout'"),
        ('format = "c3t-flowgraph"', "", "not a flowgraph file"),
        ('type = "NullSink"', "", "sink: a block needs a type"),
        ('"NullSink"', '"FileSink"', "needs the setting path"),
        ('"NullSink"', '"FileSink"\npath = "C:\\Users\\me.wav"', "single quotes"),
        ('"NullSink"', '"nowhere:Thing"', "cannot import nowhere"),
        ('"NullSink"', '"os:system"', "unknown block in .*os.py 'system'"),
        ("[blocks.sink]", '[blocks.spare]\ntype = "NullSink"\n[blocks.sink]', "input of spare"),
        ("connections = [", "connections = [1, ", "a connection looks like"),
        ("[variables]", "[variables", r"not valid TOML.*line \d+"),
    ],
)
def test_a_mistake_is_named(plan_of, old, new, complaint):
    assert old in LINK
    with pytest.raises(C3TError, match=complaint):
        plan_of(LINK.replace(old, new))


def test_variables_that_multiply_are_refused(plan_of):
    layers = "".join(f"v{depth} = {[f'$v{depth + 1}'] * 30}\n" for depth in range(6))
    with pytest.raises(C3TError, match="number of values"):
        plan_of(LINK.replace("snr_db = 10", f'snr_db = "$v0"\n{layers}v6 = 0'))


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ("chanel.snr_db=1", "did you mean 'channel'"),
        ("channel.snr=1", "did you mean 'snr_db'"),
        ("channel.snr_db=inf", "finite"),
        ("channel.snr_db", "BLOCK.SETTING=VALUE"),
        ("channel=1", "channel.SETTING"),
        ("encoder.code.n=4", "if it names a variable"),
    ],
)
def test_a_wrong_override_is_named(plan_of, override, complaint):
    with pytest.raises(C3TError, match=complaint):
        plan_of(LINK, override)
