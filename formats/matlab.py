"""MATLAB files, as statements and tables of numbers. Nothing is executed."""

import io
import math
import re
import reprlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.formats.decoding import decode, read_bytes

MAX_BYTES = 256 << 20  # ten times MATPOWER's largest case

_IF_LARGE = "No case is so large. Check its path."

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
NUMBER = rf"[+-]?{UNSIGNED}"

# Cases in single-phase values have quotients such as 50/3 and 12/sqrt(3).
_DIVISOR = r"[1-9][0-9]*"
_CELL = re.compile(rf"{NUMBER}(?:/{_DIVISOR}|/sqrt\({_DIVISOR}\))?|[+-]?(?:Inf|inf|NaN|nan)")
_PLAIN_ROW = re.compile(r"[-+0-9eE.;,\s]*")
_TOKEN = re.compile(
    r"""(?P<comment>[%#].*) | (?P<continued>\.\.\..*)
    | (?P<text>(?<![\w.)\]}'])'(?:[^']|'')*+' | "(?:[^"]|"")*+")
    | (?P<opens>[(\[{]) | (?P<closes>[)\]}]) | (?P<ends>[;,]) | [\w\s]+ | .""",
    re.VERBOSE,
)


class Statement(NamedTuple):
    """Code without comments, with strings in double quotes and a carriage return for `...`."""

    path: str
    line: int
    code: str

    def error(self, reason: str, offset: int = 0) -> ValueError:
        return ValueError(f"{self.path}, line {self.line + _breaks(self.code[:offset])}: {reason}")


class Table(NamedTuple):
    values: Array
    lines: list[int]


def statements(path: str, text: str | None = None) -> Iterator[Statement]:
    """Those of a file, or of a text that `path` only names."""
    parts: list[str] = []
    depth = start = 0
    for number, line in _lines(path, _read(path) if text is None else text):
        if depth and "..." not in line and _PLAIN_ROW.fullmatch(line):
            parts += line, "\n"
            continue
        kind = None
        for token in _TOKEN.finditer(line + "\n"):
            kind, text = "continued" if kind == "continued" else token.lastgroup, token[0]
            depth += (kind == "opens") - (kind == "closes")
            if depth < 0:
                raise ValueError(f"{path}, line {number}: {text} closes nothing. Remove it.")
            if kind in ("comment", "continued") or not (parts or text.strip(" \t\n;,")):
                continue
            start = start if parts else number
            parts.append(f'"{text[1:-1].replace(chr(34), "")}"' if kind == "text" else text)
            if not depth and (kind == "ends" or text.endswith("\n")):
                if code := "".join(parts).rstrip(";,").strip():
                    yield Statement(path, start, code)
                parts = []
        if parts and kind == "continued":
            parts.append("\r")
    if parts:
        raise ValueError(
            f"{path}, line {start}: what starts here never ends. Close its bracket, or get the "
            "whole file if it was cut short."
        )


def variables(path: str, data: bytes | None = None, simplified: bool = True) -> dict[str, Any]:
    """What a .mat file holds. If `simplified`, structs are dicts and columns are flat."""
    from scipy.io import loadmat

    data = read_bytes(path, MAX_BYTES, _IF_LARGE) if data is None else data
    try:
        return dict(loadmat(io.BytesIO(data), simplify_cells=simplified))
    except Exception as error:  # SciPy raises many kinds
        raise ValueError(
            f"{path} is damaged, or in MATLAB's format 7.3 ({error}). Save it with save -v7."
        ) from None


def table(statement: Statement, offset: int) -> Table:
    """The number, or the matrix of numbers, with which a statement ends."""
    body, rows, lines = statement.code[offset:], [], []
    body = body[1:-1] if body.startswith("[") and body.endswith("]") else body
    line = statement.line + _breaks(statement.code[:offset])
    for row in re.finditer(r"([^;\n]*)[;\n]?", body):
        if cells := row[1].replace(",", " ").split():
            at = statement._replace(line=line, code=row[1])
            rows.append(_numbers(at, cells))
            lines.append(line + _breaks(row[1][: row[1].index(cells[0])]))
        line += _breaks(row[0])
    widths = [len(row) for row in rows]
    usual = int(np.bincount(widths).argmax()) if rows else 0
    for width, line in zip(widths, lines, strict=True):
        if width != usual:
            raise ValueError(
                f"{statement.path}, line {line}: this row has {width} values, but others have "
                f"{usual}. Look for a missing value, a decimal comma or a missing semicolon."
            )
    return Table(np.array(rows, float).reshape(len(rows), usual), lines)


def value(cell: str) -> float:
    top, _, bottom = cell.lower().replace("d", "e").partition("/")
    if bottom.startswith("sqrt"):
        return float(top) / math.sqrt(float(bottom[5:-1]))
    return float(top) / float(bottom or 1)


def is_literal(code: str) -> bool:
    """Whether code holds only numbers and strings, and so can have no effect elsewhere."""
    names = re.findall(r"(?<![0-9])(?<![0-9]\.)[^\W0-9]\w*|=", re.sub('"[^"]*"', "", code))
    return set(names) <= {"Inf", "inf", "NaN", "nan", "pi", "true", "false"}


def _numbers(row: Statement, cells: list[str]) -> list[float]:
    if "," in row.code and (gap := re.search(r",\s*,", row.code)):
        raise row.error("a value is missing between two commas. Fill it in.", gap.start())
    if not all(map(_CELL.fullmatch, cells)):
        cell = next(c for c in re.finditer(r"[^\s,]+", row.code) if not _CELL.fullmatch(c[0]))
        raise row.error(
            f"{reprlib.repr(cell[0])} is not a plain number, and a file is never executed. "
            "Write the value out, or save the case again with MATPOWER's savecase.",
            cell.start(),
        )
    return list(map(value, cells))


def _breaks(code: str) -> int:
    return code.count("\n") + code.count("\r")


def _lines(path: str, text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, with those of block comments emptied."""
    opened = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() in ("%{", "#{"):
            opened.append(number)
        yield number, "" if opened else line
        if opened and line.strip() in ("%}", "#}"):
            opened.pop()
    if opened:
        raise ValueError(f"{path}, line {opened[0]}: this comment never ends. Close it with %}}.")


def _read(path: str) -> str:
    data = read_bytes(path, MAX_BYTES, _IF_LARGE)
    # Code is ASCII in every code page, so only comments and labels can be spoilt, and none is used.
    return decode(path, data, "Save it as a .m file with MATPOWER's savecase.", errors="replace")
