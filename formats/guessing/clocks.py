"""How a table's time is spelled, and in which unit."""

import re

import numpy as np

from gridloop.checks import Array
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.guessing.roles import Found, holds_times
from gridloop.formats.tables import cells, durations
from gridloop.formats.tables.layout import Clock, Spelling
from gridloop.formats.tables.table import Table, split_unit

_NO_UNIT = re.compile(r"(?i)\W*($|utc|gmt|unix|posix|epoch|local|rel|abs|text|units?$|ts$)")
_SERIAL = 25_000, 75_000  # a spreadsheet counts these days from 1968 to 2105
_EPOCHS = [(1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)]  # a count this large is in this unit


def clock_of(table: Table, found: Found, decimal: str, hints: Hints) -> Clock:
    columns, unit = found.columns, hints.time_unit
    first = table.columns[columns[0]]
    label = " ".join([*table.parts(columns[0]), table.units[columns[0]]]).lower()
    spelling: Spelling
    scale = 1.0
    minutes_first = unit == "s" or bool(re.search(r"(?<![h:m])mm?:ss", label))
    if len(columns) > 2:
        spelling = "parts"
    elif columns[1:] and any(table.columns[c].dtype != object for c in columns):
        raise ValueError(
            "time must be one column; two of text, the date and the time of day; or the year, "
            "month, day and so on"
        )
    elif first.dtype.kind in "mM":
        spelling = "native"
    elif columns[1:] or (first.dtype == object and _is_text(first)):
        texts = first if len(columns) == 1 else first + " " + table.columns[columns[1]]
        spans = any(not np.isnan(durations.span(cell)) for cell in cells.filled(texts))
        spelling = "spans" if spans else "dates"
    else:
        values = cells.numbers(table, columns[0], decimal)
        values = values[~np.isnan(values)]
        if unit is None and (spelling := _digits(values, label)) != "numbers":
            minutes_first = False
        else:
            spelling = "numbers"
            scale = _scale(table, columns[0], unit, values)
    options = hints.dayfirst, minutes_first, found.weak, found.presumed
    return Clock(tuple(columns), spelling, scale, *options)


def _is_text(column: Array) -> bool:
    return bool(cells.filled(column)) and not holds_times(column, cells.is_number)


def _digits(values: Array, label: str) -> Spelling:
    """Numbers such as 20240315090005 are dates or times with no marks."""
    if (values[:1000] % 1).any():
        return "numbers"
    if found := re.search(r"(?<![a-z])hhmm(ss)?", label):
        return "hhmmss" if found[1] else "hhmm"
    clock = "(([01]\\d|2[0-4])([0-5]\\d){1,2})" + "?" * bool(re.search("dat|day|yy", label))
    form = re.compile(rf"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01]){clock}")
    return "yyyymmdd" if all(form.fullmatch(f"{value:.0f}") for value in values) else "numbers"


def _scale(table: Table, column: int, unit: str | None, values: Array) -> float:
    labels = [split_unit(part) for part in table.parts(column)]
    stated = [table.units[column], *(inside for _, inside in labels)]
    words = [word for text in (unit or "", *stated) for word in durations.words(text)]
    words += [word for name, _ in labels for word in durations.words(name)[::-1]]
    if scale := next(filter(None, map(durations.unit, words)), None):
        return scale
    size = abs(values[0]) if len(values) else 0
    if _SERIAL[0] < size < _SERIAL[1] and not {"date", "datum", "datetime"}.isdisjoint(words):
        if (values % 1).any():
            return 86400
        stated.append("date")  # whole days may be meant as steps, so they only get the warning
    for text in stated:
        if size < 1e9 and not _NO_UNIT.match(text):
            table.warnings.append(
                f"{table.source}: {table.label(column)} is read as seconds, since {text!r} is no "
                "known unit of time. Pass time_unit=..."
            )
    return next((scale for least, scale in _EPOCHS if size >= least), 1)
