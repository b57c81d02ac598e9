"""The live page, as the graph's own process sees it.

A thread of Python would take the interpreter from the stream while it draws. So another process
draws and serves, and all that happens here is a snapshot four times a second.
"""

import atexit
import pickle
import subprocess
import threading
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Self

from c3t_stream.errors import C3TError
from c3t_stream.labels import Label
from c3t_stream.live.board import News
from c3t_stream.live.controls import controls_of
from c3t_stream.live.scene import Scene
from c3t_stream.report.link import pairs_to_draw
from c3t_stream.report.markup import tag
from c3t_stream.report.page import title_of
from c3t_stream.report.svg_drawing import lay_out
from c3t_stream.runtime.flowgraph import Flowgraph, watch_runs
from c3t_stream.runtime.supervision.metering import measured_path
from c3t_stream.runtime.supervision.run import log
from c3t_stream.runtime.supervision.supervisor import Supervisor
from c3t_stream.runtime.supervision.workers import start_python
from c3t_stream.system import require_linux

_PERIOD = 0.25
# A snapshot goes in one write, where a small pipe would wake the writer again and again.
_PIPE_BYTES = 2**19
# Seconds for the last snapshot to be taken, and then again for the browsers to take it.
_FAREWELL = 1.0


class LivePage:
    """A page on loopback that shows each run of `graph`, with a control for each live setting.

    Make it before the graph starts, and open its `address`, which holds a secret. It is served
    until `close`, the end of a `with` block or the end of the program.

        with LivePage(graph) as page:
            print(page.address)
            graph.run()
    """

    def __init__(self, graph: Flowgraph) -> None:
        require_linux("a live page")
        self._graph, self._closing = graph, False
        self._runs: SimpleQueue[tuple[Supervisor, Scene] | None] = SimpleQueue()
        self._feeder = threading.Thread(target=self._feed, name="c3t-live", daemon=True)
        watch_runs(graph, self._begin)
        # In a group of its own, so that after Ctrl-C it is there to say that the run has ended.
        self._process = start_python(
            "c3t_stream.live.child",
            stdout=subprocess.PIPE,
            bufsize=0,
            pipesize=_PIPE_BYTES,
            process_group=0,
        )
        self._feeder.start()
        atexit.register(self.close)
        try:
            assert self._process.stdout
            with self._process.stdout as said:
                self.address: str = said.readline().decode().strip()
            if not self.address:
                raise C3TError("the live page could not be started")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Stop serving. An open page keeps its last figures, and a running graph goes on."""
        if self._closing:
            return
        self._closing = True
        atexit.unregister(self.close)
        watch_runs(self._graph, None)
        self._runs.put(None)
        self._feeder.join(_FAREWELL)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_FAREWELL)
        self._process.kill()
        self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<LivePage at {self.address}>"

    def _repr_html_(self) -> str:
        return str(tag("a", self.address, href=self.address, target="_blank"))

    def _begin(self, run: Supervisor) -> None:
        """The supervisor calls this just before the clock runs."""
        self._runs.put((run, _scene(run)))

    def _feed(self) -> None:
        assert self._process.stdin
        try:
            with self._process.stdin:
                while begun := self._runs.get():
                    self._follow(*begun)
        except BrokenPipeError:
            if not self._closing:
                log.warning("the live page's process has ended; the run goes on without it")

    def _follow(self, run: Supervisor, scene: Scene) -> None:
        self._tell(scene)
        shown = [scene.pairs[1]] if scene.pairs else []
        while not run.finished.wait(_PERIOD) and not self._closing:
            self._tell(run.snapshot(shown))
        self._tell(run.snapshot(shown))
        self._tell(_ending(run))

    def _tell(self, news: News) -> None:
        """It may block, which holds back only this thread."""
        assert self._process.stdin
        data = memoryview(pickle.dumps(news))
        while data:
            data = data[self._process.stdin.write(data) :]


def _scene(run: Supervisor) -> Scene:
    assert run.control_port
    path = measured_path(run.plan, run.job.metering.sink)
    # A user's labels may hold anything, and the page needs only one.
    sent, received = (
        replace(step.stream, labels={Label.SOUND: bool(step.stream.labels.get(Label.SOUND))})
        for step in (path[0], path[-1])
    )
    return Scene(
        title_of(run.plan, path[0].name, path[-1].name),
        lay_out(run.plan),
        controls_of(run.plan),
        run.control_port.address,
        sent,
        received,
        pairs_to_draw(run.plan, path),
    )


def _ending(run: Supervisor) -> str:
    if not run.finished.is_set():
        return "The page was closed while the run went on."
    if run.error:
        return f"The run has ended with a failure: {run.error}"
    return "The run has ended: it was stopped." if run.stop_wanted else "The run has ended."
