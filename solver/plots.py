"""Time plots, and the figure style that all plots share."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridloop.models.checks import Array
from gridloop.solver.result import Trace

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes do so in grey print.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
MARKERS = "osD^vPX"
_MOST_PANELS = 12


class _Figure(Figure):
    def _repr_png_(self) -> bytes:  # lets a notebook show it without pyplot
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def literal(text: object) -> str:
    """Text that Matplotlib draws as it is: no mathematics, and not hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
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


def plot_traces(t: Array, traces: dict[str, Trace], borrow: bool) -> Figure:
    if not traces:
        raise ValueError("Nothing was recorded; name ports in record=[...]")
    curves: dict[str, list[tuple[int, str, Array]]] = {}  # by the label of their panel
    names = {t.names: t for t in traces.values() if t.names and borrow}
    for index, (port, trace) in enumerate(traces.items()):
        values = drawable(trace.values.reshape(len(t), -1))
        like = [other for other in names.values() if len(other.names) == values.shape[1]]
        named = like[0] if not trace.names and len(names) == len(like) == 1 else trace
        for i, name in enumerate(named.names or [port] * values.shape[1]):
            unit = named.units[i] if named.units else ""
            label = f"{name} ({unit})" if unit else name
            curves.setdefault(label, []).append((index, port, values[:, i]))
    shown = list(curves)
    if len(shown) > _MOST_PANELS:
        shown = [label for label in shown if any(np.ptp(y) for _, _, y in curves[label])] or shown
        picked = np.linspace(0, len(shown) - 1, min(8, len(shown))).round().astype(int)
        shown = [shown[i] for i in picked]
    columns = 1 if len(shown) <= 4 else 2
    figure, axes = panels(len(shown), columns)
    for panel in axes[-columns:]:
        scale = time_axis(panel, t[-1])
    for panel, label in zip(axes, shown, strict=True):
        alone = len({port for _, port, _ in curves[label]}) == 1 and len(curves[label]) > 1
        for i, (index, port, values) in enumerate(curves[label]):
            if alone:  # the elements of one port, which has no names for them
                panel.plot(t * scale, values, **style(i))
            else:
                gaps = {"marker": ".", "markersize": 3} if np.isnan(values).any() else {}
                panel.plot(t * scale, values, label=literal(port), **style(index) | gaps)
        if alone and len(curves[label]) <= 7:
            elements = [f"[{i}]" for i in range(len(curves[label]))]
            panel.legend(panel.lines, elements, ncols=7, fontsize="small", frameon=False)
        panel.set_ylabel(literal(label))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.margins(x=0)
    if len(curves) > len(shown):
        figure.supxlabel(f"{len(shown)} of {len(curves)} elements", fontsize="small")
    legend(figure)
    return figure
