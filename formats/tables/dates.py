"""Dates and times of day, in their usual spellings, as nanoseconds."""

import re
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables.table import Table

_CLOCK = re.compile(
    r"(.*?)[T ,_]*(?<!\d)(?!\d{4}:\d\d:\d\d:\d\d\b)(\d{1,6}):(\d\d?)(?::(\d\d?))?"
    r"(?:(?:[.,]|:(?=(?:\d{3})+\b))(\d+))? ?([AaPp]\.?[Mm]\b\.?)? ?(.*)|(.+)"
)
# Other spellings, and how to write them as a date and then a time with colons.
_RESPELLINGS = [
    (r"^\[(.*)\]$", r"\1"),
    (r"^(\d{4})(\d\d)(\d\d)(?=\d{4}|\D|$)", r"\1-\2-\3 "),
    (r"(\d+)年(\d+)月(\d+)日", r"\1-\2-\3 "),
    (r"^(\d+[-/.]\w+[-/.]\d+)[T _-]+(\d\d)([-._h]?)(\d\d)\3(\d\d)(?![\d:])", r"\1 \2:\4:\5"),
    (r"^(\d+[-/.]\w+[-/.]\d+)[T _]+(\d\d)[-.h]?(\d\d)$", r"\1 \2:\3"),
    (r"^(\d+[-/.]\w+[-/.]\d+|\d+[A-Za-z]{3}\d+)[-:](?=\d\d:\d\d)", r"\1 "),
    (r"^(.*\d) +(\d+:[\d:.]+(?: [A-Z]+)?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d+:[\d:.]+(?: ?[AP]M)?),? +(\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
]
_ZONE = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?")
UNREADABLE = (
    "cannot be read as a time. Write times as in 2024-03-15 09:00:05.02 or in seconds, name "
    "another column as time=..., or pass time=False to take one row a step."
)
_SECOND = 10**9


_HOUR = 3600 * _SECOND


def nanoseconds(table: Table, cells: Array, dayfirst: bool | None, minutes_first: bool) -> Array:
    """Since 1970, or with no dates midnight. 01:02 has hours unless `minutes_first`."""
    import pandas as pd

    text = "\0".join(cells)
    zoned = (
        text.count("Z") + text.count("+") + text.count("-") - 2 * len(cells) * (text[4:5] == "-")
    )
    if re.match(r"\d{4}-?\d\d-?\d\d", text) and zoned in (0, len(cells)):
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if not times.isna().any() and times.min().year > 1677 and times.max().year < 2262:
            table.zoned = zoned > 0
            return np.asarray(times.as_unit("ns").asi8)
    text, example = text.replace("\n", " ").replace("\0", "\n"), cells[0]
    for pattern, form in _RESPELLINGS:
        if re.search(pattern, example):
            text, example = (re.sub(pattern, form, t, flags=re.M) for t in (text, example))
    parts = [_CLOCK.fullmatch(cell).groups("") for cell in text.split("\n")]  # type: ignore[union-attr]
    dates, hours, minutes, seconds, fractions, halves, zones, whole = map(
        np.array, zip(*parts, strict=True)
    )
    h, m, s = (
        np.where(part == "", "0", part).astype(np.int64) for part in (hours, minutes, seconds)
    )
    stopwatch = (seconds == "") & (
        (fractions != "") | minutes_first
    )  # 01:02.5 has minutes and seconds
    h, m, s = np.where(stopwatch, 0, h), np.where(stopwatch, h, m), np.where(stopwatch, m, s)
    h = np.where(
        halves == "", h, h % 12 + 12 * np.strings.startswith(np.strings.lower(halves), "p")
    )
    dates = np.strings.add(dates, whole)
    for row in np.flatnonzero((m > 59) | (s > 59) | ((h > 24) & (dates != "")))[:1]:
        raise table.error(row, f"{cells[row]!r} is no time of day. Correct it.")
    clock = ((h * 60 + m) * 60 + s) * _SECOND
    clock += np.strings.ljust(fractions, 9, "0").astype("U9").astype(np.int64)
    if np.isin(dates, ("", "-", "+")).all():
        clock = np.where(dates == "-", -clock, clock) - _offsets(table, zones, cells) * _SECOND
        return _unwrapped(clock, _HOUR if stopwatch.all() else 24 * _HOUR, h.max() < 24)
    return np.asarray(
        _days(table, dates, cells, dayfirst) + clock - _offsets(table, zones, cells) * _SECOND
    )


def _unwrapped(clock: Array, turn: int, may_wrap: bool) -> Array:
    """A clock that falls by more than half a turn has gone round."""
    jumps = np.diff(clock, prepend=clock[0])
    wraps = 2 * jumps < -turn
    if not may_wrap or not wraps.any() or np.ptp(clock) > turn:
        return clock
    # A late row from before midnight goes back, and not almost a day ahead.
    return np.asarray(clock + turn * np.cumsum(wraps.astype(int) - (jumps > 0.9 * turn)))


def _offsets(table: Table, zones: Array, cells: Array) -> Any:
    """Seconds ahead of UTC. One zone throughout changes no interval, so it may have any name."""
    names, firsts, index = np.unique(zones, return_index=True, return_inverse=True)
    for name, row in zip(names, firsts, strict=True):
        if re.match(r"[:.,]?\d", name):
            raise table.error(row, f"{cells[row]!r} {UNREADABLE}")
    table.zoned = bool(names[0])
    if len(names) == 1:
        return 0
    if len(names) == 2:  # such as CET and CEST, or EST and EDT
        for summer in 0, 1:
            winter = re.sub("DT$", "ST", re.sub("(?<=E)ST$", "T", names[summer]))
            if winter == names[1 - summer]:
                return 3600 * (index == summer)
    offsets = []
    for name in names:
        if not name or not (found := _ZONE.fullmatch(name)):
            cause = "the time zone changes here. Give every time an offset such as +01:00."
            raise table.error(sorted(firsts)[1], cause)
        offsets.append(
            (-60 if found[1] == "-" else 60) * (60 * int(found[2] or 0) + int(found[3] or 0))
        )
    return np.array(offsets)[index]


def _without_year(days: Array) -> Array:
    """Days that were read as of 1968, a leap year. They may run into the next year."""
    day, leap_day = 24 * _HOUR, np.datetime64("1968-02-29", "ns").astype(np.int64)
    leap = int((days == leap_day).any())
    years = np.cumsum(np.diff(days, prepend=days[0]) < -300 * day)
    return np.asarray(days + day * (years * (365 + leap) - (days > leap_day) * (1 - leap)))


def _days(table: Table, dates: Array, cells: Array, dayfirst: bool | None) -> Any:
    import pandas as pd

    names, index = np.unique(dates, return_inverse=True)
    weekday = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(st|nd|rd|th)\b|\bat$"
    spelled = pd.Series(names).str.replace(weekday, "", regex=True)
    spelled = spelled.str.replace(r"^[A-Za-z]{2,3}\.?,? (?=\d\d?[ .]\S+[ .]\d)", "", regex=True)
    spelled = spelled.str.replace(
        r"[-/., ]+|(?<=\d)(?=[A-Za-z])|(?<=[A-Za-z])(?=\d)", " ", regex=True
    )
    spelled = spelled.str.strip().str.replace("(?i)sept ", "Sep ", regex=True)

    def read(form: str) -> Any:
        days = pd.to_datetime(spelled, format=form, errors="coerce")
        return days.where(days.dt.year.between(1678, 2261))

    def whole(tries: list[Any]) -> list[Array]:
        return [t.to_numpy("M8[ns]").astype(np.int64)[index] for t in tries if t.notna().all()]

    year_first = [] if dayfirst else whole([read("%y %m %d")])
    dayfirst = True if dayfirst is None and "." in dates[0] else dayfirst
    numeric = [o for o, first in (("%d %m", True), ("%m %d", False)) if dayfirst in (None, first)]
    orders = [*numeric, "%d %b", "%b %d", "%d %B", "%B %d"]
    forms = ["%Y %m %d", *(f"{order} {year}" for year in ("%Y", "%y") for order in orders)]
    tries = list(map(read, [*forms, "%Y %b %d", "%Y %m", "%b %Y"]))
    readings = whole(tries)
    if not readings:
        leap = [
            pd.to_datetime(spelled + " 1968", format=f"{o} %Y", errors="coerce") for o in orders
        ]
        readings = [_without_year(days) for days in whole(leap)]
    # In 21-03-15 the year comes first if the other readings leap by years.
    if year_first and all(np.ptp(year_first[0]) < np.ptp(r) > 300 * 24 * _HOUR for r in readings):
        return year_first[0]
    if not readings:
        best = min(tries, key=lambda t: t.isna().sum()).isna().to_numpy()
        row = np.argmax(best[index])
        cause = UNREADABLE if best.all() else "is not a date like the others. Correct it."
        raise table.error(row, f"{cells[row]!r} {cause}")
    for row in np.flatnonzero(readings[0] - readings[0][0] != readings[-1] - readings[-1][0])[:1]:
        cause = f"{cells[row]!r} may have its day or its month first. Pass dayfirst=True or False."
        raise table.error(row, cause)
    return readings[0]
