"""What a block's node notes for the meter: a few bytes a message, and no arithmetic."""

from typing import Any

import numpy as np
from numba import carray
from numba.extending import register_jitable

from c3t_stream.jit.intrinsics import copy_bytes, pointer
from c3t_stream.measure.trace_rows import (
    ARRIVAL,
    ARRIVAL_COLUMNS,
    BEGAN,
    CAME,
    COUNT,
    DEPARTURE,
    DEPARTURE_COLUMNS,
    INDEX,
    LEFT,
    Capture,
)
from c3t_stream.runtime.scheduler.records import NEVER, TraceRecord

_ROWS, _VALUE_BYTES = 8192, 2**20
_NOTHING = Capture()
_ARRIVAL_BYTES, _DEPARTURE_BYTES = ARRIVAL.size, DEPARTURE.size
_pack_arrival, _pack_departure = ARRIVAL.pack_into, DEPARTURE.pack_into


class Trace(TraceRecord):
    """Both paths write to the same buffers. Only Python empties one that is full."""

    def __init__(self, capture: Capture = _NOTHING, *, kept: bool = True) -> None:
        sizes = _ROWS * _ARRIVAL_BYTES, _ROWS * _DEPARTURE_BYTES, _VALUE_BYTES * any(capture)
        # Written now, so that no message meets a page fault.
        buffers = [np.ones(size, np.uint8) for size in sizes]
        self.arrivals, self.departures, self.values = (each.ctypes.data for each in buffers)
        self._arrivals, self._departures, self._values = (each.data for each in buffers)
        self._spilled = [bytearray() for _ in buffers]
        self._to_capture, self._each_report = (int(min(each, NEVER)) for each in capture)
        self.capturing, self._kept = max(self._to_capture, self._each_report), kept

    def note_arrival(self, index: int, count: int, came: int) -> None:
        if self.arrived == _ROWS:
            self._spill()
        _pack_arrival(self._arrivals, self.arrived * _ARRIVAL_BYTES, index, count, came)
        self.arrived += 1

    def note_departure(self, index: int, count: int, began: int, left: int) -> None:
        if self.departed == _ROWS:
            self._spill()
        offset = self.departed * _DEPARTURE_BYTES
        _pack_departure(self._departures, offset, index, count, began, left)
        self.departed += 1

    def capture(self, data: bytes) -> None:
        start, end = self.captured, self.captured + len(data)
        self.capturing -= len(data)
        if end > _VALUE_BYTES:
            self._spill()
            self._spilled[-1] += data
        else:
            self._values[start:end], self.captured = data, end

    @property
    def is_large(self) -> bool:
        """Whether to hand it in now: copying a much larger one would show in the delay."""
        return self.departed > _ROWS // 4 or self.captured > _VALUE_BYTES // 2 or any(self._spilled)

    def take(self) -> list[Any]:
        """The arrivals, the departures and the items that left, or that reached a sink.

        They may be the trace's own buffers, and must be used before its next message.
        """
        taken: list[Any] = self._empty()
        if any(self._spilled):
            taken = [earlier + latest for earlier, latest in zip(self._spilled, taken, strict=True)]
            self._spilled = [bytearray() for _ in taken]
        self._to_capture -= len(taken[-1])
        self.capturing = max(self._to_capture, self._each_report)
        return taken

    def _spill(self) -> None:
        for spilled, latest in zip(self._spilled, self._empty(), strict=True):
            spilled += latest if self._kept else b""

    def _empty(self) -> list[memoryview]:
        arrivals = self._arrivals[: self.arrived * _ARRIVAL_BYTES]
        departures = self._departures[: self.departed * _DEPARTURE_BYTES]
        values = self._values[: self.captured]
        self.arrived = self.departed = self.captured = 0
        return [arrivals, departures, values]


# The same for compiled code, which leaves a message to Python unless the trace has room for it.


@register_jitable
def has_room(trace: TraceRecord, size: int) -> bool:
    rows = trace.arrived < _ROWS and trace.departed < _ROWS
    return rows and (trace.capturing <= 0 or trace.captured + size <= _VALUE_BYTES)


@register_jitable
def note_arrival(trace: TraceRecord, index: int, count: int, came: int) -> None:
    address = trace.arrivals + trace.arrived * _ARRIVAL_BYTES
    row = carray(pointer(address), ARRIVAL_COLUMNS, np.int64)
    row[INDEX], row[COUNT], row[CAME] = index, count, came
    trace.arrived += 1


@register_jitable
def note_departure(trace: TraceRecord, index: int, count: int, began: int, left: int) -> None:
    address = trace.departures + trace.departed * _DEPARTURE_BYTES
    row = carray(pointer(address), DEPARTURE_COLUMNS, np.int64)
    row[INDEX], row[COUNT], row[BEGAN], row[LEFT] = index, count, began, left
    trace.departed += 1


@register_jitable
def capture(trace: TraceRecord, items: int, size: int) -> None:
    if trace.capturing > 0:
        copy_bytes(trace.values + trace.captured, items, size)
        trace.captured += size
        trace.capturing -= size
