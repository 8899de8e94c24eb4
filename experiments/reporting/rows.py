"""Findings as plain data, which is all that tables, plots and pages are given."""

import math
from typing import Any, NamedTuple


class Row(NamedTuple):
    variant: str
    metric: str
    element: str | float  # a state's or a node's name, or a step's time
    unit: str
    mean: float
    low: float
    high: float
    difference: float
    difference_low: float
    difference_high: float
    verdict: str
    rough: bool
    runs: int
    diverged: int


def digits(row: Row) -> int:
    """Four, or more where fewer would hide the interval, as round a level of 50 Hz."""
    spread = (row.high - row.low) / abs(row.mean) if row.mean else math.inf
    return max(4, 1 + math.ceil(-math.log10(spread))) if 1e-9 < spread < 1 else 4


def has_interval(low: float, high: float) -> bool:
    """A value with nothing random in it needs none, and a single random run gives none."""
    return low < high < math.inf


class Point(NamedTuple):
    """The findings for one value of each swept parameter. An ablation is a single point."""

    at: dict[str, Any]
    rows: list[Row]
    caveats: list[tuple[str, str]]  # a variant, and what must be said of it


def is_keyword(parameter: str) -> bool:
    """Whether the user chose a swept parameter's spelling. An address is the library's."""
    return "." not in parameter


class Picture(NamedTuple):
    """A variant's drawing, and how its blocks differ from the baseline's."""

    variant: str
    svg: str
    changes: dict[str, str]
