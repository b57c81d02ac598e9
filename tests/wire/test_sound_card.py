"""The two queues at a card, with the faults that a sound server cannot be made to report."""

import numpy as np

from c3t_stream.wire.sound_card import Format, Playback, Recording

MILLISECOND = 10**6
FORMAT = Format(rate=1000, channels=1, latency_ms=8)


def test_an_overrun_leaves_a_gap_as_long_as_the_jump_in_time():
    recording, frames = Recording(FORMAT, backlog_ms=100), np.zeros((2, 1), np.float32)
    for time, overrun in (5, True), (7, False), (12, False), (44, True), (46, True):
        recording.put(frames, time * MILLISECOND, overrun)
    assert [each.index for each in recording.blocks] == [0, 2, 4, 36, 39]
    assert recording.overruns == [6, 38]


def test_a_frame_is_played_when_it_was_promised_also_after_an_underrun():
    playback, out, played, promised = Playback(FORMAT), np.ones((2, 1), np.float32), [], {}
    for time in range(0, 60, 2):
        playback.take(out, time * MILLISECOND, underrun=time == 0)
        played += out[:, 0].tolist()
        if time in (4, 8, 30):
            last = time / 128
            promised[last] = playback.put(np.float32([-1, -1, last]).tobytes()) / MILLISECOND
    assert promised == {last: played.index(last) for last in promised}
    assert list(promised.values()) == [16, 19, 42]
    assert (playback.underruns, np.count_nonzero(played)) == ([6], 9)
