"""All that is decided about a table before it is read. It is plain data, and prints."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

SINGLE = "\0"  # the delimiter of a file with one column
# A spreadsheet's error in any language, after its "#": WERT!, ¿NOMBRE?, DIV/0!, N/D
ERROR = r"[¡¿]?[^\W\d][\w/.]+[!?]|[^\W\d]/[^\W\d]"
_CELL = (  # an error or a row of "#" that is a sample's first cell
    rf'(?-i:(?![^\s,;|]*[a-z]))(?:{ERROR})"?(?:[,;\t|]| *$| +[-+]?\d)'
    r'|##+"?[,;\t|].*\d|#{4,}(?: +[-+]?\d[-+\d.,e]*)+ *$'
)
COMMENT = re.compile(
    rf'^[ \t]*"?(?:#(?!N/A|NV|DIV/0|VALUE|NUM|REF|NAME|[,;\t]|{_CELL})|//|%(?![,;\t])'
    r"|Step Information:)",  # LTspice's
    re.I,
)
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

# Numbers in a unit; NumPy's own times; dates or times of day; durations such as 1h30m; dates or
# times with no marks; a column for each part of the calendar; a counter; or just the rows.
Spelling: TypeAlias = Literal[
    "numbers", "native", "dates", "spans", "yyyymmdd", "hhmm", "hhmmss", "parts", "counts", "rows"
]


@dataclass(frozen=True)
class Dialect:
    """Where the cells of a text stand, and what is written around them. Lines count from 0."""

    delimiter: str
    start: int  # the first line of the samples
    width: int
    decimal: str = "."  # as far as the first lines show
    left: int = 0  # the columns from `left` up to `right` are the table, and the others are notes
    right: int | None = None
    footer: int = 0  # the number of lines of notes at the end
    between: tuple[int, ...] = ()  # lines among the samples that are none
    header: tuple[int, ...] = ()
    labels: tuple[tuple[str, ...], ...] = ()  # for each column, from each row of the header
    units: tuple[str, ...] = ()
    axes: tuple[int, ...] = ()  # columns that each hold the times of those after it, or nothing
    interval: float | None = None  # the seconds between samples, as a setting states them
    example: tuple[str, ...] = ()  # the text of one row
    caution: str = ""  # what the user must know if the rows themselves are the steps
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return list(map(" ".join, self.labels)) if self.header else []


@dataclass(frozen=True)
class Clock:
    """The columns that tell the time, and how they spell it."""

    columns: tuple[int, ...]
    spelling: Spelling
    scale: float = 1  # the seconds in a unit, for numbers, counts and rows
    dayfirst: bool | None = None  # None if both orders must give the same intervals
    minutes_first: bool = False  # whether 01:02 has minutes and seconds
    weak: bool = False  # neither plainly named nor plainly dates
    presumed: bool = False  # the signs are so weak that a fault gives a warning and no error


@dataclass(frozen=True)
class Layout:
    """What each column of a table is."""

    source: str
    dialect: Dialect | None  # None if the source is no text
    header: str  # where the names came from
    columns: tuple[str, ...]  # how a message calls each
    channels: tuple[int, ...]
    names: tuple[str, ...]  # of the channels, or none
    units: tuple[str, ...]
    suffixes: tuple[str, ...]  # the unit that each channel's cells end in, as in "50.01 Hz"
    clock: Clock | None
    skipped: tuple[int, ...]
    decimal: str
    missing: tuple[str | float, ...]

    def lines(self) -> dict[str, str]:
        source, time = self.source, "none"
        if self.dialect:
            delimiter = self.dialect.delimiter
            parted = "" if delimiter == SINGLE else f"the delimiter {delimiter!r} and "
            source += f", with {parted}the decimal mark {self.decimal!r}"
        if self.clock:
            time = " and ".join(self.columns[c] for c in self.clock.columns) or "the row"
            time += ", times the stated interval" * (self.clock.spelling in ("counts", "rows"))
        names = self.names or [str(c) for c in range(len(self.channels))]
        pairs = zip(names, self.units or [""] * len(names), strict=True)
        return {
            "Source": source,
            "Header": self.header,
            "Time": time,
            "Channels": ", ".join(f"{name} ({unit})" if unit else name for name, unit in pairs),
            "Skipped": ", ".join(self.columns[c] for c in self.skipped),
        }

    def __str__(self) -> str:
        return listed(self.lines())


def listed(lines: dict[str, str]) -> str:
    return "\n".join(f"{name + ':':10}{text}" for name, text in lines.items() if text)
