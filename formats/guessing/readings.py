"""Columns that hold readings, though not as plain numbers. None is left out in silence."""

import re

import numpy as np

from gridloop.checks import Array
from gridloop.formats.guessing.roles import names_time
from gridloop.formats.tables import cells, durations
from gridloop.formats.tables.table import UNIT, Table

_NUMBER = r"[-+\u2212]?(?:\d[\d.,'\u2019\xa0\u202f ]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([^-+\d\s.,:][^\s]{{0,7}}|[%°].{{0,2}})")
# A number in any dress: with a unit, a sign, brackets or quotes, complex, polar or hexadecimal.
_DRESSED = re.compile(
    r"[^\w#]{0,3}(?:(?:[A-Z]{3} )?\d|[ij]\d)(?:[\W\d_eEdDij]|deg|rad)*[^\W\d]{0,7}[\W\d]{0,2}"
    r"(?:/\w+|u\.)?|\(\S+dB,\S+\)|0x[\da-fA-F]+|(?i:[-+]?inf(inity)?)"
    # A decimal within any word, as in L0.95, and a number in a call, as in np.int64(3).
    r"|\S*(?<![\d.])\d+[.,]\d+(?![.\d])\S*|[\w.]+\(\W?\d.*\)"
    r"|(?i:(np\.)?(true|false)_?|on|off|open|closed|yes|no|ja|nein|ein|aus|wahr|falsch|vrai|faux"
    r"|verdadero|verdadeiro|vero|falso|waar|onwaar|sant|falskt|prawda|fałsz|истина|ложь)"
)


def holds_any(column: Array) -> bool:
    return bool(cells.filled(column)) if column.dtype == object else bool((column == column).any())


def suffix(column: Array) -> str:
    """The unit that all of a column's cells end in, if they do."""
    some = cells.filled(column) if column.dtype == object else []
    units = {found[2] if (found := _WITH_UNIT.fullmatch(cell)) else "" for cell in some}
    unit = units.pop() if len(units) == 1 else ""
    return unit if UNIT.fullmatch(unit) or durations.unit(unit) else ""


def warn_if_left_out(table: Table, column: int) -> None:
    """Words, dates and the unnamed index of pandas are no readings."""
    values = table.columns[column]
    unnamed = bool(table.names) and not table.names[column]
    leads = unnamed and not any(table.names[:column])
    if values.dtype.kind == "M" or (leads and _is_index(values)):
        return
    timed = not table.parts(column) or any(map(names_time, table.parts(column)))
    if values.dtype == object:
        some = cells.filled(values)
        spans = np.array([durations.span(cell) for cell in some[:20]])
        if timed and len(spans) > 1 and (np.diff(spans[: len(values)]) > 0).all():
            return  # a second clock
        dressed = [c for c in some if _DRESSED.fullmatch(c) and not _is_date(c)]
        # Among many words even one plain number is a reading, wherever it stands.
        found = dressed[:1] if 2 * len(dressed) > len(some) else []
        found = found or [c for c in dict.fromkeys(values) if cells.is_number(c.strip())][:1]
    else:
        rises = timed and values.dtype.kind == "m" and (values[1:] > values[:-1]).all()
        found = [] if rises else [str(value) for value in values[values == values][:1]]
    for cell in found:
        row = next(row for row, value in enumerate(values) if str(value).strip() == cell.strip())
        cause = f"{table.label(column)} is left out, but holds readings such as {cell!r}."
        table.warnings.append(str(table.error(row, f"{cause} {_remedy(values, cell, unnamed)}")))


def _is_index(column: Array) -> bool:
    """Labels, whole numbers in any order, or any that rise."""
    values = column[:100]
    if column.dtype == object:
        values = np.array([cells.plain_number(cell.strip(), ".") for cell in values])
    if values.dtype.kind != "f":
        return True
    return not ((values % 1 > 0).any() and (np.diff(values) < 0).any())


def fill_rows(column: list[str]) -> bool:
    """Whether a column beside the table has readings in most of its rows, as notes have not."""
    count = sum(bool(re.match(r"[-+]?\.?\d", cell)) and not _is_date(cell) for cell in column)
    return count >= max(3, 0.8 * len(column))


def _is_date(cell: str) -> bool:
    return cells.is_like_time(cell) and bool(np.isnan(durations.span(cell)))


def _remedy(values: Array, cell: str, unnamed: bool) -> str:
    if unnamed:
        return "Give it a name, or list the columns that you want by number in columns=..."
    if suffix(values) or cell.lower() in ("true", "false"):
        return "It is read if columns=... names it. Name the others there to leave it out."
    if re.search(r"\d[ij]\)?$|[ij]\d|∠", cell):
        return (
            "Write its real and imaginary parts as two columns, or name the others in columns=..."
        )
    return "Write it as plain numbers in one unit, or name the others in columns=..."
