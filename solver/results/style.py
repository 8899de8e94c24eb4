"""The figure style that all plots share."""

import math
import re
import textwrap
from typing import Any

import matplotlib
import numpy as np

from gridloop.checks import Array
from gridloop.formats.figures import Figure
from gridloop.formats.subscripts import Subscripted
from gridloop.formats.text import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes do so in grey print.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
MARKERS = "osD^vPX"
SIZE = 8  # points, of all text
_WIDTHS = 3.5, 7.16  # inches
_FORMULA = re.compile(r"(?<!\\)\$(?:\\.|[^$\\])*\$")  # only `literal` writes one


def literal(text: object) -> str:
    """Text that Matplotlib draws as it is, but for its subscripts, and keeps in a legend."""
    if isinstance(text, Subscripted):
        escaped = "".join(_lowered(run) if low else _upright(run) for run, low in text.runs)
    else:
        escaped = _printable_lines(str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _upright(run: str) -> str:
    """Beside a formula, a bare backslash could escape the dollar sign that opens it."""
    return re.sub(r"[\\$]", lambda sign: rf"$\text{{\{sign[0]}}}$", _printable_lines(run))


def _lowered(run: str) -> str:
    """Letters and digits take the figure's font. Signs are quoted, so that none is a command."""

    def spelled(c: str) -> str:
        quoted = "\\" * (c in "\\$") + c
        return rf"\mathregular{{{c}}}" if c.isalnum() else rf"\text{{{quoted}}}"

    return f"$_{{{''.join(map(spelled, printable(run)))}}}$"


def length(label: str) -> int:
    """The letters that are drawn of what `literal` gave."""
    return len(_masked(label))


def _masked(label: str) -> str:
    """With one control character for each letter of a formula, the first of them NUL."""
    return _FORMULA.sub(lambda f: "\0".ljust(len(re.findall(r"\\[a-z]+\{", f[0])), "\1"), label)


def _filled(label: str, letters: int) -> str:
    """What `literal` gave, broken into lines outside its formulas if it is long."""
    if len(masked := _masked(label)) <= letters:
        return label
    formulas = iter(_FORMULA.findall(label))
    return re.sub("\0", lambda _: next(formulas), textwrap.fill(masked, letters).replace("\1", ""))


def drawable(values: Array) -> Array:
    """Values with NaN, a gap, for those so large that Matplotlib would overflow on them."""
    return np.where(np.abs(values) < 1e150, values, np.nan)


def style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % 7], "linestyle": _DASHES[index % 6], "linewidth": 1.1}


def panels(count: int, columns: int = 1, height: float = 1.15) -> tuple[Figure, list[Any]]:
    """A figure for a journal's column, or for two. Made without pyplot, it opens no window."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_WIDTHS[columns - 1], 0.55 + height * rows), layout="constrained")
    with matplotlib.rc_context({"font.size": SIZE}):
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25, linewidth=0.5)
        panel.tick_params(which="both", labelsize=SIZE)
        panel.ticklabel_format(axis="y", scilimits=(-3, 5))
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def wrapped(text: object, letters: int) -> str:
    """As `literal`, broken into lines if it is long."""
    if isinstance(text, Subscripted):
        return "\n".join(_filled(line, letters) for line in literal(text).split("\n"))
    parts = str(text).split("\n")
    return literal("\n".join(textwrap.fill(p, letters) if len(p) > letters else p for p in parts))


def legend(figure: Figure) -> None:
    """One legend above the panels, for which the figure grows."""
    lines: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    if lines:
        letters = int(figure.get_figwidth() * 17)
        labels = [_filled(label, letters - 10) for label in lines]
        columns = max(1, min(len(lines), letters // (8 + max(map(length, lines)))))
        place: Any = {"loc": "outside upper center", "columnspacing": 1, "labelspacing": 0.3}
        figure.legend(lines.values(), labels, ncols=columns, frameon=False, fontsize=SIZE, **place)
        rows = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
        figure.set_figheight(figure.get_figheight() + 0.15 * rows)


def time_axis(panel: Any, end: float) -> float:
    """Label the axis in a unit that suits times up to `end`, and return the factor for seconds."""
    scale, unit = (
        (1, "s") if end >= 0.5 or end == 0 else (1e3, "ms") if end >= 5e-4 else (1e6, "µs")
    )
    panel.set_xlabel(f"time ({unit})")
    return scale
