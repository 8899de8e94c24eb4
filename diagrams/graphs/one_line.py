"""A grid's one-line diagram, painted by Matplotlib. The axes' unit is a pixel, at 96 an inch."""

import math
import warnings
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib import cm, colors, style
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from gridloop.blocks.declaring.icons import MINUS, TIMES
from gridloop.checks import Array
from gridloop.diagrams.graphs.placing import enlarged, place
from gridloop.formats.atomic import FilePath, replacing
from gridloop.formats.figures import Figure, fonts
from gridloop.formats.text import printable

_POINTS = 0.75  # in a pixel
_MOST_NUMBERED = 320  # buses. More are dots.
_MOST_PIXELS = 1.2e7
_INK, _QUIET, _PMU = "#1f2429", "#6b727a", "#d1241c"
_TINTS = ["#cfe2f6", "#fde0bf", "#d3ecca", "#e4d8f0", "#f9f1b3", "#f9d3de", "#c8ece8", "#e2d6c8"]
_TIE: Any = (0, (3, 2))
_MARGIN, _KEY_ROW, _BAR = 26, 20, 52


class OneLine(NamedTuple):
    """Arrays have an entry for each bus, and pairs hold places in `buses`."""

    buses: list[int]
    branches: list[tuple[int, int]]
    switches: list[tuple[int, int]]
    live: Array
    pmus: Array
    areas: Array  # -1 for none
    values: Array | None
    quantity: str


def write(grid: OneLine, path: FilePath, format: str) -> None:
    settings: Any = {"font.family": fonts(), "font.size": 7.5, "text.parse_math": False}
    settings |= {"svg.fonttype": "none", "svg.hashsalt": "gridloop"}  # text, and repeatable names
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    with style.context(["default", settings]):  # a user's style would undo the exact sizes
        figure = _Painter(grid).figure
        dpi = min(288, math.sqrt(_MOST_PIXELS / figure.get_size_inches().prod()))
        with replacing(path) as file:
            figure.savefig(file, format=format, dpi=dpi, metadata=undated)


