"""Finding a table's time column, and putting its samples on the steps."""

import re

import numpy as np

from gridloop.checks import Array
from gridloop.formats.decoding import folded
from gridloop.formats.tables import cells, dates
from gridloop.formats.tables.table import Table, split_unit

UNITS = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_NAME = re.compile(
    rf"(t|time|time ?stamp|date[ _/]?time|date|epoch|seconds)([ _/]+({'|'.join(UNITS)}|utc))?"
)
_EPOCHS = [(1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)]  # a count this large is in this unit
_MOST_OFF, _MOST_OFF_RMS = 0.45, 0.25  # steps; at a wrong rate the offsets have an RMS of 0.29


def holds_times(column: Array) -> bool:
    if column.dtype != object:
        return column.dtype.kind in "mM"
    some = cells.filled(column)
    return 2 * sum(map(cells.is_time, some)) > len(some)


def evident_time(table: Table) -> list[int]:
    """The column that is plainly the time; or two, if one has the date and one the time of day."""
    dated = [i for i, column in enumerate(table.columns) if holds_times(column)]
    named = [
        i for i, name in enumerate(table.names) if _NAME.fullmatch(folded(split_unit(name)[0]))
    ]
    texts = [cells.filled(table.columns[i])[0] for i in dated if table.columns[i].dtype == object]
    if len(texts) == 2 and ":" not in texts[0] and re.match(r"\d+:", texts[1]):
        return dated
    found = [i for i in named if i in dated] or dated or named
    if len(found) > 1:
        listed = " and ".join(map(table.label, found))
        raise ValueError(f"{table.source} has times in {listed}. Name one as time=...")
    return found


def seconds(
    table: Table, columns: list[int], decimal: str, unit: str | None, dayfirst: bool | None
) -> Array:
    """Each row's time since the first row's, which must increase."""
    first = table.columns[columns[0]]
    if len(columns) > 2 or (columns[1:] and any(table.columns[c].dtype != object for c in columns)):
        raise ValueError("time must be one column, or two of text: the date and the time of day")
    if first.dtype.kind in "mM":
        _require_all(table, np.isnat(first))
        elapsed = (first - first[0]) / np.timedelta64(1, "s")
    elif len(columns) > 1 or holds_times(first):
        texts = first if len(columns) == 1 else first + " " + table.columns[columns[1]]
        joined = np.array(list(map(str.strip, texts)), object)
        _require_all(table, np.array([len(c) < 5 and cells.is_missing(c) for c in joined]))
        counts = dates.nanoseconds(table, joined, dayfirst)
        elapsed = (counts - counts[0]) / 1e9
    else:
        values = cells.numbers(table, columns[0], decimal)
        _require_all(table, np.isnan(values))
        elapsed = (values - values[0]) * _scale(table, columns[0], unit, abs(values[0]))
    for row in np.flatnonzero(np.diff(elapsed) <= 0)[:1] + 1:
        same = elapsed[row] == elapsed[row - 1]
        cause = "is a duplicate of" if same else "goes backward from"
        remedy = "Remove one row, or save more digits" if same else "Sort the rows by time"
        raise table.error(
            row,
            f"the time {first[row]} {cause} that on {table.noun} {table.lines[row - 1]}. {remedy}.",
        )
    return np.asarray(elapsed)


def steps_of(table: Table, elapsed: Array, dt: float) -> Array:
    """The nearest step of each sample, counted from the first."""
    position = elapsed / dt
    if position[-1] > 2**52:
        raise table.error(-1, f"this time is too far from the first for dt={dt:g}. Correct it.")
    # The grid is fitted to all the samples, since the first has its own jitter.
    position = position - np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
    steps = np.rint(position).astype(np.int64)
    off, gaps = np.abs(position - steps), np.diff(steps)
    single = np.diff(position)[gaps == 1]
    # Jitter cancels along an unbroken stretch of samples, except at its two ends.
    jitter = 0.6 * np.sqrt(1 + np.count_nonzero(gaps > 1))
    regular = len(single) > 0 and abs(single.mean() - 1) < 0.05 + jitter / len(single)
    regular = (regular or len(gaps) < 2) and np.sqrt(np.mean(off**2)) < _MOST_OFF_RMS
    bad = np.flatnonzero((off > _MOST_OFF) | np.r_[False, gaps == 0])
    if not regular or len(bad) > max(1, len(steps) // 50):
        spacing = np.diff(elapsed)
        middle = np.sort(spacing)[(len(spacing) - 1) // 2]
        usual = spacing[np.abs(spacing / middle - 1) < 0.5].mean()
        raise table.error(
            max(bad[0], 1) if len(bad) else 1,
            f"the rate does not fit: samples are about {usual:.6g} s apart, but dt={dt:g}. Give "
            "the block that period, resample the data, or name the time_unit. To take one row a "
            "step whatever its time, pass time=False.",
        )
    for row in bad[:1]:
        place = "halfway between two steps" if off[row] > _MOST_OFF else "on the last row's step"
        raise table.error(row, f"at dt={dt:g} this sample falls {place}. Correct or remove it.")
    return np.asarray(steps - steps[0])


def _require_all(table: Table, missing: Array) -> None:
    for row in np.flatnonzero(missing)[:1]:
        raise table.error(row, "it has values but no time. Give it one, or remove it.")


def _scale(table: Table, column: int, unit: str | None, size: float) -> float:
    name = folded(table.names[column]) if table.names else ""
    for label in (
        unit,
        folded(table.units[column]),
        split_unit(name)[1],
        re.split("[ _/]", name)[-1],
    ):
        if label in UNITS:
            return UNITS[label]
    return next((scale for least, scale in _EPOCHS if size >= least), 1)
