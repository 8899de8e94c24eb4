"""Findings as a LaTeX table, for the package booktabs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from gridloop.experiments.reporting.rows import Point, Row, digits, has_interval
from gridloop.formats.subscripts import Subscripted, joined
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
_SPELLED |= {
    unicodedata.lookup(name): f"$\\{command}$"
    for name, command in {
        "GREEK PHI SYMBOL": "phi", "GREEK THETA SYMBOL": "vartheta", "GREEK PI SYMBOL": "varpi",
        "GREEK RHO SYMBOL": "varrho", "SCRIPT SMALL L": "ell", "NABLA": "nabla",
        "ELEMENT OF": "in", "RIGHTWARDS ARROW": "rightarrow", "LEFTWARDS ARROW": "leftarrow",
        "LEFT RIGHT ARROW": "leftrightarrow", "RIGHTWARDS DOUBLE ARROW": "Rightarrow",
        "DOUBLE VERTICAL LINE": "|", "PARALLEL TO": "parallel", "DOT OPERATOR": "cdot",
        "BULLET OPERATOR": "cdot", "ASTERISK OPERATOR": "ast", "CIRCLED TIMES": "otimes",
        "CIRCLED PLUS": "oplus", "MINUS-OR-PLUS SIGN": "mp", "PROPORTIONAL TO": "propto",
        "TILDE OPERATOR": "sim", "ASYMPTOTICALLY EQUAL TO": "simeq", "IDENTICAL TO": "equiv",
        "MUCH LESS-THAN": "ll", "MUCH GREATER-THAN": "gg", "N-ARY PRODUCT": "prod",
        "UP TACK": "perp", "DOWN TACK": "top", "BLACK-LETTER CAPITAL R": "Re",
        "BLACK-LETTER CAPITAL I": "Im", "WHITE UP-POINTING TRIANGLE": "Delta",
    }.items()
}  # fmt: skip
_COLUMN, _PAGE = 56, 110  # letters
_HEADS = "Mean", r"95\% interval"
_CAPITALS = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"  # the others look Latin
_LATIN = {"Eta": "H", "Rho": "P", "Chi": "X", "omicron": "o"}


class Column(NamedTuple):
    """One metric's part of the table."""

    title: str
    cells: list[tuple[str, str]]  # each row's mean and interval

    @property
    def width(self) -> int:
        means, intervals = zip(*self.cells, _HEADS, strict=True)
        return max(_width([self.title]), _width(means) + _width(intervals) * any(intervals[:-1]))


def table(points: list[Point], metrics: Sequence[str], notes: list[str], label: str) -> str:
    """It spans a page's two columns if it must, and then puts further metrics underneath."""
    found: dict[tuple[Any, ...], dict[str, Row]] = {}
    several = len({row.variant for row in points[0].rows}) > 1
    for i, (at, rows, _) in enumerate(points):
        point = [_number(v, ".12g") if isinstance(v, float) else escaped(v) for v in at.values()]
        for row in rows:
            variant = row.variant if several or not (at or row.element) else ""
            name = joined(filter(None, [variant, str(row.element)]), " ")
            found.setdefault((i, *point, escaped(name)), {})[row.metric] = row
    listed = ([rows.get(metric) for rows in found.values()] for metric in metrics)
    columns = [_column(rows) for rows in listed if any(rows)]
    if not columns:
        raise ValueError("A table has no room for a value at each step. Use plot() or to_pandas().")
    names = [[*map(escaped, points[0].at), "Variant" * several], *(key[1:] for key in found)]
    lead = [part for part in zip(*names, strict=True) if any(part)]
    bands: list[list[Column]] = [[]]
    room = _PAGE - sum(map(_width, lead))
    for column in columns:
        if bands[-1] and sum(c.width for c in [*bands[-1], column]) > room:
            bands.append([])
        bands[-1].append(column)
    wide = _PAGE - room + max(sum(c.width for c in band) for band in bands) > _COLUMN
    step = 1 + any(interval for column in columns for _, interval in column.cells)
    caption = joined((note + "." * (not note.endswith((".", "!", "?"))) for note in notes), " ")
    lines = [
        rf"\begin{{table{'*' * wide}}}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(caption)}}}",
        *[rf"\label{{{label}}}"] * bool(label),
        r"\smallskip",
        rf"\begin{{tabular}}{{{'l' * len(lead)}{'rc'[:step] * max(map(len, bands))}}}",
        r"\toprule",
        "\n\\midrule\n".join("\n".join(_band(lead, band, step)) for band in bands),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{table{'*' * wide}}}",
    ]
    return "\n".join(lines) + "\n"


