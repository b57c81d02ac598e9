"""Contenders take turns, so that each ratio compares figures taken moments apart."""

import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

# One turn: it returns its figures by name.
Turn = Callable[[], Mapping[str, float]]
# For each contender and each figure, a value for every round.
Figures = dict[str, dict[str, list[float]]]


@dataclass(frozen=True)
class Row:
    """`ratio` is to be at least `at_least`, or at most `at_most`."""

    measure: str
    unit: str
    ours: float
    peer: float
    ratio: float
    low: float
    high: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))


def interleave(contenders: Mapping[str, Turn], rounds: int) -> Figures:
    figures: Figures = {name: {} for name in contenders}
    for number in range(rounds):
        # Forwards and backwards, so that a drift favours nobody.
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            print(f"round {number + 1} of {rounds}: {name}", file=sys.stderr)
            for figure, value in contenders[name]().items():
                figures[name].setdefault(figure, []).append(value)
    return figures


def compare(
    measure: str,
    unit: str,
    ours: list[float],
    peer: list[float],
    **target: float,
) -> Row:
    """Ours over the peer's, round by round. Both are costs, so lower is better."""
    ratios = [a / b for a, b in zip(ours, peer, strict=True)]
    spread = median(ratios), min(ratios), max(ratios)
    return Row(measure, unit, median(ours), median(peer), *spread, **target)


def c3t(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "c3t_stream", *map(str, arguments)]


def json_of(command: list[str]) -> Any:
    return json.loads(subprocess.check_output(command))
