"""From a file, a DataFrame or an array to its samples: first the guesses, then the reading."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridloop.formats.decoding import decode, read_bytes
from gridloop.formats.guessing.columns import guess_layout
from gridloop.formats.guessing.dialect import guess_dialect
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.recordings import binary
from gridloop.formats.recordings.comtrade import read_record
from gridloop.formats.tables import cells
from gridloop.formats.tables.delimited import read_cells
from gridloop.formats.tables.layout import Dialect
from gridloop.formats.tables.samples import Samples, read_samples
from gridloop.formats.tables.table import MAX_BYTES, Table, from_array, from_frame

_IF_LARGE = "Split it, or read the columns that you need with pandas and pass the DataFrame."
_IF_BINARY = "Save it as CSV or .xlsx, or pass it as a DataFrame."


def samples_of(source: Any, hints: Hints, uneven: bool) -> Samples:
    table, dialect = _table(source, hints)
    if hints.header and not dialect:
        raise ValueError(f"header is for the lines of a CSV file, not {table.source}. Omit it.")
    cells.blank(table, hints.missing)
    return read_samples(table, guess_layout(table, dialect, hints), uneven)


def _table(source: Any, hints: Hints) -> tuple[Table, Dialect | None]:
    if not isinstance(source, str):
        return (from_array if isinstance(source, np.ndarray) else from_frame)(source), None
    if record := read_record(source, hints.encoding):
        return record, None
    data = binary.unpacked(source, read_bytes(source, MAX_BYTES, _IF_LARGE))
    if typed := binary.read_typed(source, data):
        return typed, None
    if sheets := binary.sheets(source, data, hints.decimal):
        return _from_sheets(source, sheets, hints)
    return _from_text(source, decode(source, data, _IF_BINARY, hints.encoding, hints.names), hints)


def _from_text(path: str, text: str, hints: Hints) -> tuple[Table, Dialect]:
    dialect = guess_dialect(path, text, hints)
    return read_cells(path, text, dialect), dialect


def _from_sheets(path: str, sheets: dict[str, Any], hints: Hints) -> tuple[Table, Dialect]:
    """A sheet has titles, units and notes as a CSV file has, so the first is read as one."""
    (name, sheet), *others = sheets.items()
    lines = sheet.map(lambda cell: " ".join(cell.splitlines()))
    if sheet.shape[1] > 1:
        text = lines.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
        hints = replace(hints, delimiter="\t")
    else:  # it may be a CSV file that was never parted into columns
        text = "\n".join(lines.iloc[:, 0])
    table, dialect = _from_text(path, text, hints)
    if others:
        table.warnings.append(
            f"{path}: only the sheet {name!r} is read, and not {[other for other, _ in others]}. "
            "To choose one, pass pandas.read_excel(path, sheet_name=...) as the source."
        )
    return table, dialect
