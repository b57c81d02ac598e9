"""The figures of each channel of a source, which a pooled SDR would hide."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# An encoder's figure, which lists what it clipped. It shows in the channels, not in the stage.
BY_CHANNEL = "clipped_by_channel"


@dataclass(frozen=True)
class Channel:
    """`name` is its column's heading, or its number. `sdr_db` is None for a constant source."""

    name: str
    sdr_db: float | None
    clipped: int | None


def channels_of(
    width: int,
    names: Sequence[str] | None,
    sdrs_db: Sequence[float | None],
    figures: Iterable[Mapping[str, Any]],
) -> list[Channel]:
    """`figures` are those of the blocks on the way, among which the encoders count."""
    counts = [each[BY_CHANNEL] for each in figures if len(each.get(BY_CHANNEL, ())) == width]
    return [
        Channel(
            names[at] if names and len(names) == width else str(at + 1),
            sdrs_db[at] if sdrs_db else None,
            sum(each[at] for each in counts) if counts else None,
        )
        for at in range(width if sdrs_db or counts else 0)
    ]
