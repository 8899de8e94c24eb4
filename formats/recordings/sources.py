"""From a file, a DataFrame or an array to its samples: first the guesses, then the reading."""

from typing import Any

import numpy as np

from gridloop.formats.decoding import decode, read_bytes
from gridloop.formats.guessing.columns import guess_layout
from gridloop.formats.guessing.dialect import guess_dialect
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.recordings.comtrade import read_record
from gridloop.formats.tables import cells
from gridloop.formats.tables.delimited import read_cells
from gridloop.formats.tables.layout import Dialect
from gridloop.formats.tables.samples import Samples, read_samples
from gridloop.formats.tables.table import MAX_BYTES, Table, from_array, from_frame

_IF_LARGE = "Split it, or read the columns that you need with pandas and pass the DataFrame."
_IF_BINARY = "Save it as CSV, or pass it as a DataFrame."


def samples_of(source: Any, hints: Hints) -> Samples:
    table, dialect = _table(source, hints)
    if hints.header and not dialect:
        raise ValueError(f"header is for the lines of a CSV file, not {table.source}. Omit it.")
    cells.blank(table, hints.missing)
    return read_samples(table, guess_layout(table, dialect, hints))


def _table(source: Any, hints: Hints) -> tuple[Table, Dialect | None]:
    if not isinstance(source, str):
        return (from_array if isinstance(source, np.ndarray) else from_frame)(source), None
    if record := read_record(source, hints.encoding):
        return record, None
    data = read_bytes(source, MAX_BYTES, _IF_LARGE)
    text = decode(source, data, _IF_BINARY, hints.encoding, hints.names)
    dialect = guess_dialect(source, text, hints)
    return read_cells(source, text, dialect), dialect
