"""The latest state of the page, between the thread that is told of it and those that send it."""

import json
import threading

from c3t_stream.errors import C3TError
from c3t_stream.live.scene import Scene
from c3t_stream.live.view import Frame, View
from c3t_stream.measure.formatting import printable
from c3t_stream.runtime.supervision import control_port
from c3t_stream.runtime.supervision.snapshot import Snapshot

# A run begins with its scene, goes on with snapshots, and ends with a sentence that says how.
News = Scene | Snapshot | str


class Board:
    """Nothing is drawn until a browser asks, and a slow browser skips to the latest frame."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._view: View | None = None
        self._ending: str | None = None
        self._run = self._version = 0
        self._drawn: bytes | None = None
        self._closed = False

    def tell(self, news: News) -> None:
        with self._changed:
            if isinstance(news, Scene):
                self._view, self._ending, self._run = View(news), None, self._run + 1
            elif isinstance(news, str):
                self._ending = news
            elif self._view:
                self._view.add(news)
            self._publish()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._ending = self._ending or ("The run has ended." if self._view else "No run began.")
            self._publish()

    def frame_after(self, seen: int | None, seconds: float) -> tuple[int, bytes, bool]:
        """A version, its frame in JSON, and whether it is the last. It waits for one not `seen`."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._version != seen, seconds):
                return self._version, b"", False
            self._drawn = self._drawn or json.dumps(self._frame()).encode()
            return self._version, self._drawn, self._closed

    def change(self, run: int, control: int, text: str) -> None:
        view = self._view
        if not view or self._ending or run != self._run:
            raise C3TError("that run has ended")
        if not 0 <= control < len(view.scene.controls):
            raise C3TError("there is no such control")
        chosen = view.scene.controls[control]
        control_port.change(view.scene.control_address, chosen.block, chosen.setting, text, True)

    def _publish(self) -> None:
        self._version, self._drawn = self._version + 1, None
        self._changed.notify_all()

    def _frame(self) -> Frame:
        frame: Frame = {
            "run": self._run,
            "state": "waiting",
            "status": "Waiting for the run to start",
        }
        if self._view:
            frame |= {**self._view.frame(), "state": "running"}
        if self._ending:
            frame |= {"state": "ended", "status": printable(self._ending)}
        return frame | {"last": self._closed}
