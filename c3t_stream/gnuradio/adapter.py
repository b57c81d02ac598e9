"""One of our blocks, driven by GNU Radio's scheduler."""

import logging
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from time import monotonic
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from c3t_stream.errors import C3TError, within
from c3t_stream.runtime.failure import Failure, cause_of
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.graph.settings import settings_of
from c3t_stream.runtime.graph.stream import Items, Stream
from c3t_stream.runtime.scheduler.node import items_a_message
from c3t_stream.runtime.standalone import Standalone
from c3t_stream.wire import pmt as serialised
from c3t_stream.wire.header import Tag

LOST = "c3t_lost"

_WORK_DONE = -1
_LOOK_SECONDS = 0.25
_log = logging.getLogger("c3t_stream")
# A flowgraph holds no reference to a block in Python, and crashes if one has been collected.
_drivers: list[Any] = []


class Adapter(gr.hier_block2):
    """The block behind a copy block on each input.

    A block in Python cannot see that its input has ended, but it can see that a copy block has.
    So it learns in time to send what `flush` gives.
    """

    def __init__(self, block: Block, stream: Stream) -> None:
        entrances = [blocks.copy(stream.item_bytes) for _ in block.inputs]
        driver = _Driver(block, stream, entrances)
        inputs, output = len(entrances), driver.output
        super().__init__(
            type(block).__name__,
            gr.io_signature(inputs, inputs, stream.item_bytes),
            gr.io_signature(1, 1, output.item_bytes) if output else gr.io_signature(0, 0, 0),
        )
        self._driver = driver
        _drivers.append(driver)
        for port, entrance in enumerate(entrances):
            self.connect((self, port), entrance, (driver, port))
        if output:
            self.connect(driver, self)
        for name, declared in settings_of(type(block)).items():
            if declared.live:
                setattr(self, f"set_{name}", partial(driver.change, name))

    @property
    def error(self) -> C3TError | None:
        """Why the block failed, if it did. Its stream then ends."""
        return self._driver.error

    def figures(self) -> dict[str, Any]:
        return self._driver.figures()


class _Driver(gr.basic_block):
    """Whatever the block gives waits here until GNU Radio has room, so any ratio will do."""

    def __init__(self, block: Block, stream: Stream, entrances: Sequence[Any]) -> None:
        self._block, self._streams, self._entrances = block, (stream,) * len(entrances), entrances
        self._lock = threading.RLock()  # Callbacks come from the thread of the GUI.
        self.error: C3TError | None = None
        self._open()  # Now, so that a wrong setting raises, and compiling holds no stream up.
        self.output = self._bench.output
        super().__init__(
            name=self._node.name,
            in_sig=list(map(_signature, self._streams)),
            out_sig=[_signature(self.output)] if self.output else [],
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def figures(self) -> dict[str, Any]:
        with self._lock:
            return self._block.figures()

    def change(self, name: str, value: Any) -> None:
        with self._lock, within(self._node.name):
            try:
                self._node.change(name, value)
            except Exception as error:
                raise C3TError(cause_of(error)) from error

    # What GNU Radio calls.

    def start(self) -> bool:
        with self._guard():
            if self._node.ended:
                self._open()
        return True

    def stop(self) -> bool:
        with self._guard():
            self._finish()
        return True

    def forecast(self, wanted: int, inputs: int) -> list[int]:
        """GNU Radio ends a block whose input has run out, unless the block asks for none."""
        with self._guard():
            if not self._waiting and self._input_has_ended():
                self._finish()
        return [0 if self._waiting or self.error else 1] * inputs

    def general_work(self, inputs: list[Items], outputs: list[Items]) -> int:
        count = min(self._most, *map(len, inputs))
        with self._guard():
            if count and not self._waiting and not self.error:
                self._read([each[:count] for each in inputs])
                self.consume_each(count)
                self._look_in()
        if self._waiting:
            return self._write(outputs[0])
        return _WORK_DONE if self.error else 0

    def _open(self) -> None:
        self._closing = ExitStack()
        self._bench = self._closing.enter_context(Standalone([self._block], self._streams))
        self._node, self._most = self._bench.nodes[0], items_a_message(self._streams[0])
        self._waiting: deque[tuple[Items, Sequence[Tag]]] = deque()
        self._next_look = 0.0
        self._queued = 0  # The index after the last item that was put to wait.

    def _finish(self) -> None:
        with self._closing:
            if not self.error:
                self._bench.end()
                self._collect()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """An exception would end the block's thread, and leave the flowgraph waiting for it."""
        with self._lock:
            try:
                yield
            except (Failure, C3TError) as failure:
                self.error = C3TError(str(failure))
                _log.error("%s", failure)

    def _look_in(self) -> None:
        """A worker asks for the figures this often, and some blocks give their warnings then."""
        if monotonic() > self._next_look:
            self._next_look = monotonic() + _LOOK_SECONDS
            self._node.call(self._block.figures)

    def _input_has_ended(self) -> bool:
        return any(
            entrance.detail().done() and entrance.nitems_written(0) == self.nitems_read(port)
            for port, entrance in enumerate(self._entrances)
        )

    def _read(self, arrays: list[Items]) -> None:
        """Our blocks take tags on the first item of a message alone."""
        count, first = len(arrays[0]), self._node.position
        tags: dict[int, list[Tag]] = {0: []}
        for port in range(len(arrays)):
            for tag in self.get_tags_in_window(port, 0, count):
                at = tag.offset - self.nitems_read(port)
                parts = map(_from_pmt, (tag.key, tag.value, tag.srcid))
                tags.setdefault(at, []).append(Tag(first + at, *parts))
        starts = sorted(tags)
        for start, end in zip(starts, [*starts[1:], count], strict=True):
            self._bench.give(*(each[start:end].copy() for each in arrays), tags=tags[start])
        self._collect()

    def _collect(self) -> None:
        """A stream of GNU Radio's has no gaps, so zeros stand in for what was lost."""
        for index, items, tags in self._bench.sent:
            if (lost := index - self._queued) > 0:
                zeros = np.broadcast_to(np.zeros_like(items[0]), (lost, *items.shape[1:]))
                self._waiting.append((zeros, [Tag(self._queued, LOST, lost, self._node.name)]))
            self._waiting.append((items, tags))
            self._queued = index + len(items)
        self._bench.sent.clear()

    def _write(self, out: Items) -> int:
        written = 0
        while self._waiting and written < len(out):
            items, tags = self._waiting.popleft()
            for tag in tags:
                parts = map(_to_pmt, (tag.key, tag.value, tag.source))
                self.add_item_tag(0, self.nitems_written(0) + written, *parts)
            count = min(len(items), len(out) - written)
            out[written : written + count] = items[:count]
            written += count
            if count < len(items):
                self._waiting.appendleft((items[count:], ()))
        return written


def _signature(stream: Stream) -> Any:
    return (stream.dtype, stream.width) if stream.width > 1 else stream.dtype


def _from_pmt(value: Any) -> Any:
    """A value that we cannot read passes through as it is."""
    try:
        return serialised.decode(pmt.serialize_str(value))
    except (C3TError, ValueError, RuntimeError):
        return value


def _to_pmt(value: Any) -> Any:
    if isinstance(value, pmt.pmt_base):
        return value
    return pmt.deserialize_str(serialised.encode(value))
