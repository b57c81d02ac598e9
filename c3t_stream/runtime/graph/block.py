"""What a block is, and the kinds that there are to derive from."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import Field, dataclass
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from c3t_stream.errors import C3TError, unknown
from c3t_stream.limits import SAMPLES, Limit
from c3t_stream.runtime.graph.settings import setting, settings_of
from c3t_stream.runtime.graph.stream import Items, Stream

if TYPE_CHECKING:
    from c3t_stream.jit.kernel import Kernel
    from c3t_stream.runtime.graph.wiring import Wiring
    from c3t_stream.wire.header import Tag

CHUNK = Limit("the size of a message", 1, 4096, "items")
SPIN = Limit("the time that a source spins", 0, 100_000, "us")

# The longest that a block may wait without going through `wait_for`, in seconds.
MAX_WAIT = 0.02


class Port(NamedTuple):
    block: Block
    name: str


class BlockNode(Protocol):
    """What a block may ask of the node that runs it."""

    name: str
    inputs: tuple[Stream, ...]
    output: Stream | None
    seed: int
    in_loop: bool
    tags: Sequence[Tag]
    position: int
    left_at: int
    finishing: bool

    def add_tag(self, key: str, value: Any, offset: int, source: Any) -> None: ...

    def emit_early(self, items: Items, since: int | None, left: int | None = None) -> None: ...

    def lose(self, count: int) -> None: ...

    def reopen_gap(self, count: int) -> None: ...

    def finish(self) -> None: ...

    def use_kernel(self, kernel: Kernel) -> None: ...

    def use_receiver(self, kernel: Kernel | None) -> None: ...

    @property
    def services(self) -> Services: ...


class Services(Protocol):
    """What a block may ask of its worker."""

    def warn(self, message: str) -> None: ...

    def wait_for(
        self, readable: Sequence[Any], seconds: float, writable: Sequence[Any]
    ) -> bool: ...

    def draft(self, path: Path) -> Path: ...


class _Attached:
    """Keeps `_node`, which the runtime sets before `start`, out of a block's dataclass fields."""

    _node: BlockNode


