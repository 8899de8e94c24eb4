"""Time plots."""

import numpy as np
from matplotlib.figure import Figure

from gridloop.checks import Array
from gridloop.solver.results.style import (
    SIZE,
    drawable,
    legend,
    literal,
    panels,
    style,
    time_axis,
    wrapped,
)
from gridloop.solver.results.trace import Trace

_MOST_PANELS = 12


def plot_traces(t: Array, traces: dict[str, Trace], borrow: bool) -> Figure:
    if not traces:
        raise ValueError("Nothing was recorded; name ports in record=[...]")
    traces = {address: trace.shown() for address, trace in traces.items()}
    curves: dict[str, list[tuple[int, str, Array]]] = {}  # by the label of their panel
    names = {t.names: t for t in traces.values() if t.names and borrow}
    for index, (address, trace) in enumerate(traces.items()):
        port = trace.label or address
        values = drawable(trace.values.reshape(len(t), -1))
        like = [other for other in names.values() if len(other.names) == values.shape[1]]
        named = like[0] if not trace.names and len(names) == len(like) == 1 else trace
        for i, name in enumerate(named.names or [port] * values.shape[1]):
            unit = named.units[i] if named.units else ""
            label = name + " (" + unit + ")" if unit else name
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
                lost = np.pad(np.isnan(values), 1, constant_values=True)
                lone = lost[:-2] & lost[2:] & ~lost[1:-1]  # which no line would show
                gaps = {"marker": ".", "markersize": 3, "markevery": lone} if lone.any() else {}
                panel.plot(t * scale, values, label=literal(port), **style(index) | gaps)
        if alone and len(curves[label]) <= 7:
            elements = [f"[{i}]" for i in range(len(curves[label]))]
            panel.legend(
                panel.lines,
                elements,
                ncols=4,
                fontsize=SIZE - 1,
                frameon=False,
                handlelength=1.2,
                columnspacing=0.8,
            )
        panel.set_ylabel(wrapped(label, 18))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.margins(x=0)
    if len(curves) > len(shown):
        figure.supxlabel(f"{len(shown)} of {len(curves)} elements", fontsize=SIZE)
    legend(figure)
    return figure
