"""Figures of reports and sweeps."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gridloop.experiments.reporting.rows import Point, Row
from gridloop.experiments.reporting.scatters import COLUMNS, Scatter, draw_scatter
from gridloop.formats.figures import Figure
from gridloop.formats.subscripts import joined
from gridloop.solver.results.style import (
    MARKERS,
    SIZE,
    drawable,
    legend,
    length,
    literal,
    panels,
    style,
    time_axis,
    wrapped,
)

_LABELS = {"ebn0_db": "Eb/N0 (dB)"}


def plot_report(
    metrics: list[dict[str, list[Row]]], baseline: str, scatters: list[Scatter]
) -> Figure:
    """Each metric comes as its rows by variant."""
    figure, axes = panels(len(metrics) + len(scatters), 2 if scatters else 1, height=1)
    heights = []
    for panel, rows in zip(axes, metrics, strict=False):
        first = rows[baseline][0]
        draw = _curves if isinstance(first.element, float) else _states if first.element else _dots
        draw(panel, rows)
        heights.append(0.45 + 0.22 * len(rows) if draw is _dots else 1.9)
    columns = min(len({scatter.parameter for scatter in scatters}), COLUMNS) or 1
    heights += [1.55] * -(-len(scatters) // columns)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i, panel in enumerate(axes[: len(metrics)]):
        panel.set_subplotspec(grid[i, :])
    for i, (panel, scatter) in enumerate(zip(axes[len(metrics) :], scatters, strict=True)):
        panel.set_subplotspec(grid[len(metrics) + i // columns, i % columns])
        draw_scatter(panel, scatter)
    figure.set_figheight(0.15 + sum(heights))
    legend(figure)
    return figure


def plot_sweep(params: dict[str, list[Any]], points: list[Point]) -> Figure:
    first = next(iter(points[0].at))
    metrics = dict.fromkeys(row.metric for row in points[0].rows)
    several = len({row.variant for row in points[0].rows}) > 1
    if not metrics:
        raise ValueError("A per-step metric is plotted one point at a time: sweep[value].plot()")
    figure, axes = panels(len(metrics), height=1.5 if len(metrics) > 1 else 1.9)
    for panel, metric in zip(axes, metrics, strict=True):
        lines: dict[str, list[tuple[Any, Row]]] = {}
        for at, rows, _ in points:
            others = [name + " = " + str(value) for name, value in at.items() if name != first]
            for row in (row for row in rows if row.metric == metric):
                parts = [row.variant if several else "", str(row.element), *others]
                label = joined(filter(None, parts), ", ")
                lines.setdefault(label, []).append((at[first], row))
        numeric = all(type(value) in (int, float) for value in params[first])
        numeric = numeric and bool(np.isfinite(params[first]).all())
        log = _is_wide([row.mean for line in lines.values() for _, row in line])
        for i, (label, line) in enumerate(lines.items()):
            line = sorted(line, key=lambda point: point[0]) if numeric else line
            x = [value if numeric else literal(value) for value, _ in line]
            _band(panel, x, [row for _, row in line], label, i, log, marker=MARKERS[i % 7])
        if numeric and _is_wide(params[first]) and min(params[first]) > 0:
            panel.set_xscale("log")
        _finish(panel, "y", [row for line in lines.values() for _, row in line], log)
    axes[-1].set_xlabel(_LABELS.get(first.rpartition(".")[2], literal(first)))
    legend(figure)
    return figure


def _dots(panel: Any, rows: dict[str, list[Row]]) -> None:
    flat = [line[0] for line in rows.values()]
    log = _is_wide([row.mean for row in flat]) and all(row.mean != 0 for row in flat)
    for i, row in enumerate(flat):
        if np.isfinite(row.mean):
            panel.plot([row.low, row.high], [i, i], color=style(i)["color"], linewidth=1.6)
            panel.plot(row.mean, i, MARKERS[i % 7], color=style(i)["color"], markersize=5)
        else:
            word = f"{row.diverged} runs diverged" if row.diverged else str(row.mean)
            panel.text(
                1,
                i,
                word,
                ha="right",
                va="center",
                size=SIZE,
                transform=panel.get_yaxis_transform(),
            )
    panel.set_yticks(range(len(flat)), [wrapped(row.variant, 22) for row in flat])
    panel.set_ylim(len(flat) - 0.4, -0.6)
    panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.ticklabel_format(axis="x", scilimits=(-2, 4))
    _finish(panel, "x", flat, log)


def _states(panel: Any, rows: dict[str, list[Row]]) -> None:
    flat = [row for line in rows.values() for row in line]
    for i, line in enumerate(rows.values()):
        x = np.arange(len(line)) + 0.6 * ((i + 0.5) / len(rows) - 0.5)
        mean, low, high = _columns(line)
        colour = style(i)["color"]
        panel.vlines(x, low, high, color=colour, linewidth=1.4)
        label = literal(line[0].variant)
        panel.plot(x, mean, MARKERS[i % 7], color=colour, markersize=4, label=label)
    longest = max(rows.values(), key=len)
    ticks = range(0, len(longest), -(-len(longest) // 12))
    panel.set_xticks(ticks, names := [literal(longest[i].element) for i in ticks])
    panel.tick_params(axis="x", rotation=90 * (len(names) * (1 + max(map(length, names))) > 42))
    _finish(panel, "y", flat, _is_wide([row.mean for row in flat]))


def _curves(panel: Any, rows: dict[str, list[Row]]) -> None:
    flat = [row for line in rows.values() for row in line]
    log = _is_wide([row.mean for row in flat])
    scale = time_axis(panel, max(float(row.element) for row in flat))
    for i, line in enumerate(rows.values()):
        _band(panel, [scale * float(row.element) for row in line], line, line[0].variant, i, log)
    panel.margins(x=0)
    _finish(panel, "y", flat, log)


def _band(
    panel: Any, x: list[Any], rows: list[Row], label: str, i: int, log: bool, **more: Any
) -> None:
    mean, low, high = _columns(rows)
    if log:  # a mean of 0 has no place on the axis, and a band that reaches 0 must end somewhere
        mean[mean == 0] = np.nan
        low = np.maximum(low, mean / 100)
    label += " (diverged)" * any(row.diverged for row in rows)
    panel.plot(x, mean, label=literal(label), markersize=3, **style(i), **more)
    panel.fill_between(x, low, high, color=style(i)["color"], alpha=0.18, linewidth=0)


def _columns(rows: list[Row]) -> Any:
    return drawable(np.array([[row.mean, row.low, row.high] for row in rows]).T)


def _is_wide(values: list[Any]) -> bool:
    shown = [value for value in values if np.isfinite(value) and value != 0]
    return bool(shown) and min(shown) > 0 and max(shown) > 15 * min(shown)


def _finish(panel: Any, side: str, rows: list[Row], log: bool) -> None:
    unit = " (" + rows[0].unit + ")" if rows[0].unit else ""
    panel.set(**{f"{side}label": wrapped(rows[0].metric + unit, 28)})
    if log:
        panel.set(**{f"{side}scale": "log"})
        axis = getattr(panel, f"{side}axis")
        low, high = getattr(panel, f"get_{side}lim")()
        if (
            high < (30 if side == "x" else 300) * low
        ):  # so that more than one or two ticks have a number
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
