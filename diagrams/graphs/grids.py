"""`draw_grid`: its arguments, checked and turned into plain data for `one_line`."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.formats.atomic import FilePath
from gridloop.models.grids.areas import split
from gridloop.models.grids.grid import Grid, as_grid


def draw_grid(
    grid: Any, path: FilePath, *, pmus: Any = (), areas: Any = None, values: Any = None
) -> None:
    """Draw a grid's buses and branches as SVG, PDF or PNG, by the suffix of `path`.

    Args:
        grid: A `Grid`, or whatever `load_grid` takes.
        pmus: The buses to mark as having a PMU, or "fewest" or "all", as for `PMUs`.
        areas: Lists of buses, or a count. That gives the areas of `grid.split` for `pmus`, or with
            no `pmus` for `grid.place_pmus()`.
        values: A number for each of `grid.buses`, or a dict or a Series by bus, shown as a colour.
            A bus with no finite value is hollow.
    """
    from gridloop.diagrams.graphs.one_line import OneLine, write

    if (suffix := Path(path).suffix.lower()) not in (".svg", ".pdf", ".png"):
        raise ValueError(f"Cannot tell the format of {path}. End it in .svg, .pdf or .png.")
    grid = as_grid("grid", grid)
    phasors = grid._phasors
    index = {bus: i for i, bus in enumerate(grid.buses.tolist())}
    if isinstance(pmus, str):
        word = checks.choice("pmus, unless it lists buses,", pmus, ("fewest", "all"))
        pmus = grid.place_pmus() if word == "fewest" else phasors.labels
    pmus = list(pmus) if np.iterable(pmus) else [] if pmus is None else [pmus]
    pmus = phasors.placed(pmus) if pmus else []
    first = [index[bus] for bus in phasors.labels.tolist()]  # of the buses that share a voltage
    branches = {
        (first[min(at, far)], first[max(at, far)])
        for at, rows in enumerate(phasors.leaving)
        for row in rows
        for far in phasors.beyond(at, row)
    }
    voltages = np.array([phasors.voltage[bus] for bus in index])
    picture = OneLine(
        buses=list(index),
        branches=sorted(branches),
        switches=[(first[at], i) for i, at in enumerate(voltages) if at >= 0 and first[at] != i],
        live=voltages >= 0,
        pmus=np.isin(grid.buses, pmus),
        areas=_areas(grid, index, pmus, areas),
        values=None if values is None else _values(grid, index, values),
        quantity=name if isinstance(name := getattr(values, "name", ""), str) else "",
    )
    write(picture, path, suffix[1:])


def _areas(grid: Grid, index: dict[int, int], pmus: list[int], areas: Any) -> Array:
    """Each bus's area, or -1."""
    found = np.full(len(index), -1)
    if areas is None:
        return found
    if not np.iterable(areas):
        graph = split(grid._phasors, pmus or grid.place_pmus(), checks.count("areas", areas))
        areas = [buses for _, buses in graph.nodes(data="buses")]
    for area, buses in enumerate(areas):
        if not np.iterable(buses) or isinstance(buses, str):
            raise ValueError(
                f"areas must be a count, or lists of buses such as [[1, 2], [3]], but has {buses!r}"
            )
        if not (places := [_place(grid, index, "areas", bus) for bus in buses]):
            raise ValueError(f"Area {area + 1} is empty; list its buses, or leave it out.")
        for i in places:
            if found[i] not in (-1, area):
                raise ValueError(
                    f"Bus {grid.buses[i]} is in areas {found[i] + 1} and {area + 1}. "
                    "List it in one."
                )
            found[i] = area
    return found


def _values(grid: Grid, index: dict[int, int], values: Any) -> Array:
    places: Any = slice(None)
    series = hasattr(values, "iloc") and values.ndim == 1
    if series or isinstance(values, Mapping):
        hint = " A Series is read by bus, so give it index=grid.buses." * series
        places = [_place(grid, index, "values", bus, hint) for bus, _ in values.items()]
        for place, times in Counter(places).most_common(1):
            if times > 1:
                raise ValueError(
                    f"values has bus {grid.buses[place]} {times} times; give each bus one value."
                )
        values = [value for _, value in values.items()]
    found = np.full(len(index), np.nan)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        numbers: Array = np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            "values must be real numbers. Of phasors, give the magnitudes or the angles."
        ) from None
    if numbers.shape != found[places].shape:
        raise ValueError(
            f"values must have one number for each of the {len(index)} buses, in the order of "
            f"grid.buses, but has shape {numbers.shape}."
        )
    found[places] = numbers
    return found


def _place(grid: Grid, index: dict[int, int], name: str, bus: Any, hint: str = "") -> int:
    if (bus := checks.integer(f"each bus in {name}", bus)) not in index:
        raise ValueError(
            f"There is no bus {bus} in {grid._phasors.name}, but {name} has it. Use the grid's own "
            f"numbers, which are in .buses and run from {min(index)} to {max(index)}.{hint}"
        )
    return index[bus]
