"""From a table to its channels and times, with an account of what was found."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.formats.tables import cells, roles, times
from gridloop.formats.tables.table import UNIT, Table, split_unit

_MARKS = (-999, -9999, -99999, -999.9, -999.25, -32768, 9999, 99999, 9.9e37, 9.91e37, -9.9e37)


@dataclass
class Samples:
    values: Array
    elapsed: Array | None
    names: tuple[str, ...]
    units: tuple[str, ...]
    places: Table  # with no cells, to say where a row came from
    clock: str  # where the times came from
    skipped: list[str]
    events: Array  # the rows whose time came twice
    optional: bool  # whether the rows may be the steps if the times do not fit
    digest: str

    def account(self) -> str:
        count, places = len(self.values), self.places
        names = self.names or [str(c) for c in range(self.values.shape[1])]
        units = self.units or [""] * len(names)
        listed = [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]
        lost, rate = f"lost values {np.isnan(self.values).sum()}", "one row a step"
        if self.elapsed is not None and count > 1:
            usual = times.spacing(self.elapsed)
            rate = f"every {usual:.6g} s ({1 / usual:.6g} Hz) for {self.elapsed[-1]:.6g} s"
            absent = np.maximum(np.rint(np.diff(self.elapsed) / usual) - 1, 0)
            lost += f", missing rows {absent.sum():.0f}"
            for row in np.flatnonzero(absent)[:1]:
                lost += f", the first after {places.noun} {places.lines[row]}"
        lines = {
            "Source": places.source,
            "Header": places.header,
            "Samples": f"{count}, from {places.noun} {places.lines[0]} to {places.lines[-1]}",
            "Time": self.clock,
            "Rate": rate,
            "Channels": ", ".join(listed),
            "Gaps": lost,
            "Skipped": ", ".join(self.skipped),
        }
        found = [f"{name + ':':10}{text}" for name, text in lines.items() if text]
        return "\n".join([*found, *places.remarks, *places.warnings])


def samples_of(
    table: Table,
    columns: Sequence[str | int],
    time: Sequence[str | int] | None,
    missing: Sequence[str | float],
    decimal: str | None,
    unit: str | None,
    dayfirst: bool | None,
) -> Samples:
    """With `time=None` the time is looked for. `table.warnings` gets what the user must know."""
    cells.blank(table, [m for m in missing if isinstance(m, str) and not cells.is_number(m)])
    chosen = [table.find("columns", c) for c in columns]
    clock, weak, presumed = [table.find("time", c) for c in time or ()], False, False
    if time is None:
        clock, weak, presumed = roles.find_clock(table, chosen)
    counter = roles.counter(table)
    if not chosen:
        chosen = [c for c in roles.channels(table) if c not in clock]
        chosen = [c for c in chosen if c != counter] or chosen
    if clock and not presumed:
        table.keep(_sampled(table, clock + chosen))
    if not chosen or not len(table.lines):
        raise ValueError(f"{table.source} has no samples: give it a column of numbers")
    numeric = chosen + [
        c for c in clock if not roles.holds_times(table.columns[c], cells.is_like_time)
    ]
    decimal = decimal or cells.decimal_mark(table, numeric)
    values = np.transpose([_channel(table, c, decimal, missing) for c in chosen])
    elapsed, rows, events = None, np.arange(len(values)), np.zeros(0, int)
    source = " and ".join(map(table.label, clock)) or "none"
    try:
        if clock:
            elapsed, rows, events = times.seconds(table, clock, decimal, unit, dayfirst)
    except ValueError as error:
        if not presumed:
            raise
        table.warnings.append(f"{error} Each row is taken as a step, as with time=False.")
        clock, source = [], "none"
    if not clock and counter is not None and time is None:
        counts = cells.numbers(table, counter, decimal)
        if table.interval and counter not in chosen:
            elapsed, weak, presumed = (counts - counts[0]) * table.interval, True, bool(columns)
            source = f"{table.label(counter)}, times the stated interval"
        elif (jumps := np.flatnonzero(np.diff(counts) > 1)).size and counter not in chosen:
            cause = f"{table.label(counter)} skips a number, but each row is taken as a step."
            remedy = "Add a row of NaN for each lost packet, or pass time=False."
            table.warnings.append(str(table.error(jumps[0] + 1, f"{cause} {remedy}")))
    if elapsed is None and table.caution:
        table.warnings.append(table.caution)
    even = weak and elapsed is not None and len(rows) == len(values) and _is_even(elapsed)
    used = {*chosen, *clock, *table.index}
    skipped = [table.label(c) for c in range(len(table.columns)) if c not in used]
    names, units = _labels(table, chosen)
    table.columns, table.lines = [], table.lines[rows]
    values = checks.frozen(values[rows] if len(rows) < len(values) else values)
    # Even times that were only inferred put each row where it would be with none.
    timing = b"" if elapsed is None or even else elapsed.tobytes()
    digest = hashlib.sha256(values.tobytes() + timing).hexdigest()
    found = names, units, table, source, skipped, events, even and presumed, digest
    return Samples(values, elapsed, *found)


def _channel(table: Table, column: int, decimal: str, missing: Sequence[str | float]) -> Array:
    marks = [cells.plain_number(m, decimal) if isinstance(m, str) else m for m in missing]
    values = cells.numbers(table, column, decimal, marks)
    for mark in {np.fmin.reduce(values), np.fmax.reduce(values)} & set(() if missing else _MARKS):
        if 0 < np.fmax.reduce(np.abs(values[values != mark]), initial=0) < abs(mark) / 3:
            cause = f"{table.label(column)} holds {mark:g}, far from all its other values."
            remedy = f"If that marks a lost value, pass missing={mark:g}; if not, missing='NaN'."
            table.warnings.append(str(table.error(np.argmax(values == mark), f"{cause} {remedy}")))
    return values


def _is_even(elapsed: Array) -> bool:
    return len(elapsed) < 2 or bool(
        np.abs(np.diff(elapsed) / times.spacing(elapsed) - 1).max() < 0.5
    )


def _labels(table: Table, chosen: list[int]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A bracket is a unit unless it belongs to the name, as in V(out) or P (north), P (south)."""
    names, units = [], []
    bare = [split_unit(name)[0] for name in table.names]
    for c in chosen if table.names else ():
        whole = table.names[c]
        name, unit = split_unit(whole)
        known = UNIT.fullmatch(unit) and not unit.isdigit()
        own = whole[len(name) : len(name) + 1] == "(" or table.units[c] or unit.isdigit()
        if bare.count(name) > 1 or (own and not known):
            name, unit = whole, unit if known else ""
        names.append(name)
        units.append(unit or table.units[c])
    return tuple(names), tuple(units)


def _sampled(table: Table, columns: list[int]) -> Array:
    """The rows that have anything in these columns."""
    empty = np.ones(len(table.lines), bool)
    for column in sorted((table.columns[c] for c in columns), key=lambda c: c.dtype == object):
        rest = column[empty]
        empty[empty] = list(map(cells.is_missing, rest)) if column.dtype == object else rest != rest
    return ~empty
