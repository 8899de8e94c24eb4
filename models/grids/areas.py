"""Splitting a grid into connected areas, each with a PMU."""

from typing import Any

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
    while len(graph) > count:
        small = min((a for a in graph if graph[a]), key=lambda a: (len(members[a]), a))
        other = min(graph[small], key=lambda a: (len(members[a]), a))
        members[other] += members.pop(small)
        graph.add_edges_from([(other, a) for a in graph[small] if a != other])
        graph.remove_node(small)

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
