"""Figures of how a metric depends on parameters that differ from run to run."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter

from gridloop.checks import Array
from gridloop.formats.figures import Figure
from gridloop.solver.results.style import MARKERS, SIZE, drawable, literal, panels, style, wrapped

COLUMNS = 3
_MOST_PANELS = 24  # of a metric
_MOST_POINTS = 1000  # of a variant in a panel


class Scatter(NamedTuple):
    metric: str
    parameter: str
    points: dict[str, tuple[Array, Array] | None]  # by variant, each run's draw and its value


def scatters(drawn: Mapping[str, Any], values: Mapping[str, Mapping[str, Any]]) -> list[Scatter]:
    """From the draws by variant, and the runs' values by metric and variant.

    An array has a panel for each element that varies, and a metric's elements are averaged. Of very
    many parameters, it keeps those with the highest rank correlations.
    """
    columns: dict[str, dict[str, Array]] = {}
    for variant, arrays in drawn.items():
        for name, rows in arrays.items():
            for at in np.ndindex(rows.shape[1:]):
                if len(np.unique(column := rows[:, *at])) > 1:
                    columns.setdefault(name + str(list(at)) * (rows[0].size > 1), {})[variant] = (
                        column
                    )
    found = []
    for metric, samples in values.items():
        y = {v: s.reshape(len(s), -1).mean(axis=1) for v, s in samples.items() if s is not None}
        own = [
            Scatter(metric, name, {v: (x[v], y[v]) if v in x else None for v in y})
            for name, x in columns.items()
            if y
        ]
        found += (
            sorted(own, key=_strength, reverse=True)[:_MOST_PANELS]
            if len(own) > _MOST_PANELS
            else own
        )
    return found


def _strength(scatter: Scatter) -> float:
    pairs = (np.argsort(np.argsort(points)) for points in scatter.points.values() if points)
    return max(abs(float(np.corrcoef(ranks).flat[1])) for ranks in pairs)


def draw_scatter(panel: Any, scatter: Scatter) -> None:
    """A run with no finite value is a cross at the top."""
    for i, (variant, points) in enumerate(scatter.points.items()):
        if points is None:
            continue
        (x, y), colour = (part[:_MOST_POINTS] for part in points), style(i)["color"]
        label = literal(variant) if len(scatter.points) > 1 else None
        dots: Any = {"markersize": 2.5, "markeredgewidth": 0, "alpha": 0.65, "color": colour}
        panel.plot(x, drawable(y), MARKERS[i % 7], label=label, **dots)
        lost, top = x[np.isnan(drawable(y))], panel.get_xaxis_transform()
        panel.plot(
            lost,
            np.ones(len(lost)),
            "x",
            markersize=3,
            color=colour,
            transform=top,
            clip_on=not len(lost),
        )
    values = np.concatenate([drawable(points[1]) for points in scatter.points.values() if points])
    _scale(panel, values[~np.isnan(values)])
    panel.set(xlabel=_address(scatter.parameter), ylabel=wrapped(scatter.metric, 18))
    panel.xaxis.set_major_locator(MaxNLocator(3))


def plot_tuning(
    tried: Mapping[str, Array],
    values: Array,
    allowed: Array,
    best: Mapping[str, float],
    logarithmic: list[str],
) -> Figure:
    """Candidates that miss a limit are grey."""
    figure, (progress, *axes) = panels(1 + len(tried), columns=2, height=1.45)
    rows = math.ceil((1 + len(tried)) / (columns := 2 if len(tried) in (1, 3) else COLUMNS))
    grid = figure.add_gridspec(rows, columns)
    for i, panel in enumerate([progress, *axes]):
        panel.set_subplotspec(grid[divmod(i, columns)])
    figure.set_figheight(0.2 + 1.8 * rows)
    values = drawable(values)
    so_far = np.fmin.accumulate(np.where(allowed | ~allowed.any(), values, np.nan))
    progress.plot(np.arange(1, len(values) + 1), so_far, drawstyle="steps-post", **style(0))
    progress.set(xlabel="candidates", ylabel="best so far")
    _scale(progress, so_far[~np.isnan(so_far)])
    # Unstable candidates are left out, or they would squeeze all the others onto one line.
    least = np.nanmin(values)
    shown = values <= (1e3 * least if least > 0 else np.nanquantile(values, 0.9))
    for panel, (name, x) in zip(axes, tried.items(), strict=True):
        for kept, colour in (shown & ~allowed, "0.7"), (shown & allowed, style(0)["color"]):
            panel.plot(x[kept], values[kept], ".", markersize=2, color=colour)
        panel.axvline(best[name], color=style(1)["color"], linewidth=0.9)
        panel.set(xlabel=_address(name), ylabel="value")
        panel.set_xscale("log" if name in logarithmic else "linear")
        _scale(panel, values[shown])
    return figure


def _address(name: str) -> str:
    """A long one breaks after its block."""
    return wrapped(name.replace(".", "\n.", len(name) > 24), 32)


def _scale(panel: Any, values: Array) -> None:
    panel.yaxis.get_offset_text().set_size(SIZE)
    if len(values) and values.min() > 0 and values.max() > 15 * values.min():
        panel.set_yscale("log")
        panel.yaxis.set_minor_formatter(NullFormatter())
