"""A source and a sink on a sound card."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic_ns
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.labels import Label
from c3t_stream.limits import SAMPLES, Limit
from c3t_stream.runtime.graph.block import MAX_WAIT, Block, Sink
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.wire.sound_callback import INDEX, RECORDED, Format, new_rings, progress, put
from c3t_stream.wire.sound_card import CARD_CHANNELS, CARD_LATENCY, CARD_RATE, Card

CARD_BACKLOG = Limit("the recorded sound that may wait for the graph", 1, 60_000, "ms")

_DEVICE_DOC = "The card's number, or a part of its name; by default the system's own choice."
# The sink's queue holds this many latencies, and then holds the graph back.
_QUEUED_LATENCIES = 3
# The source's ring outlasts its backlog by this, so that no block is overwritten as it is read.
_SLACK_MS = 2000


def _name(device: object) -> str:
    if isinstance(device, bool) or not isinstance(device, str | int):
        raise C3TError(f"device must be a card's number or a part of its name, not {device!r}")
    return str(device)


@dataclass(eq=False)
class _OnACard(Block):
    device: str | int | None = setting(None, _DEVICE_DOC, parse=_name)

    own_clock = True

    def close(self) -> None:
        if "_card" in vars(self):
            # A block must be picklable for its next run, so it keeps only the card's figures.
            self._last_figures = self._figures()
            vars(self).pop("_card").close()

    def figures(self) -> dict[str, Any]:
        return self._figures() if "_card" in vars(self) else self._last_figures

    def _figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def _run(self, card: Card) -> None:
        self._card = card
        while not card.rings.calls:
            self._wait_a_block()

    def _wait_a_block(self, seconds: float = MAX_WAIT) -> None:
        if seconds:
            self.wait_for([self._card.bell], seconds)
        self._card.clear_bell()
        self._card.check()


@dataclass(eq=False)
class SoundCardSource(_OnACard, Listener):
    """Record from a sound card, on the card's clock. An item has a value for each channel.

    A sample's delay counts from when it was at the card's input. What is lost leaves a gap.
    """

    rate: float = setting(48_000.0, "The card's sample rate.", limit=CARD_RATE)
    channels: int = setting(1, "How many of the card's inputs.", limit=CARD_CHANNELS)
    latency_ms: float = setting(20.0, "The buffer to ask the card for.", limit=CARD_LATENCY)
    samples: int | None = setting(None, "End after this many.", limit=SAMPLES)
    max_backlog_ms: float = setting(
        500.0, "Drop what has waited this long for the graph.", limit=CARD_BACKLOG
    )

    def output_type(self) -> Stream:
        return Stream(np.float32, self.channels, self.rate, labels={Label.SOUND: True})

    def start(self) -> None:
        format = Format(self.rate, self.channels, self.latency_ms)
        self._format, self._most = format, format.frames_in(self.max_backlog_ms) // format.block + 1
        self._next: int | None = None  # The card's call whose block is next.
        self._first = self._count = self._lost = self._backlog = self._overruns_before = 0
        rings = new_rings(format, recorded=format.frames_in(self.max_backlog_ms + _SLACK_MS))
        self._run(Card(format, rings, input=str(self.device or "")))

    def waitables(self) -> Sequence[Any]:
        return [self._card.bell]

    def listen(self, may_block: bool) -> None:
        rings = self._card.rings
        if self._next is None:  # What came while the other blocks were starting is not wanted.
            self._next, self._overruns_before = progress(rings)[0] - 1, rings.overruns
            self._first = int(
                rings.recording.stamps[self._next % len(rings.recording.stamps), INDEX]
            )
        if self._next == rings.calls:
            self._wait_a_block(MAX_WAIT * may_block)
        calls = progress(rings)[0]
        # One block a call, so that a graph that is behind is held back, and can be stopped.
        if calls > self._next:
            self._next = max(self._next, calls - self._most) + 1
            self._backlog = max(self._backlog, calls - self._next)
            self._send(self._next - 1)
        if self._count == self.samples:
            self.finish()

    def _figures(self) -> dict[str, Any]:
        return {
            "card_latency_ms": self._card.latency_ms("input"),
            "overruns": self._card.rings.overruns - self._overruns_before,
            "dropped": self._lost,
            "backlog_ms": 1000 * self._backlog * self._format.block / self.rate,
        }

    def _send(self, call: int) -> None:
        recording, size = self._card.rings.recording, self._format.block
        place = call % len(recording.stamps)
        index, time = recording.stamps[place, [INDEX, RECORDED]].tolist()
        index -= self._first
        end = index + size if self.samples is None else min(index + size, self.samples)
        frames = recording.frames[place * size :][: max(0, end - index)].copy()
        if lost := min(index, end) - self._count:
            self._lost += lost
            self.lose(lost)
            if self._card.rings.overruns > self._overruns_before:
                self.warn("the card has overrun, and sound was lost; raise latency_ms")
            else:
                self.warn("the graph is more than max_backlog_ms behind, and sound was dropped")
        self._count = end
        self.emit(frames, since=time)


@dataclass(eq=False)
class SoundCardSink(_OnACard, Sink):
    """Play on a sound card at the stream's rate. An item has a value in [-1, 1] for each channel.

    A sample's delay counts until it is at the card's output. A graph that is ahead is held back.
    """

    latency_ms: float = setting(
        20.0, "The buffer to ask the card for. As much again waits before it.", limit=CARD_LATENCY
    )
    rate: float | None = setting(
        None, "The card's sample rate, for a stream that has none.", limit=CARD_RATE
    )

    def output_type(self, stream: Stream) -> None:
        self._format_of(stream)

    def start(self) -> None:
        format = self._format_of(self.input_stream)
        self._ends_at, self._most = 0, format.frames_in(_QUEUED_LATENCIES * self.latency_ms)
        self._run(Card(format, new_rings(format, queued=self._most), output=str(self.device or "")))

    def work(self, items: Items) -> None:
        self._play(items)
        self._node.left_at = self._ends_at

    def skip(self, count: int) -> None:
        """Silence keeps later items in their places, unless the card has played it already."""
        if self._card.rings.playback.playing:
            shape = min(count, self._most), *self.input_stream.item_shape
            self._play(np.zeros(shape, np.float32))

    def flush(self) -> None:
        while self._waiting or monotonic_ns() < self._ends_at:
            self._wait_a_block()

    @property
    def _waiting(self) -> int:
        playback = self._card.rings.playback
        return int(playback.held + playback.put - playback.taken)

    def _figures(self) -> dict[str, Any]:
        rings, playback = self._card.rings, self._card.rings.playback
        of_the_card = rings.card_underruns - self._underruns_before if self._ends_at else 0
        if underruns := playback.underruns + of_the_card:
            self.warn("the card ran out of sound, and played silence; raise latency_ms")
        if playback.clipped:
            self.warn("values beyond -1 to 1 were clipped")
        latency = self._card.latency_ms("output")
        return {"card_latency_ms": latency, "underruns": underruns, "clipped": playback.clipped}

    def _play(self, items: Items) -> None:
        rings = self._card.rings
        if not self._ends_at:
            self._underruns_before = rings.card_underruns
        while len(items):
            if (room := self._most - self._waiting) > 0:
                self._ends_at = put(rings, np.frombuffer(items[:room].tobytes(), np.float32))
                items = items[room:]
            else:
                self._wait_a_block()

    def _format_of(self, stream: Stream) -> Format:
        rate = stream.require(np.float32).rate or self.rate
        if rate is None:
            raise C3TError("the stream has no rate; give the sink one")
        if self.rate not in (None, rate):
            raise C3TError(f"the stream's rate is {rate:,g} Hz, and the sink does not resample")
        return Format(CARD_RATE.check(rate), CARD_CHANNELS.check(stream.width), self.latency_ms)
