"""Replaying measured data."""

import hashlib
import os
import warnings
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived, Output, State
from gridloop.blocks.linalg import copy, fill
from gridloop.blocks.signals import Packet, Real, Signal
from gridloop.checks import Array
from gridloop.formats.tables import cells, times
from gridloop.formats.tables.delimited import read_table
from gridloop.formats.tables.table import Table, from_array, from_frame, split_unit


def _source(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_frame") and hasattr(value, "iloc"):
        return value.to_frame().copy()
    if hasattr(value, "iloc"):
        return value.copy()
    if not np.iterable(value):
        raise ValueError(f"{name} must be a file's path, a DataFrame or an array, not {value!r}")
    return checks.array(name, value, nan=True)


def _columns(name: str, value: Any) -> tuple[str | int, ...]:
    listed = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not listed:
        raise ValueError(f"{name} is empty; name at least one column, or leave it out")
    label = f"{name}, a column's name or number,"
    return tuple(str(c) if isinstance(c, str) else checks.index(label, c) for c in listed)


def _time(name: str, value: Any) -> Any:
    return False if value is False else _columns(name, value)


class _Samples(NamedTuple):
    values: Array
    elapsed: Array | None
    names: tuple[str, ...]
    units: tuple[str, ...]
    places: Table  # with no cells, to say where a row came from
    digest: str


class Recording(Block):
    """Replays a CSV or TSV file, a DataFrame or an array. Gaps are lost values.

    `columns` and `time` take names or numbers from 0. By default the time is a column that is
    plainly one, and the values are all other columns of numbers. The first sample is step 0, and
    the others go to their nearest steps. With no time, or `time=False`, each row is a step.

    y is `Real` if nothing is missing, and else a `Packet`. The other options are needed only where
    a file is ambiguous, and an error then names them.

    >>> log = b.Recording([[0.0, 5], [0.1, 6], [0.3, 8]], time=0)
    >>> respond(log, 4, dt=0.1)["y"].ravel()
    array([ 5.,  6., nan,  8.])
    """

    source: Annotated[Any, _source]
    columns: Annotated[Any, _columns] | None = None
    time: Annotated[Any, _time] | None = None
    _: KW_ONLY
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    dayfirst: bool | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    encoding: str | None = None

    y = Output(Signal, lambda b: b._signal())
    values = Derived(lambda b: b._samples.values)
    row = State(0, 1, dtype=int)

    @Derived
    def steps(self: Any) -> Array:
        values, elapsed, *_ = samples = self._samples
        if elapsed is None:
            return np.arange(len(values))
        return times.steps_of(samples.places, elapsed, self.dt)

    def output(self) -> None:
        row = self.row[0]
        if row < len(self.steps) and self.steps[row] == self.step:
            copy(self.y, self.values[row])
            self.row[0] += 1
        else:
            fill(self.y, np.nan)

    def check(self) -> None:
        _ = self._samples

    def _signal(self) -> Packet:
        values, _, names, units, *_ = self._samples
        whole = self.steps[-1] < len(values) and not np.isnan(values).any()
        return (Real if whole else Packet)(values.shape[1], names=names, units=units)

    def _length(self) -> int:
        return int(self.steps[-1]) + 1

    def _check_steps(self, steps: int) -> None:
        if steps > (held := self._length()):
            cause = f"the samples end here after {held} steps, but the run needs {steps}."
            raise self._samples.places.error(-1, f"{cause} Run at most {held} steps.")

    def _caption(self) -> list[str]:
        name = os.path.basename(self.source) if isinstance(self.source, str) else ""
        return [name] * bool(name) + [f"samples = {len(self._samples.values)}"]

    def _data(self) -> dict[str, Any]:
        return {"digest": self._samples.digest}

    @cached_property
    def _samples(self) -> _Samples:
        """Read once, on construction, so that workers need no copy of the file."""
        table = self._table()
        clock = [table.find("time", c) for c in self.time or ()]
        chosen = [table.find("columns", c) for c in self.columns or ()]
        if self.time is None:
            clock = [c for c in times.evident_time(table) if c not in chosen]
        chosen = chosen or [c for c in _number_columns(table) if c not in clock]
        if clock:
            table.keep(_sampled(table, clock + chosen))
        elif table.caution:
            warnings.warn(table.caution, stacklevel=6)
        if not chosen or not len(table.lines):
            raise ValueError(f"{table.source} has no samples: give it a column of numbers")
        numeric = chosen + [c for c in clock if not times.holds_times(table.columns[c])]
        decimal = self.decimal or cells.decimal_mark(table, numeric)
        values = checks.frozen(np.transpose([cells.numbers(table, c, decimal) for c in chosen]))
        elapsed = (
            times.seconds(table, clock, decimal, self.time_unit, self.dayfirst) if clock else None
        )
        labels = [split_unit(table.names[c]) for c in chosen] if table.names else []
        units = [unit or table.units[c] for c, (_, unit) in zip(chosen, labels, strict=False)]
        digest = hashlib.sha256(values.tobytes() + (b"" if elapsed is None else elapsed.tobytes()))
        places = Table(table.source, [], [], [], table.lines, table.noun)
        names = tuple(name for name, _ in labels)
        return _Samples(values, elapsed, names, tuple(units), places, digest.hexdigest())

    def _table(self) -> Table:
        if isinstance(self.source, str):
            wanted = [*(self.columns or ()), *(self.time or ())]
            return read_table(self.source, wanted, self.encoding, self.delimiter, self.decimal)
        return (from_array if isinstance(self.source, np.ndarray) else from_frame)(self.source)


def _number_columns(table: Table) -> list[int]:
    """A column of text has no number at all, so that no bad cell can hide a whole column."""

    def counts(column: Array) -> bool:
        if column.dtype != object:
            return column.dtype.kind in "biuf"
        some = cells.filled(column)
        return not some or any(map(cells.is_number, some))

    named = [bool(name) for name in table.names] or [True] * len(table.columns)
    return [c for c, column in enumerate(table.columns) if named[c] and counts(column)]


def _sampled(table: Table, columns: list[int]) -> Array:
    """The rows that have anything in these columns."""
    empty = np.ones(len(table.lines), bool)
    for column in sorted((table.columns[c] for c in columns), key=lambda c: c.dtype == object):
        rest = column[empty]
        empty[empty] = list(map(cells.is_missing, rest)) if column.dtype == object else rest != rest
    return ~empty
