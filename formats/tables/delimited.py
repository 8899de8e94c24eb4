"""Reading a CSV or TSV file into a table of cells, as its dialect says."""

import csv
import io
import re
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables.cells import filled, is_number, is_words
from gridloop.formats.tables.layout import COMMENT, ERROR, SINGLE, Dialect
from gridloop.formats.tables.table import Table

_ROWS_JUDGED = 1000


def spaced(text: str) -> str:
    """Space-separated text with no padding, in which a date and its time are one cell."""
    text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    return re.sub(r"(\d[-/.]\d\d?[-/.]\d{2,4}) (?=\d\d?:\d\d)", r"\1T", text)


def body_of(text: str, dialect: Dialect) -> str:
    """The lines between the header and the footer."""
    body = "".join(text.split("\n", dialect.start)[dialect.start :]).rstrip("\n")
    return body.rsplit("\n", dialect.footer)[0].rstrip("\n")


def read_cells(path: str, text: str, dialect: Dialect) -> Table:
    if dialect.between:
        skipped = set(dialect.between)
        text = "\n".join("# " if i in skipped else line for i, line in enumerate(text.split("\n")))
    body = body_of(text, dialect)
    table, left, right = _empty_table(path, dialect), dialect.left, dialect.right
    if any(mark in body for mark in ("#", "%", "//", "Step Information:")):
        if dialect.width > 1:  # alone on its line, "#NOTE!" is no cell
            body = re.sub(f"(?m)^#(?=\\w\\w)(?:{ERROR}) *$", "#", body)
        elif rule := re.search(r"(?m)^#{3,}$", body):
            line = dialect.start + 1 + body.count("\n", 0, rule.start())
            table.warnings.append(
                f"{path}, line {line}: {rule[0]} is skipped as a comment, which moves all later "
                "samples. Write NaN if it is a lost value, and remove it if not."
            )
        body = re.sub(f"(?m){COMMENT.pattern}.*", "\1", body, flags=re.I)
    body = spaced(body) if dialect.delimiter == " " else body
    table.lines, widths = _shape(path, body, dialect)
    if len(widths) and (widths == dialect.width).all() and "\1" not in body and not left:
        table.columns = _tidy_columns(body, dialect)
        table.decimal = dialect.decimal if table.columns else "."
    if not table.columns:
        columns = _columns(body, dialect, max(widths.max(initial=0), left + dialect.width))
        comment = columns[0] == "\1"
        table.columns, widths = columns[left:right], np.clip(widths, left, right) - left
        _drop_what_is_no_sample(table, widths, dialect.width, comment)
    return table


def _empty_table(path: str, dialect: Dialect) -> Table:
    return Table(
        path, dialect.names, list(dialect.units), [], np.zeros(0, int),
        delimiter=dialect.delimiter, caution=dialect.caution, labels=list(dialect.labels),
        header=" and ".join(f"line {i + 1}" for i in dialect.header) or "none",
        interval=dialect.interval, beside=dialect.left > 0, example=list(dialect.example),
        remarks=list(dialect.remarks), warnings=list(dialect.warnings), axes=list(dialect.axes),
    )  # fmt: skip


def _columns(body: str, dialect: Dialect, width: int, **options: Any) -> list[Array]:
    import pandas as pd

    frame = pd.read_csv(
        io.StringIO(body), sep=dialect.delimiter.replace(SINGLE, "\2"), header=None,
        names=range(width), skip_blank_lines=False, skipinitialspace=True,
        **options or {"dtype": object, "na_filter": False},
    )  # fmt: skip
    return [frame[c].to_numpy() for c in frame]


