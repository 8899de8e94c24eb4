"""Findings as a LaTeX table, for the package booktabs."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from gridloop.experiments.reporting.rows import Point, Row
from gridloop.formats.text import printable

_SPELLED = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "\N{MINUS SIGN}": "$-$", "\N{OHM SIGN}": r"$\Omega$", "\N{INCREMENT}": r"$\Delta$",
    "≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "≠": r"$\ne$", "∞": r"$\infty$",
    "∠": r"$\angle$", "√": r"$\surd$", "ς": r"$\varsigma$", "λ": r"$\lambda$", "Λ": r"$\Lambda$",
    "\N{PRIME}": "$'$", "∑": r"$\sum$", "∂": r"$\partial$", "∫": r"$\int$",
} | {c: "\\" + c for c in "&%$#_{}"}  # fmt: skip
_CAPITALS = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"  # the others look Latin
_LATIN = {"Eta": "H", "Rho": "P", "Chi": "X", "omicron": "o"}


def table(points: list[Point], metrics: Sequence[str], notes: list[str], label: str) -> str:
    """A row for each point, variant and element, and two columns for each metric."""
    cells: dict[tuple[Any, ...], dict[str, Row]] = {}
    for i, (at, rows, _) in enumerate(points):
        point = [_number(v, 12) if isinstance(v, float) else escaped(v) for v in at.values()]
        for row in rows:
            name = f"{row.variant} [{row.element}]" if row.element else row.variant
            cells.setdefault((i, *point, escaped(name)), {})[row.metric] = row
    units = {row.metric: row.unit for point in points for row in point.rows}
    metrics = [metric for metric in metrics if metric in units]
    if not metrics:
        raise ValueError("A table has no room for a value at each step. Use plot() or to_pandas().")
    lead = [*map(escaped, points[0].at), "Variant"]
    titles = [escaped(f"{m} ({units[m]})" if units[m] else m) for m in metrics]
    starts = range(len(lead) + 1, len(lead) + 2 * len(metrics), 2)
    body = [
        [*key, *(cell for metric in metrics for cell in _cells(rows.get(metric)))]
        for (_, *key), rows in cells.items()
    ]
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(' '.join(notes))}}}",
        *[rf"\label{{{label}}}"] * bool(label),
        rf"\begin{{tabular}}{{{'l' * len(lead)}{'rc' * len(metrics)}}}",
        r"\toprule",
        _row([""] * len(lead) + [rf"\multicolumn{{2}}{{c}}{{{title}}}" for title in titles]),
        " ".join(rf"\cmidrule(lr){{{start}-{start + 1}}}" for start in starts),
        _row(lead + ["Mean", r"95\% interval"] * len(metrics)),
        r"\midrule",
        *map(_row, body),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: object) -> str:
    """Text that LaTeX prints as it is. Scripts beyond Latin and Greek need XeLaTeX or LuaLaTeX."""
    letters = "".join(map(_letter, unicodedata.normalize("NFC", printable(str(text)))))
    return re.sub(r"([-',])(?=\1)", r"\1{}", letters)  # no ligatures


def _letter(c: str) -> str:
    if c in _SPELLED:
        return _SPELLED[c]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(c, "")):
        name = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        spelled = name in _CAPITALS.split() or (name.islower() and name not in _LATIN)
        return f"$\\{name}$" if spelled else _LATIN.get(name, name[0])
    kind = unicodedata.decomposition(c).partition(" ")[0]
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{escaped(unicodedata.normalize('NFKC', c))}}}"
    return c


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cells(row: Row | None) -> list[str]:
    if row is None:
        return ["", ""]
    if row.diverged:
        return ["diverged", f"in {row.diverged} of {row.runs} runs"]
    known = not math.isnan(row.low) and row.low != row.high
    interval = f"[{_number(row.low)}, {_number(row.high)}]" if known else ""
    return [_number(row.mean) + "*" * row.rough, interval]


def _number(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else rf"${'-' * (value < 0)}\infty$"
    front, _, power = f"{value:.{digits}g}".partition("e")
    return rf"${front} \times 10^{{{int(power)}}}$" if power else f"${front}$"
