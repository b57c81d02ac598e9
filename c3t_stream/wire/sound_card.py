"""A sound card, opened through sounddevice and PortAudio."""

import os
import threading
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.jit.state import State, address_of
from c3t_stream.limits import Limit
from c3t_stream.wire.sound_callback import Format, callback_address

CARD_RATE = Limit("the rate of a sound card", 1000, 768_000, "Hz")
CARD_CHANNELS = Limit("the channels of a sound card", 1, 256)
CARD_LATENCY = Limit("the latency asked of a sound card", 1, 1000, "ms")

# A card that has not called for so many seconds has gone. One check counts for at most a part of
# them, since the pause before it may have been our own.
_SILENCE, _LONGEST_CHECK = 3.0, 0.2
# PortAudio may not open or close two streams at once.
_portaudio = threading.Lock()


def sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise C3TError("a sound card needs sounddevice: pip install '.[sound]'") from None
    except OSError:
        raise C3TError("a sound card needs PortAudio: on Debian, install libportaudio2") from None
    return sounddevice


class Card:
    """A running stream. Its `input` and `output` are each a card's number or part of its name."""

    def __init__(self, format: Format, rings: State, **names: str) -> None:
        self.rings = rings
        self._stream: Any = None
        self._calls_seen, self._silence, self._checked = 0, 0.0, monotonic()
        with _portaudio:
            cards = {kind: _find(name, kind, format.channels) for kind, name in names.items()}
        self.name = " and ".join(dict.fromkeys(card["name"] for card in cards.values()))
        callback = callback_address(rings)
        self.bell = rings.bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        try:
            with _portaudio:
                self._open(format, {kind: card["index"] for kind, card in cards.items()}, callback)
        except sounddevice().PortAudioError as error:
            self.close()
            asked = f"{format.channels} x {format.rate:,.0f} Hz"
            raise C3TError(f"the sound card {self.name} refuses {asked}: {error.args[0]}") from None

    def latency_ms(self, kind: str) -> float:
        """The mean time between a frame at the card's "input" or "output" and its call to us."""
        total = float(self.rings.latencies[int(kind == "output")])
        return round(total / max(1, int(self.rings.calls)) / 1e6, 3)

    def clear_bell(self) -> None:
        with suppress(BlockingIOError):
            os.eventfd_read(self.bell)

    def check(self) -> None:
        now, calls = monotonic(), self.rings.calls
        elapsed, self._checked = min(now - self._checked, _LONGEST_CHECK), now
        self._silence = self._silence + elapsed if calls == self._calls_seen else 0
        self._calls_seen = calls
        if self._silence > _SILENCE:
            raise C3TError(f"the sound card {self.name} has stopped: is it still plugged in?")

    def close(self) -> None:
        if self._stream:
            with _portaudio:
                self._stream.close()
        os.close(self.bell)

    def _open(self, format: Format, numbers: dict[str, int], callback: int) -> None:
        module = sounddevice()
        kind, device = next(iter(numbers.items()))
        both = len(numbers) > 1
        # The public classes take only a callback in Python. Their base takes a C function.
        self._stream = module._StreamBase(
            "duplex" if both else kind,
            device=(numbers["input"], numbers["output"]) if both else device,
            samplerate=format.rate,
            blocksize=format.block,
            channels=format.channels,
            dtype="float32",
            latency=format.latency_ms / 1000,
            callback=callback,
            userdata=module._ffi.cast("void *", address_of(self.rings)),
        )
        self.rings.stated[:] = np.multiply(self._stream.latency, 1e9)
        self._stream.start()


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
