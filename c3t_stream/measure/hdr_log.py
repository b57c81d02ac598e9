"""Delays as an HdrHistogram interval log: format 1.3, with histograms in its V2 encoding.

Each line has the samples that were due in one second, in nanoseconds, to three significant digits.
"""

import math
import struct
import zlib
from base64 import b64encode
from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream.measure.histogram import Integers
from c3t_stream.storage import replacing

_DIGITS = 3
# Three digits need 2048 buckets of width 1, and then 1024 for each doubling.
_BUCKET_BITS = 10
_AN_HOUR = 3600 * 10**9
_PLAIN, _COMPRESSED = 0x1C849313, 0x1C849314
_ROWS_AT_ONCE = 2**20


def write_hdr_log(path: Path, delays: NDArray[Any], began: datetime) -> None:
    start = began.timestamp()
    with replacing(path) as draft, draft.open("w") as file:
        file.write(
            "#[Histogram log format version 1.3]\n"
            "#[Delays of c3t-stream in nanoseconds. Interval_Max is in milliseconds.]\n"
            f"#[StartTime: {start:.3f} (seconds since epoch), {began.isoformat()}]\n"
            f"#[BaseTime: {start:.3f} (seconds since epoch)]\n"
            '"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram"\n'
        )
        for second, rows in _by_second(delays):
            counts, longest = _counted(rows["delay_us"])
            file.write(f"{second:.3f},1.000,{longest / 1e6:.6f},{_encoded(counts, longest)}\n")


def _by_second(delays: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    due, first = delays["due_s"], 0
    while first < len(due):
        second = max(0, math.floor(due[first]))
        end = bisect_left(due, second + 1, first + 1)
        yield second, delays[first:end]
        first = end


def _counted(microseconds: NDArray[Any]) -> tuple[Integers, int]:
    """The count in each bucket, and the longest delay. The format has no negative values."""
    longest = max(0, round(float(microseconds.max()) * 1000))
    counts = np.zeros(_buckets(np.array([longest]))[0] + 1, np.int64)
    for start in range(0, len(microseconds), _ROWS_AT_ONCE):
        values = np.rint(microseconds[start : start + _ROWS_AT_ONCE] * 1000).clip(0, longest)
        counts += np.bincount(_buckets(values.astype(np.int64)), minlength=len(counts))
    return counts, longest


def _buckets(values: Integers) -> Integers:
    doublings = np.maximum(np.frexp(values)[1] - (_BUCKET_BITS + 1), 0).astype(np.int64)
    return (doublings << _BUCKET_BITS) + (values >> doublings)


def _encoded(counts: Integers, longest: int) -> str:
    """A run of empty buckets is written as its negative length."""
    used = np.flatnonzero(counts)
    body = bytearray()
    for gap, count in zip(
        (np.diff(used, prepend=-1) - 1).tolist(), counts[used].tolist(), strict=True
    ):
        if gap:
            body += _zigzag(-gap if gap > 1 else 0)
        body += _zigzag(count)
    header = struct.pack(">IIIIQQd", _PLAIN, len(body), 0, _DIGITS, 1, max(_AN_HOUR, longest), 1.0)
    packed = zlib.compress(header + body)
    return b64encode(struct.pack(">II", _COMPRESSED, len(packed)) + packed).decode()


def _zigzag(number: int) -> bytes:
    """The sign in the lowest bit, and then seven bits to a byte, lowest first."""
    bits, written = (number << 1) ^ (number >> 63), bytearray()
    while bits > 0x7F:
        written.append(bits & 0x7F | 0x80)
        bits >>= 7
    return bytes([*written, bits])
