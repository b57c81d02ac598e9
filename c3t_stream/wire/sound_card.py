"""A sound card, through sounddevice and PortAudio.

PortAudio calls us on a thread of its own, a block of frames at a time. A frame has one float32 for
each channel. All times here are monotonic nanoseconds.
"""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic_ns
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit

CARD_RATE = Limit("the rate of a sound card", 1000, 768_000, "Hz")
CARD_CHANNELS = Limit("the channels of a sound card", 1, 256)
CARD_LATENCY = Limit("the latency asked of a sound card", 1, 1000, "ms")
CARD_BACKLOG = Limit("the recorded sound that may wait for the graph", 1, 60_000, "ms")

Frames = NDArray[np.float32]

_BLOCKS_A_BUFFER, _LARGEST_BLOCK = 4, 4096
# A card that has not called for this long has gone. One check counts for at most a part of it,
# since the pause before it may have been our own.
_SILENCE, _LONGEST_CHECK = 3 * 10**9, 2 * 10**8
_ALL = range(2**62)
# PortAudio may not open or close two streams at once.
_portaudio = threading.Lock()


def sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise C3TError("a sound card needs sounddevice: pip install 'c3t-stream[sound]'") from None
    except OSError:
        raise C3TError("a sound card needs PortAudio: on Debian, install libportaudio2") from None
    return sounddevice


class Format(NamedTuple):
    rate: float
    channels: int
    latency_ms: float

    def frames_in(self, milliseconds: float) -> int:
        return max(1, round(self.rate * milliseconds / 1000))

    def nanoseconds(self, frames: int) -> int:
        return round(frames * 1e9 / self.rate)

    @property
    def block(self) -> int:
        return min(self.frames_in(self.latency_ms / _BLOCKS_A_BUFFER), _LARGEST_BLOCK)


class Call(NamedTuple):
    """A block: what came in and when, and room for what goes out and when."""

    frames: Frames
    recorded: int
    out: Frames
    played: int
    overrun: bool = False
    underrun: bool = False
    # By the card's time stamps, how many frames later the output could show in the input.
    lag: float = 0.0


class Recorded(NamedTuple):
    """The index of the first frame, and when it was at the card's input."""

    index: int
    frames: Frames
    time: int


class Bell:
    """A descriptor that the card's thread makes readable."""

    def __init__(self) -> None:
        self.descriptor = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)

    def ring(self) -> None:
        os.eventfd_write(self.descriptor, 1)

    def clear(self) -> None:
        with suppress(BlockingIOError):
            os.eventfd_read(self.descriptor)


