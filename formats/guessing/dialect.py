"""Working out from a file's first lines how it is laid out."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gridloop.formats.guessing import headers, labview, notes, readings
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.guessing.notes import Rows, cells_of, rows_of
from gridloop.formats.guessing.roles import names_time
from gridloop.formats.tables import durations
from gridloop.formats.tables.cells import (
    is_missing,
    is_number,
    is_time,
    is_value,
    is_words,
    text_marks,
)
from gridloop.formats.tables.delimited import body_of
from gridloop.formats.tables.layout import COMMENT, SINGLE, Dialect

_LINES_JUDGED = 1000


def guess_dialect(path: str, text: str, hints: Hints) -> Dialect:
    lines = text.split("\n", _LINES_JUDGED)[:_LINES_JUDGED]
    dialect = labview.stated_dialect(path, text, hints) or _best(path, lines, hints)
    dialect = _without_counts(path, dialect, lines, text)
    return _with_footer(dialect, body_of(text, dialect))


def _without_counts(path: str, dialect: Dialect, lines: list[str], text: str) -> Dialect:
    """Some programs write the number of channels or of rows above the samples, alone on a line."""
    start = dialect.start
    while dialect.width > 1 and start + 1 < len(lines) and _is_count(lines[start], dialect):
        count, rows = int(lines[start]), text.rstrip().count("\n") - start
        note = f"{path}, line {start + 1}: the lone number {count} is skipped, as a count."
        start += 1
        if count in (dialect.width - 1, dialect.width, rows):
            # One column more than the channels that it counts, and rising: that is the time.
            timed = count == dialect.width - 1 != rows and _rises(lines[start:-1], dialect)
            dialect = replace(dialect, remarks=(*dialect.remarks, note), axes=(0,) * timed)
        else:
            note += " If it is a sample, complete the row. If not, start it with #."
            dialect = replace(dialect, warnings=(*dialect.warnings, note))
    return replace(dialect, start=start)


def _rises(lines: list[str], dialect: Dialect) -> bool:
    firsts = [cells_of(line, dialect.delimiter)[0] for line in lines if line.strip()]
    try:
        values = [float(cell.replace(",", ".")) for cell in firsts]
    except ValueError:
        return False
    return len(values) > 1 and values == sorted(set(values))


def _is_count(line: str, dialect: Dialect) -> bool:
    return not dialect.header and bool(re.fullmatch(r" *[0-9]{1,9} *", line))


def _best(path: str, lines: list[str], hints: Hints) -> Dialect:
    given = hints.delimiter
    options = [given] if given else ["\t", ";", ",", "|", " ", SINGLE]
    below = lines[max(hints.header) + 1 :] if hints.header else lines
    body = [line for line in below if line.strip() and not COMMENT.match(line)]
    # The right delimiter leaves the most text in cells that are numbers or times.
    scores = {d: _score(body, d) for d in options if d in (given, SINGLE) or d in "".join(body)}
    if not max(scores.values()):
        where = "below its header" if hints.header else f"in its first {len(lines)} lines"
        raise ValueError(f"{path} has no numbers {where}. Is it a table?")
    if scores.get("\t") and " " in scores:  # spaces part tabbed cells too, and the notes besides
        tabbed = [line for line in body if "\t" in line and _score([line], " ")]
        votes = sum(_score([line], "\t") >= _score([line], " ") for line in tabbed)
        if 2 * votes > max(len(tabbed), len(body) / 2):
            scores[" "] = min(scores[" "], scores["\t"])
    best = [_dialect(path, lines, d, hints) for d in scores if scores[d] == max(scores.values())]
    if best[0].delimiter == " " and not best[0].names:  # it may have cut up dates or words
        others = [_dialect(path, lines, d, hints) for d in scores if scores[d] and d in "\t;,|"]
        best += [d for d in others if d.width > 1 and any(map(names_time, d.names))]
    if best[0].delimiter == " " and any(best[0].names[:1]) and not any(best[0].names[1:]):
        # Under "t,f" the line "0,50 Hz" has two cells, and no decimal comma.
        for d in (d for d in "\t;,|" if scores.get(d) and d in best[0].names[0]):
            if (other := _dialect(path, lines, d, hints)).width > 1 and all(other.names or [""]):
                return other
    if headed := [dialect for dialect in best if dialect.names]:
        return max(headed, key=lambda d: (d.delimiter == "\t" and d.width > 1, d.width))
    if best[0].delimiter == "," and best[0].width == 2 and len(best) > 1 and not any(hints.wanted):
        raise ValueError(
            f"{path}, line {best[0].start + 1}: {lines[best[0].start]!r} may be two numbers, or "
            "one with a decimal comma. Pass delimiter=',' for two, or delimiter=';' for one."
        )
    return best[0]


def _score(lines: list[str], delimiter: str) -> int:
    def counts(cell: str) -> bool:
        if delimiter == " " and cell.endswith(","):
            return False  # the comma of "1, 2" parts the cells, and is no decimal mark
        if is_number(cell):
            # Spaces within a number mark thousands only where something else parts the cells.
            return delimiter != SINGLE or not re.search(r" |,.*[,.]|\..*,", cell)
        # What only starts like a time may be a whole line, cut at the wrong delimiter.
        loose = is_value(cell) and not re.search(
            r"[;\t|]|,(?! |\d+(e-?\d+)? ?[a-zµ]+$|\d+$(?<=:\d\d,\d{3}))", cell
        )
        return is_time(cell) or (loose and delimiter not in (" ", SINGLE))

    return sum(len(c) + 1 for line in lines for c in cells_of(line, delimiter) if counts(c))


def _with_footer(dialect: Dialect, body: str) -> Dialect:
    lines = body[-50_000:].split("\n")[len(body) > 50_000 :][-200:]
    rows, comments, _ = rows_of(lines, dialect.delimiter)
    end = notes.footer({i: row for i, row in rows.items() if i not in comments})
    if end is None:
        return dialect
    remark = f"The notes from {lines[end]!r} on are skipped."
    return replace(dialect, footer=len(lines) - end, remarks=(*dialect.remarks, remark))


def _dialect(path: str, lines: list[str], delimiter: str, hints: Hints) -> Dialect:
    rows, comments, ends = rows_of(lines, delimiter)
    below = max(hints.header or [-1])
    marks = text_marks(hints.missing)
    for i in rows if marks else ():
        rows[i] = ["-" if c.lower() in marks and i > below else c for c in rows[i]]
    plain = {i: row for i, row in rows.items() if i not in comments and i > below}
    data = [i for i, row in plain.items() if any(map(is_value, row))]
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
    interval = notes.interval(dict(list(rows.items())[:100]))
    doubts = () if hints.columns else _beside(path, block, left, right)
    if left or right:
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
    commas = delimiter == ";" and any("," in c and is_number(c) for i in clean for c in rows[i])
    dialect = Dialect(
        delimiter, clean[0], width, hints.decimal or ".,"[commas], left, right,
        interval=interval, example=tuple(rows[clean[-1]]),
        remarks=("The notes beside the table are skipped.",) * bool(left or right), warnings=doubts,
    )  # fmt: skip
    first_rows = headers.FirstRows(rows, ends, comments, clean, used, width)
    if hints.header is None:
        header = first_rows.header(hints.names)
    else:
        header = [i for i in hints.header if i in rows]
        if len(header) < len(hints.header):
            raise ValueError(
                f"{path} has nothing on a line that header= names. Lines count from 0."
            )
        header += [
            i for i in first_rows.extended(below)[1:2] if header and headers.is_units(rows[i])
        ]
    if not header:
        return _headless(path, dialect, first_rows, data, hints.header is None)
    start = ends[header[-1]]
    start += (
        len(header) > 1
        and start < clean[0]
        and lines[start] == delimiter * (width - 1)
        and not headers.is_units(rows[header[-1]])
    )
    return _headed(
        path, replace(dialect, start=start), first_rows, data, header, hints.header is None
    )


def _headed(
    path: str,
    dialect: Dialect,
    first_rows: headers.FirstRows,
    data: list[int],
    header: list[int],
    unsure: bool,
) -> Dialect:
    rows, caution = first_rows.rows, ""
    width = max(first_rows.width, _named_width(rows, header, data, first_rows.width))
    labels, units = headers.labels([rows[i] for i in header], width)
    if first_rows.names_levels(header):
        labels[0] = ()
    if unsure and max(map(len, labels)) > 1 and len(set(rows[header[0]])) == width and labels[0]:
        where = " and ".join(f"line {i + 1}" for i in header)
        caution = (
            f"{path}: {where} are all taken as the header. Pass header={header} if so, "
            "or else the number of the one line that is, from 0."
        )
    return replace(
        dialect, width=width, header=tuple(header), labels=tuple(labels), units=tuple(units),
        caution=caution,
    )  # fmt: skip


def _beside(path: str, block: list[list[str]], left: int, right: int | None) -> tuple[str, ...]:
    """The warnings for columns that are skipped as notes, but may be readings."""
    columns = list(itertools.zip_longest(*block, fillvalue=""))
    return tuple(
        f"{path}: column {c} is left out as a note beside the table, but may hold readings. If so, "
        "name it in columns=... If not, name the others there."
        for c in (*range(left), *range(right or len(columns), len(columns)))
        if readings.fill_rows(list(columns[c]))
    )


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


def _headless(
    path: str, dialect: Dialect, first_rows: headers.FirstRows, data: list[int], unsure: bool
) -> Dialect:
    """A row just above the samples that may be a damaged one counts as one of them."""
    rows, first = first_rows.rows, first_rows.samples[0]
    above = [i for i in data if i < first and len(rows[i]) == first_rows.width]
    if headers.are_settings([rows[i] for i in above]) or not unsure:
        above = [i for i in above if not is_words(rows[i][0])]
    above = [i for i in above if not is_words(rows[i][0]) or first - i <= len(above)]
    # So does any that has values in several of the table's columns, whatever else is wrong with it.
    above += [
        i
        for i in data
        if i < first
        and len(rows[i]) == first_rows.width
        and unsure
        and sum(is_number(rows[i][c]) for c in first_rows.used) > 1
    ]
    start = min([first, *above, *(i for i in data if all(map(is_value, rows[i])))])
    while (
        start - 1 in rows
        and start - 1 not in first_rows.comments
        and all(map(is_missing, rows[start - 1]))
    ):
        start -= 1
    dialect = replace(dialect, start=start, units=("",) * first_rows.width)
    over = [row for i, row in rows.items() if i < start and (len(row) > 1 or first_rows.width == 1)]
    if unsure and over and not any(map(is_value, over[-1])):  # it may still tell the time
        fits = over[-1] if len(over[-1]) == first_rows.width else over[-1][:1]
        dialect = replace(dialect, labels=tuple((cell,) if cell else () for cell in fits))
    if unsure and first_rows.counts_columns() and not over:
        caution = (
            f"{path}, line {first + 1}: it is read as a sample, but may number the "
            f"columns. Pass header={first} if it does, and header=False if not."
        )
        dialect = replace(dialect, caution=caution)
    return dialect
