"""A table before its cells are understood, and how its columns are named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.formats.decoding import folded

MAX_BYTES = 1 << 30  # reading takes about ten times a file's size in memory
UNIT = re.compile(
    r"[\[(].*[\])]|[pnuµμmkMG]?(s|V|A|W|VA|[Vv][Aa][Rr]h?|Hz|Wh|N|Nm|m|Pa|rad|[Oo]hm|Ω)(/s)?"
    r"|[-%°K1hC]|°[CF]|(?i:units?|p\.?u\.?|deg(rees?)?|deg ?[CF]|sequence"
    r"|sec(onds?)?|min|volts?|amp(ere)?s?|watts?|hertz|rpm|dB|UTC|text|[-ymdhs:/. T]{5,})"
)
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\])")


@dataclass
class Table:
    source: str
    names: list[str]  # empty if there is no header
    units: list[str]
    columns: list[Array]
    lines: Array  # where each row stands in the source
    noun: str = "line"
    delimiter: str = ""
    decimal: str = "."  # the mark of the columns that are numbers already
    caution: str = ""  # what the user must know if the rows themselves are the steps
    header: str = "none"  # where the names came from
    labels: list[tuple[str, ...]] = field(default_factory=list)  # from each row of the header
    clock: list[int] = field(default_factory=list)  # the time, where the format says which it is
    index: list[int] = field(default_factory=list)  # columns that may be the time, but no channel
    axes: list[int] = field(default_factory=list)  # as in `Dialect`
    periods: Array | None = None  # the stated seconds before each row
    marked: list[str] | None = None  # the doubts about marks for lost values, if the format has any
    interval: float | None = None  # the seconds between samples, as a setting states them
    beside: bool = False  # whether settings stand to the left, as instruments put them
    example: list[str] = field(default_factory=list)  # the text of one row
    zoned: bool = False  # whether the dates are in UTC
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def parts(self, column: int) -> tuple[str, ...]:
        """All that is written over a column."""
        if column < len(self.labels):
            return self.labels[column]
        return tuple(filter(None, self.names[column : column + 1]))

    def error(self, row: Any, cause: str) -> ValueError:
        return ValueError(f"{self.source}, {self.noun} {self.lines[row]}: {cause}")

    def no_samples(self) -> ValueError:
        cause = f"{self.source} has no samples: give it a column of numbers."
        return ValueError(" ".join([cause, *self.warnings]))

    def do_without_time(self, error: ValueError) -> None:
        self.warnings.append(f"{error} Each row is taken as a step, as with time=False.")

    def label(self, column: int) -> str:
        if self.names and (name := self.names[column]):
            shared = self.names.count(name) > 1
            return f"column {column} ({name!r})" if shared else f"column {name!r}"
        return "the index" if column in self.index else f"column {column}"

    def find(self, argument: str, wanted: str | int) -> int:
        if isinstance(wanted, int):
            if wanted >= len(self.columns):
                last = len(self.columns) - 1
                raise ValueError(
                    f"{argument} must be from 0 to {last} in {self.source}, not {wanted}."
                )
            return wanted
        found = matches(wanted, self.names)
        found = found or [c for c, parts in enumerate(self.labels) if matches(wanted, parts)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{self.source} has {wanted!r} in columns {found}. Pick one by number."
            )
        hint = checks.suggest(wanted, self.names) if self.names else "With no header, use numbers."
        raise ValueError(f"{self.source} has no column {wanted!r} for {argument}=. {hint}")

    def keep(self, rows: Array) -> None:
        self.columns, self.lines = [column[rows] for column in self.columns], self.lines[rows]
        self.periods = None if self.periods is None else self.periods[rows]


def split_unit(name: str) -> tuple[str, str]:
    """ "V1 (kV)" as its name and its unit."""
    found = _WITH_UNIT.fullmatch(name)
    return (found[1], found[2] or found[3] or "") if found else (name, "")


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The exact matches, else those in any case and padding, else those but for a unit."""
    forms: list[Callable[[str], str]] = [str.strip, folded, lambda n: folded(split_unit(n)[0])]
    for form in forms:
        key = form(wanted) if form in forms[:2] else folded(wanted)
        if found := [i for i, name in enumerate(names) if form(name) == key]:
            return found
    return []


def from_frame(frame: Any) -> Table:
    """An index that is named or holds dates is the first column. Any other goes last."""
    import pandas as pd

    index, items = frame.index, list(frame.items())
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if index.name or isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        items, levels = [(index.name or "time", index), *items], []
    levels = [level for level in levels if not isinstance(level, pd.RangeIndex)]
    items += [("" if level.name is None else level.name, level) for level in levels]
    keys = [key if isinstance(key, tuple) else (key,) for key, _ in items]
    labels = [tuple(filter(None, map(str, key))) for key in keys]
    names, columns = list(map(" ".join, labels)), [_column(values) for _, values in items]
    table = Table("the DataFrame", names, [""] * len(names), columns, np.arange(len(frame)), "row")
    table.labels = [(*a, str(k)) if len(k) > 1 else a for a, k in zip(labels, keys, strict=True)]
    table.index = list(range(len(items) - len(levels), len(items)))
    table.zoned = any(getattr(values.dtype, "tz", None) for _, values in items)
    table.header = "the names of its columns"
    return table


def _column(values: Any) -> Array:
    import pandas as pd

    column = pd.Series(values.array)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.SparseDtype):
        column = column.astype(object)
    if isinstance(column.dtype, pd.IntervalDtype):
        column = pd.Series(column.array.left)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return np.asarray(pd.to_datetime(column, utc=True).dt.tz_localize(None))
    if column.dtype.kind == "m":
        return np.asarray(pd.to_timedelta(column.to_numpy()))
    if column.dtype.kind in "biuf":
        plain = isinstance(column.dtype, np.dtype)
        return np.asarray(column if plain else column.to_numpy(float, na_value=np.nan))
    return np.array(["" if pd.isna(c) is True else _text(c) for c in column], object)


def _text(cell: Any) -> str:
    """A number is written with no decimal mark, so that the text beside it cannot change it."""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, float | np.floating | Decimal) and np.isfinite(float(cell)):
        digits, exponent = f"{float(cell):.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return str(cell)


def from_array(values: Array) -> Table:
    columns = list(values.reshape(len(values), -1).T)
    return Table(
        "the source array", [], [""] * len(columns), columns, np.arange(len(values)), "row"
    )
