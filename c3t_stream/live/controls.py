"""A control on the page for each live setting."""

import math
from dataclasses import dataclass
from typing import Any

from c3t_stream.report.markup import Content, Markup, figure, tag
from c3t_stream.runtime.graph.plan import Plan
from c3t_stream.runtime.graph.settings import Setting, settings_of
from c3t_stream.runtime.supervision.snapshot import Snapshot

# A slider has about this many steps, and reaches this far to each side of a setting in dB.
_STEPS, _REACH_DB = 200, 30


@dataclass(frozen=True)
class Control:
    """A list if it has `choices`, and else a box for text, with a `slider` (low, high, step)."""

    block: str
    setting: str
    doc: str
    unit: str
    initial: str
    choices: tuple[str, ...] = ()
    slider: tuple[float, float, float] | None = None


def controls_of(plan: Plan) -> list[Control]:
    return [
        _control(step.name, each, getattr(step.block, each.name))
        for step in plan.steps.values()
        for each in settings_of(type(step.block)).values()
        if each.live
    ]


def value_of(control: Control, now: Snapshot | None) -> str:
    """A block that moves a setting by itself, as a decoder does, reports it as `assumed_NAME`."""
    if not now:
        return control.initial
    key = control.block, control.setting
    assumed = now.result.stage(control.block).figures.get(f"assumed_{control.setting}")
    if isinstance(assumed, int | float):
        return f"{assumed:.4g}"
    return _as_text(now.settings[key]) if key in now.settings else control.initial


def _as_text(value: Any) -> str:
    """As `c3t set` would take it."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).removesuffix(".0" * isinstance(value, float))


def panel(controls: list[Control]) -> Markup | None:
    if not controls:
        return None
    rows = [_row(number, each) for number, each in enumerate(controls)]
    explanation = "A change takes effect between two items. A box takes values beyond its slider."
    return figure("Live settings", rows, explanation)


def _control(block: str, setting: Setting, value: Any) -> Control:
    choices = (True, False) if setting.kind is bool else setting.choices
    slider = _slider(setting, value or 0) if setting.kind in (int, float) else None
    texts = tuple(map(_as_text, choices))
    return Control(block, setting.name, setting.doc, setting.unit, _as_text(value), texts, slider)


def _slider(setting: Setting, value: float) -> tuple[float, float, float] | None:
    """A limit is often far too wide to drag across, so the range lies around the value."""
    least, most = (setting.limit.low, setting.limit.high) if setting.limit else (-1e300, 1e300)
    if setting.unit == "dB":
        low, high = round(value, 0) - _REACH_DB, round(value, 0) + _REACH_DB
    else:
        high = _round_up(4 * abs(value)) if value else (most if most - least <= 1000 else 1)
        low = -high
    low, high = max(low, least), min(high, most)
    if not 1e-300 < high - low < 1e300:
        return None
    step = _round_up((high - low) / _STEPS)
    step = max(1, round(step)) if setting.kind is int else step
    return math.ceil(low / step - 1e-9) * step, high, step


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(min(value, 1e300)))
    return next((each * decade for each in (1, 2, 5) if each * decade >= value), 10 * decade)


def _row(number: int, control: Control) -> Markup:
    name, box = f"{control.block}.{control.setting}", f"setting-{number}"
    entry: Content = tag("input", type="text", id=box, value=control.initial, autocomplete="off")
    if control.choices:
        entry = tag("select", (tag("option", each, value=each) for each in control.choices), id=box)
    slider = None
    if control.slider:
        low, high, step = (f"{each:.12g}" for each in control.slider)
        slider = tag("input", type="range", min=low, max=high, step=step, aria_label=name)
    label = tag("label", tag("b", name), " ", control.doc, **{"for": box})
    return tag(
        "div.control", label, entry, tag("span", control.unit), slider, tag("p", role="alert")
    )
