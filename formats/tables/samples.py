"""A table's channels and times, read as its layout says, with an account of what was found."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.formats.tables import cells, times
from gridloop.formats.tables.layout import Layout, listed
from gridloop.formats.tables.table import Table

_ACCOUNT = "Source", "Header", "Samples", "Time", "Rate", "Channels", "Gaps", "Skipped"
_MARKS = (-999, -9999, -99999, -999.9, -999.25, -32768, 9999, 99999, 9.9e37, 9.91e37, -9.9e37)


@dataclass
class Samples:
    values: Array
    elapsed: Array | None
    layout: Layout
    places: Table  # with no cells, to say where a row came from
    events: Array  # the rows whose time came twice
    before_events: Array  # and the values that each had at first
    optional: bool  # whether the rows may be the steps if the times do not fit
    digest: str

    def account(self) -> str:
        count, places = len(self.values), self.places
        lost, rate = f"lost values {np.isnan(self.values).sum()}", "one row a step"
        if self.elapsed is not None and count > 1:
            usual = times.spacing(self.elapsed)
            rate = f"every {usual:.6g} s ({1 / usual:.6g} Hz) for {self.elapsed[-1]:.6g} s"
            absent = np.maximum(np.rint(np.diff(self.elapsed) / usual) - 1, 0)
            lost += f", missing rows {absent.sum():.0f}"
            for row in np.flatnonzero(absent)[:1]:
                lost += f", the first after {places.noun} {places.lines[row]}"
        lines = self.layout.lines() | {"Rate": rate, "Gaps": lost}
        lines["Samples"] = f"{count}, from {places.noun} {places.lines[0]} to {places.lines[-1]}"
        found = listed({name: lines[name] for name in _ACCOUNT})
        return "\n".join([found, *places.remarks, *places.warnings])


def read_samples(table: Table, layout: Layout, uneven: bool = False) -> Samples:
    """It uses up the table's cells. `table.warnings` gets what the user must know.

    `uneven` is for samples that will be resampled, and so need not keep a rate.
    """
    clock, decimal = layout.clock, layout.decimal
    if clock and clock.columns and not clock.presumed:
        table.keep(_sampled(table, [*clock.columns, *layout.channels]))
    if not len(table.lines):
        raise table.no_samples()
    for column, suffix in zip(layout.channels, layout.suffixes, strict=True):
        cells.strip_suffix(table, column, suffix)
    table.warnings += [] if layout.missing else table.marked or []
    values = np.transpose([_channel(table, c, decimal, layout.missing) for c in layout.channels])
    elapsed, rows, events = None, np.arange(len(values)), np.zeros(0, int)
    if clock:
        try:
            elapsed, rows, events = times.seconds(table, clock, decimal, uneven)
        except ValueError as error:
            if not clock.presumed:
                raise
            table.do_without_time(error)
            layout = replace(
                layout,
                clock=None,
                skipped=tuple(sorted({*layout.skipped, *clock.columns} - {*table.index})),
            )
    if elapsed is None and table.caution:
        table.warnings.append(table.caution)
    weak, presumed = (clock.weak, clock.presumed) if clock else (False, False)
    even = weak and elapsed is not None and len(rows) == len(values) and _is_even(elapsed)
    even, before = even and not uneven, values[np.r_[0, rows + 1][events]]
    table.columns = []
    table.keep(rows)
    values = checks.frozen(values[rows] if len(rows) < len(values) else values)
    # Even times that were only inferred put each row where it would be with none.
    timing = b"" if elapsed is None or even else elapsed.tobytes()
    digest = hashlib.sha256(values.tobytes() + timing).hexdigest()
    return Samples(values, elapsed, layout, table, events, before, even and presumed, digest)


def _channel(table: Table, column: int, decimal: str, missing: Sequence[str | float]) -> Array:
    marks = [cells.plain_number(m, decimal) if isinstance(m, str) else m for m in missing]
    values = cells.numbers(table, column, decimal, marks)
    if np.isnan(values).all():
        table.warnings.append(
            f"{table.source}: {table.label(column)} holds no value, so all of it is lost. Name "
            "the others in columns=... If it holds formulas, save the workbook from a spreadsheet "
            "program, which stores their results."
        )
    suspects = _MARKS if not missing and table.marked is None else ()
    for mark in {np.fmin.reduce(values), np.fmax.reduce(values)} & set(suspects):
        if 0 < np.fmax.reduce(np.abs(values[values != mark]), initial=0) < abs(mark) / 3:
            cause = f"{table.label(column)} holds {mark:g}, far from all its other values."
            remedy = f"If that marks a lost value, pass missing={mark:g}; if not, missing='NaN'."
            table.warnings.append(str(table.error(np.argmax(values == mark), f"{cause} {remedy}")))
    return values


def _is_even(elapsed: Array) -> bool:
    return len(elapsed) < 2 or bool(
        np.abs(np.diff(elapsed) / times.spacing(elapsed) - 1).max() < 0.5
    )


def _sampled(table: Table, columns: list[int]) -> Array:
    """The rows that have anything in these columns."""
    empty = np.ones(len(table.lines), bool)
    for column in sorted((table.columns[c] for c in columns), key=lambda c: c.dtype == object):
        rest = column[empty]
        empty[empty] = list(map(cells.is_missing, rest)) if column.dtype == object else rest != rest
    return ~empty
