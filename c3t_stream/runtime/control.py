"""The messages between a supervisor and its workers: a frame of JSON, and perhaps a raw one.

A worker says `ready`, then `trace` again and again, and at last `done`; `failed`, `warning` and
`answer` come as needed. It is told `go`, `set`, `stop`, `abort`, and at last `bye`.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError

Message = dict[str, Any]

_ALIGNMENT = 16


def frames(kind: str, raw: Sequence[Any] = (), **body: Any) -> list[bytes]:
    """The `raw` buffers share a frame, since each frame holds the worker's stream up a little."""
    head = json.dumps({"kind": kind, **body, "sizes": [*map(len, raw)]}, default=_plain).encode()
    padded = [part for each in raw for part in (each, bytes(-len(each) % _ALIGNMENT))]
    return [head, b"".join(padded)] if raw else [head]


def buffers_of(message: Message, raw: Sequence[memoryview]) -> list[memoryview]:
    buffers, start = [], 0
    for size in message["sizes"]:
        buffers.append(raw[0][start : start + size])
        start += size + -size % _ALIGNMENT
    return buffers


def parse(frame: bytes) -> Message:
    try:
        message = json.loads(frame)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict) or not isinstance(message.get("kind"), str):
        raise C3TError("a control message is damaged")
    return message


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
