"""A sound card whose output leads back to its input, as an endpoint for a Device.

For each frame that it plays for us, it returns the frame that was recorded one latency later. So
the silence of a card that is idle, or has run dry, never enters the stream. The latency is that of
the time stamps less a margin, and the Device finds and follows the small shift that remains.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.sound_callback import LAGS, Format, new_rings, progress, put
from c3t_stream.wire.sound_card import Card

_MARGIN_MS, _LONGEST_LAG_MS = 2, 8000
_QUEUED = 2**17


def card_of(address: str) -> str:
    scheme, colon, name = address.partition(":")
    if (scheme, colon) != ("sound", ":"):
        raise C3TError(f"the address {address!r} must have the form sound:CARD, or sound: alone")
    return name


class SoundLoop(Endpoint):
    def __init__(self, send: str, receive: str, format: Format, warn: Warn) -> None:
        super().__init__(send, warn)
        self._format, self._longest_lag = format, format.frames_in(_LONGEST_LAG_MS)
        self._rings = new_rings(format, self._longest_lag + 2 * format.block, _QUEUED)
        self._read = self._offered = 0
        self._settled_at: int | None = None  # The card's count of faults when its lag was taken.
        # What the rings had counted at the last look, what came since at each index, and the sums.
        self._seen, self._counts = Counter[str](), Counter(overruns=0, underruns=0, clipped=0)
        self._faults: list[tuple[int, Counter[str]]] = []
        self._card = Card(format, self._rings, input=card_of(receive), output=card_of(send))

    def is_connected(self) -> bool:
        self._follow_latency()
        return self._settled_at is not None

    def check(self) -> None:
        self._card.check()

    def readable(self) -> Sequence[Any]:
        return [self._card.bell]

    def receive(self, may_block: bool = False) -> bytes | None:
        self._card.clear_bell()
        self._follow_latency()
        self._note_faults(self._read)
        places = np.arange(self._read, progress(self._rings)[1])
        self._read += len(places)
        return self._rings.loop.answers.take(places, axis=0, mode="wrap").tobytes() or None

    def blockers(self) -> tuple[Sequence[Any], Sequence[Any]]:
        return self.readable(), ()

    def send(self, message: bytes) -> bool:
        values, index = np.frombuffer(message, np.float32), self._rings.playback.put
        room = (self._read + _QUEUED - index) * self._format.channels
        put(self._rings, taken := values[self._offered :][:room])
        self._note_faults(index)
        is_whole = self._offered + len(taken) == len(values)
        self._offered = 0 if is_whole else self._offered + len(taken)
        return is_whole

    def card_figures(self, real: range) -> dict[str, Any]:
        """The card may well fall idle before the `real` items and after, or clip a probe."""
        for index, faults in self._faults:
            if index == real.start:
                del faults["underruns"]
            self._counts.update(faults if index in real else {})
        self._faults.clear()
        if self._counts["overruns"] or self._counts["underruns"]:
            self._warn("the card has had a dropout; raise latency_ms")
        if self._counts["clipped"]:
            self._warn("values beyond -1 to 1 were clipped")
        latency = self._card.latency_ms("input") + self._card.latency_ms("output")
        return {"card_latency_ms": round(latency, 3), **self._counts}

    def close(self) -> None:
        self._card.close()

    def _follow_latency(self) -> None:
        """It holds until the card has a fault: following its jitter would make slips."""
        rings, loop = self._rings, self._rings.loop
        faults = rings.overruns + rings.card_underruns
        if faults != self._settled_at and loop.calm >= LAGS:
            lag = round(np.median(loop.lags)) - self._format.frames_in(_MARGIN_MS)
            loop.lag, self._settled_at = min(max(0, lag), self._longest_lag), faults

    def _note_faults(self, index: int) -> None:
        rings, playback = self._rings, self._rings.playback
        counts = rings.overruns, rings.card_underruns + playback.underruns, playback.clipped
        if sum(counts) > self._seen.total():
            seen = Counter(dict(zip(self._counts, counts, strict=True)))
            self._faults.append((index, seen - self._seen))
            self._seen = seen
