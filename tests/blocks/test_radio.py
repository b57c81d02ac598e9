import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from c3t_stream.blocks.coding import AWGNChannel, C3TDecoder, C3TEncoder, TorusProjection
from c3t_stream.blocks.file_sinks import RawFileSink
from c3t_stream.blocks.file_sources import RawFileSource
from c3t_stream.blocks.radio import Framer, Synchroniser
from c3t_stream.blocks.sinks import ArraySink, NullSink
from c3t_stream.blocks.sources import ArraySource, UniformSource
from c3t_stream.codes.baselines import Repetition
from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.testing import check_block, feed
from tests.blocks.test_iq import Drop, Places
from tests.radio.air import Link, noise, through

FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"
CODE = Code.paper(8)


@dataclass
class Air(Block):
    """Noise, gain, phase and frequency offset. It drops `hidden` samples, and leaves no gap."""

    snr_db: float = 30.0
    n: int = 8
    hidden: range = range(0)

    def start(self):
        self.rng = np.random.default_rng(1)

    def work(self, samples):
        times = self.index + np.arange(len(samples))
        noisy = samples + noise(len(samples), self.snr_db, self.n, self.rng)
        return (3j * noisy * np.exp(0.005j * times))[~np.isin(times, self.hidden)]


def uniform(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)


