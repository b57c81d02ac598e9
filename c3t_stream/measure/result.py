"""What a run measured. A figure that the graph cannot know is None."""

import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from c3t_stream.errors import C3TError, unknown
from c3t_stream.measure import formatting
from c3t_stream.measure.delay_log import write_csv
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.measure.histogram import Percentiles

VERSION = 1


@dataclass(frozen=True)
class Stage:
    """One block. A paced source's `work_us` is how late it woke, and a device's its round trip."""

    name: str
    block: str
    worker: str
    fed_by: list[str]
    transport: str | None
    items: int
    work_us: Percentiles | None
    transit_us: Percentiles | None
    load: float | None
    figures: dict[str, Any]


@dataclass(frozen=True)
class Details:
    """What plots need, and JSON leaves out."""

    # (share of the samples that came later, delay in us)
    tail: list[tuple[float, float]] = field(default_factory=list)
    # (seconds, mean delay in us, worst delay in us)
    timeline: list[tuple[float, float, float]] = field(default_factory=list)
    # The first items of each block's output, or of a sink's input, if the run was asked for them.
    excerpts: dict[str, Any] = field(default_factory=dict)
    # A row for each sample, if the run was asked to keep them.
    delays: NDArray[Any] | None = None


@dataclass(frozen=True, repr=False)
class Result(Tabulated):
    """What a run measured. It prints as a table. A figure that the graph cannot know is None."""

    source: str
    sink: str
    stopped: bool
    seconds: float
    samples_in: int
    samples_out: int | None
    samples_lost: int | None
    sdr_db: float | None
    snr_db: float | None
    power: float | None
    code: str | None
    decoder: str | None
    features: str | None
    algorithmic_delay_samples: float
    latency: Percentiles | None
    clock_uncertainty_us: float | None
    deadline_us: float
    deadline_share: float | None
    offered_sps: float | None
    throughput_sps: float | None
    single_sample_share: float | None
    late_wakeups: int | None
    cpu_percent: float | None
    stages: list[Stage]
    warnings: list[str]
    conditions: dict[str, Any]
    details: Details = field(default_factory=Details, repr=False, compare=False)

    def stage(self, name: str) -> Stage:
        stages = {stage.name: stage for stage in self.stages}
        if name not in stages:
            raise unknown("stage", name, stages)
        return stages[name]

    @property
    def delays(self) -> NDArray[Any]:
        """A row for each sample that arrived, with the fields `index`, `due_s` and `delay_us`."""
        if self.details.delays is None:
            raise C3TError(
                "only a finished run of a Flowgraph with keep_delays=True has each delay"
            )
        return self.details.delays

    def save_delays(self, path: str | Path) -> None:
        """Write `delays` as CSV."""
        write_csv(Path(path), self.delays)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `--json` prints, in which `latency` is `latency_us`."""
        body = {
            "latency_us" if each.name == "latency" else each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name != "details"
        }
        return {"format": "c3t-result", "version": VERSION, **_plain(body)}

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Result":
        body = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        body["latency"] = _percentiles(document["latency_us"])
        body["stages"] = [
            Stage(**stage | {key: _percentiles(stage[key]) for key in ("work_us", "transit_us")})
            for stage in document["stages"]
        ]
        return cls(**body)

    def _tables(self) -> list[Table | str]:
        headlines = [*formatting.summary(self), ("Machine", formatting.machine(self.conditions))]
        headings = "stage", "edge", "transit p50", "p99", "work p50", "p99", "load"
        times = [
            (each.name, each.transport or "", *formatting.stage_times(each)) for each in self.stages
        ]
        own = [(each.name, formatting.figures(each.figures)) for each in self.stages]
        return [Table(headlines), Table(times, headings, 2), Table([row for row in own if row[1]])]


def _percentiles(body: dict[str, float] | None) -> Percentiles | None:
    return Percentiles(**body) if body else None


def _plain(value: Any) -> Any:
    if isinstance(value, Stage | Percentiles):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
