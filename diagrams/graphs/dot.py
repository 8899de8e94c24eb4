"""A diagram in Graphviz's language. Nodes and ports are numbered, and users' text is in labels."""

import html
from collections.abc import Collection

import graphviz

from gridloop.blocks import Block
from gridloop.blocks.declaring.signals import Signal, describe
from gridloop.blocks.declaring.traits import caption_of
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.structure import Element, Structure
from gridloop.formats.subscripts import joined, runs, subscripted
from gridloop.formats.text import printable

_FONT = {"fontname": "Helvetica", "fontsize": "10"}


def digraph(
    root: Structure, collapse: bool | Collection[str], highlight: Collection[str], types: bool
) -> graphviz.Digraph:
    graph = graphviz.Digraph(
        "diagram",
        graph_attr={"label": _label(root.name), "labelloc": "t", "rankdir": "LR", **_FONT},
        node_attr={"shape": "plain", **_FONT},
        edge_attr=_FONT,
    )
    writer = _Writer(root, collapse, highlight, types)
    writer.level(graph, root, "")
    # Only now, since an edge within a cluster would draw its ends into that.
    for tail, head, text in writer.edges:
        graph.edge(tail, head, label=_label(text) if text else None)
    return graph


class _Writer:
    def __init__(
        self,
        root: Structure,
        collapse: bool | Collection[str],
        highlight: Collection[str],
        types: bool,
    ) -> None:
        self.netlist, self.types, self.all_closed = Netlist(root), types, collapse is True
        self.closed = root.paths(() if isinstance(collapse, bool) else collapse)
        self.highlighted = root.paths(highlight)
        self.count = 0
        self.edges: list[tuple[str, str, str]] = []
        # Where wires start and end. A subsystem's own ports are under its path.
        self.tails: dict[Port, str] = {}
        self.heads: dict[Port, str] = {}
        self.nodes: dict[str, str] = {}

    def level(self, graph: graphviz.Digraph, level: Structure, prefix: str) -> None:
        path = prefix[:-1]
        inlets = {name: self.terminal(graph, name) for name in level.inputs}
        self.heads |= {Port(path, name): node for name, node in inlets.items()}
        for name, element in level.elements.items():
            self.element(graph, prefix, name, element)
        outlets = {name: self.terminal(graph, name) for name in level.outputs}
        self.tails |= {Port(path, name): node for name, node in outlets.items()}
        ends = [(s, self.heads.get(Port(prefix + t.block, t.name))) for t, s in level.wires.items()]
        ends += [(source, outlets[name]) for name, source in level.outputs.items()]
        for source, head in ends:
            tail = self.tail(prefix, source) if source.block else inlets.get(source.name)
            if tail and head:
                self.edges.append((tail, head, self.signal(level, prefix, source)))

    def tail(self, prefix: str, source: Port) -> str | None:
        """A wire from within a collapsed subsystem starts at that."""
        path = prefix + source.block
        if found := self.tails.get(Port(path, source.name)):
            return found
        while path and path not in self.nodes:
            path = path.rpartition("/")[0]
        return self.nodes.get(path)

    def signal(self, level: Structure, prefix: str, source: Port) -> str:
        origin = self.netlist.origin(Port(prefix + source.block, source.name), via_input=True)
        declared = Signal if source.block else level.inputs[source.name]
        signal = self.netlist.types.get(origin, declared) if origin else declared
        # Without a frame's code, which the encoder shows.
        type = Signal.__str__(signal) if isinstance(signal, Signal) else describe(signal)
        name, _, subscripts = level.labels.get(source, ("", "", False))
        names = [subscripted(name) if subscripts else name] * bool(name)
        return joined(names + [type] * (self.types and signal is not Signal), ": ")

    def element(self, graph: graphviz.Digraph, prefix: str, name: str, element: Element) -> None:
        content, path = element.content, prefix + name
        period = [f"period = {element.period:g} s"] if element.period else []
        if isinstance(content, Block):
            lines = [type(content).__name__, *caption_of(content), *period]
            self.block(graph, path, element, lines, path in self.highlighted)
        elif self.all_closed or path in self.closed:
            marked = any(f"{inner}/".startswith(f"{path}/") for inner in self.highlighted)
            self.block(graph, path, element, ["subsystem", *period], marked)
        else:
            with graph.subgraph(name=self.numbered("cluster")) as cluster:
                width = "3" if path in self.highlighted else "1"
                cluster.attr(label=_label(name, *period), penwidth=width, style="rounded")
                self.level(cluster, content, f"{path}/")

    def block(
        self, graph: graphviz.Digraph, path: str, element: Element, lines: list[str], marked: bool
    ) -> None:
        node = self.nodes[path] = self.numbered("block")
        self.heads |= {Port(path, p): f"{node}:in{i}:w" for i, p in enumerate(element.inputs)}
        self.tails |= {Port(path, p): f"{node}:out{i}:e" for i, p in enumerate(element.outputs)}
        title = f"<B>{_text(path.rpartition('/')[2])}</B>"
        middle = f'<TD CELLPADDING="5">{"<BR/>".join([title, *map(_text, lines)])}</TD>'
        cells = _ports("in", element.inputs) + middle + _ports("out", element.outputs)
        graph.node(node, f"<{_table(f'<TR>{cells}</TR>', 3 if marked else 1)}>")

    def terminal(self, graph: graphviz.Digraph, name: str) -> str:
        node = self.numbered("port")
        graph.node(node, _label(name), shape="oval", width="0.3", height="0.25", margin="0.03")
        return node

    def numbered(self, kind: str) -> str:
        self.count += 1
        return f"{kind}_{self.count}"


def _ports(side: str, names: list[str]) -> str:
    rows = "".join(
        f'<TR><TD PORT="{side}{i}" CELLPADDING="3"><I>{_text(name)}</I></TD></TR>'
        for i, name in enumerate(names)
    )
    return f"<TD>{_table(rows, 0)}</TD>" if rows else ""


def _table(rows: str, border: int) -> str:
    spacing = 'CELLBORDER="0" CELLSPACING="0" CELLPADDING="0"'
    return f'<TABLE BORDER="{border}" {spacing}>{rows}</TABLE>'


def _label(*lines: str) -> str:
    return f"<{'<BR/>'.join(map(_text, lines))}>"


def _text(text: str) -> str:
    r"""For an HTML-like label, in which Graphviz still expands \N and its relatives."""
    escaped = ((html.escape(printable(run)).replace("\\", "\\\\"), low) for run, low in runs(text))
    return "".join(f"<SUB>{run}</SUB>" if low else run for run, low in escaped) or " "
