"""What a block's node notes for the meter: a few bytes a message, and no arithmetic."""

from struct import Struct

# A message came: its index, its count of items, and when.
ARRIVAL = Struct("=3q")
# A message left: its index, its count, when the work on it began, and when it left.
DEPARTURE = Struct("=4q")


class Trace:
    __slots__ = ("arrivals", "departures", "room", "values")

    def __init__(self, room: float = 0) -> None:
        self.arrivals = bytearray()
        self.departures = bytearray()
        # The items that left, or that reached a sink, until so many bytes have been taken.
        self.values = bytearray()
        self.room = room

    @property
    def is_large(self) -> bool:
        """Whether to hand it in now: copying a much larger one would show in the delay."""
        return len(self.departures) > 2**16 or len(self.values) > 2**19

    def take(self) -> list[bytearray]:
        self.room = max(0, self.room - len(self.values))
        buffers = [self.arrivals, self.departures, self.values]
        self.arrivals, self.departures, self.values = bytearray(), bytearray(), bytearray()
        return buffers
