"""A file's lines as rows, and which of them are comments, settings and notes around the table."""

import csv
import re
from typing import TypeAlias

from gridloop.formats.tables import durations
from gridloop.formats.tables.cells import is_missing, is_number, is_value, is_words
from gridloop.formats.tables.delimited import spaced
from gridloop.formats.tables.layout import COMMENT

Rows: TypeAlias = dict[int, list[str]]  # the cells of each line that holds any, by its index

_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*$')
_SUMMARY = re.compile(r"(?i)\W*(total|sum|mean|av(era)?ge?|median|min|max|std|count|end|eof)")
_INTERVAL = re.compile(
    r"(x |time |horizontal |sampl\w+ )?(increment|interval)|(sampl\w+|time) (period|step)"
    r"|delta [tx]|dt|x ?inc"
)
_RATE = re.compile(r"sampl\w+ (rate|frequency)( hz| sa s)?")


def cells_of(line: str, delimiter: str) -> list[str]:
    line = spaced(line) if delimiter == " " else line
    row = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def rows_of(lines: list[str], delimiter: str) -> tuple[Rows, set[int], dict[int, int]]:
    """The rows that hold anything, those that are comments, and where each row's next starts."""
    rows, comments, ends, i = {}, set(), {}, 0
    while i < len(lines):
        end = i + 1
        if COMMENT.match(lines[i]):
            comments.add(i)
        elif lines[i].count('"') % 2 and _OPEN_QUOTE.search(lines[i]):  # a cell that wraps
            for last in range(end, min(end + 10, len(lines))):
                if "".join(lines[i : last + 1]).count('"') % 2 == 0:
                    end = last + 1
                    break
        row = cells_of(COMMENT.sub("", " ".join(lines[i:end])), delimiter)
        if any(row):
            rows[i], ends[i] = row, end
        i = end
    return rows, comments, ends


def footer(rows: Rows) -> int | None:
    """The line from which on only notes follow. A last sample with a bad cell is no note."""
    order = list(rows)
    samples = [i for i in order if not _is_note(rows[i])]
    samples = samples if any(any(map(is_value, rows[i])) for i in samples) else []
    below = [i for i in order if samples and i > samples[-1] and _is_note(rows[i])]
    if not below:
        return None
    last, note = rows[samples[-1]], rows[below[0]]
    summary = _SUMMARY.fullmatch(note[0].rstrip("s:"))
    held = max(sum(map(is_value, rows[i])) for i in samples[-3:])
    if any(sum(map(is_value, rows[i])) > held for i in below if not summary) or not (
        last[0] or summary
    ):
        return None
    apart = below[0] - 1 not in rows and len(samples) > 1
    short = sum(map(bool, note)) < held or " " in note[0]
    table = len(samples) == 1 and len(below) > 1  # a table of labelled rows, under a dated title
    return below[0] if (apart or short or _SUMMARY.match(note[0])) and not table else None


def _is_note(row: list[str]) -> bool:
    rule = len(row) == 1 and re.fullmatch(r"[-=*_]{4,}", row[0])
    return bool(rule) or is_words(row[0])


def table_columns(data: list[list[str]]) -> tuple[int, int | None]:
    """The range of columns that is left without the notes on either side.

    Notes start with a column of labels. They end before the table does, or else an empty column
    parts them from it and none of their columns holds only values.
    """
    width = max(map(len, data))
    columns = [[row[c] if c < len(row) else "" for row in data] for c in range(width)]
    dense = [c for c, column in enumerate(columns) if is_value(column[-1])]
    dense = [c for c in dense if not any(map(is_words, columns[c][1:]))]
    if not dense or len(data) < 2:
        return 0, None

    def labels(column: list[str]) -> bool:
        some = [cell for cell in column if cell]
        return bool(some) and all(map(is_words, some)) and len(set(some)) == len(some)

    left, right = dense[0], dense[-1] + 1
    ended = not any(column[-1] for column in columns[:left])
    beside = left > 1 and labels(columns[0]) and (ended or not any(columns[left - 1]))
    beside = beside and is_words(columns[0][0]) and all(map(is_value, columns[left]))
    gaps = (c for c in range(right, width - 1) if not any(columns[c]) and labels(columns[c + 1]))
    spare = beside and right < width and not any(map(any, columns[right:]))
    return left if beside else 0, next(gaps, right if spare else None)


def interval(rows: Rows) -> float | None:
    """The seconds between samples, if a setting states them to its right or just below."""
    for i, row in rows.items():
        for c, cell in enumerate(row):
            label, _, rest = re.sub("[:=]", "\0", cell).partition("\0")
            words = durations.words(label)
            scale = durations.unit(words[-1]) if len(words) > 1 else None
            rate = _RATE.fullmatch(" ".join(words))
            if not rate and not _INTERVAL.fullmatch(" ".join(words[:-1] if scale else words)):
                continue
            under = rows.get(i + 1, [])
            under = under[c : c + 1] if under and is_words(under[0]) else []
            for text in filter(None, (rest.strip(), " ".join(row[c + 1 : c + 3]), *under)):
                number, _, after = text.partition(" ")
                value = durations.span(text)
                if value != value and is_number(number) and not is_missing(number):
                    plain = re.fullmatch(r"[-+.\deE]+", number.replace(",", "."))
                    fits = plain and not (rate and re.match("[kMG]", after))
                    value = float(plain[0]) * (scale or 1) if plain and fits else 0
                if value > 0:
                    return 1 / value if rate else value
    return None
