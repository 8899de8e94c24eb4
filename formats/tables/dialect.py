"""Working out from a file's first lines how it is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gridloop.formats.tables.cells import is_missing, is_number, is_value
from gridloop.formats.tables.table import matches

COMMENT = re.compile(
    r'^[ \t]*"?(?:#(?!N/A|NV|DIV/0|VALUE|NUM|REF|NAME|[,;\t])+|//|%(?![,;\t]))', re.I
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[pnuµμmkMG]?(s|V|A|W|VA|[Vv][Aa][Rr]|Hz|Wh|N|Nm|m|rad|[Oo]hm|Ω)(/s)?|[-%°K1h]|°[CF]"
    r"|(?i:units?|p\.?u\.?|deg(rees?)?|deg ?[CF]"
    r"|sec(onds?)?|min|volts?|amps?|rpm|dB|UTC|text|[-ymdhs:/. T]{5,})"
)
_SINGLE = "\0"  # the delimiter of a file with one column


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    units: list[str]
    start: int  # the index of the first line after the header
    width: int


def spaced(text: str) -> str:
    """Space-separated text with no padding, in which a date and its time are one cell."""
    text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    return re.sub(r"(\d[-/.]\d\d?[-/.]\d{2,4}) (?=\d\d?:\d\d)", r"\1T", text)


def detect(path: str, lines: list[str], wanted: Sequence[str | int], given: str | None) -> Dialect:
    options = [given] if given else ["\t", ";", ",", "|", " ", _SINGLE]
    body = [line for line in lines if line.strip() and not COMMENT.match(line)]
    # The right delimiter leaves the most text in cells that are numbers or times.
    scores = {d: _score(body, d) for d in options if d in (given, _SINGLE) or d in "".join(body)}
    if not max(scores.values()):
        raise ValueError(f"{path} has no numbers in its first {len(lines)} lines. Is it a table?")
    best = [
        _layout(lines, d, wanted) for d, score in scores.items() if score == max(scores.values())
    ]
    headed = [dialect for dialect in best if dialect.names]
    if headed:
        return max(headed, key=lambda dialect: dialect.width)
    if best[0].delimiter == "," and best[0].width == 2 and len(best) > 1 and not any(wanted):
        raise ValueError(
            f"{path}, line {best[0].start + 1}: {lines[best[0].start]!r} may be two numbers, or "
            "one with a decimal comma. Pass delimiter=',' for two, or delimiter=';' for one."
        )
    return best[0]


def _cells(line: str, delimiter: str) -> list[str]:
    line = spaced(line) if delimiter == " " else line
    row = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _score(lines: list[str], delimiter: str) -> int:
    rows = (_cells(line, delimiter) for line in lines)
    # Spaces within a number mark thousands only where something else parts the cells.
    plain = delimiter != _SINGLE
    return sum(
        len(cell) + 1
        for row in rows
        for cell in row
        if is_value(cell)
        and (plain or not (is_number(cell) and re.search(r" |,.*[,.]|\..*,", cell)))
    )


def _layout(lines: list[str], delimiter: str, wanted: Sequence[str | int]) -> Dialect:
    comments = {i for i, line in enumerate(lines) if COMMENT.match(line)}
    rows = {i: _cells(COMMENT.sub("", line), delimiter) for i, line in enumerate(lines)}
    rows = {i: row for i, row in rows.items() if any(row)}
    data = [i for i, row in rows.items() if i not in comments and any(map(is_value, row))]
    width = Counter(len(rows[i]) for i in reversed(data)).most_common(1)[0][0]
    full = [i for i in data if len(rows[i]) == width]
    used = [c for c in range(width) if 2 * sum(is_value(rows[i][c]) for i in full) > len(full)]
    # The samples start with the first row that has no words where the others have values.
    clean = (i for i in full if all(is_value(rows[i][c]) or is_missing(rows[i][c]) for c in used))
    first = next((i for i in clean if not _is_units(rows[i])), full[0])
    header = _named_header(rows, comments, wanted, first)
    if header is None:
        header = _likely_header(rows, comments, used, width, first)
    if header is None:
        start = min(i for i in rows if i in full or (i in data and all(map(is_value, rows[i]))))
        while (
            start - 1 in rows
            and start - 1 not in comments
            and all(map(is_missing, rows[start - 1]))
        ):
            start -= 1
        return Dialect(delimiter, [], [""] * width, start, width)
    names, units, start = rows[header], [""] * width, header + 1
    for i in (i for i in rows if header < i < first and i not in comments):
        if not _is_units(rows[i]):
            break
        units, start = units if any(units) else [c.strip("[]()") for c in rows[i]], i + 1
    width = max(width, max(c for c, name in enumerate(names) if name) + 1)
    return Dialect(
        delimiter, (names + [""] * width)[:width], (units + [""] * width)[:width], start, width
    )


def _is_units(row: list[str]) -> bool:
    return not all(is_missing(c) or is_value(c) for c in row) and all(
        _UNIT.fullmatch(cell) for cell in row if cell
    )


def _named_header(
    rows: dict[int, list[str]], comments: set[int], wanted: Sequence[str | int], first: int
) -> int | None:
    names = [name for name in wanted if isinstance(name, str)]
    found = [i for i in rows if i <= first and names and all(matches(n, rows[i]) for n in names)]
    return max(found, key=lambda i: (i not in comments, i), default=None)


def _likely_header(
    rows: dict[int, list[str]], comments: set[int], used: list[int], width: int, first: int
) -> int | None:
    """The top of the last block of rows that have words over every column of values."""

    def heads(row: list[str]) -> bool:
        named = [c for c, cell in enumerate(row) if cell]
        fits = named[-1] < width and set(used) - {0} <= set(
            named
        )  # pandas leaves its index unnamed
        return fits and not any(map(is_value, row)) and not all(map(is_missing, row))

    above = [i for i in rows if i < first and heads(rows[i])]
    plain = [i for i in above if i not in comments]
    if not plain:  # NumPy writes the header as a comment
        return first - 1 if first - 1 in above and width > 1 else None
    header = plain[-1]
    while header - 1 in plain and (width > 1 or _is_units(rows[header])):
        header -= 1
    return header
