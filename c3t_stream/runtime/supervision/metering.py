"""The meter of a run: it reads the workers' traces, and makes the result of them."""

import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.labels import Label
from c3t_stream.limits import Limit
from c3t_stream.measure.channels import BY_CHANNEL, Channel, channels_of
from c3t_stream.measure.correlation import CorrelationMeter
from c3t_stream.measure.delay import DelayMeter, as_played
from c3t_stream.measure.delay_log import DelayLog
from c3t_stream.measure.distortion import DistortionMeter
from c3t_stream.measure.histogram import Integers
from c3t_stream.measure.host import HostMeter
from c3t_stream.measure.result import Details, Result, Stage
from c3t_stream.measure.stages import StageMeter
from c3t_stream.measure.trace_rows import (
    ARRIVAL_COLUMNS,
    BEGAN,
    CAME,
    COUNT,
    DEPARTURE_COLUMNS,
    INDEX,
    LATE,
    LEFT,
    Capture,
)
from c3t_stream.runtime.graph.block import CHUNK, Source
from c3t_stream.runtime.graph.listener import Listener
from c3t_stream.runtime.graph.plan import Plan, Step
from c3t_stream.runtime.supervision.loop_meter import LoopMeter, by_cause, loop_paths
from c3t_stream.runtime.supervision.snapshot import Scope, Snapshot, bytes_each_report

DEADLINE = Limit("the deadline", 0.001, 1e10, "us")
EXCERPT = Limit("the excerpt that a report keeps of a stream", 0, 2**23, "bytes")

# The first block that has one of these among its figures gives it to the whole result.
_HEADLINES = ("snr_db", "power", "code", "decoder", "features")


@dataclass(frozen=True)
class Metering:
    """What to measure. `sink` names the end of the measured path, where a graph has several."""

    sink: str | None = None
    deadline_us: float = 1000.0
    excerpts: bool = False
    # The folder for the scratch file that keeps every sample's delay, if they are to be kept.
    delays_in: Path | None = None
    # Whether to keep the latest items of every block, for snapshots.
    scope: bool = False


def measured_path(plan: Plan, sink: str | None) -> list[Step]:
    """The path to `sink`, or else to the first sink that gets what its source sends."""
    if sink is not None:
        if plan.step_named(sink).output is not None:
            raise C3TError(f"the meter needs a sink, and {sink} is not one")
        return plan.path_to(sink)
    paths = [plan.path_to(step.name) for step in plan.steps.values() if step.output is None]
    return max(paths, key=lambda path: (is_comparable(path), len(path)))


def capture_limits(plan: Plan, metering: Metering) -> dict[str, Capture]:
    """How many bytes of its items each block's trace must keep."""
    limits = dict.fromkeys(plan.steps, Capture(EXCERPT.high if metering.excerpts else 0))
    path = measured_path(plan, metering.sink)
    for step in plan.steps.values() if metering.scope else ():
        limits[step.name] = Capture(limits[step.name].total, bytes_each_report(step.stream))
    if is_comparable(path):
        limits[path[0].name] = limits[path[-1].name] = Capture(math.inf)
    return limits