def run(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    result = graph.run()
    return result, {stage.block: stage.figures for stage in result.stages}


def link(samples, *between, code=CODE):
    """The blocks up to the decoder's output."""
    ends = (ArraySource(samples), C3TEncoder(code), Framer())
    return (*ends, *between, Synchroniser(), C3TDecoder(code, decoder="mmse"))


def test_the_framer_gives_the_same_however_it_is_fed():
    assert len(check_block(Framer(), uniform(300, 7))) == 256 + 1200 + 37


def test_the_synchroniser_gives_the_same_however_it_is_fed():
    heard = through(np.delete(Link(1500, snr_db=10).air, 2000))
    assert len(check_block(Synchroniser(n=8), heard)) > 1400


@pytest.mark.parametrize(
    ("code", "channels"),
    [
        (Code.paper(2), 1),
        (Code.paper(3), 1),
        (Code.paper(5), 3),
        (CODE, 2),
        (Code(Repetition(4)), 1),
    ],
)
def test_any_n_and_any_channels_lose_nothing_and_come_close_to_awgn(code, channels):
    samples = uniform(20_000, channels)
    result, figures = run(*link(samples, Air(20, code.n), code=code), NullSink())
    plain = (C3TEncoder(code), AWGNChannel(20), C3TDecoder(code, 20, decoder="mmse"))
    awgn, _ = run(ArraySource(samples), *plain, NullSink())
    assert (result.samples_in, result.samples_out, result.samples_lost) == (20_000, 20_000, 0)
    assert result.sdr_db == pytest.approx(awgn.sdr_db, abs=0.5)
    assert result.snr_db == pytest.approx(20, abs=0.5)
    assert 3.125 < figures["Framer"]["overhead_percent"] < 5


def test_the_channel_is_in_the_report_and_the_snr_reaches_the_decoder():
    sink = ArraySink()
    result, figures = run(*link(uniform(8000), Air(17)), sink)
    assert figures["Synchroniser"] == {
        "locks": 1,
        "locks_lost": 0,
        "snr_db": pytest.approx(17, abs=0.4),
        "delay_iq_samples": 0,
        "gain": pytest.approx(3, rel=0.01),
        "frequency_offset": pytest.approx(0.005 / (2 * np.pi), abs=1e-6),
    }
    tags = [tag for tag in sink.received_tags if tag.key == "snr_db"]
    assert tags[0].index == 0 and len(tags) < 10
    assert [tag.value for tag in tags] == pytest.approx([17] * len(tags), abs=1.5)
    assert not result.warnings


def test_a_gap_that_no_index_shows_is_found_counted_and_reported():
    samples, sink = uniform(4000), Places()
    result, figures = run(*link(samples, Air(hidden=range(5000, 5400))), sink)
    assert (figures["Synchroniser"]["locks"], figures["Synchroniser"]["locks_lost"]) == (2, 1)
    assert "lost lock" in result.warnings[0]
    assert 90 < result.samples_lost == 4000 - len(sink.indices) < 150
    assert sink.items[-2500:] == pytest.approx(samples[-2500:], abs=0.02)


@pytest.mark.parametrize("dropped", [range(288, 289), range(1000, 1001), range(1000, 1203)])
def test_a_gap_that_the_index_shows_keeps_the_lock(dropped):
    samples, sink = uniform(1000), Places()
    result, figures = run(*link(samples, Air(), Drop(dropped)), sink)
    assert figures["Synchroniser"]["locks_lost"] == 0
    assert result.samples_lost <= len(dropped) / 4 + 1
    assert sink.items == pytest.approx(samples[sink.indices], abs=0.02)


@pytest.mark.parametrize("dropped", [range(3), range(500, 537)])
def test_samples_lost_before_the_framer_keep_their_places(dropped):
    samples, sink = uniform(2000), Places()
    source, *rest = link(samples, Air())
    run(source, Drop(dropped), *rest, sink)
    assert len(sink.indices) > 1950
    assert sink.items == pytest.approx(samples[sink.indices], abs=0.02)


def test_a_recording_of_the_air_can_be_decoded(tmp_path):
    samples, sink, path = uniform(1000), ArraySink(), tmp_path / "air.cf32"
    run(ArraySource(samples), C3TEncoder(CODE), Framer(), Air(), RawFileSink(path))
    run(RawFileSource(path, paced=False), Synchroniser(n=8), C3TDecoder(CODE), sink)
    assert sink.items == pytest.approx(samples, abs=0.03)


def test_a_gap_in_a_recording_keeps_its_place_through_the_decoder():
    samples, sink = uniform(3000), Places()
    air = np.delete(feed(Framer(), CODE.encode(samples)), np.s_[4000:4400])
    run(ArraySource(air), Synchroniser(n=8), TorusProjection(CODE), C3TDecoder(CODE), sink)
    assert sink.indices[-1] == 2999 and len(sink.indices) < 2920


def test_the_two_ends_run_in_different_workers():
    sending = (UniformSource(samples=2000, paced=False), C3TEncoder(CODE), Framer())
    receiving = (Synchroniser(), C3TDecoder(CODE), NullSink())
    for block in receiving:
        block.worker = "receiver"
    result, _ = run(*sending, *receiving)
    assert (result.samples_out, result.samples_lost) == (2000, 0)
    assert result.sdr_db > 35


def test_a_signal_with_no_pilots_is_named(caplog):
    assert not len(feed(Synchroniser(n=8), np.ones(5000, np.complex64)))
    assert "found no pilots in 5,000 samples" in caplog.text


@pytest.mark.parametrize(
    ("block", "items", "cause"),
    [
        (Framer(), uniform(10), "takes codewords"),
        (Framer(channels=3), uniform(10, 8), "for 3 channel"),
        (Synchroniser(), np.ones(10, np.complex64), "set n"),
        (Synchroniser(n=8), uniform(10, 8), "takes complex64"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(block, items, cause):
    with pytest.raises(C3TError, match=cause):
        feed(block, items)


@pytest.fixture
def over(c3t, free_address):
    """Run radio_channel.toml against the program that `start(send, receive)` starts."""

    def run_file(start, *settings):
        send, receive = free_address(), free_address()
        start(send, receive)
        settings = (f"device.send={send}", f"device.receive={receive}", *settings)
        flags = [word for setting in settings for word in ("--set", setting)]
        return json.loads(c3t("run", FLOWGRAPHS / "radio_channel.toml", *flags, "--json").stdout)

    return run_file


def shipped_channel(gnuradio, **channel):
    def start(send, receive):
        settings = {"send": send, "receive": receive, **channel}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        gnuradio.start_grc(FLOWGRAPHS / "radio_channel.grc", *flags)

    return start


@pytest.mark.parametrize(
    ("delay", "gain", "phase", "offset", "paced"),
    [(0, 0.1, 3.1, 1e-3, "true"), (100, 10, -2, -1e-3, "false"), (100, 0.1, 1, 1e-3, "false")],
)
def test_gnu_radios_channel_model_costs_under_half_a_decibel(
    over, gnuradio, delay, gain, phase, offset, paced
):
    channel = shipped_channel(gnuradio, delay=delay, gain=gain, phase=phase, offset=offset)
    report = over(channel, f"source.paced={paced}")
    plain = (C3TEncoder(CODE), AWGNChannel(10), TorusProjection(CODE), C3TDecoder(CODE, 10))
    awgn, _ = run(UniformSource(samples=32_000, paced=False), *plain, NullSink())
    assert [report[f"samples_{key}"] for key in ("in", "out", "lost")] == [32_000, 32_000, 0]
    assert report["sdr_db"] == pytest.approx(awgn.sdr_db, abs=0.5)
    assert report["snr_db"] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("shift", [3, 1000])
def test_a_device_that_runs_ahead_makes_no_sample_up(over, gnuradio, shift):
    """The padding then comes back in the places of the last real items."""
    script = """
        graph = gr.top_block()
        chain = (
            zeromq.pull_source(8, 1, sys.argv[1], 100, False),
            blocks.skiphead(8, int(sys.argv[3])),
            zeromq.push_sink(8, 1, sys.argv[2], 100, False),
        )
        graph.connect(*chain)
        graph.run()
    """
    settings = ("code.n=2", "source.samples=8000", "source.paced=false")
    report = over(lambda *addresses: gnuradio.start(script, *addresses, shift), *settings)
    made = next(stage for stage in report["stages"] if stage["name"] == "synchroniser")
    assert made["items"] == report["samples_out"] == 8000 - report["samples_lost"]
    assert report["samples_lost"] <= max(0, shift - 100)
    assert made["figures"]["locks_lost"] == 0
