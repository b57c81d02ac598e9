"""What a block's node notes for the meter: a few bytes a message, and no arithmetic."""

from c3t_stream.measure.trace_rows import Capture

_FROM_THE_START = Capture()


class Trace:
    __slots__ = ("_capture", "arrivals", "departures", "room", "values")

    def __init__(self, capture: Capture = _FROM_THE_START) -> None:
        self.arrivals = bytearray()
        self.departures = bytearray()
        # The items that left, or that reached a sink, until so many bytes have been taken.
        self.values = bytearray()
        self._capture, self.room = capture, max(capture)

    @property
    def is_large(self) -> bool:
        """Whether to hand it in now: copying a much larger one would show in the delay."""
        return len(self.departures) > 2**16 or len(self.values) > 2**19

    def take(self) -> list[bytearray]:
        self._capture = self._capture._replace(total=self._capture.total - len(self.values))
        self.room = max(self._capture)
        buffers = [self.arrivals, self.departures, self.values]
        self.arrivals, self.departures, self.values = bytearray(), bytearray(), bytearray()
        return buffers
