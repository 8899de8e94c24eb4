"""Which column each box stands in, and where the columns wrap into rows."""

import itertools
import math
from typing import Any

import networkx as nx

from gridloop.diagrams.drawing.scene import LABEL_SIZE, Box, Scene, text_width


def columns_of(scene: Scene) -> dict[Box, int]:
    """Signals run left to right, except on the wires that close loops."""
    place = {box: i for i, box in enumerate(scene.boxes)}
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(scene.boxes)))
    graph.add_edges_from(
        (place[net.source], place[target])
        for net in scene.nets
        for target, _ in net.targets
        if target is not net.source
    )
    _cut_loops(graph, scene.boxes)
    order = list(nx.topological_sort(graph))
    first = int(any(box.family == "inlet" for box in scene.boxes))
    column: dict[int, int] = {}
    for i in order:
        start = 0 if scene.boxes[i].family == "inlet" else first
        column[i] = max((column[before] + 1 for before in graph.pred[i]), default=start)
    inner = [c for i, c in column.items() if scene.boxes[i].family != "outlet"]
    for i in reversed(order):
        if scene.boxes[i].family == "outlet":
            column[i] = max(inner) + 1
        elif not graph.pred[i] and graph.succ[i] and scene.boxes[i].family != "inlet":
            column[i] = min(column[after] for after in graph.succ[i]) - 1  # beside its reader
    used = {old: new for new, old in enumerate(sorted(set(column.values())))}
    return {box: used[column[i]] for box, i in place.items()}


def _cut_loops(graph: Any, boxes: list[Box]) -> None:
    """Open each loop at the box that was added first, as people add blocks in signal order."""
    pending = [graph]
    while pending:
        for loop in list(nx.strongly_connected_components(pending.pop())):
            if len(loop) == 1:
                continue
            head, *others = sorted(loop)
            heads = {head}
            # Like blocks added together, such as the nodes of a network, stay side by side.
            for other in others:
                wired = heads.intersection(nx.all_neighbors(graph, other))
                if wired or boxes[other].lines[:1] != boxes[head].lines[:1]:
                    break
                heads.add(other)
            graph.remove_edges_from([e for e in graph.in_edges(heads) if e[0] in loop])
            pending.append(graph.subgraph(loop - heads))


def wrap(scene: Scene, column: dict[Box, int], width: float) -> list[range]:
    """Rows of about equal length within `width`, cut where few wires cross."""
    count = max(column.values()) + 1
    boxes, labels, crossing = [0.0] * count, [0.0] * count, [0] * (count + 1)
    for box, c in column.items():
        boxes[c] = max(boxes[c], box.width)
    for net in scene.nets:
        c = column[net.source]
        labels[c] = max(labels[c], text_width(net.label, LABEL_SIZE))
        for cut in range(c + 1, max(column[target] for target, _ in net.targets) + 1):
            crossing[cut] += 1
    ends = [0, *itertools.accumulate(b + t + 24 for b, t in zip(boxes, labels, strict=True))]
    alone = {c for box, c in column.items() if box.family in ("inlet", "outlet")}
    best = [(0.0, 0)] + [(math.inf, 0)] * count  # the cost up to each cut, and the cut before it
    for stop in range(1, count + 1):
        for start in range(stop - 1, max(stop - 40, -1), -1):
            fill = (ends[stop] - ends[start]) / width
            cost = 1 + (1 - fill) ** 2 + crossing[start] ** 1.5 / 4 + 20 * max(fill - 1, 0)
            if stop - start == 1 and start in alone:
                cost += 1e6  # terminals stay with their blocks
            best[stop] = min(best[stop], (best[start][0] + cost, start))
    cuts = [count]
    while cuts[-1]:
        cuts.append(best[cuts[-1]][1])
    return [range(start, stop) for start, stop in itertools.pairwise(reversed(cuts))]