def _band(lead: list[tuple[str, ...]], columns: list[Column], step: int) -> Iterator[str]:
    """With a `step` of 1 nothing was random, so there are no intervals."""
    head, *names = map(list, zip(*lead, strict=True))
    if step == 2:
        yield _row([""] * len(head) + [rf"\multicolumn{{2}}{{c}}{{{c.title}}}" for c in columns])
        starts = range(len(head) + 1, len(head) + 2 * len(columns), 2)
        yield " ".join(rf"\cmidrule(lr){{{start}-{start + 1}}}" for start in starts)
    yield _row(head + ([*_HEADS] * len(columns) if step == 2 else [c.title for c in columns]))
    yield r"\midrule"
    for i, name in enumerate(names):
        yield _row(name + [cell for column in columns for cell in column.cells[i][:step]])


def _column(rows: list[Row | None]) -> Column:
    """Very small or large numbers of one size share a power of ten, which goes in the title."""
    first = next(filter(None, rows))
    sizes = [abs(row.mean) for row in rows if row and 0 < abs(row.mean) < math.inf] or [1]
    power = math.floor(math.log10(min(sizes)))
    shared = (-300 < power < -3 or power > 3) and max(sizes) < 10.0 ** min(power + 4, 300)
    unit = " ".join(filter(None, [f"$10^{{{power}}}$" * shared, escaped(first.unit)]))
    title = escaped(first.metric) + f" ({unit})" * bool(unit)
    return Column(title, [_cells(row, 10.0**-power if shared else 1) for row in rows])


def _width(cells: Iterable[str]) -> int:
    """In letters, with the space to the next column."""
    spelled = (re.sub(r"[${}^]", "", re.sub(r"\\[a-zA-Z]+", "x", cell)) for cell in cells)
    return 3 + max(map(len, spelled))


def escaped(text: object) -> str:
    """Text that LaTeX prints as it is. Scripts beyond Latin and Greek need XeLaTeX or LuaLaTeX."""
    if isinstance(text, Subscripted):
        runs = ((escaped(run), lowered) for run, lowered in text.runs)
        return "".join(rf"\textsubscript{{{run}}}" if lowered else run for run, lowered in runs)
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
    # Variant forms of letters, and Greek with accents, as their plain letters.
    plain = unicodedata.normalize("NFKD", c)
    if plain != c and (kind == "<font>" or unicodedata.name(plain[0], "").startswith("GREEK")):
        return "".join(_letter(part) for part in plain if not unicodedata.combining(part))
    return c


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cells(row: Row | None, scale: float) -> tuple[str, str]:
    if row is None:
        return "", ""
    if row.diverged:
        return "diverged", f"in {row.diverged} of {row.runs} runs"
    mean, low, high = (
        _number(value * scale, f"#.{digits(row)}g") for value in (row.mean, row.low, row.high)
    )
    return mean + "*" * row.rough, f"[{low}, {high}]" * has_interval(row.low, row.high)


def _number(value: float, form: str = "#.4g") -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else rf"${'-' * (value < 0)}\infty$"
    front, _, power = format(value, form if value else "g").partition("e")
    front = front.removesuffix(".")
    return rf"${front} \times 10^{{{int(power)}}}$" if power else f"${front}$"
