"""A table before its cells are understood, and how its columns are named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.formats.decoding import folded

_WITH_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])")


@dataclass
class Table:
    source: str
    names: list[str]  # empty if there is no header
    units: list[str]
    columns: list[Array]
    lines: Array  # where each row stands in the source
    noun: str = "line"
    delimiter: str = ""
    caution: str = ""  # what the user must know if the rows themselves are the steps

    def error(self, row: Any, cause: str) -> ValueError:
        return ValueError(f"{self.source}, {self.noun} {self.lines[row]}: {cause}")

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names else f"column {column}"

    def find(self, argument: str, wanted: str | int) -> int:
        if isinstance(wanted, int):
            if wanted >= len(self.columns):
                last = len(self.columns) - 1
                raise ValueError(
                    f"{argument} must be from 0 to {last} in {self.source}, not {wanted}."
                )
            return wanted
        found = matches(wanted, self.names)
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
    import pandas as pd

    if frame.index.name or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            columns.append(pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy())
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufm":
            columns.append(column.to_numpy())
        else:
            columns.append(np.array(["" if pd.isna(c) else str(c) for c in column], object))
    names = list(map(str, frame.columns))
    return Table("the DataFrame", names, [""] * len(names), columns, np.arange(len(frame)), "row")


def from_array(values: Array) -> Table:
    columns = list(values.reshape(len(values), -1).T)
    return Table(
        "the source array", [], [""] * len(columns), columns, np.arange(len(values)), "row"
    )