class Recording:
    """What the card has recorded. Beyond `backlog_ms` the oldest is dropped, and leaves a gap."""

    def __init__(self, format: Format, backlog_ms: float) -> None:
        self.blocks = deque[Recorded](maxlen=format.frames_in(backlog_ms) // format.block + 1)
        self.overruns = 0
        self._format, self.index, self._expected = format, 0, 0

    def put(self, call: Call) -> None:
        if call.overrun and self._expected:
            # The card does not say how much it lost. The jump in its time stamps does.
            self.index += self._format.frames_in((call.recorded - self._expected) / 1e6)
            self.overruns += 1
        self.blocks.append(Recorded(self.index, call.frames.copy(), call.recorded))
        self.index += len(call.frames)
        self._expected = call.recorded + self._format.nanoseconds(len(call.frames))


class Playback:
    """What the card is still to play.

    After a silence the first frame waits for one latency, so that later ones may come unevenly.
    """

    def __init__(self, format: Format) -> None:
        self.underruns: list[int] = []  # The index of the frame after each.
        self._clipped = self._taken = 0
        self._clipped_at = deque[NDArray[np.intp]]()  # The frames of values not yet counted.
        self._format, self._frame_bytes = format, 4 * format.channels
        self._lock, self._queue = threading.Lock(), bytearray()
        self._held = 0  # Frames of silence that come before the queue.
        self._next_time = 0  # When the card will play the next frame that it takes.
        self.playing = False

    @property
    def waiting(self) -> int:
        return self._held + len(self._queue) // self._frame_bytes

    def put(self, data: bytes) -> int:
        """Return when its last frame will be at the card's output."""
        with self._lock:
            if not self.playing:
                self.underruns += [self._taken] * bool(self._taken)
                self.playing = True
                self._held = self._format.frames_in(self._format.latency_ms)
            self._queue += data
            return self._next_time + self._format.nanoseconds(self.waiting - 1)

    def take(self, call: Call) -> slice:
        """Fill the call's `out`, and return the part of it that is not idle silence."""
        out = call.out
        with self._lock:
            start = min(self._held, len(out))
            data = self._queue[: (len(out) - start) * self._frame_bytes]
            del self._queue[: len(data)]
            end = start + len(data) // self._frame_bytes
            self.underruns += [self._taken] * (call.underrun and self.playing and not self._held)
            self._taken += end - start
            self._held, self.playing = self._held - start, self.playing and end == len(out)
            self._next_time = call.played + self._format.nanoseconds(len(out))
        values = np.frombuffer(data, np.float32).reshape(-1, out.shape[1])
        if not np.abs(values).max(initial=0) <= 1:
            self._clipped_at.append(self._taken - len(values) + np.nonzero(~(abs(values) <= 1))[0])
            values = np.nan_to_num(values).clip(-1, 1)
        out[:] = 0
        out[start:end] = values
        return slice(start, end)

    def clipped(self, frames: range = _ALL) -> int:
        """How many values of these `frames` were clipped."""
        while self._clipped_at:
            at = self._clipped_at.popleft()
            self._clipped += int(np.count_nonzero((frames.start <= at) & (at < frames.stop)))
        return self._clipped


class Card:
    """A running stream with an `input`, an `output` or both, each a part of a card's name or its
    number. `on_call` gets each block on PortAudio's thread. Then the `bell` rings, unless it
    returns False."""

    def __init__(self, format: Format, on_call: Callable[[Call], object], **names: str) -> None:
        self.format, self._on_call = format, on_call
        self.calls = self._calls_seen = self._silence = 0
        self._checked, self._offsets = monotonic_ns(), deque[int](maxlen=64)
        self._latencies = {"input": 0, "output": 0}  # Sums over the calls.
        self._stream: Any = None
        with _portaudio:
            cards = {kind: _find(name, kind, format.channels) for kind, name in names.items()}
        self.name = " and ".join(dict.fromkeys(card["name"] for card in cards.values()))
        self.bell = Bell()
        try:
            with _portaudio:
                self._open({kind: card["index"] for kind, card in cards.items()})
        except sounddevice().PortAudioError as error:
            self.close()
            asked = f"{format.channels} x {format.rate:,.0f} Hz"
            raise C3TError(f"the sound card {self.name} refuses {asked}: {error.args[0]}") from None

    def latency_ms(self, kind: str) -> float | None:
        """The mean time between a frame at the card's input or output and its call to us."""
        return round(self._latencies[kind] / self.calls / 1e6, 3) if self.calls else None

    def check(self) -> None:
        now = monotonic_ns()
        elapsed, self._checked = min(now - self._checked, _LONGEST_CHECK), now
        self._silence = self._silence + elapsed if self.calls == self._calls_seen else 0
        self._calls_seen = self.calls
        if self._silence > _SILENCE:
            raise C3TError(f"the sound card {self.name} has stopped: is it still plugged in?")

    def close(self) -> None:
        if self._stream:
            with _portaudio:
                self._stream.close()
        os.close(self.bell.descriptor)

    def _open(self, numbers: dict[str, int]) -> None:
        module, format, call = sounddevice(), self.format, self._on_block
        settings = {"samplerate": format.rate, "blocksize": format.block, "dtype": "float32"}
        settings |= {"channels": format.channels, "latency": format.latency_ms / 1000}
        match numbers:
            case {"input": input, "output": output}:
                self._stream = module.Stream(device=(input, output), callback=call, **settings)
            case {"input": input}:
                self._stream = module.InputStream(
                    device=input, callback=lambda got, *rest: call(got, None, *rest), **settings
                )
            case {"output": output}:
                self._stream = module.OutputStream(
                    device=output, callback=lambda *rest: call(None, *rest), **settings
                )
        self._stated = np.broadcast_to(self._stream.latency, 2) * 1e9
        self._stream.start()

    def _on_block(self, frames: Any, out: Any, count: int, stamps: Any, status: Any) -> None:
        now, length, lag = monotonic_ns(), self.format.nanoseconds(count - 1), 0.0
        recorded, played = now - int(self._stated[0]), now + int(self._stated[1])
        if stamps.currentTime:  # Some drivers have no time stamps.
            # PortAudio has a clock of its own. The call that waited least shows its offset best.
            self._offsets.append(now - round(stamps.currentTime * 1e9))
            offset = min(self._offsets)
            recorded = offset + round(stamps.inputBufferAdcTime * 1e9)
            played = offset + round(stamps.outputBufferDacTime * 1e9)
            lag = (played - recorded) * self.format.rate / 1e9
        recorded, played = min(recorded, now - length), max(played, now)
        self._latencies["input"] += now - recorded - length // 2
        self._latencies["output"] += played + length // 2 - now
        faults = status.input_overflow, status.output_underflow
        has_news = self._on_call(Call(frames, recorded, out, played, *faults, lag)) is not False
        self.calls += 1
        if has_news:
            self.bell.ring()


def _find(name: str, kind: str, channels: int) -> dict[str, Any]:
    module, most = sounddevice(), f"max_{kind}_channels"
    try:
        card = module.query_devices(int(name) if name.isdecimal() else name or None, kind)
    except (ValueError, OverflowError, module.PortAudioError):
        listed = [
            f"{each['index']} {each['name']}" for each in module.query_devices() if each[most]
        ]
        if not listed:
            raise C3TError(f"this host has no sound card with an {kind}") from None
        problem = f"{name!r} does not name exactly one" if name else "there is no default"
        raise C3TError(f"{problem} sound {kind}; there are: {'; '.join(listed)}") from None
    if channels > card[most]:
        raise C3TError(f"{card['name']} has {card[most]} {kind} channels, not {channels}")
    return dict(card)
