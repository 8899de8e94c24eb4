"""The order and height of the boxes in one row, by Graphviz: few crossings and straight wires."""

import itertools
from typing import TypeAlias

import graphviz
import pygraphviz

from gridloop.diagrams.drawing.scene import Box

Pin: TypeAlias = tuple[Box, str]


def stack(columns: list[list[Box]], links: list[tuple[Pin, Pin]]) -> float:
    """Set each box's y, from 0, and return the row's height. Links join adjacent columns.

    Graphviz sees only sizes and made-up names, so no user's text can upset it.
    """
    graph = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "nodesep": "0.3", "splines": "none"},
        node_attr={"shape": "plain"},
    )
    names = {box: f"b{i}" for i, box in enumerate(itertools.chain(*columns))}
    for index, column in enumerate(columns):
        with graph.subgraph(graph_attr={"rank": "same"}) as rank:
            rank.node(f"c{index}", "", shape="point", width="0.01")
            for box in column:
                rank.node(names[box], _table(box))
        if index:
            graph.edge(f"c{index - 1}", f"c{index}", weight="0")
    for (source, output), (target, port) in links:
        main = output == next(iter(source.outputs)) and port == next(iter(target.inputs))
        graph.edge(
            f"{names[source]}:p{round(source.outputs[output])}:e",
            f"{names[target]}:p{round(target.inputs[port])}:w",
            weight="4" if main else "1",
        )
    placed = pygraphviz.AGraph(string=graph.source)
    placed.layout("dot")
    for box, name in names.items():
        box.y = -round(float(placed.get_node(name).attr["pos"].split(",")[1]) + box.height / 2)
    _straighten(columns, links)
    top = min(box.y for box in names)
    for box in names:
        box.y -= top
    return max(box.y + box.height for box in names)


def _table(box: Box) -> str:
    """An empty table of the box's height, with a thin named cell at each port's depth."""
    cells, reached = [], 0
    depths = sorted({round(depth) for depth in (*box.inputs.values(), *box.outputs.values())})
    for depth in depths:
        cells += [("", depth - reached), (f' port="p{depth}"', 1)]
        reached = depth + 1
    cells.append(("", round(box.height) - reached))
    rows = "".join(
        f'<tr><td{port} width="20" height="{min(height, 65535)}" fixedsize="true"></td></tr>'
        for port, height in cells
        if height > 0
    )
    return f'<<table border="0" cellborder="0" cellspacing="0" cellpadding="0">{rows}</table>>'


def _straighten(columns: list[list[Box]], links: list[tuple[Pin, Pin]]) -> None:
    """Take out the kinks of a few pixels that Graphviz's rounding leaves."""
    feeds: dict[Box, list[tuple[Pin, str]]] = {}
    for source, (target, port) in links:
        feeds.setdefault(target, []).append((source, port))
    for box in itertools.chain(*columns):
        offsets = [s.y + s.outputs[o] - box.y - box.inputs[p] for (s, o), p in feeds.get(box, [])]
        if abs(offset := min(offsets, key=abs, default=0)) <= 6:
            box.y += offset
