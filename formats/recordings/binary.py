"""Packed files, spreadsheets, Parquet and MATLAB's files, through pandas and SciPy."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.formats import matlab
from gridloop.formats.tables.table import MAX_BYTES, Table, from_array, from_frame

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


def unpacked(path: str, data: bytes) -> bytes:
    """The content of a .gz, .bz2 or .xz file, or of a .zip with one file. Others stay so."""
    opener = next((opener for mark, opener in _PACKED.items() if data.startswith(mark)), None)
    try:
        if len(members := _members(data)) == 1:
            with zipfile.ZipFile(io.BytesIO(data)).open(members[0]) as file:
                data = file.read(MAX_BYTES + 1)
        elif opener:
            with opener(io.BytesIO(data)) as file:
                data = file.read(MAX_BYTES + 1)
    except Exception as error:  # each method raises its own kinds
        raise ValueError(
            f"{path} cannot be unpacked ({error}). Get the whole file again."
        ) from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} unpacks to more than {MAX_BYTES >> 20} MB. Split it.")
    return data


def _members(data: bytes) -> list[str]:
    if not data.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(data)):
        return []
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]


def sheets(path: str, data: bytes, decimal: str | None) -> dict[str, Any] | None:
    """The cells of each sheet that holds a number, as text. None if the file is no workbook."""
    import pandas as pd

    if "xl/workbook.xml" not in _members(data):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            found = pd.read_excel(
                io.BytesIO(data), None, header=None, dtype=object, na_filter=False
            )
    except Exception as error:  # openpyxl raises many kinds
        raise ValueError(f"{path} cannot be read as a workbook ({error}). Save it again.") from None
    texts = {name: _as_text(sheet, decimal) for name, sheet in found.items()}
    held = {
        name: sheet.loc[:, (sheet != "").any().cummax()]  # a table need not start in column A
        for name, sheet in texts.items()
        if any(cell.lstrip(" +-")[:1].isdigit() for cell in sheet.to_numpy().flat)
    }
    if not held:
        raise ValueError(f"{path} has no numbers in any sheet. Is it a table?")
    return held


def _as_text(sheet: Any, decimal: str | None) -> Any:
    """Beside text with commas a numeric cell gets no decimal mark, so that none can change it."""

    def unmarked(cell: Any) -> str:
        if not isinstance(cell, float) or not np.isfinite(cell):
            return str(cell)
        sign, digits, exponent = Decimal(str(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"

    texts = sheet.map(str)
    commas = decimal == "," or re.search(r",\d", " ".join(texts.to_numpy().flat))
    return sheet.map(unmarked) if commas else texts


def read_typed(path: str, data: bytes) -> Table | None:
    """A Parquet or MATLAB file. None for any other."""
    if data.startswith(b"PAR1"):
        table = from_frame(_parquet(path, data))
    elif data.startswith(b"MATLAB ") or (Path(path).suffix.lower() == ".mat" and 0 in data[:4]):
        table = _from_variables(path, dict(_arrays(matlab.variables(path, data))))
    else:
        return None
    table.source = path
    return table


def _parquet(path: str, data: bytes) -> Any:
    import pandas as pd

    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise ImportError(
            f"{path} is a Parquet file, which needs pyarrow: pip install 'gridloop[parquet]'"
        ) from None
    except Exception as error:  # pyarrow raises many kinds
        raise ValueError(f"{path} cannot be read as Parquet ({error}). Save it again.") from None


def _arrays(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Array]]:
    """The arrays in the variables and their structs, each with the names that lead to it."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if not str(key).startswith("__"):
                yield from _arrays(item, (*path, str(key)))
    elif (array := np.asarray(value)).size and array.dtype.kind != "U":
        yield path, array


def _from_variables(path: str, arrays: dict[tuple[str, ...], Array]) -> Table:
    """The columns are the vectors and matrices that are as long as the longest."""
    import pandas as pd

    usable = {k: a for k, a in arrays.items() if a.dtype.kind in "biufc" and a.ndim in (1, 2)}
    if not usable:
        raise ValueError(
            f"{path} holds no vector or matrix of numbers. Save a table, a timetable or a "
            "timeseries as plain arrays, or as CSV."
        )
    count = max(a.shape[-1] if _lies(a) else len(a) for a in usable.values())
    used = {k: a if len(a) == count else a.T for k, a in usable.items() if count in a.shape}
    columns = {
        (*key[:-1], key[-1] + f"({c + 1})" * (array.ndim > 1)): column
        for key, array in used.items()
        for c, column in enumerate(array.reshape(count, -1).T)
    }
    first, *others = used.values()
    if not others and first.ndim > 1 and first.dtype.kind != "c":
        table = from_array(first)
    else:
        table = from_frame(pd.DataFrame({".".join(key): c for key, c in columns.items()}))
        table.labels, table.header = [key[-1:] for key in columns], "the names of its variables"
    if all(a.ndim > 1 and len(usable[k]) != count and _is_timed(a) for k, a in used.items()):
        table.axes = np.cumsum([0, *(a.shape[1] for a in used.values())])[:-1].tolist()
    if all(a.ndim > 1 and a.shape[1] > 2 * count for a in used.values()):
        table.warnings.append(
            f"{path} is read as {count} samples of {len(columns)} channels. If each row is a "
            "channel, load it with scipy.io.loadmat and pass the transposed array."
        )
    table.remarks += [
        f"Each row of {'.'.join(key)} is taken as a column."
        for key in used
        if len(usable[key]) != count
    ]
    if left := [
        ".".join(k) for k, a in arrays.items() if k not in used and (a.ndim or a.dtype.kind in "OV")
    ]:
        table.warnings.append(
            f"{path}: {', '.join(left)} is left out, being no vector or matrix of {count} samples. "
            "To replay it, load it with scipy.io.loadmat and pass the array."
        )
    return table


def _is_timed(matrix: Array) -> bool:
    """Whether the first column rises. A time may repeat at an event, but a status stands still."""
    steps = np.diff(matrix[:, 0].real)
    return matrix.dtype.kind != "c" and bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _lies(array: Array) -> bool:
    """Whether a matrix has a column for each sample, as Simulink's To File block writes it."""
    return array.shape[-1] > 2 * len(array) and bool((np.diff(array[0].real) >= 0).all())