class _Painter:
    def __init__(self, grid: OneLine) -> None:
        self.grid, self.numbered = grid, len(grid.buses) <= _MOST_NUMBERED
        digits = max(len(str(bus)) for bus in grid.buses)
        self.radius = max(9, 2.8 * digits + 2) if self.numbered else 3
        length = (4.6 if len(grid.buses) <= 60 else 3) * self.radius
        # A PMU's square reaches further than a circle. The room is the same with none.
        radii = [1.3 * self.radius] * len(grid.buses)
        at = place(radii, grid.branches + grid.switches, length)
        at = at if self.numbered else enlarged(at)
        self.at = np.c_[at.real - at.real.min(), at.imag - at.imag.min()] + _MARGIN
        self.key: dict[str, dict[str, Any]] = {}

        right, bottom = self.at.max(axis=0) + _MARGIN
        width = max(right, 330)
        self.zoom = zoom = max(width / 1000, 1)  # of text that must stay legible on a page
        self.at[:, 0] += (width - right) / 2
        self.figure = Figure()
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self.areas(np.array([width, bottom]))
        self.lines()
        scale = self.buses()
        columns = int(width / zoom // 105)
        key = zoom * _KEY_ROW * math.ceil(len(self.key) / columns)
        height = bottom + key + zoom * _BAR * bool(scale)
        self.figure.set_size_inches(width / 96, height / 96)
        self.axes.set(xlim=(0, width), ylim=(height, 0))
        if self.key:
            handles = [Line2D([], [], label=text, **look) for text, look in self.key.items()]
            look: Any = {"fontsize": 7.5 * zoom, "markerscale": zoom, "frameon": False}
            self.figure.legend(handles=handles, loc="lower center", ncols=columns, **look)
        if scale:
            across, up = zoom / width, zoom / height
            box = 0.5 - 130 * across, key / height + (_BAR - 14) * up, 260 * across, 9 * up
            bar = self.figure.colorbar(scale, self.figure.add_axes(box), orientation="horizontal")
            # Numbers that share many digits need more room, or else those digits written once.
            low, high = scale.get_clim()
            close = bool(high - low < 0.01 * abs(high))
            bar.ax.ticklabel_format(useOffset=close, scilimits=(-3, 4))
            bar.ax.locator_params(nbins=3 if close else 5)
            bar.ax.tick_params(labelsize=7.5 * zoom)
            bar.ax.get_xticklabels()  # which finds the factor and the offset
            offset = bar.ax.xaxis.get_major_formatter().get_offset()
            bar.ax.xaxis.get_offset_text().set_visible(False)  # it could cover the quantity
            offset = offset and (offset if offset[0] in f"+{MINUS}" else TIMES + offset)
            label = "   ".join(filter(None, [printable(grid.quantity), offset]))
            bar.set_label(label, labelpad=2, size=7.5 * zoom)

    def areas(self, page: Array) -> None:
        """A tint under each area's buses and branches, unlike its neighbours', and its number."""
        area = self.grid.areas
        pairs = np.array(self.grid.branches + self.grid.switches, int).reshape(-1, 2)
        count = area.max() + 1
        touching = nx.empty_graph(count)
        touching.add_edges_from(
            (a, b) for a, b in area[pairs].tolist() if a != b and min(a, b) >= 0
        )
        tint = nx.greedy_color(touching) if count > len(_TINTS) else range(count)
        across = _POINTS * (2 * self.radius + (16 if self.numbered else 12))
        labels, left_out = np.zeros((0, 2)), []
        half = self.zoom * np.array([3.5 * len(f"area {count}") + 2, 8])  # of a label
        starts, ends = self.at[pairs.T]
        along = KDTree(np.linspace(starts, ends, 12).reshape(-1, 2) / half)
        for k in range(count):
            colour, own = _TINTS[tint[k] % len(_TINTS)], self.at[area == k]
            inner = pairs[(area[pairs] == k).all(axis=1)]
            self.stroke(inner, color=colour, linewidth=across, capstyle="round", zorder=0)
            x, y = own.T
            # Above other areas' branches, so that a bus always lies on its own tint.
            self.axes.scatter(x, y, s=(0.85 * across) ** 2, color=colour, lw=0, zorder=0.5)
            self.axes.scatter(x, y, s=across**2, color=colour, lw=0, zorder=0)
            if (found := self.free_spot(own, labels, along, half, page)) is None:
                left_out.append(k + 1)
                continue
            bus, spot = found
            labels = np.r_[labels, [spot]]
            leader: Any = {"color": colour, "linewidth": 4 * self.zoom, "zorder": 0.6}
            self.axes.add_collection(LineCollection([[bus, spot]], **leader))
            frame = {"boxstyle": "round,pad=0.2", "fc": colour, "ec": _QUIET, "lw": 0.5}
            self.text(spot, f"area {k + 1}", weight="bold", bbox=frame, size=7.5 * self.zoom)
        if left_out:
            warnings.warn(
                f"{len(left_out)} of the {count} areas, such as area {left_out[0]}, have no room "
                "for a label and show only their tint. Draw fewer areas to label them all.",
                stacklevel=5,
            )

    def free_spot(
        self, own: Array, labels: Array, lines: KDTree, half: Array, page: Array
    ) -> tuple[Array, Array] | None:
        """One of an area's buses and a spot near it, clear of buses and labels, if there is one."""
        reach = half + 1.3 * self.radius
        turns = np.exp(2j * np.pi * np.arange(16) / 16)
        ring = np.c_[turns.real, turns.imag]
        ring *= reach / abs(ring).max(axis=1, keepdims=True)
        buses = KDTree(self.at / reach)
        for distance in 1, 1.4, 1.9, 2.5:
            spots = (own[:, None] + distance * ring).reshape(-1, 2)
            free = ((spots > half) & (spots < page - half)).all(axis=1)
            free &= KDTree(labels / half).query(spots / half, p=np.inf)[0] > 2
            clear = buses.query(spots / reach, p=np.inf)[0]
            free &= clear > 0.9 if self.numbered else True  # among dots, it may have to cover some
            if not free.any():
                continue
            covered = lines.query_ball_point(spots / half, 1.2, p=np.inf, return_length=True)
            nearest = KDTree(self.at).query
            strange = ~np.isin(nearest(spots)[1], nearest(own)[1])
            away = np.hypot(*(spots - own.mean(axis=0)).T)
            best = np.lexsort((away, covered, strange, -np.minimum(clear, 0.99), ~free))[0]
            return own[best // len(ring)], spots[best]
        return None

    def lines(self) -> None:
        pairs = np.array(self.grid.branches, int).reshape(-1, 2)
        ties = np.diff(self.grid.areas[pairs])[:, 0] != 0
        thin = {"color": _INK if self.numbered else _QUIET, "linewidth": 0.6}
        self.stroke(pairs[~ties], gid="branches", **thin)
        for name, chosen, look in (
            ("tie line", pairs[ties], thin | {"color": _INK, "linestyle": _TIE}),
            ("closed switch", np.array(self.grid.switches, int), thin | {"linewidth": 2.4}),
        ):
            if len(chosen):
                self.stroke(chosen, gid=name.replace(" ", "-"), **look)
                self.key[name] = look

    def buses(self) -> Any:
        """Gives the scale of colours, if there is one."""
        grid, scale = self.grid, None
        fills = np.tile(colors.to_rgba("white" if self.numbered else _QUIET), (len(self.at), 1))
        if grid.values is None:
            fills[grid.pmus] = colors.to_rgba("#fbdcd9" if self.numbered else _PMU)
        else:
            known = np.isfinite(grid.values)
            fills[~known] = 1
            if known.any():
                scale = _scale(grid.values[known])
                fills[known] = scale.to_rgba(grid.values[known])
            if (~known & grid.live).any():
                self.key["no value"] = _symbol("o", _INK, 0.6)
        thin, heavy = (0.7, 1.6) if self.numbered else (0.3, 0.9)
        for name, chosen, marker, edge, width in (
            ("buses", grid.live & ~grid.pmus, "o", _INK, thin),
            ("PMU", grid.pmus, "s", _PMU, heavy),
            ("out of service", ~grid.live, "8", "#b9bec4", heavy),
        ):
            look: Any = {"marker": marker, "edgecolors": edge, "linewidths": width, "zorder": 2}
            if chosen.any():
                size, gid = (2 * _POINTS * self.radius) ** 2, name.replace(" ", "-")
                x, y = self.at[chosen].T
                self.axes.scatter(x, y, s=size, c=fills[chosen], gid=gid, **look)
                self.key |= {} if name == "buses" else {name: _symbol(marker, edge, width)}
        dark = fills[:, :3] @ [0.3, 0.59, 0.11] < 0.5
        for i, bus in enumerate(grid.buses if self.numbered else ()):
            self.text(self.at[i], str(bus), color="white" if dark[i] else _INK)
        return scale

    def stroke(self, pairs: Array, **look: Any) -> None:
        self.axes.add_collection(LineCollection(list(self.at[pairs]), **{"zorder": 1} | look))

    def text(self, at: Array, text: str, **look: Any) -> None:
        self.axes.text(at[0], at[1] + 0.5, text, ha="center", va="center", **look)


def _scale(values: Array) -> Any:
    low, high = values.min(), values.max()
    # Values that differ only by rounding get one colour.
    spare = 0.05 * (abs(high) or 1) if high - low <= 1e-12 * abs(high) else 0
    return cm.ScalarMappable(colors.Normalize(low - spare, high + spare), "viridis")


def _symbol(marker: str, edge: str, width: float) -> dict[str, Any]:
    return {"linestyle": "", "marker": marker, "mfc": "white", "mec": edge, "mew": width, "ms": 7}
