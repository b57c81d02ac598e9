"""What a run measured. A figure that the graph cannot know is None."""

import json
import math
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from pathlib import Path
from types import UnionType
from typing import Any, get_origin

from numpy.typing import NDArray

from c3t_stream.errors import C3TError, unknown
from c3t_stream.measure import formatting
from c3t_stream.measure.channels import Channel
from c3t_stream.measure.delay_log import write_csv
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.measure.hdr_log import write_hdr_log
from c3t_stream.measure.histogram import Percentiles
from c3t_stream.measure.host import HostActivity, Realtime
from c3t_stream.storage import read_document, replacing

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
class Loop:
    """A round lasts from when its sample was due until it reaches the Delay `closed_by`."""

    closed_by: str
    latency_us: Percentiles | None
    deadline_share: float | None


@dataclass(frozen=True)
class Details:
    """What plots need. JSON has some points of the tail, and nothing else of this."""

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
    jitter_us: float | None = None
    host: HostActivity | None = None
    realtime: Realtime | None = None
    channels: list[Channel] = field(default_factory=list)
    source_correlation: float | None = None
    loops: list[Loop] = field(default_factory=list)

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

    def save_hdr_log(self, path: str | Path) -> None:
        """Write `delays` as an HdrHistogram log: a histogram for each second, in nanoseconds."""
        write_hdr_log(Path(path), self.delays, datetime.fromisoformat(self.conditions["time"]))

    def save(self, path: str | Path) -> None:
        """Write the JSON that `--json` prints."""
        with replacing(Path(path)) as draft:
            draft.write_text(json.dumps(self.to_dict(), indent=2) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        """Read the JSON of this release or of an earlier one."""
        document = read_document(Path(path), "result", VERSION)
        try:
            result = cls.from_dict(document)
            _check_types(result)
            # Whatever is wrong deeper down shows when it is put to use.
            repr(result), result.to_dict()
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
            why = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise C3TError(f"{path} is damaged: {why}") from error
        return result

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `--json` prints, in which `latency` is `latency_us`."""
        body = {
            "latency_us" if each.name == "latency" else each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name != "details"
        }
        body["tail"] = _thinned(self.details.tail)
        return {"format": "c3t-result", "version": VERSION, **_plain(body)}

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Result":
        body = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        body["latency"] = _percentiles(document["latency_us"])
        body["channels"] = [Channel(**each) for each in document.get("channels", ())]
        body["loops"] = [
            Loop(**loop | {"latency_us": _percentiles(loop["latency_us"])})
            for loop in document.get("loops", ())
        ]
        body["stages"] = [
            Stage(**stage | {key: _percentiles(stage[key]) for key in ("work_us", "transit_us")})
            for stage in document["stages"]
        ]
        for key, kind in ("host", HostActivity), ("realtime", Realtime):
            body[key] = kind(**body[key]) if body.get(key) else None
        tail = [
            (float(each["share"]), float(each["delay_us"])) for each in document.get("tail", ())
        ]
        body["details"] = Details(tail)
        return cls(**body)

    def _tables(self) -> list[Table | str]:
        headlines = [*formatting.summary(self), ("Machine", formatting.machine(self.conditions))]
        if self.warnings:
            more = f" ({len(self.warnings) - 1:,} more)" * (len(self.warnings) > 1)
            headlines.append(("Warning", self.warnings[0] + more))
        headings = "stage", "edge", "transit p50", "p99", "work p50", "p99", "load"
        times = [
            (each.name, each.transport or "", *formatting.stage_times(each)) for each in self.stages
        ]
        own = [(each.name, formatting.figures(each.figures)) for each in self.stages]
        tables = Table(headlines), Table(times, headings, 2), Table([row for row in own if row[1]])
        return [*tables, Table([("Key", ""), *formatting.key(self)])]


def _percentiles(body: dict[str, float] | None) -> Percentiles | None:
    return Percentiles(**body) if body else None


def _thinned(tail: list[tuple[float, float]]) -> list[dict[str, float]]:
    """Five points for each factor of ten, and the last."""
    on_grid = [each for each in tail if round(20 * math.log10(each[0])) % 4 == 0]
    return [
        {"share": float(f"{share:.4g}"), "delay_us": round(delay, 3)}
        for share, delay in dict.fromkeys(on_grid + tail[-1:])
    ]


def _check_types(value: Any) -> None:
    """JSON may give a whole number for a float."""
    for each in fields(value):
        found = getattr(value, each.name)
        kinds = each.type.__args__ if isinstance(each.type, UnionType) else [each.type]
        kinds = tuple(get_origin(kind) or kind for kind in (*kinds, *[int] * (float in kinds)))
        if is_dataclass(found):
            _check_types(found)
        elif not isinstance(found, kinds) or (
            isinstance(found, float) and not math.isfinite(found)
        ):
            raise TypeError(f"{each.name} cannot be {found!r:.40}")


def _plain(value: Any) -> Any:
    if isinstance(value, Percentiles):
        value = {key: each for key, each in vars(value).items() if each is not None}
    elif is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
