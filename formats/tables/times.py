"""Reading a table's times, and putting its samples on the steps."""

import re

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables import cells, dates, durations
from gridloop.formats.tables.layout import CALENDAR, Clock
from gridloop.formats.tables.table import Table

_MOST_OFF, _MOST_OFF_RMS = 0.45, 0.25  # steps; at a wrong rate the offsets have an RMS of 0.29


def seconds(table: Table, clock: Clock, decimal: str) -> tuple[Array, Array, Array]:
    """The times since the first row, the rows that have them, and which of these are events."""
    columns, spelling = clock.columns, clock.spelling
    first, order = table.columns[columns[0]], (clock.dayfirst, clock.minutes_first)
    counts, simulated = None, False
    if spelling == "parts":
        counts = _from_parts(table, columns, decimal)
    elif spelling == "native":
        _require_all(table, np.isnat(first))
        elapsed = (first - first[0]) / np.timedelta64(1, "s")
        counts = first if first.dtype.kind == "M" else None
    elif spelling in ("dates", "spans"):
        texts = first if len(columns) == 1 else first + " " + table.columns[columns[1]]
        texts = np.array(list(map(str.strip, texts)), object)
        _require_all(table, np.array([len(c) < 5 and cells.is_missing(c) for c in texts]))
        if spelling == "spans":
            elapsed, simulated = _spans(table, texts), True
        else:
            counts = dates.nanoseconds(table, texts, *order).view("M8[ns]")
    else:
        values = cells.numbers(table, columns[0], decimal)
        _require_all(table, np.isnan(values))
        if spelling in ("numbers", "counts"):
            elapsed, simulated = (values - values[0]) * clock.scale, abs(values[0]) < 1e9
        else:
            counts = dates.nanoseconds(table, _unpacked(values, spelling), *order).view("M8[ns]")
    if counts is not None:
        elapsed = (counts - counts[0]) / np.timedelta64(1, "s")
        if not table.zoned and counts[0] > np.datetime64("1971"):
            _check_daylight_saving(table, counts, elapsed)
    rows, events = (
        _events(table, elapsed) if simulated else (np.arange(len(elapsed)), np.zeros(0, int))
    )
    for at in np.flatnonzero(np.diff(elapsed[rows]) <= 0)[:1]:
        before, row = rows[at : at + 2]
        same = elapsed[row] == elapsed[before]
        cause = "is a duplicate of" if same else "goes backward from"
        remedy = "Remove one row, or save more digits" if same else "Sort the rows by time"
        raise table.error(
            row,
            f"the time {first[row]} {cause} that on {table.noun} {table.lines[before]}. {remedy}. "
            f"If {table.label(columns[0])} is not the time, pass time=... or time=False.",
        )
    return elapsed[rows], rows, events


def spacing(elapsed: Array) -> float:
    """The usual interval, which neither gaps nor jitter change."""
    intervals = np.diff(elapsed)
    middle = np.sort(intervals)[(len(intervals) - 1) // 2]
    return float(intervals[np.abs(intervals / middle - 1) < 0.5].mean())


def placed(table: Table, elapsed: Array, events: Array, dt: float) -> tuple[Array, Array]:
    """The rows that are replayed, and their steps.

    Where all else lies exactly on the steps, a simulator's extra rows between them are left out:
    those at its events, and the one at its end time.
    """
    try:
        return np.arange(len(elapsed)), _steps(table, elapsed, dt)
    except ValueError:
        position = elapsed / dt
        steps = np.rint(position)
        whole = np.abs(position - steps) < 0.01
        whole[1:] &= ~whole[:-1] | (np.diff(steps) > 0)
        extra, rows = np.flatnonzero(~whole), np.flatnonzero(whole)
        complete = len(rows) > 2 and (np.diff(steps[rows]) == 1).mean() > 0.5
        ends = position[-1] < steps[rows[-1]] + 1
        if not (complete and ends and np.isin(extra, [*events, len(elapsed) - 1]).all()):
            raise
        return rows, steps[rows].astype(np.int64)


def _steps(table: Table, elapsed: Array, dt: float) -> Array:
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
        usual = spacing(elapsed)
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


def _spans(table: Table, texts: Array) -> Array:
    plain = np.array([bool(re.fullmatch(r"0+([.,]0*)?|\d+:\d\d:[\d.]+", t)) for t in texts])
    values = np.array(
        [
            durations.span("0d " + t * (":" in t) if p else t)
            for t, p in zip(texts, plain, strict=True)
        ]
    )
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise table.error(row, f"{texts[row]!r} {dates.UNREADABLE}")
    return np.asarray(values - values[0])


def _unpacked(values: Array, spelling: str) -> Array:
    """The text of numbers such as 20240315090005, which are dates or times with no marks."""
    if spelling == "yyyymmdd":
        return np.array([f"{value:.0f}" for value in values], object)
    texts = (f"{value:0{len(spelling)}.0f}" for value in values)
    return np.array([":".join(re.findall("..", text)) for text in texts], object)


def _from_parts(table: Table, columns: tuple[int, ...], decimal: str) -> Array:
    import pandas as pd

    parts = {n: cells.numbers(table, c, decimal) for n, c in zip(CALENDAR, columns, strict=False)}
    parts["year"] += 2000 * (parts["year"] < 100)
    moments = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy()
    for row in np.flatnonzero(np.isnat(moments))[:1]:
        raise table.error(row, "its year, month and day are no date. Correct them.")
    return np.asarray(moments)


def _events(table: Table, elapsed: Array) -> tuple[Array, Array]:
    """A simulator writes the time of an event twice, and the later row holds from then on.

    If many times repeat, or a row is missing next to one, the clock is at fault instead.
    """
    intervals, every = np.diff(elapsed), np.arange(len(elapsed))
    if (intervals > 0).all() or (intervals < 0).any() or not intervals.any():
        return every, every[:0]
    rows = np.flatnonzero(np.r_[intervals > 0, True])
    events = np.flatnonzero(np.diff(rows, prepend=-1) > 1)
    around = np.pad(np.diff(elapsed[rows]), 1)[np.r_[events, events + 1]]
    if 2 * len(events) >= len(rows) or around.max() > 1.5 * spacing(elapsed[rows]):
        return every, every[:0]
    note = f"the time repeats, as at an event ({len(events)} in all). The later row is used."
    told = table.warnings if len(events) > max(3, len(rows) // 50) else table.remarks
    told.append(str(table.error(rows[events[0]], note)))
    return rows, events


def _check_daylight_saving(table: Table, moments: Array, elapsed: Array) -> None:
    """Clocks change by an hour, in the night, in spring and autumn."""
    intervals = np.diff(elapsed)
    if not (intervals > 0).any():
        return
    usual = float(np.median(intervals[intervals > 0]))
    remedy = "Give the times their offsets, as in 01:30+02:00, or use pandas' tz_localize."
    ahead = np.abs(intervals - usual - 3600) < usual / 2
    back = (intervals <= 0) & (intervals >= -3600) & (intervals < 1.5 * usual - 3600)
    for row in np.flatnonzero((ahead | back) & (usual <= 3600)) + 1:
        moment = moments[row].astype("M8[s]").item()
        if back[row - 1] and (intervals[row - 1] < 0 or moment.hour < 4):
            cause = "the time goes backward or repeats an hour, as when daylight saving ends."
            raise table.error(row, f"{cause} {remedy}")
        if moment.weekday() == 6 and moment.hour < 5 and moment.month in (3, 4, 9, 10):
            cause = "an hour is missing and counts as lost, but daylight saving may start here."
            table.warnings.append(str(table.error(row, f"{cause} If so: {remedy}")))
