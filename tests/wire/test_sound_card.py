"""The queues at a card, with the faults that a sound server cannot be made to report."""

import numpy as np
import pytest

from c3t_stream.wire.sound_card import Call, Format, Playback, Recording
from c3t_stream.wire.sound_loop import Echoes

MILLISECOND = 10**6
FORMAT = Format(rate=1000, channels=1, latency_ms=8)


def test_an_overrun_leaves_a_gap_as_long_as_the_jump_in_time():
    recording, frames = Recording(FORMAT, backlog_ms=100), np.zeros((2, 1), np.float32)
    for time, overrun in (5, True), (7, False), (12, False), (44, True), (46, True):
        recording.put(Call(frames, time * MILLISECOND, None, 0, overrun))
    assert [each.index for each in recording.blocks] == [0, 2, 4, 36, 39]
    assert recording.overruns == 2


def test_a_frame_is_played_when_it_was_promised_also_after_an_underrun():
    playback, out, played, promised = Playback(FORMAT), np.ones((2, 1), np.float32), [], {}
    for time in range(0, 60, 2):
        playback.take(Call(None, 0, out, time * MILLISECOND, underrun=time == 0))
        played += out[:, 0].tolist()
        if time in (4, 8, 30):
            last = time / 128
            promised[last] = playback.put(np.float32([-1, -1, last]).tobytes()) / MILLISECOND
    assert promised == {last: played.index(last) for last in promised}
    assert list(promised.values()) == [16, 19, 42]
    assert (playback.underruns, np.count_nonzero(played)) == ([6], 9)


def through_a_loop(lag_at, sends_at):
    """The answers to 1, 2, 3 ... from a card with true stamps and this lag at each frame."""
    echoes, wire, sent = Echoes(FORMAT), np.zeros((2000, 1), np.float32), 0
    for now in range(200, 1000, 2):
        if sends_at(now):
            echoes.playback.put((np.float32([sent + 1, sent + 2]) / 1000).tobytes())
            sent += 2
        lag, out = lag_at(now), np.empty((2, 1), np.float32)
        frames = wire[now - lag : now - lag + 2]
        echoes.on_call(Call(frames, 0, out, 0, overrun=lag != lag_at(now - 2), lag=lag))
        wire[now : now + 2] = out
    answers = np.frombuffer(b"".join(echoes.answers), np.float32)
    assert len(answers) == sent
    return np.round(answers * 1000), echoes


def test_the_answers_lag_by_the_margin_alone_and_a_pause_spoils_no_more():
    answers, echoes = through_a_loop(
        lambda _: 101, lambda now: 250 <= now < 300 or 500 <= now < 550
    )
    assert answers.tolist() == [0, 0, *range(1, 49), 0, 0, *range(51, 99)]
    assert echoes.playback.underruns == [50]


@pytest.mark.parametrize("later", [31, 171])
def test_the_answers_line_up_again_when_a_fault_changes_the_latency(later):
    answers, echoes = through_a_loop(
        lambda now: later if now >= 450 else 101, lambda now: 250 <= now < 750
    )
    assert answers[-200:].tolist() == list(range(299, 499))
    assert len(echoes.overruns) == 1
