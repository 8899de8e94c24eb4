"""CSV and MATLAB files, for other programs to read."""

import csv
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridloop.formats.atomic import FilePath, replacing, write_text

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_KEYWORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while"
)


def write_csv(path: FilePath, table: Any) -> None:
    """Write a DataFrame. Text that a spreadsheet would run as a formula gains a leading quote."""
    table = table.rename(columns=_inert)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(_inert)
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def write_mat(path: FilePath, fixed: Mapping[str, Any], named: Mapping[str, Any]) -> None:
    """Write `fixed` as it is, and `named` under valid names. `names` pairs those with the given."""
    from scipy.io import savemat

    valid = mat_names(named, taken=[*fixed, "names"])
    # MATLAB has no whole numbers beyond 64 bits, so such a seed is written as text.
    fixed = {n: str(v) if isinstance(v, int) and v >> 63 else v for n, v in fixed.items()}
    variables = {**fixed, **dict(zip(valid, named.values(), strict=True))}
    variables["names"] = np.array(list(zip(valid, named, strict=True)), object)
    with replacing(path) as file:
        savemat(file, variables, oned_as="column", long_field_names=True)


def mat_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A distinct, valid MATLAB name for each name."""
    used, valid = {*taken, *_KEYWORDS.split()}, []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:55]
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        tries = itertools.chain([stem], (f"{stem}_{i}" for i in itertools.count(2)))
        valid.append(next(attempt for attempt in tries if attempt not in used))
        used.add(valid[-1])
    return valid


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
