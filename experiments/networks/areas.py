"""A grid's state estimator as a network of its areas."""

from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop.blocks.areas.estimator import AreaEstimator, weights
from gridloop.blocks.areas.routes import AllBuses, AllVoltages, ByArea
from gridloop.design.estimation.graphs import Graph
from gridloop.design.estimation.penalties import information, penalty, pieces
from gridloop.diagrams import Diagram
from gridloop.models.grids.areas import listed_areas, shared_voltages
from gridloop.models.grids.phasors import Phasors

_IDEAL = b.LossyLink(1)
_FLOOR = 0.01  # of the least weight of a voltage: the information of an area that has none


def area_network(grid: Any, pmus: Any, R: Any, areas: Any, *, link: Any = None) -> Diagram:
    """Blocks "area 1", "area 2", ..., which converge to `GridEstimator`'s estimate together.

    Its input `y` and its outputs `x` and `unseen` are those of `GridEstimator`. Each area sees only
    its own PMUs, and keeps their last readings. At each step it does one round with each area
    that shares a bus with it, over blocks such as "link 1 to 2".

    Args:
        grid, pmus, R: As for `PMUs`.
        areas: A count, for the areas of `grid.split`, or lists that have each bus once.
        link: A block or a subsystem for every link, or a dict of them by (sender, receiver),
            which count from 1. By default a `LossyLink` that loses nothing.

    >>> grid, pmus = models.load_grid("case14"), [2, 6, 7, 9]
    >>> from gridloop.experiments import area_network
    >>> [name for name in area_network(grid, pmus, 1e-5, 2) if name[-1].isdigit()]
    ['area 1', 'area 2', 'link 1 to 2', 'link 2 to 1']
    """
    try:
        central = b.GridEstimator(grid, pmus, R)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("GridEstimator: ")) from None
    grid, pmus, phasors = central.grid, central._meters.buses, central.grid._phasors
    areas = listed_areas(phasors, pmus, areas)
    area_of = {bus: i for i, buses in enumerate(areas) for bus in buses}
    owners = np.array([area_of[bus] for bus in pmus])
    placed = [np.array(pmus)[owners == i].tolist() for i in range(len(areas))]
    readers = owners.repeat(central._meters.readings.groups)
    channels = [np.flatnonzero(readers == i) for i in range(len(areas))]
    R = central.R
    noises = [R[own] if R.size > 1 and len(own) else R.max() for own in channels]
    borders = _borders(phasors, areas, placed, noises)
    blocks = [
        AreaEstimator(grid, own, noise, buses, tuple(sides.values()))
        for own, noise, buses, sides in zip(placed, noises, areas, borders, strict=True)
    ]

    d, names = Diagram(name="areas"), [f"area {i + 1}" for i in range(len(areas))]
    d.input("y", b.Packet)
    reading = [name for name, own in zip(names, placed, strict=True) if own]
    sizes = [len(own) for own in channels if len(own)]
    d.add("readings", ByArea(grid, np.concatenate(channels), pmus, sizes))
    wires: list[tuple[Any, Any]] = [("y", "readings.u")]
    wires += [(f"readings.y{i}", f"{name}.y") for i, name in enumerate(reading, 1)]
    for name, block in zip(names, blocks, strict=True):
        d.add(name, block)
    wires += _add_links(d, [list(sides) for sides in borders], _IDEAL if link is None else link)
    wires += _add_outputs(d, dict(zip(names, blocks, strict=True)))
    d._structure.vertices = tuple(names)
    d._wire(wires)
    return d


def _borders(
    phasors: Phasors, areas: list[list[int]], pmus: list[list[int]], noises: list[Any]
) -> list[dict[int, Any]]:
    """For each area and each of its neighbours, the buses that they share and their penalty."""
    from scipy import sparse

    rows = [phasors.measured(own) for own in pmus]
    shared = {
        (i, j): pieces(sparse.vstack([rows[i], rows[j]], "csr"), nodes)
        for (i, j), nodes in shared_voltages(phasors, areas, rows).items()
    }
    floor = _FLOOR / max(np.max(R) for R in noises)
    known = []  # what each area's readings tell of its pieces, in the order of `shared`
    for i, (own, H, R) in enumerate(zip(pmus, rows, noises, strict=True)):
        sides = [piece for pair, cut in shared.items() if i in pair for piece in cut]
        known.append(iter(information(H, weights(phasors, own, H, R).mean(axis=1), sides, floor)))
    borders: list[dict[int, Any]] = [{} for _ in areas]
    for (i, j), cut in shared.items():
        rho = [penalty(next(known[i]), next(known[j])) for _ in cut]
        borders[i][j] = borders[j][i] = phasors.labels[np.concatenate(cut)], rho
    return borders


def _add_links(d: Diagram, neighbours: list[list[int]], link: Any) -> list[tuple[str, str]]:
    edges = [(i, j) for i, others in enumerate(neighbours) for j in others]
    graph, wires = Graph(list(range(1, len(neighbours) + 1)), edges), []
    try:
        links = graph.by_link("link", link, False, _IDEAL)
    except ValueError as error:
        hint = "Areas count from 1, and two are linked if a PMU of one reads a bus of the other."
        raise ValueError(f"{error} {hint}") from None
    for ((i, j),), block in links.items():
        d.add(name := f"link {i + 1} to {j + 1}", block)
        wires.append((f"area {i + 1}.sent{neighbours[i].index(j) + 1}", name))
        wires.append((name, f"area {j + 1}.heard{neighbours[j].index(i) + 1}"))
    return wires


def _add_outputs(d: Diagram, areas: dict[str, AreaEstimator]) -> list[tuple[str, str]]:
    grid, count = areas["area 1"].grid, len(areas)
    n = len(grid.x) // 2
    states = np.concatenate([np.r_[a._own, n + a._own] for a in areas.values()])
    d.add("estimates", AllVoltages(grid, np.argsort(states), count))
    wires = [(f"{name}.x", f"estimates.u{i}") for i, name in enumerate(areas, 1)]
    wires += [(f"{name}.unseen", f"unseen buses.u{i}") for i, name in enumerate(areas, 1)]
    live = np.concatenate([area.buses for area in areas.values()]).tolist()
    at = {bus: i for i, bus in enumerate(live)}
    d.add("unseen buses", AllBuses(grid, [at.get(bus, -1) for bus in grid.buses.tolist()], count))
    d.output("x", "estimates.y")
    d.output("unseen", "unseen buses.y")
    return wires
