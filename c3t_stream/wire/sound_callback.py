"""What PortAudio calls for each block of frames, and the rings that it shares with a worker.

It is compiled, because a busy worker can keep the interpreter for longer than a card's buffer
lasts. A count of frames or calls only grows, and its remainder is the place in its ring. Times are
monotonic nanoseconds.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray, types

from c3t_stream.jit.intrinsics import call_c, now, pointer
from c3t_stream.jit.kernel import Floats, compiled
from c3t_stream.jit.state import State

# The columns of `stamps`: the index of a block's first frame, and when that was recorded.
INDEX, RECORDED = range(2)
LAGS = 16

_INPUT_OVERFLOW, _OUTPUT_UNDERFLOW = 2, 4
_BLOCKS_A_BUFFER, _LARGEST_BLOCK = 4, 4096


class Format(NamedTuple):
    """A frame has one float32 for each channel."""

    rate: float
    channels: int
    latency_ms: float

    def frames_in(self, milliseconds: float) -> int:
        return max(1, round(self.rate * milliseconds / 1000))

    @property
    def block(self) -> int:
        return min(self.frames_in(self.latency_ms / _BLOCKS_A_BUFFER), _LARGEST_BLOCK)


def new_rings(format: Format, recorded: int = 0, queued: int = 0) -> State:
    """With room for so many frames in each direction. With both, the card is a loop."""
    calls, is_loop = recorded // format.block + 1, bool(recorded and queued)
    latency = format.frames_in(format.latency_ms)

    def frames(count: int) -> Floats:
        return np.zeros((count, format.channels), np.float32)

    return State(
        mutex=np.zeros(8, np.int64),  # A pthread_mutex_t, which begins as zeros.
        bell=-1,  # An eventfd, rung when the worker has something to do.
        period=1e9 / format.rate,
        calls=0,
        position=0,
        overruns=0,
        card_underruns=0,
        # Between a frame at the card and its call: as the driver states it, and summed over calls.
        stated=np.zeros(2, np.int64),
        latencies=np.zeros(2),
        recording=State(
            frames=frames(calls * format.block),
            stamps=np.zeros((calls, 2), np.int64),
            index=0,
            expected=0,
        ),
        playback=State(
            frames=frames(queued),
            put=0,
            taken=0,
            playing=False,
            # After a silence the first frame waits so long, so that later ones may come unevenly.
            cushion=latency,
            held=0,
            next_time=0,
            underruns=0,
            clipped=0,
        ),
        loop=State(
            was_ours=np.zeros(calls * format.block * is_loop, np.bool_),
            answers=frames(queued * is_loop),
            tail=frames(latency * is_loop),
            answered=0,
            cursor=0,
            idle=latency,
            lag=0,
            lags=np.zeros(LAGS),  # By the time stamps of the latest calls.
            calm=0,  # The calls since the card's last fault.
        ),
    )


def callback_address(rings: State) -> int:
    """Of `on_call` as a C function. This compiles it, and what a worker calls."""
    signature = (*[types.int64] * 5, rings._numba_type_)
    on_call.compile(signature)
    put(rings, np.frombuffer(b"", np.float32))
    progress(rings)
    code = on_call.overloads[signature]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name))


@compiled
def on_call(got: int, out: int, count: int, times: int, faults: int, rings: Any) -> int:
    """A PaStreamCallback."""
    time, length, loop = now(), (count - 1) * rings.period, rings.loop
    shape = count, rings.playback.frames.shape[1]
    at_input, current, at_output = carray(pointer(times), 3, np.float64)
    before, after = float(rings.stated[0]), float(rings.stated[1])
    if current:  # Some drivers have no time stamps.
        before, after = 1e9 * (current - at_input), 1e9 * (at_output - current)
        loop.lags[rings.calls % LAGS] = (before + after) / rings.period
    before, after = max(before, length), max(after, 0.0)
    overrun = bool(faults & _INPUT_OVERFLOW) and rings.calls > 0
    underrun = bool(faults & _OUTPUT_UNDERFLOW) and rings.calls > 0
    answered = loop.answered

    call_c("pthread_mutex_lock", rings.mutex.ctypes.data)
    rings.latencies[0] += before - length / 2
    rings.latencies[1] += after + length / 2
    rings.overruns += overrun
    rings.card_underruns += underrun
    loop.calm = 0 if overrun or underrun else loop.calm + 1
    if got:
        _record(rings, carray(pointer(got), shape, np.float32), time - int(before), overrun)
    if out:
        _play(rings, carray(pointer(out), shape, np.float32))
        rings.playback.next_time = time + int(after + count * rings.period)
    rings.position += count
    rings.calls += 1
    if got and out:
        _pick_answers(loop, rings.recording.frames, rings.position)
    call_c("pthread_mutex_unlock", rings.mutex.ctypes.data)

    if not (got and out) or loop.answered > answered:
        call_c("eventfd_write", rings.bell, 1)
    return 0


@compiled
def _record(rings: Any, block: Floats, time: int, overrun: bool) -> None:
    recording, start = rings.recording, rings.position % len(rings.recording.frames)
    if overrun:  # The card does not say how much it lost. The jump in its time stamps does.
        recording.index += max(1, int((time - recording.expected) / rings.period + 0.5))
    for row in range(len(block)):
        for channel in range(block.shape[1]):
            recording.frames[(start + row) % len(recording.frames), channel] = block[row, channel]
    stamp = recording.stamps[rings.calls % len(recording.stamps)]
    stamp[INDEX], stamp[RECORDED] = recording.index, time
    recording.index += len(block)
    recording.expected = time + int(len(block) * rings.period)


@compiled
def _play(rings: Any, block: Floats) -> None:
    playback, was_ours = rings.playback, rings.loop.was_ours
    for row in range(len(block)):
        is_ours = not playback.held and playback.taken < playback.put
        playback.playing = is_ours or playback.held > 0
        playback.held = max(0, playback.held - 1)
        frame = playback.frames[playback.taken % len(playback.frames)]
        for channel in range(block.shape[1]):
            block[row, channel] = frame[channel] if is_ours else 0
        playback.taken += is_ours
        if len(was_ours):
            was_ours[(rings.position + row) % len(was_ours)] = is_ours


@compiled
def _pick_answers(loop: Any, recorded: Floats, position: int) -> None:
    """The answer to a frame that we played is the one recorded `lag` later.

    What comes just after we have fallen silent is still the response to our last frames. It is
    added to the next answers, so that a linear path seems never to have paused.
    """
    while loop.cursor + loop.lag < position:
        frame = recorded[(loop.cursor + loop.lag) % len(recorded)]
        if loop.was_ours[loop.cursor % len(recorded)]:
            answer = loop.answers[loop.answered % len(loop.answers)]
            owed = loop.tail[loop.answered % len(loop.tail)]
            for channel in range(len(frame)):
                answer[channel], owed[channel] = frame[channel] + owed[channel], 0
            loop.answered, loop.idle = loop.answered + 1, 0
        elif loop.idle < len(loop.tail):
            owed = loop.tail[(loop.answered + loop.idle) % len(loop.tail)]
            for channel in range(len(frame)):
                owed[channel] += frame[channel]
            loop.idle += 1
        loop.cursor += 1


@compiled
def put(rings: Any, values: Floats) -> int:
    """Queue frames that there is room for. Return when the last will be at the card's output."""
    playback = rings.playback
    channels = playback.frames.shape[1]
    call_c("pthread_mutex_lock", rings.mutex.ctypes.data)
    if len(values) and not playback.playing:
        playback.underruns += playback.put > 0
        playback.playing, playback.held = True, playback.cushion
    for start in range(0, len(values), channels):
        frame = playback.frames[playback.put % len(playback.frames)]
        for channel in range(channels):
            value = values[start + channel]
            playback.clipped += not abs(value) <= 1
            frame[channel] = (
                value if abs(value) <= 1 else 1 if value > 1 else -1 if value < 0 else 0
            )
        playback.put += 1
    waiting = playback.held + playback.put - playback.taken
    played = playback.next_time + int((waiting - 1) * rings.period)
    call_c("pthread_mutex_unlock", rings.mutex.ctypes.data)
    return int(played)


@compiled
def progress(rings: Any) -> tuple[int, int]:
    """The calls and the answers whose frames are all in their rings."""
    call_c("pthread_mutex_lock", rings.mutex.ctypes.data)
    counts = rings.calls, rings.loop.answered
    call_c("pthread_mutex_unlock", rings.mutex.ctypes.data)
    return counts
