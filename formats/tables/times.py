"""Reading a table's times, and putting its samples on the steps."""

import re

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables import cells, dates, durations
from gridloop.formats.tables.layout import CALENDAR, Clock
from gridloop.formats.tables.table import Table


def seconds(table: Table, clock: Clock, decimal: str, uneven: bool) -> tuple[Array, Array, Array]:
    """The times since the first row, the rows that have them, and which of these are events."""
    columns, spelling, every = clock.columns, clock.spelling, np.arange(len(table.lines))
    if spelling == "rows":
        return every * clock.scale, every, every[:0]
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
    rows, events = _events(table, elapsed, uneven) if simulated else (every, every[:0])
    for at in np.flatnonzero(np.diff(elapsed[rows]) <= 0)[:1]:
        before, row = rows[at : at + 2]
        same = elapsed[row] == elapsed[before]
        cause = "is a duplicate of" if same else "goes backward from"
        remedy = "Remove one row, or save more digits" if same else "Sort the rows by time"
        if same and (finer := [name for name in table.names if _is_fraction(name)]):
            remedy = f"If column {finer[0]!r} holds its fraction of a second, add that to the time"
        elif same and simulated and not uneven:
            remedy += ". For an event among a simulator's uneven steps, pass resample=True"
        time = " ".join(str(table.columns[c][row]) for c in columns)
        raise table.error(
            row,
            f"the time {time} {cause} that on {table.noun} {table.lines[before]}. {remedy}. "
            f"If {table.label(columns[0])} is not the time, pass time=... or time=False.",
        )
    return elapsed[rows], rows, events


def _is_fraction(name: str) -> bool:
    """Whether a name such as "ms" or "FRACSEC" speaks only of parts of a second."""
    words = [word for word in durations.words(name) if word != "time"]
    return bool(words) and (words[0].startswith("frac") or (durations.unit(words[0]) or 1) < 1)


def spacing(elapsed: Array) -> float:
    """The usual interval, which neither gaps nor jitter change."""
    intervals = np.diff(elapsed)
    middle = np.sort(intervals)[(len(intervals) - 1) // 2]
    return float(intervals[np.abs(intervals / middle - 1) < 0.5].mean())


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


def _events(table: Table, elapsed: Array, uneven: bool) -> tuple[Array, Array]:
    """A simulator writes the time of an event twice, and the later row holds from then on.

    If many times repeat, or a row is missing next to one, the clock is at fault instead.
    """
    intervals, every = np.diff(elapsed), np.arange(len(elapsed))
    if (intervals > 0).all() or (intervals < 0).any() or not intervals.any():
        return every, every[:0]
    rows = np.flatnonzero(np.r_[intervals > 0, True])
    events = np.flatnonzero(np.diff(rows, prepend=-1) > 1)
    around = np.pad(np.diff(elapsed[rows]), 1)[np.r_[events, events + 1]]
    if 2 * len(events) >= len(rows) or (not uneven and around.max() > 1.5 * spacing(elapsed[rows])):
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