def _tidy_columns(body: str, dialect: Dialect) -> list[Array]:
    """The fast way, in which pandas parses the numbers. Nothing if a cell needs a closer look."""
    import pandas as pd

    head = _columns(body, dialect, dialect.width, dtype=object, na_filter=False, nrows=_ROWS_JUDGED)
    some = [filled(column) for column in head]
    numeric = [c for c, texts in enumerate(some) if not texts or any(map(is_number, texts))]
    exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
    try:
        columns = _columns(
            body, dialect, dialect.width, decimal=dialect.decimal, keep_default_na=False,
            dtype={c: float if c in numeric else object for c in range(dialect.width)},
            na_values={c: ["", "NaN", "nan", "#N/A", "NA", "?"] for c in numeric}, **exact,
        )  # fmt: skip
    except ValueError:
        return []
    empty = np.logical_and.reduce([np.isnan(columns[c]) for c in numeric])
    for c in set(range(dialect.width)) - set(numeric) if numeric else ():
        empty[empty] = [not cell.strip() for cell in columns[c][empty]]
    odd = any(np.isinf(columns[c]).any() or np.isnan(columns[c]).all() for c in numeric)
    return [] if odd or empty.any() else columns


def _shape(path: str, body: str, dialect: Dialect) -> tuple[Array, Array]:
    """The line on which each row starts, and how many cells it has. pandas tells neither."""
    if '"' not in body and dialect.delimiter != " ":
        counts = [line.count(dialect.delimiter) + bool(line) for line in body.split("\n")]
        if body and max(counts) <= dialect.width:
            return np.arange(len(counts)) + dialect.start + 1, np.array(counts)
    rows = csv.reader(io.StringIO(body), delimiter=dialect.delimiter, skipinitialspace=True)
    ends, widths = [0], []
    try:
        for row in rows:
            ends.append(rows.line_num)
            widths.append(len(row))
    except csv.Error:
        body = '"'
    lines = np.array(ends) + dialect.start + 1
    if body.count('"') % 2 and (
        body == '"' or ends[-1] - ends[-2] > 1 or '"' in body.rpartition("\n")[2]
    ):
        line = lines[-1 if body == '"' else -2]
        raise ValueError(f"{path}, line {line}: a quote is never closed. Close or remove it.")
    if widths and max(widths) > dialect.width + 100:
        raise ValueError(_ragged(path, lines[np.argmax(widths)], max(widths), dialect.width))
    return lines[:-1], np.array(widths, int)


def _drop_what_is_no_sample(table: Table, widths: Array, width: int, comment: Array) -> None:
    empty = np.ones(len(widths), bool)
    for column in table.columns:
        empty[empty] = [not cell.strip() for cell in column[empty]]
    # Words past the last column are a note. A number there may be half of a value.
    extra = np.zeros(len(widths), bool)
    for column in table.columns[width:][::-1]:
        extra[column != ""] = [not is_words(cell.strip()) for cell in column[column != ""]]
    # A delimiter at the end of most lines makes a column that holds nothing.
    needed = width - (
        width > 1 and not any(table.names[-1:]) and (table.columns[width - 1] == "").all()
    )
    for row in np.flatnonzero(~empty & ~comment & (extra | (widths < needed)))[:1]:
        raise ValueError(_ragged(table.source, table.lines[row], widths[row], needed))
    blank = empty & (widths < max(needed, 1) + (needed == 1 and table.delimiter == " "))
    inner = np.maximum.accumulate(~empty[::-1])[::-1]
    doubtful = table.lines[empty & inner & (~blank | (needed == 1 and blank.mean() < 0.4))]
    table.columns = table.columns[:needed]
    table.keep(~comment & ~blank)
    if len(doubtful):
        reading = "is skipped" if needed == 1 and blank.any() else "counts as a lost packet"
        table.caution = (
            f"{table.source}, line {doubtful[0]}: an empty row {reading}, and with no time column "
            "that moves all later samples. Write NaN for a lost packet, and remove other rows."
        )


def _ragged(path: str, line: int, found: int, width: int) -> str:
    return (
        f"{path}, line {line}: it has {found} cells, but the table has {width} columns. "
        "Repair or remove the line, or start it with # if it is a note."
    )
