"""A figure of one's own curves, in the style of the others."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gridloop import checks
from gridloop.formats.subscripts import subscripted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_curves(
    x: Any,
    curves: Mapping[str, Any],
    *,
    xlabel: str = "",
    ylabel: str = "",
    log: bool = False,
    markers: bool = False,
    subscripts: bool = False,
) -> "Figure":
    """Plot each named curve against x, or x[name]. What is NaN or infinite is left out.

    With `subscripts`, a name or a label such as "P_tie" has one.
    """
    from gridloop.solver.results.style import (
        MARKERS,
        drawable,
        legend,
        literal,
        panels,
        style,
        wrapped,
    )

    def shown(text: object) -> str:
        return subscripted(str(text)) if subscripts else str(text)

    checks.flag("subscripts", subscripts)
    own = x if isinstance(x, Mapping) else dict.fromkeys(curves, x)
    figure, (panel,) = panels(1, height=1.9)
    for i, (name, values) in enumerate(curves.items()):
        if name not in own:
            raise ValueError(f"x has no values for the curve {name!r}")
        x = checks.array("x", own[name], 1)
        y = checks.array(f"curves[{name!r}]", values, nan=True, inf=True).ravel()
        if y.size != x.size:
            raise ValueError(f"curves[{name!r}] has {y.size} values, but x has {x.size}")
        marks = {"marker": MARKERS[i % 7], "markersize": 3} if markers else {}
        panel.plot(x, drawable(y), label=literal(shown(name)), **style(i), **marks)
    xlabel, ylabel = literal(shown(xlabel)), wrapped(shown(ylabel), 34)
    panel.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if log else "linear")
    legend(figure)
    return figure
