"""What a cell's text means: a number, a time, nothing, or words."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables import durations
from gridloop.formats.tables.layout import ERROR
from gridloop.formats.tables.table import Table

Test: TypeAlias = Callable[[str], bool]

_MISSING = re.compile(
    r"[-?*./_\u2013\u2014]*|[-+]?nan(\(\w*\))?|-?1\.#(ind|qnan)0*|#?n[/.]?a\.?|#nv|<na>|nat|null|none"
    rf"|nil|missing|<missing>|\\n|#(?:{ERROR}|##+)"
)
_NO_NUMBER = -np.finfo(float).max  # stands for text; unlike an infinity, no mark equals it
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"[-+\u2212]?(\d{1,3}([.,'\u2019 \xa0\u202f]\d{3})+|\d*)[.,]?\d*([eE][-+]?\d+)?"
)
_TIME = re.compile(
    r"(\w{3},? )?(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4}|\d{8}(?=T))?,?[T ]*"
    r"(\d+:\d\d(:\d\d)?([.,]\d+)?|(?<=T)\d{6}(\.\d+)?)?"
    r" ?([AaPp][Mm])? ?(Z|[A-Z]{3,4})? ?([-+]\d\d:?\d*)?"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LIKE_TIME = re.compile(
    r"(?i)(\w{2,9}\.?,? )?[-+\[]?(\d+[.:])?(\d+:\d\d?(?![\da-f])|\d{4}(-\d\d$|-?[qw]\d)"
    r"|\d{8}[t_ -]\d{4}|\d\d?[-/.]\d\d?\.? +\d\d?:\d\d"
    r"|\d{1,4}([-/]\d\d?[-/]|\. ?\d\d?\. ?(?=\d\d(\d\d)?(?![.\d]))|年\d+月)\d"
    rf"|\d{{4}}\.\d\d\.\d\d|\d+(st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d|{_MONTH}[-/. ]+\d)"
)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)['\u2019 \xa0\u202f](?=\d{3}(?!\d))")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and any(map(str.isdigit, cell.partition("e")[0]))


def is_time(cell: str) -> bool:
    found = _TIME.fullmatch(cell)
    return bool(found and (found[2] or found[3])) and not is_number(cell)


def is_like_time(cell: str) -> bool:
    """Whether it is meant as a time, in any spelling, be it one that cannot be read."""
    like = is_time(cell) or _LIKE_TIME.match(cell) or not np.isnan(durations.span(cell))
    return bool(like) and not is_number(cell)


@lru_cache(1 << 15)  # each delimiter and each rule asks about the same cells
def is_value(cell: str) -> bool:
    return is_number(cell) or is_like_time(cell)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().lower()))


def is_words(cell: str) -> bool:
    """Text, and not a value that is damaged, such as "1.0x"."""
    damaged = re.match(r"[-+]?\.?\d(?!\d* [^\W\d]{3})", cell)
    return not (damaged or is_value(cell) or is_missing(cell))


def text_marks(missing: Sequence[str | float]) -> set[str]:
    return {m.strip().lower() for m in missing if isinstance(m, str) and not is_number(m)}


def blank(table: Table, missing: Sequence[str | float]) -> None:
    """Empty the cells that hold one of these marks of text."""
    wanted = text_marks(missing)
    for column in table.columns if wanted else ():
        if column.dtype == object:
            column[[cell.strip().lower() in wanted for cell in column]] = ""


def strip_suffix(table: Table, column: int, suffix: str) -> None:
    if suffix:
        bare = [cell.strip().removesuffix(suffix).strip() for cell in table.columns[column]]
        table.columns[column] = np.array(bare, object)


def plain_number(cell: str, decimal: str) -> float:
    """A user's number, with the file's decimal mark or else the other."""
    found = (_float(_plain(np.array([cell], object), mark)[0]) for mark in (decimal, ".", ","))
    return next((x for x in found if x != _NO_NUMBER), np.nan) if is_number(cell) else np.nan


def filled(column: Array) -> list[str]:
    """Some hundred cells from all over a column, of those that hold anything."""
    spread = column[:: max(1, len(column) // 300)]
    return [cell.strip() for cell in (*column[:50], *spread) if not is_missing(cell)]


def numbers(table: Table, column: int, decimal: str, lost: Sequence[float] = ()) -> Array:
    """A column as floats, with NaN for what is missing."""
    cells = table.columns[column]
    if cells.dtype.kind in "mM":
        raise table.error(0, f"{table.label(column)} holds times. Name it as time=...")
    if cells.dtype == object:
        cells = _plain(cells, decimal)
        try:
            values = cells.astype(float)
        except ValueError:
            values = np.array([_float(cell) for cell in cells])
            if not (values > _NO_NUMBER).any():
                truths = zip(cells, values, strict=True)
                values = np.array([_TRUTH.get(cell.strip().lower(), x) for cell, x in truths])
    else:
        values = cells.astype(float)
    values[np.isin(values, np.array(lost, cells.dtype if cells.dtype.kind == "f" else float))] = (
        np.nan
    )
    for row in np.flatnonzero(np.isinf(values) | (values == _NO_NUMBER)):
        if is_missing(str(table.columns[column][row])):
            values[row] = np.nan
            continue
        raise table.error(
            row,
            f"{table.label(column)} holds {str(table.columns[column][row])!r}, which is not a "
            f"finite number with the decimal mark {decimal!r}. Correct it, or name it as "
            "missing=... if it marks a lost value. If the row is no sample, pass header=...",
        )
    return values


def _plain(cells: Array, decimal: str) -> Array:
    """The cells as Python spells numbers. Whatever is no number stays none."""
    text = "\0".join(cells).replace("\u2212", "-").replace("_", "!")
    if any(space in text for space in "'\u2019 \xa0\u202f"):
        text = _SPACED_THOUSANDS.sub("", text)
    other, mark = re.escape("," if decimal == "." else "."), re.escape(decimal)
    if other[-1] in text:
        grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}(?:{other}\d{{3}})+(?={mark}|\s*(?:\0|$))"
        text = re.sub(grouped, lambda found: found[0].replace(other[-1], ""), text)
    return np.array(text.replace(other[-1], "!").replace(decimal, ".").split("\0"), object)


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan if is_missing(cell) else _NO_NUMBER
