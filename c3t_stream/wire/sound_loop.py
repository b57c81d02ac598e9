"""A sound card whose output leads back to its input, as an endpoint for a Device.

For each frame that it plays for us, it returns the frame that was recorded one latency later. So
the silence of a card that is idle, or has run dry, never enters the stream. The latency is that of
the time stamps less a margin, and the Device finds and follows the small shift that remains.
"""

from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.sound_card import Call, Card, Format, Playback

# The latency is the median over so many calls, at the start and after each fault of the card.
_CALLS_TO_SETTLE = 16
_MARGIN_MS = 2


class Echoes:
    """Picks from what is recorded the frames that answer what was played. It runs in the calls."""

    def __init__(self, format: Format) -> None:
        self.playback, self.answers = Playback(format), deque[bytes]()
        self.overruns: list[int] = []  # The index of the answer after each.
        self.lag: int | None = None
        self._margin, self._lags = format.frames_in(_MARGIN_MS), list[float]()
        self._played = deque[range]()  # Positions in the card's stream, not yet answered.
        self._position = self._answered = 0

    def on_call(self, call: Call) -> bool:
        self._follow_lag(call)
        start, busy = self._position, self.playback.take(call)
        self._position += len(call.frames)
        if busy.stop > busy.start:
            self._played.append(range(start + busy.start, start + busy.stop))
        before, lag = self._answered, self.lag or 0
        while self._played and (
            ready := self._played[0][: max(0, self._position - lag - self._played[0].start)]
        ):
            first = ready.start + lag - start
            # If the latency has just shrunk, some answers have gone by.
            missed = np.zeros((min(max(0, -first), len(ready)), call.frames.shape[1]), np.float32)
            found = call.frames[max(0, first) :][: len(ready) - len(missed)]
            self.answers.append(missed.tobytes() + found.tobytes())
            self._answered += len(ready)
            if rest := self._played.popleft()[len(ready) :]:
                self._played.appendleft(rest)
        return self._answered > before

    def _follow_lag(self, call: Call) -> None:
        self.overruns += [self._answered] * call.overrun
        if call.overrun or call.underrun:
            self._lags = []
        if len(self._lags) < _CALLS_TO_SETTLE:
            self._lags.append(call.lag)
            if len(self._lags) == _CALLS_TO_SETTLE:
                self.lag = max(0, round(median(self._lags)) - self._margin)


def card_of(address: str) -> str:
    scheme, colon, name = address.partition(":")
    if (scheme, colon) != ("sound", ":"):
        raise C3TError(f"the address {address!r} must have the form sound:CARD, or sound: alone")
    return name


class SoundLoop(Endpoint):
    def __init__(self, send: str, receive: str, format: Format, warn: Warn) -> None:
        super().__init__(send, warn)
        self._echoes = Echoes(format)
        self._playback = self._echoes.playback
        self._card = Card(
            format, self._echoes.on_call, input=card_of(receive), output=card_of(send)
        )

    def is_connected(self) -> bool:
        return self._echoes.lag is not None

    def check(self) -> None:
        self._card.check()

    def readable(self) -> Sequence[Any]:
        return [self._card.bell.descriptor]

    def receive(self, may_block: bool = False) -> bytes | None:
        self._card.bell.clear()
        answers = self._echoes.answers
        return b"".join([answers.popleft() for _ in range(len(answers))]) or None

    def send(self, message: bytes) -> bool:
        """There is always room: the Device limits what is in flight."""
        self._playback.put(message)
        return True

    def figures(self, real: range) -> dict[str, Any]:
        """The card may well fall idle before and after the `real` items."""
        underruns = sum(each in real[1:] for each in self._playback.underruns)
        overruns = sum(each in real for each in self._echoes.overruns)
        if underruns or overruns:
            self._warn("the card has had a dropout, which has spoilt some items; raise latency_ms")
        if clipped := self._playback.clipped(real):
            self._warn("values beyond -1 to 1 were clipped")
        latency = sum(self._card.latency_ms(kind) or 0 for kind in ("input", "output"))
        counts = {"overruns": overruns, "underruns": underruns, "clipped": clipped}
        return {"card_latency_ms": round(latency, 3), **counts}

    def close(self) -> None:
        self._card.close()
