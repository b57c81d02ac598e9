"""The messages between a supervisor and its workers: a frame of JSON, and then any raw frames.

A worker says `ready`, then `trace` again and again, and at last `done`; `failed`, `warning` and
`answer` come as needed. It is told `go`, `set`, `stop`, `abort`, and at last `bye`.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError

Message = dict[str, Any]


def frames(kind: str, raw: Sequence[Any] = (), **body: Any) -> list[Any]:
    return [json.dumps({"kind": kind, **body}, default=_plain).encode(), *raw]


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
