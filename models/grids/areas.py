"""Dividing a grid into areas, and the voltages that those share."""

import heapq
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.grids.phasors import Phasors


def split(phasors: Phasors, pmus: list[int], count: int) -> Any:
    """Each bus joins its nearest PMU, and then the smallest area a neighbour until few enough."""
    import networkx as nx

    grid = nx.empty_graph(len(phasors.nodes))
    for at, rows in enumerate(phasors.leaving):
        grid.add_edges_from((at, far) for row in rows for far in phasors.beyond(at, row))
    area = {at: at for at in sorted(phasors.voltage[bus] for bus in pmus)}
    members = {at: [at] for at in area}
    for at in (queue := list(area)):
        for far in sorted(far for far in grid[at] if far not in area):
            area[far] = area[at]
            members[area[at]].append(far)
            queue.append(far)
    if unreached := set(grid) - area.keys():
        raise ValueError(
            f"The island of bus {phasors.labels[min(unreached)]} has no PMU, so it cannot be in an "
            "area. Add one to pmus."
        )
    if not (least := nx.number_connected_components(grid)) <= count <= len(members):
        raise ValueError(
            f"areas must be from {least} to {len(members)}, not {count}: each area is connected "
            "and has a PMU."
        )
    graph = nx.empty_graph(members)
    graph.add_edges_from((area[i], area[j]) for i, j in grid.edges if area[i] != area[j])
    by_size = sorted((len(members[a]), a) for a in graph)
    while len(graph) > count:
        size, small = heapq.heappop(by_size)
        if small not in graph or size != len(members[small]) or not graph[small]:
            continue
        other = min(graph[small], key=lambda a: (len(members[a]), a))
        members[other] += members.pop(small)
        graph.add_edges_from([(other, a) for a in graph[small] if a != other])
        graph.remove_node(small)
        heapq.heappush(by_size, (len(members[other]), other))

    number = {a: i for i, a in enumerate(sorted(graph, key=lambda a: min(members[a])))}
    area = {at: number[a] for a in graph for at in members[a]}
    areas = nx.Graph()
    areas.add_nodes_from((i, {"buses": [], "pmus": []}) for i in range(count))
    areas.add_edges_from((number[a], number[b]) for a, b in graph.edges)
    for key, buses in (("buses", phasors.voltage), ("pmus", pmus)):
        for bus in buses:
            if phasors.voltage[bus] >= 0:
                areas.nodes[area[phasors.voltage[bus]]][key].append(bus)
    return areas


def listed_areas(phasors: Phasors, pmus: list[int], areas: Any) -> list[list[int]]:
    """The argument `areas`, checked: each area's buses in service."""
    if not np.iterable(areas):
        graph = split(phasors, pmus, checks.count("areas", areas))
        return [buses for _, buses in graph.nodes(data="buses")]
    listed: list[list[int]] = []
    area_of: dict[int, int] = {}
    for number, buses in enumerate(areas, 1):
        if not np.iterable(buses) or isinstance(buses, str):
            raise ValueError(
                f"areas must be a count, or lists of buses such as [[1, 2], [3]], but has {buses!r}"
            )
        own = dict.fromkeys(checks.integer("each bus in areas", bus) for bus in buses)
        for bus in own:
            if bus not in phasors.voltage:
                raise ValueError(
                    f"There is no bus {bus} in {phasors.name}, but area {number} has it. Use the "
                    "grid's own numbers, which are in .buses."
                )
            if area_of.setdefault(bus, number) != number:
                raise ValueError(
                    f"Bus {bus} is in areas {area_of[bus]} and {number}. List it in one."
                )
        listed.append([bus for bus in own if phasors.voltage[bus] >= 0])
        if not listed[-1]:
            raise ValueError(f"Area {number} has no bus in service. List some, or leave it out.")
    live = {bus: int(phasors.labels[at]) for bus, at in phasors.voltage.items() if at >= 0}
    if missed := [bus for bus in live if bus not in area_of]:
        listing = ", ".join(map(str, missed[:8])) + ", ..." * (len(missed) > 8)
        raise ValueError(f"No area has bus {listing}. List each bus in service in one.")
    for bus, first in live.items():
        if area_of[bus] != area_of[first]:
            raise ValueError(
                f"A closed switch joins buses {first} and {bus}, so they have one voltage, but "
                f"they are in areas {area_of[first]} and {area_of[bus]}. List them in one."
            )
    return listed


def shared_voltages(
    phasors: Phasors, areas: list[list[int]], rows: list[Any]
) -> dict[tuple[int, int], Array]:
    """For each two areas i < j, the voltages that one owns and the other's `rows` depend on."""
    owner = np.zeros(len(phasors.nodes), int)
    for i, buses in enumerate(areas):
        owner[[phasors.voltage[bus] for bus in buses]] = i
    shared: dict[tuple[int, int], list[int]] = {}
    for i, H in enumerate(rows):
        for at in np.unique(H.indices).tolist():
            if (j := int(owner[at])) != i:
                shared.setdefault((min(i, j), max(i, j)), []).append(at)
    return {pair: np.sort(shared[pair]) for pair in sorted(shared)}
