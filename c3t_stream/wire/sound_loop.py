"""A sound card whose output leads back to its input, as an endpoint for a Device.

For each frame that the card takes from us, it returns the frame that it recorded in the same place
of the same call. So the card is a delay line, as long as its latency out and back, and the Device
finds that as its shift. What the card records while it has nothing to play is dropped.
"""

from collections.abc import Sequence
from typing import Any

from c3t_stream.errors import C3TError
from c3t_stream.wire.endpoint import Endpoint, Warn
from c3t_stream.wire.sound_card import CARD_BACKLOG, Card, Format, Playback, Recording

# A card's latency takes a few buffers to settle.
_CALLS_TO_SETTLE = 16


def card_of(address: str) -> str:
    scheme, colon, name = address.partition(":")
    if (scheme, colon) != ("sound", ":"):
        raise C3TError(f"the address {address!r} must have the form sound:CARD, or sound: alone")
    return name


class SoundLoop(Endpoint):
    def __init__(self, send: str, receive: str, format: Format, warn: Warn) -> None:
        super().__init__(send, warn)
        self._recording, self._playback = Recording(format, CARD_BACKLOG.high), Playback(format)
        self._card = Card(format, self._recording, self._playback, card_of(receive), card_of(send))

    def is_connected(self) -> bool:
        return self._card.calls >= _CALLS_TO_SETTLE

    def check(self) -> None:
        self._card.check()

    def readable(self) -> Sequence[Any]:
        return [self._card.bell.descriptor]

    def receive(self, may_block: bool = False) -> bytes | None:
        self._card.bell.clear()
        blocks = self._recording.blocks
        return b"".join([blocks.popleft().frames.tobytes() for _ in range(len(blocks))]) or None

    def send(self, message: bytes) -> bool:
        """There is always room: the Device limits what is in flight."""
        self._playback.put(message)
        return True

    def figures(self, real: range) -> dict[str, Any]:
        """The card may well fall idle before and after the `real` items."""
        underruns = sum(each in real[1:] for each in self._playback.underruns)
        overruns = sum(each in real for each in self._recording.overruns)
        if underruns or overruns:
            self._warn(
                "the card has had a dropout, which spoilt the items under way; raise latency_ms"
            )
        if self._playback.clipped:
            self._warn("values beyond -1 to 1 were clipped")
        latency = sum(self._card.latency_ms(kind) or 0 for kind in ("input", "output"))
        counts = {"overruns": overruns, "underruns": underruns, "clipped": self._playback.clipped}
        return {"card_latency_ms": round(latency, 3), **counts}

    def close(self) -> None:
        self._card.close()