class Meter:
    def __init__(self, plan: Plan, metering: Metering, log: DelayLog | None = None) -> None:
        self.plan, self.metering, self._log = plan, metering, log
        self.path = measured_path(plan, metering.sink)
        self.source, self.sink = self.path[0], self.path[-1]
        self.figures: dict[str, dict[str, Any]] = {name: {} for name in plan.steps}
        # For each block that has ended: the length of its output, with any gap at the end.
        self.ended: dict[str, int] = {}
        self.cut_short: set[str] = set()  # The blocks that have chosen to end early.
        self.unseen_work: dict[str, int] = {}
        self._stages = {name: StageMeter(_period(step)) for name, step in plan.steps.items()}
        self._excerpts = {name: bytearray() for name in plan.steps} if metering.excerpts else {}
        self._per_sample = self.sink.stream.per_sample
        self._rate = _paced_rate(self.source)
        self._delay = DelayMeter(
            _period(self.source),
            self._per_sample or Fraction(1),
            DEADLINE.check(metering.deadline_us) * 1000,
            log.add if log else None,
        )
        self._scope = Scope(plan, self.path) if metering.scope else None
        on_pair = self._scope.add_pair if self._scope else None
        self._distortion = DistortionMeter(on_pair) if is_comparable(self.path) else None
        self._correlation = CorrelationMeter(self.source.stream.width)
        self._lag = sum(
            Fraction(step.block.algorithmic_delay) / (step.stream.per_sample or 1)
            for step in self.path
        )
        deadline = metering.deadline_us * 1000
        self._loops = [LoopMeter(path, _period(path[0]), deadline) for path in loop_paths(plan)]
        self._late = 0
        self.host: HostMeter | None = None

    @staticmethod
    def compile() -> None:
        for meter in (StageMeter, DelayMeter, DistortionMeter):
            meter.compile()

    def read(self, name: str, buffers: Sequence[Any], clock_offset: int = 0) -> None:
        """Take in one block's trace, written by a clock that is `clock_offset` ahead of ours."""
        step = self.plan.steps[name]
        arrivals = _rows(buffers[0], ARRIVAL_COLUMNS, clock_offset)
        departures = _rows(buffers[1], DEPARTURE_COLUMNS, clock_offset)
        is_plain_sink = step.output is None and len(step.inputs) == 1
        self._stages[name].add_arrivals(departures if is_plain_sink else arrivals)
        self._stages[name].add_departures(departures)
        for other in self.plan.steps.values():
            if other.fed_by[:1] == (name,):
                self._stages[other.name].add_upstream_departures(departures)
        if name in self._excerpts:
            self._excerpts[name] += buffers[2][: int(EXCERPT.high) - len(self._excerpts[name])]
        if self._scope:
            self._scope.read(name, departures, buffers[2])
        for loop in self._loops:
            loop.read(step, departures)
        if len(departures) and step in (self.source, self.sink):
            self._read_end(step, departures, buffers[2])

    def join(self) -> None:
        for meter in (*self._stages.values(), *self._loops, self._delay, self._distortion):
            if meter:
                meter.join()

    def weigh_tail(self, overslept: float) -> None:
        """After each of the sink's traces. `overslept` is as `HostMeter.weigh` takes it."""
        if self.host:
            longest_work = max(stage.take_longest() for stage in self._stages.values())
            self.host.weigh(self._delay.take_stalls(), longest_work, overslept)

    def result(self, *, finished: bool, brief: bool = False, **known: Any) -> Result:
        """The figures so far. Until the run is `finished`, samples on their way are not lost.

        A `brief` result lacks what takes milliseconds: the host, and most of the percentiles.
        """
        source, sink = self._stages[self.source.name], self._stages[self.sink.name]
        histogram, out, lost = self._delay.histogram, None, None
        offered = self.ended.get(self.source.name, source.end)
        filled = self._headline("filled") or 0  # Lost, though stand-ins took their places.
        if ratio := self._per_sample:
            early = any(len(step.inputs) > 1 or step.name in self.cut_short for step in self.path)
            if self.sink.name in self.ended and early:
                # A join ends with its shortest input, and a Head by choice. That is no loss.
                offered = min(offered, math.ceil(self.ended[self.sink.name] / ratio))
            expected = int(offered * ratio) if finished else sink.end
            lost = math.ceil(max(0, expected - sink.items) / ratio) + filled
            out = max(0, offered - lost if finished else int(sink.items / ratio) - filled)
        seconds = max(0, sink.last_time - (self._delay.origin or sink.last_time)) / 1e9
        # A paced sample takes up its whole period, the last one too.
        seconds += 1 / self._rate if self._rate and seconds else 0
        busy_for = max(seconds, self._span())
        in_time = max(0, self._delay.in_time - filled)
        headlines = {key: self._headline(key) for key in _HEADLINES}
        return Result(
            source=self.source.name,
            sink=self.sink.name,
            seconds=seconds,
            samples_in=offered,
            samples_out=out,
            samples_lost=lost,
            sdr_db=self._sdr_db(),
            channels=self._channels(),
            source_correlation=self._correlation.correlation,
            algorithmic_delay_samples=int(self._lag) if self._lag % 1 == 0 else float(self._lag),
            latency=None if brief else histogram.percentiles(),
            deadline_us=self.metering.deadline_us,
            deadline_share=_share(in_time, self._delay.samples + max(0, (lost or 0) - filled)),
            offered_sps=self._rate,
            throughput_sps=_share(out, seconds),
            single_sample_share=_share(source.single_messages, source.messages),
            late_wakeups=self._late if self._rate and not self.source.block.own_clock else None,
            stages=[self._stage(step, busy_for, brief) for step in self.plan.steps.values()],
            details=self._details() if finished else Details(),
            jitter_us=self._delay.jitter_us,
            host=self.host.activity(self._delay.has_tail) if self.host and not brief else None,
            loops=[loop.result() for loop in self._loops],
            **headlines,
            **known,
        )

    def snapshot(
        self, seconds: float, result: Result, settings: dict[Any, Any], names: Iterable[str]
    ) -> Snapshot:
        assert self._scope
        energies = self._distortion.energies if self._distortion else (0.0, 0.0)
        result, delays = replace(result, details=Details()), deepcopy(self._delay.histogram)
        span, latest = max(result.seconds, self._span()), self._scope.latest(names)
        return Snapshot(seconds, span, result, settings, delays, energies, *latest)

    def _read_end(self, step: Step, departures: Integers, values: Any) -> None:
        index, count, began, left = (departures[:, each] for each in (INDEX, COUNT, BEGAN, LEFT))
        CHUNK.check(int(count.max()))  # The trace may come from another host.
        if step is self.source:
            self._delay.add_sent(departures)
            self._late += int(np.count_nonzero(left - began > LATE))
        elif self._per_sample:
            period, departures = _period(step), by_cause(departures, self.path)
            self._delay.add_arrived(as_played(departures, period) if period else departures)
        if self._distortion:
            stream = step.stream
            items = np.frombuffer(values, stream.dtype).reshape(-1, stream.width)
            if step is self.source:
                self._distortion.sent.add(index, count, items)
                self._correlation.add(items)
            else:
                self._distortion.arrived.add(index - round(self._lag), count, items)

    def _span(self) -> float:
        """The seconds from any block's first work to the last: a load is a share of these."""
        active = [each for each in self._stages.values() if each.first_time is not None]
        first = min((each.first_time or 0 for each in active), default=0)
        return (max((each.last_time for each in active), default=0) - first) / 1e9

    def _channels(self) -> list[Channel]:
        stream, figures = self.source.stream, (self.figures[step.name] for step in self.path)
        sdrs_db = self._distortion.channel_sdrs_db(stream.width) if self._distortion else []
        return channels_of(stream.width, stream.labels.get(Label.NAMES), sdrs_db, figures)

    def _sdr_db(self) -> float | None:
        if not self._distortion:
            return None
        return math.inf if self._distortion.flawless else self._distortion.sdr_db

    def _headline(self, key: str) -> Any:
        givers = [step.name for step in self.path if key in step.block.headline_figures]
        found = [value for name in givers if (value := self.figures[name].get(key)) is not None]
        # Each of several channels knows only its own noise.
        return None if not found or (key == "snr_db" and len(found) > 1) else found[0]

    def _stage(self, step: Step, seconds: float, brief: bool) -> Stage:
        meter = self._stages[step.name]
        transports = [edge.transport for edge in self.plan.edges if edge.target == step.name]
        waits = isinstance(step.block, Listener) or _paced_rate(step)
        busy = meter.busy + self.unseen_work.get(step.name, 0)
        return Stage(
            name=step.name,
            block=type(step.block).__name__,
            worker=step.worker,
            fed_by=list(step.fed_by),
            transport=transports[0] if transports else None,
            items=meter.items,
            work_us=None if brief else meter.work.percentiles(),
            transit_us=None if brief else meter.transit.percentiles(),
            load=None if waits else _share(busy / 1e9, seconds),
            figures={key: x for key, x in self.figures[step.name].items() if key != BY_CHANNEL},
        )

    def _details(self) -> Details:
        excerpts = {}
        for name, data in self._excerpts.items():
            stream = self.plan.steps[name].stream
            whole = len(data) - len(data) % (stream.width * stream.dtype.itemsize)
            excerpts[name] = stream.items_from(data[:whole])
        tail = self._delay.histogram.tail()
        return Details(
            tail, self._delay.timeline(), excerpts, self._log.rows() if self._log else None
        )


def is_comparable(path: list[Step]) -> bool:
    """Whether the sink gets items of the source's own type, one for one."""
    sent, got = path[0].stream, path[-1].stream
    return (sent.dtype, sent.width, 1) == (got.dtype, got.width, got.per_sample)


def _rows(buffer: Any, columns: int, clock_offset: int) -> Integers:
    rows = np.frombuffer(buffer, np.int64).reshape(-1, columns)
    return rows - clock_offset * (np.arange(columns) >= CAME) if clock_offset else rows


def _paced_rate(step: Step) -> float | None:
    """Of a block whose items are evenly spaced in time: by us, or by its own clock."""
    if step.block.own_clock:
        return step.stream.rate or getattr(step.block, "rate", None)
    return step.stream.rate if isinstance(step.block, Source) and step.block.paced else None


def _period(step: Step) -> float:
    rate = _paced_rate(step)
    return 1e9 / rate if rate else 0.0


def _share(part: float | None, whole: float) -> float | None:
    return part / whole if whole and part is not None else None
