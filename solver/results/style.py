"""The figure style that all plots share."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridloop.checks import Array
from gridloop.formats.text import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes do so in grey print.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
MARKERS = "osD^vPX"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:  # lets a notebook show it without pyplot
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def literal(text: object) -> str:
    """Text that Matplotlib draws as it is: no mathematics, and not hidden from a legend."""
    escaped = "\n".join(map(printable, str(text).split("\n"))).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def drawable(values: Array) -> Array:
    """Values with NaN, a gap, for those so large that Matplotlib would overflow on them."""
    return np.where(np.abs(values) < 1e150, values, np.nan)


def style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % 7], "linestyle": _DASHES[index % 6], "linewidth": 1.3}


def panels(count: int, columns: int = 1, height: float = 1.7) -> tuple[Figure, list[Any]]:
    """A figure at page width. It is made without pyplot, so it leaves no window open."""
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(7.5, 0.9 + height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above the panels."""
    lines: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    if lines:
        columns = max(1, min(len(lines), 80 // (8 + max(map(len, lines)))))
        place: Any = "outside upper center"
        figure.legend(lines.values(), lines, loc=place, ncols=columns, frameon=False)


def time_axis(panel: Any, end: float) -> float:
    """Label the axis in a unit that suits times up to `end`, and return the factor for seconds."""
    scale, unit = (
        (1, "s") if end >= 0.5 or end == 0 else (1e3, "ms") if end >= 5e-4 else (1e6, "µs")
    )
    panel.set_xlabel(f"time ({unit})")
    return scale
