"""Working out from a file's first lines how it is laid out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.formats.tables import durations, headers, notes
from gridloop.formats.tables.cells import is_missing, is_number, is_time, is_value, is_words
from gridloop.formats.tables.notes import COMMENT, Rows, cells_of, rows_of
from gridloop.formats.tables.roles import names_time
from gridloop.formats.tables.table import Table

_SINGLE = "\0"  # the delimiter of a file with one column


@dataclass
class Hints:
    """What the user said about a file."""

    wanted: Sequence[str | int] = ()
    header: Sequence[int] | None = None  # its lines, from 0
    missing: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in self.wanted if isinstance(name, str)]


@dataclass
class Dialect:
    delimiter: str
    table: Table  # with no cells yet
    start: int  # the index of the first line after the header
    width: int
    left: int  # the columns from `left` up to `right` are the table, and the others are notes
    right: int | None


def detect(path: str, lines: list[str], hints: Hints) -> Dialect:
    given = hints.delimiter
    options = [given] if given else ["\t", ";", ",", "|", " ", _SINGLE]
    below = lines[max(hints.header) + 1 :] if hints.header else lines
    body = [line for line in below if line.strip() and not COMMENT.match(line)]
    # The right delimiter leaves the most text in cells that are numbers or times.
    scores = {d: _score(body, d) for d in options if d in (given, _SINGLE) or d in "".join(body)}
    if not max(scores.values()):
        where = "below its header" if hints.header else f"in its first {len(lines)} lines"
        raise ValueError(f"{path} has no numbers {where}. Is it a table?")
    if scores.get("\t") and " " in scores:  # spaces part tabbed cells too, and the notes besides
        tabbed = [line for line in body if "\t" in line and _score([line], " ")]
        votes = sum(_score([line], "\t") >= _score([line], " ") for line in tabbed)
        if 2 * votes > max(len(tabbed), len(body) / 2):
            scores[" "] = min(scores[" "], scores["\t"])
    best = [_layout(path, lines, d, hints) for d in scores if scores[d] == max(scores.values())]
    if best[0].delimiter == " " and not best[0].table.names:  # it may have cut up dates or words
        others = [_layout(path, lines, d, hints) for d in scores if scores[d] and d in "\t;,|"]
        best += [d for d in others if d.width > 1 and any(map(names_time, d.table.names))]
    if headed := [dialect for dialect in best if dialect.table.names]:
        return max(headed, key=lambda d: (d.delimiter == "\t" and d.width > 1, d.width))
    if best[0].delimiter == "," and best[0].width == 2 and len(best) > 1 and not any(hints.wanted):
        raise ValueError(
            f"{path}, line {best[0].start + 1}: {lines[best[0].start]!r} may be two numbers, or "
            "one with a decimal comma. Pass delimiter=',' for two, or delimiter=';' for one."
        )
    return best[0]


def _score(lines: list[str], delimiter: str) -> int:
    def counts(cell: str) -> bool:
        if is_number(cell):
            # Spaces within a number mark thousands only where something else parts the cells.
            return delimiter != _SINGLE or not re.search(r" |,.*[,.]|\..*,", cell)
        # What only starts like a time may be a whole line, cut at the wrong delimiter.
        loose = is_value(cell) and not re.search(
            r"[;\t|]|,(?! |\d+(e-?\d+)? ?[a-zµ]+$|\d+$(?<=:\d\d,\d{3}))", cell
        )
        return is_time(cell) or (loose and delimiter not in (" ", _SINGLE))

    return sum(len(c) + 1 for line in lines for c in cells_of(line, delimiter) if counts(c))


def without_footer(body: str, dialect: Dialect) -> str:
    lines = body[-50_000:].split("\n")[len(body) > 50_000 :][-200:]
    rows, comments, _ = rows_of(lines, dialect.delimiter)
    end = notes.footer({i: row for i, row in rows.items() if i not in comments})
    if end is None:
        return body
    dialect.table.remarks.append(f"The notes from {lines[end]!r} on are skipped.")
    return body[: -len("\n".join(lines[end:]))].rstrip("\n")


def _layout(path: str, lines: list[str], delimiter: str, hints: Hints) -> Dialect:
    rows, comments, ends = rows_of(lines, delimiter)
    below = max(hints.header or [-1])
    marks = {mark.strip().lower() for mark in hints.missing if not is_number(mark)}
    for i in rows if marks else ():
        rows[i] = ["-" if c.lower() in marks and i > below else c for c in rows[i]]
    plain = {i: row for i, row in rows.items() if i not in comments and i > below}
    data = [i for i, row in plain.items() if any(map(is_value, row))]
    table = Table(path, [], [], [], np.zeros(0, int), delimiter=delimiter)
    if not data:
        raise ValueError(f"{path} has no numbers. Is it a table?")
    since = _last_block(plain, data)
    block = [rows[i] for i in data if i >= since]
    left, right = notes.table_columns(block)
    if any(
        name in row[:left] + row[right or len(row) :]
        for row in rows.values()
        for name in hints.names
    ):
        left, right = 0, None
    if left and any(
        all(map(is_words, row[: left + 1]))
        for i, row in plain.items()
        if i < data[0] and len(row) > left
    ):
        left = 0  # a header names those columns
    table.interval, table.beside = notes.interval(dict(list(rows.items())[:100])), left > 0
    if left or right:
        table.remarks.append("The notes beside the table are skipped.")
        rows = {i: row[left:right] for i, row in rows.items() if any(row[left:right])}
        data = [i for i in data if any(map(is_value, rows.get(i, ())))]
    else:
        end = notes.footer(plain)
        data = [i for i in data if end is None or i < end]
    # Settings may outnumber the samples, but they come first, and each starts with its label.
    led = [i for i in data if not is_words(rows[i][0])]
    judged = led if data[-1] in led or 2 * len(led) > len(data) else data
    width = Counter(len(rows[i]) for i in reversed(judged)).most_common(1)[0][0]
    full = [i for i in judged if len(rows[i]) == width]
    used = [c for c in range(width) if 2 * sum(is_value(rows[i][c]) for i in full) > len(full)]
    numeric = [c for c in used if is_number(rows[full[-1]][c])]
    for row in (row for i, row in rows.items() if i < full[-1] and not any(map(is_number, row))):
        for c in (c for c in numeric if c < len(row) and not np.isnan(durations.span(row[c]))):
            row[c] = headers.AS_NAME + row[c]
    # The samples start with the first row that has no words where the others have values.
    clean = [i for i in full if all(is_value(rows[i][c]) or is_missing(rows[i][c]) for c in used)]
    clean = [i for i in clean if not headers.is_units(rows[i])] or full
    under = rows.get(clean[0] + 1, [])
    if (
        clean[1:]
        and is_words(rows[clean[0]][0])
        and any(is_words(under[c]) for c in used if c < len(under))
        and headers.is_wordy(under)
    ):
        del clean[0]  # the header goes on below it
    for i in (i for i in rows if i < clean[0] and delimiter == " " and len(rows[i]) > width):
        rows[i] = _spaced_names(COMMENT.sub("", lines[i]), width) or rows[i]
    table.example = rows[clean[-1]]
    top = headers.Top(rows, ends, comments, clean, used, width)
    if hints.header is None:
        header = top.header(hints.names)
    else:
        header = [i for i in hints.header if i in rows]
        if len(header) < len(hints.header):
            raise ValueError(
                f"{path} has nothing on a line that header= names. Lines count from 0."
            )
        header += [i for i in top.extended(below)[1:2] if header and headers.is_units(rows[i])]
    if header:
        start = ends[header[-1]]
        start += (
            len(header) > 1
            and start < clean[0]
            and lines[start] == delimiter * (width - 1)
            and not headers.is_units(rows[header[-1]])
        )
        width = max(width, _named_width(rows, header, data, width))
        table.labels, table.units = headers.labels([rows[i] for i in header], width)
        if top.names_levels(header):
            table.labels[0] = ()
        table.names = list(map(" ".join, table.labels))
        table.header = " and ".join(f"line {i + 1}" for i in header)
        if (
            hints.header is None
            and max(map(len, table.labels)) > 1
            and len(set(rows[header[0]])) == width
            and table.names[0]
        ):
            table.caution = (
                f"{path}: {table.header} are all taken as the header. Pass header={header} if so, "
                "or else the number of the one line that is, from 0."
            )
    else:
        start = _headless(top, data, table, hints.header is None)
    return Dialect(delimiter, table, start, width, left, right)


def _last_block(rows: Rows, data: list[int]) -> int:
    """The line from which on every row holds values."""
    held = set(data)
    return max(
        (i for i in rows if i < data[-1] and i not in held and i < data[len(data) // 2]), default=0
    )


def _named_width(rows: Rows, header: list[int], data: list[int], width: int) -> int:
    """Names past the samples are columns that are cut short, or settings with their values."""
    names = rows[header[0]]
    given = [c for i in header for c, cell in enumerate(rows[i]) if is_number(cell)]
    empty = [c for c in given if not any(any(rows[i][c : c + 1]) for i in data if i > header[-1])]
    if len(header) > 1 and empty:
        for i in header:
            rows[i] = rows[i][: min(empty)]
        return width
    return max(c for c, name in enumerate(names) if name) + 1


def _spaced_names(line: str, width: int) -> list[str]:
    """Names with spaces in them, where wider gaps or their units show which belong together."""
    for pattern in [r"\s{2,}|\t"] * (width > 1) + [r"\s+(?![\[(])"]:
        if len(names := re.split(pattern, line.strip())) == width:
            return names
    return []


def _headless(top: headers.Top, data: list[int], table: Table, unsure: bool) -> int:
    """The first line of the samples. A row just above that may be a damaged one counts as such."""
    rows, first = top.rows, top.samples[0]
    above = [i for i in data if i < first and len(rows[i]) == top.width]
    if headers.are_settings([rows[i] for i in above]) or not unsure:
        above = [i for i in above if not is_words(rows[i][0])]
    above = [i for i in above if not is_words(rows[i][0]) or first - i <= len(above)]
    # So does any that has values in several of the table's columns, whatever else is wrong with it.
    above += [
        i
        for i in data
        if i < first
        and len(rows[i]) == top.width
        and unsure
        and sum(is_number(rows[i][c]) for c in top.used) > 1
    ]
    start = min([first, *above, *(i for i in data if all(map(is_value, rows[i])))])
    while (
        start - 1 in rows
        and start - 1 not in top.comments
        and all(map(is_missing, rows[start - 1]))
    ):
        start -= 1
    table.units = [""] * top.width
    over = [row for i, row in rows.items() if i < start and (len(row) > 1 or top.width == 1)]
    if unsure and over and not any(map(is_value, over[-1])):  # it may still tell the time
        fits = over[-1] if len(over[-1]) == top.width else over[-1][:1]
        table.labels = [(cell,) if cell else () for cell in fits]
    if unsure and top.counts_columns() and not over:
        table.caution = (
            f"{table.source}, line {first + 1}: it is read as a sample, but may number the "
            f"columns. Pass header={first} if it does, and header=False if not."
        )
    return start
