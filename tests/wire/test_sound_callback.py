"""The callback, with the faults that a sound server cannot be made to report."""

import os
from time import monotonic_ns

import numpy as np
import pytest

from c3t_stream.wire import sound_loop
from c3t_stream.wire.sound_callback import INDEX, Format, new_rings, on_call, put
from c3t_stream.wire.sound_card import Card

FORMAT = Format(rate=1000, channels=1, latency_ms=8)
OVERFLOW = 2


def call(rings, got=None, plays=False, ago=0.0, ahead=0.0, faults=0):
    """One block of two frames, as PortAudio gives it. Returns what is to be played."""
    out, stamps = np.ones(2, np.float32), np.array([1e4 - ago, 1e4, 1e4 + ahead])
    addresses = 0 if got is None else got.ctypes.data, out.ctypes.data * plays
    on_call(*addresses, 2, stamps.ctypes.data, faults, rings)
    return out


def floats(values):
    return np.frombuffer(np.float32(values).tobytes(), np.float32)


def test_an_overrun_leaves_a_gap_as_long_as_the_jump_in_time():
    rings, frames = new_rings(FORMAT, recorded=100), floats([0, 0])
    call(rings, frames, ago=900, faults=OVERFLOW)
    call(rings, frames, ago=500)
    began = monotonic_ns()
    call(rings, frames, ago=500)
    call(rings, frames, ago=200, faults=OVERFLOW)
    between_ms = (monotonic_ns() - began) / 1e6
    *whole, after_gap = rings.recording.stamps[:4, INDEX]
    assert (whole, rings.overruns) == ([0, 2, 4], 1)
    assert 300_003 <= after_gap <= 300_005 + between_ms


def test_a_frame_is_played_when_it_was_promised_also_after_an_underrun():
    rings, played, promised = new_rings(FORMAT, queued=16), [], {}
    for time in range(0, 60, 2):
        played += call(rings, plays=True).tolist()
        if time in (4, 8, 30):
            ahead = put(rings, floats([-1, -1, time / 128])) - rings.playback.next_time
            promised[time / 128] = len(played) + ahead / 1e6
    assert promised == {last: played.index(last) for last in promised}
    assert list(promised.values()) == [16, 19, 42]
    assert (rings.playback.underruns, np.count_nonzero(played)) == (1, 9)


@pytest.fixture
def through_a_loop(monkeypatch):
    """The answers to 1, 2, 3 ... from a card with true stamps and this lag at each frame."""

    class Unopened(Card):
        def __init__(self, format, rings, **_):
            self.rings, self._stream = rings, None
            self.bell = rings.bell = os.eventfd(0, os.EFD_NONBLOCK)

    def run(lag_at, sends_at):
        loop = sound_loop.SoundLoop("sound:", "sound:", FORMAT, lambda _: None)
        wire, sent, answers = np.zeros(2000, np.float32), 0, b""
        for now in range(200, 1000, 2):
            if sends_at(now):
                assert loop.send(floats([(sent + 1) / 1024, (sent + 2) / 1024]).tobytes())
                sent += 2
            lag, fault = lag_at(now), OVERFLOW * (lag_at(now) != lag_at(now - 2))
            got = wire[now - lag :]
            wire[now : now + 2] = call(loop._rings, got, True, ahead=lag / 1000, faults=fault)
            answers += loop.receive() or b""
        loop.close()
        assert len(answers) == 4 * sent
        return (1024 * np.frombuffer(answers, np.float32)).tolist(), loop.card_figures(range(sent))

    monkeypatch.setattr(sound_loop, "Card", Unopened)
    return run


def test_the_answers_lag_by_the_margin_alone_and_a_pause_spoils_none(through_a_loop):
    answers, figures = through_a_loop(lambda _: 101, lambda now: now // 50 in (5, 10))
    assert answers == [0, 0, *range(1, 99)]
    assert (figures["underruns"], figures["overruns"]) == (1, 0)


@pytest.mark.parametrize("later", [31, 171])
def test_the_answers_line_up_again_when_a_fault_changes_the_latency(through_a_loop, later):
    answers, figures = through_a_loop(
        lambda now: later if now >= 450 else 101, range(250, 750).count
    )
    assert answers[-200:] == list(range(299, 499))
    assert figures["overruns"] == 1
