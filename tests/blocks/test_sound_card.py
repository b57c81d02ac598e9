"""On a real audio server. A busy host can make any card fall behind, so a test that needs clean
sound asks for a long latency."""

import os
import pickle
import signal
import sys
from dataclasses import dataclass
from time import monotonic_ns

import numpy as np
import pytest

from c3t_stream import (
    ArraySink,
    ArraySource,
    Block,
    C3TError,
    Device,
    Flowgraph,
    NullSink,
    SoundCardSink,
    SoundCardSource,
    ToneSource,
)
from tests.sound_server import pulseaudio

pytestmark = pytest.mark.usefixtures("sound_card")

RATE = 48_000
NOISE = np.random.default_rng(0).uniform(-0.9, 0.9, (RATE // 2, 2)).astype(np.float32)


def run(*chain, **options):
    graph = Flowgraph(**options)
    graph.connect(*chain)
    return graph.run()


def while_recording(play, channels=2):
    """What `play` returns, and all that the card's input got meanwhile."""
    recorder, heard = Flowgraph(), ArraySink()
    recorder.connect(SoundCardSource(channels=channels, max_backlog_ms=60_000), heard)
    recorder.start()
    try:
        played = play()
        goal = len(heard.items) + RATE // 4
        while len(heard.items) < goal:
            with pytest.raises(TimeoutError):
                recorder.wait(0.05)
    finally:
        recorder.stop()
    assert recorder.wait().samples_lost == 0
    return played, heard.items


def place_of(part, whole):
    [start] = np.flatnonzero((whole == part[0]).all(axis=1))
    return start


@dataclass
class Stall(Block):
    """Stops the stream once, at item `at`."""

    at: int = 0
    seconds: float = 0.0

    def work(self, items):
        if self.index <= self.at < self.index + len(items):
            self.wait_for((), self.seconds)
        return items


def test_what_is_played_is_recorded_to_the_last_bit_and_the_last_sample():
    sound = NOISE.copy()
    sound[100], sound[200] = (7, -np.inf), (np.nan, 1)
    sink = SoundCardSink(latency_ms=300, name="card")
    result, heard = while_recording(lambda: run(ArraySource(sound, rate=RATE, paced=False), sink))
    sound[100], sound[200] = (1, -1), (0, 1)
    start = place_of(sound, heard)
    assert np.array_equal(heard[start : start + len(sound)], sound)
    figures = result.stage("card").figures
    assert (figures["underruns"], figures["clipped"], result.samples_lost) == (0, 3, 0)
    assert result.warnings == ["card: values beyond -1 to 1 were clipped"]
    pickle.dumps(sink)  # As a next run in another process needs.


def test_the_two_delays_add_up_to_the_time_that_a_sample_is_away():
    """The null sink takes no time, so sink and source must account for all that passes."""
    times = {}

    @dataclass
    class Spotter(Block):
        def work(self, items):
            for place in np.flatnonzero((items == NOISE[-1]).all(axis=1)):
                times[self.name] = self.index + place, monotonic_ns()
            return items

    graph = Flowgraph("fused", keep_delays=True)
    graph.connect(SoundCardSource(channels=2, latency_ms=200), Spotter(name="back"), NullSink())
    graph.start()
    source, sink = ArraySource(NOISE, rate=RATE, paced=False), SoundCardSink(latency_ms=200)
    out = run(source, Spotter(name="out"), sink, layout="fused", keep_delays=True).delays
    while "back" not in times:
        with pytest.raises(TimeoutError):
            graph.wait(0.05)
    graph.stop()
    back = graph.wait().delays
    (_, left), (index, returned) = times["out"], times["back"]
    away_ms = (returned - left) / 1e6
    assert away_ms > 600
    assert (out["delay_us"][-1] + back["delay_us"][index]) / 1000 == pytest.approx(away_ms, abs=80)
    # Within a message, each sample is played a period later, and was recorded a period later.
    for delays, sign in (out, 1), (back, -1):
        assert np.median(np.diff(delays["delay_us"])) == pytest.approx(sign * 1e6 / RATE, abs=0.01)


def test_a_stream_that_stalls_is_an_underrun():
    source = ArraySource(NOISE, rate=RATE, paced=False, chunk=480)
    result = run(source, Stall(RATE // 4, 0.3), SoundCardSink(name="card"))
    assert result.stage("card").figures["underruns"] >= 1
    assert (
        "card: the card ran out of sound, and played silence; raise latency_ms" in result.warnings
    )


def test_as_a_device_it_returns_every_bit_even_across_a_pause():
    source, sink = ArraySource(NOISE, rate=RATE, paced=False, chunk=2400), ArraySink()
    result = run(source, Stall(RATE // 4, 1.0), Device.at("sound:default", latency_ms=200), sink)
    assert np.array_equal(sink.items, NOISE)
    figures = result.stage("device").figures
    assert (figures["alignment"], figures["slips"], figures["underruns"]) == ("checked", 0, 1)
    assert "device: the card has had a dropout; raise latency_ms" in result.warnings
    # No sample can be back before it has waited for one latency, and has been through the card.
    assert figures["card_latency_ms"] > 200
    assert result.stage("device").work_us.min > 400_000


def test_a_graph_that_falls_behind_loses_sound_and_says_how_much():
    source, sink = SoundCardSource(samples=RATE, max_backlog_ms=50, name="card"), ArraySink()
    result = run(source, Stall(1000, 0.4), sink, layout="fused")
    dropped = result.stage("card").figures["dropped"]
    assert result.samples_lost == dropped == RATE - len(sink.items) > RATE // 8
    assert "sound was dropped" in result.warnings[0]
    assert (result.offered_sps, result.late_wakeups) == (RATE, None)


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (
            (SoundCardSource("no such"), NullSink()),
            "'no such' does not name exactly one sound input",
        ),
        ((SoundCardSource(10**30), NullSink()), r"there are: 0 default$"),
        ((SoundCardSource(0, channels=200), NullSink()), "has 32 input channels, not 200"),
        ((SoundCardSource(rate=768_000), NullSink()), "default refuses 1 x 768,000 Hz"),
        ((ArraySource(NOISE), SoundCardSink()), "has no rate"),
        ((ToneSource(), SoundCardSink(rate=44_100)), "8,000 Hz, and the sink does not resample"),
        ((ArraySource([1j], rate=RATE), SoundCardSink()), "takes float32"),
        ((ArraySource(NOISE), Device.at("sound:"), NullSink()), "this stream has none"),
        ((ToneSource(), Device.at("sound:", format="s16"), NullSink()), "no format or width"),
        ((ToneSource(), Device("hw:0", transport="sound"), NullSink()), "the form sound:CARD"),
    ],
)
def test_what_the_card_cannot_do_is_refused(chain, words):
    with pytest.raises(C3TError, match=words):
        run(*chain)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(C3TError, match=r"pip install '\.\[sound\]'"):
        run(SoundCardSource(), NullSink())


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["gone", "frozen"])
def test_a_card_that_stops_fails_the_run(background, tmp_path, fate):
    (tmp_path / "through.toml").write_text(
        'format = "c3t-flowgraph"\nversion = 1\nconnections = ["in > out"]\n[blocks]\n'
        'in = { type = "SoundCardSource" }\nout = { type = "SoundCardSink", device = 0 }'
    )
    with pulseaudio() as (server, settings):
        through = background("run", "through.toml", env=os.environ | settings).streaming()
        server.send_signal(fate)
        assert through.end() == 1
    assert "the sound card default has stopped" in through.err
