"""Where results go, and how much work goes into them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from c3t_stream.storage import naming, replacing
from c3t_stream.sweeps.outputs import draw, write_output
from c3t_stream.sweeps.point import AnyPoint, Measurement, Rule
from c3t_stream.sweeps.running import sweep


class Study:
    def __init__(self, folder: Path, quick: bool, workers: int | None) -> None:
        self.folder, self.quick, self._workers = folder, quick, workers
        self.rule = Rule(precision_db=0.05, samples=500 if quick else 1_000_000)
        with naming("create", folder):
            folder.mkdir(parents=True, exist_ok=True)

    def snrs(self, low: float, high: float) -> list[float]:
        return [low, high] if self.quick else np.arange(low, high + 1, 2.5).tolist()

    def measure(self, points: Sequence[AnyPoint]) -> list[Measurement]:
        """Points that an earlier run measured into this folder are not measured again."""
        checkpoint = self.folder / "sweeps.progress"
        return sweep(points, self.rule, workers=self._workers, checkpoint=checkpoint)

    def compare(self, name: str, panels: dict[str, list[AnyPoint]]) -> None:
        """Plot SDR against SNR in a panel for each title, and keep the figures as CSV."""
        columns = 2 if len(panels) == 4 else len(panels)
        figure = Figure(figsize=(5.2 * columns, 4.6 * len(panels) // columns), layout="constrained")
        every_row = []
        for place, (title, points) in enumerate(panels.items(), 1):
            rows = self.measure(points)
            draw(figure.add_subplot(len(panels) // columns, columns, place, title=title), rows)
            every_row += rows
        write_output(self.folder / f"{name}.csv", every_row, self.rule)
        self.figure(name, figure)

    def figure(self, name: str, figure: Figure) -> None:
        with replacing(self.folder / f"{name}.png") as draft:
            figure.savefig(draft, dpi=90)
        print(f"{name}.png", flush=True)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        with replacing(self.folder / f"{name}.md") as draft:
            draft.write_text("".join(f"| {' | '.join(map(str, line))} |\n" for line in lines))
        print(f"{name}.md", flush=True)
