"""Dates and times of day, in their usual spellings, as nanoseconds."""

import re
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables.table import Table

_CLOCK = re.compile(
    r"(.*?)[T ,]*(?<!\d)(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?([AaPp][Mm])? ?(.*)|(.+)"
)
_ZONE = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?")
_SECOND = 10**9


def nanoseconds(table: Table, cells: Array, dayfirst: bool | None) -> Array:
    import pandas as pd

    text = "\0".join(cells)
    zoned = (
        text.count("Z") + text.count("+") + text.count("-") - 2 * len(cells) * (text[4:5] == "-")
    )
    if re.match(r"\d{4}-?\d\d-?\d\d", text) and zoned in (0, len(cells)):
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if not times.isna().any() and times[0].year in range(1678, 2262):
            return np.asarray(times.as_unit("ns").asi8)
    parts = [_CLOCK.fullmatch(cell.replace("\n", " ")).groups("") for cell in cells]  # type: ignore[union-attr]
    dates, hours, minutes, seconds, fractions, halves, zones, whole = map(
        np.array, zip(*parts, strict=True)
    )
    h, m, s = (
        np.where(part == "", "0", part).astype(np.int64) for part in (hours, minutes, seconds)
    )
    stopwatch = (seconds == "") & (fractions != "")  # 01:02.5 has minutes and seconds
    h, m, s = np.where(stopwatch, 0, h), np.where(stopwatch, h, m), np.where(stopwatch, m, s)
    h = np.where(halves == "", h, h % 12 + 12 * (np.strings.lower(halves) == "pm"))
    dates = np.strings.add(dates, whole)
    for row in np.flatnonzero((m > 59) | (s > 59) | ((h > 24) & (dates != "")))[:1]:
        raise table.error(row, f"{cells[row]!r} is no time of day. Correct it.")
    clock = ((h * 60 + m) * 60 + s - _offsets(table, zones)) * _SECOND
    clock += np.strings.ljust(fractions, 9, "0").astype("U9").astype(np.int64)
    return np.asarray(_days(table, dates, cells, dayfirst) + clock)


def _offsets(table: Table, zones: Array) -> Any:
    """Seconds ahead of UTC. One zone throughout changes no interval, so it may have any name."""
    names, firsts, index = np.unique(zones, return_index=True, return_inverse=True)
    if len(names) == 1:
        return 0
    offsets = []
    for name in names:
        if not name or not (found := _ZONE.fullmatch(name)):
            cause = "the time zone changes here. Give every time an offset such as +01:00."
            raise table.error(sorted(firsts)[1], cause)
        offsets.append(
            (-60 if found[1] == "-" else 60) * (60 * int(found[2] or 0) + int(found[3] or 0))
        )
    return np.array(offsets)[index]


def _days(table: Table, dates: Array, cells: Array, dayfirst: bool | None) -> Any:
    import pandas as pd

    if (dates == "").all():
        return 0
    names, index = np.unique(dates, return_inverse=True)
    spelled = pd.Series(names).str.replace(r"^[A-Za-z]{3},? (?=\d\d? \D|\D)|,", "", regex=True)
    spelled = spelled.str.replace(r"[-/. ]+", " ", regex=True).str.strip()
    dayfirst = True if dayfirst is None and "." in dates[0] else dayfirst
    numeric = [o for o, first in (("%d %m", True), ("%m %d", False)) if dayfirst in (None, first)]
    orders = [*numeric, "%d %b", "%b %d", "%d %B", "%B %d"]
    forms = ["%Y %m %d", *(f"{order} {year}" for year in ("%Y", "%y") for order in orders)]
    tries = [pd.to_datetime(spelled, format=form, errors="coerce") for form in forms]
    tries = [t.where(t.dt.year.between(1678, 2261)) for t in tries]
    readings = [t.to_numpy("M8[ns]").astype(np.int64)[index] for t in tries if t.notna().all()]
    if not readings:
        row = np.argmax(min(tries, key=lambda t: t.isna().sum()).isna().to_numpy()[index])
        raise table.error(row, f"{cells[row]!r} is not a date like the others. Correct it.")
    for row in np.flatnonzero(readings[0] - readings[0][0] != readings[-1] - readings[-1][0])[:1]:
        cause = f"{cells[row]!r} may have its day or its month first. Pass dayfirst=True or False."
        raise table.error(row, cause)
    return readings[0]