@dataclass(kw_only=True, eq=False)
class Block(_Attached):
    """A step of a flowgraph. Derive a dataclass, and give it settings and a `work` method.

    The runtime calls `output_type` before anything runs. In the worker it then calls `start`,
    `work` for each message, `flush` at the end of the stream, and `close` whatever has happened.
    """

    name: str = setting("", "The block's name in reports; by default that of its class.")
    worker: str = setting("", "The worker that runs the block; by default the layout decides.")

    # Those of its `figures` that stand for the whole run: snr_db, power, code, decoder, features.
    headline_figures: ClassVar[tuple[str, ...]] = ()
    # The keys of the tags that it does not pass on.
    stopped_tags: ClassVar[tuple[str, ...]] = ()
    # Whether it stands at a converter, which spaces the items evenly. Such a source emits `since`
    # its first item was taken, and such a sink sets `left_at` to when its last will be out.
    own_clock: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.check_settings()

    def check_settings(self) -> None:
        if any(isinstance(each, Field) for each in vars(type(self)).values()):
            raise C3TError(f"{type(self).__name__} has settings, and so needs @dataclass")
        for name, declared in settings_of(type(self)).items():
            if isinstance(vars(Block).get(name), FunctionType | property):
                raise C3TError(f"a setting cannot be named {name}: every block has a {name}")
            setattr(self, name, declared.check(getattr(self, name)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_node"}

    # What a block defines.

    def output_type(self, *streams: Any, **_: Any) -> Stream | None:
        """Check the stream on each input, and return that of the output: by default the same."""
        for other in streams[1:]:
            other.require(streams[0].dtype, streams[0].width)
        return streams[0]

    def start(self) -> None:
        """Open, compile and reset, before the clock starts."""

    def work(self, *items: Any, **_: Any) -> Items | None:
        """Take as many items on each input, and return the output. Each parameter is an input."""
        raise NotImplementedError(f"{type(self).__name__} needs a work method")

    def skip(self, count: int) -> None:
        """Learn that `count` items before the next ones were lost."""

    def retune(self) -> None:
        """Take up a live setting that has changed. Raise to refuse it."""

    def flush(self) -> Items | None:
        """Return what is still held, at the end of the stream."""
        return None

    def close(self) -> None:
        """Release what `start` opened. It is called also when `start` has failed half-way."""

    def figures(self) -> dict[str, Any]:
        """Numbers and short texts for the report."""
        return {}

    @property
    def algorithmic_delay(self) -> int:
        """How many items later an input shows in the output, as in a filter."""
        return 0

    @property
    def reads(self) -> Sequence[Path]:
        """The files that the block reads, which no block may write."""
        return ()

    @property
    def writes(self) -> Sequence[Path]:
        """The files that the block writes, each through its `draft`."""
        return ()

    @property
    def stays_in_process(self) -> bool:
        """Whether its worker must be a thread, to share memory or a standard stream."""
        return False

    # What a block can call.

    @property
    def inputs(self) -> tuple[str, ...]:
        parameters = inspect.signature(self.work).parameters.values()
        return tuple(each.name for each in parameters if each.kind < each.VAR_POSITIONAL)

    def port(self, name: str) -> Port:
        """One input, for `connect`."""
        if name not in self.inputs:
            raise unknown(f"input of {self.name or type(self).__name__}", name, self.inputs)
        return Port(self, name)

    @property
    def input_stream(self) -> Stream:
        """The stream on the first input."""
        return self._node.inputs[0]

    @property
    def output_stream(self) -> Stream:
        assert self._node.output is not None
        return self._node.output

    @property
    def index(self) -> int:
        """The position in its stream of the first item that `work` was given, or is asked for."""
        return self._node.position

    @property
    def tags(self) -> Sequence[Tag]:
        """The tags on the first item that `work` was given. No other item of a call has any."""
        return self._node.tags

    def add_tag(self, key: str, value: Any, offset: int = 0, source: Any = False) -> None:
        """Tag the output item that comes `offset` after the next one."""
        self._node.add_tag(key, value, offset, source)

    def emit(self, items: Items, since: int | None = None) -> None:
        """Send `items` on now. `since` is when the work on them began, by `time.monotonic_ns`."""
        self._node.emit_early(items, since)

    def lose(self, count: int) -> None:
        """Leave a gap of `count` items in the output, so that later ones keep their places."""
        self._node.lose(count)

    def warn(self, message: str) -> None:
        """Tell the user, once for each distinct message."""
        self._node.services.warn(f"{self._node.name}: {message}")

    def wait_for(
        self, readable: Sequence[Any], seconds: float, writable: Sequence[Any] = ()
    ) -> bool:
        """Wait until a socket or file is ready, and say if one is. A stop interrupts the wait."""
        return self._node.services.wait_for(readable, seconds, writable)

    def draft(self, path: Path) -> Path:
        """Where to write one of `writes`. The draft takes the file's place if the run ends well."""
        return self._node.services.draft(path)


@dataclass(kw_only=True, eq=False)
class Source(Block):
    """A block whose `work(count)` returns up to `count` items, and None at the end.

    If its stream has a rate, item k is sent when it is due, at k / rate after the start.
    """

    samples: int | None = setting(None, "End after this many.", limit=SAMPLES)
    paced: bool = setting(True, "Send each sample when it is due, and not as fast as possible.")
    chunk: int | None = setting(None, "The most samples in one message.", limit=CHUNK)
    spin_us: float = setting(200.0, "Spin this long before a deadline; 0 never spins.", limit=SPIN)

    # Whether `work` may be called some milliseconds early. The pacing is then all compiled.
    reads_ahead: ClassVar[bool] = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return ()

    def output_type(self, *_: Any, **__: Any) -> Stream:
        raise NotImplementedError(f"{type(self).__name__} needs an output_type method")

    def ready(self, seconds: float) -> bool:
        """Whether an unpaced `work` can answer at once, after waiting up to `seconds` for that."""
        return True

    @property
    def length(self) -> int | None:
        """How many items there are to send, if that is known. It serves the progress bar."""
        return None


@dataclass(kw_only=True, eq=False)
class Sink(Block):
    """A block with no output."""

    def output_type(self, *streams: Any, **_: Any) -> None:
        return None


@dataclass(kw_only=True, eq=False)
class Primer(Block):
    """A delay that lets a loop start. In a loop, it sends at once what it would have held."""

    def loop_type(self, entering: Stream) -> Stream:
        """Its output's type, as far as it knows before its input's. `entering` feeds the loop."""
        return entering

    def prime(self) -> Items:
        """Return the first `algorithmic_delay` items, and from now on hold nothing back."""
        raise NotImplementedError


@dataclass(kw_only=True, eq=False)
class Composite(Block):
    """A hierarchical block. In `build`, the block itself stands for its own input and output."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("items",)

    def build(self, graph: Wiring) -> None:
        raise NotImplementedError(f"{type(self).__name__} needs a build method")
