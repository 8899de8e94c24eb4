"""Repeated blocks and chains as one, and their ports as one."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import networkx as nx

from gridloop.diagrams.drawing.scene import Box, Net, Scene, Wire
from gridloop.formats.subscripts import Subscripted

_FEWEST = 3
_LONGEST = 40  # blocks of a chain by which the likeness of its ends is followed


def stem(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def span(names: Sequence[str]) -> str:
    """Such as "sensor 1…4"."""
    first, last = names[0], names[-1]
    if isinstance(first, Subscripted) or isinstance(last, Subscripted):
        return first + "…" + last
    head = re.split(r"\d", first)[0] if stem(first) == stem(last) else ""
    return f"{first}…{last.removeprefix(head)}"


def fold(scene: Scene) -> dict[Box, Box]:
    """Of each set of separate, like chains, keep the first. Gives the box that stands for each."""
    wires = [wire for net in scene.nets for wire in net.wires]
    colour = _colours(scene.boxes, wires)
    counts = Counter(colour.values())
    graph = nx.Graph()
    graph.add_nodes_from(box for box in scene.boxes if counts[colour[box]] > 1)
    graph.add_edges_from(
        (w.source, w.target) for w in wires if w.source in graph and w.target in graph
    )
    copies: dict[frozenset[int], list[set[Box]]] = defaultdict(list)
    for chain in nx.connected_components(graph):
        if len(colours := frozenset(colour[box] for box in chain)) == len(chain):
            copies[colours].append(chain)
    members: dict[int, list[Box]] = defaultdict(list)
    for chains in copies.values():
        for box in (box for chain in chains for box in chain if len(chains) >= _FEWEST):
            members[colour[box]].append(box)
    kept: dict[Box, Box] = {}
    for like in members.values():
        # A subsystem can show its inside only once, so one that has a change stands for all.
        first = next((box for box in like if box.marked), like[0])
        kept |= dict.fromkeys(like, first)
        _merge(first, like)
    scene.boxes = [box for box in scene.boxes if kept.get(box, box) is box]
    return kept


def bundle(scene: Scene, kept: dict[Box, Box]) -> dict[Box, dict[str, str]]:
    """Join the ports and the wires of what was folded. Gives each joined input's new name."""
    reached = {net: {(kept.get(w.target), w.port) for w in net.wires} for net in scene.nets}
    alike: dict[Hashable, list[Net]] = defaultdict(list)
    for net in scene.nets:
        feeds_folded = bool(net.wires) and all(target for target, _ in reached[net])
        if net.source in kept or not feeds_folded:
            alike[kept.get(net.source, net.source), net.port].append(net)
        else:
            alike[net.source, stem(net.port), frozenset(reached[net])].append(net)
    scene.nets, joined = [], defaultdict[Box, dict[str, str]](dict)
    for nets in alike.values():
        first, source = nets[0], kept.get(nets[0].source, nets[0].source)
        ports = list(dict.fromkeys(net.port for net in nets))
        net = Net(source, _joined(source.outputs, ports, source), style=first.style)
        names, types = (
            list(dict.fromkeys(getattr(n, key) for n in nets)) for key in ("name", "type")
        )
        net.name = span(names) if len(names) > 1 and all(names) else max(names)
        net.type = types[0] if len(types) == 1 else max(types).partition("(")[0]
        ends: dict[Hashable, list[Wire]] = defaultdict(list)
        for wire in (wire for old in nets for wire in old.wires):
            target, mark = kept.get(wire.target, wire.target), wire.target.marks.get(wire.port)
            ends[target, stem(wire.port), mark, wire.port in target.faults].append(wire)
        for wires in ends.values():
            target, by_port = kept.get(wires[0].target, wires[0].target), {w.port: w for w in wires}
            if len(by_port) < _FEWEST or target in kept:
                net.wires += [Wire(net, target, port) for port in by_port]
                continue
            port = _joined(target.inputs, list(by_port), target)
            joined[target] |= dict.fromkeys(by_port, port)
            net.wires.append(Wire(net, target, port))
        scene.nets.append(net)
    return joined


def _joined(table: dict[str, float], ports: list[str], box: Box) -> str:
    """Put one port in the place of several."""
    if len(ports) == 1:
        return ports[0]
    gone = set(ports)
    ports = [port for port in table if port in gone]
    name = span(ports)
    renamed = dict.fromkeys((name if port in gone else port for port in table), 0.0)
    table.clear()
    table.update(renamed)
    box.shown.add(name)
    if ports[0] in box.marks:
        box.marks[name] = box.marks[ports[0]]
    if ports[0] in box.faults:
        box.faults.add(name)
    return name


def _colours(boxes: list[Box], wires: list[Wire]) -> dict[Box, int]:
    """Boxes have one colour if they are alike, and wired alike to others of one colour."""

    def numbered(keys: dict[Box, Hashable]) -> dict[Box, int]:
        numbers: dict[Hashable, int] = {}
        return {box: numbers.setdefault(key, len(numbers)) for box, key in keys.items()}

    def look(box: Box) -> Hashable:
        if box.terminal or box.faults:
            return box
        ports = tuple(box.inputs), tuple(box.outputs), tuple(box.marks.values())
        named = stem(box.name) if stem(box.name) != box.name else (box.icon, tuple(box.lines))
        return box.kind, ports, named

    colour = numbered({box: look(box) for box in boxes})
    for _ in range(_LONGEST):
        ties: dict[Box, list[Hashable]] = {box: [] for box in boxes}
        for w in wires:
            mark = w.target.marks.get(w.port)
            ties[w.target].append((w.port, colour[w.source], stem(w.net.port)))
            ties[w.source].append((w.net.port, colour[w.target], stem(w.port), mark))
        finer = numbered({b: (colour[b], frozenset(Counter(ties[b]).items())) for b in boxes})
        if finer == colour:
            return colour
        colour = finer
    return {box: i for i, box in enumerate(boxes)}


def _merge(first: Box, like: list[Box]) -> None:
    """Show only what all have in common."""
    changed = [box.name for box in like if box.highlighted or box.marked]
    if any(box.icon != first.icon for box in like):
        first.icon, first.lines = None, [first.kind, "values vary"]
    else:
        first.lines = [_common(line, like) for line in first.lines]
    if 0 < len(changed) < len(like):
        first.lines.append(f"marked: {', '.join(changed[:2])}{', …' * (len(changed) > 2)}")
    first.name, first.count = span([box.name for box in like]), len(like)
    first.highlighted = any(box.highlighted for box in like)


def _common(line: str, like: list[Box]) -> str:
    """Such as "R = 0.1…0.4"."""
    name = line.partition(" = ")[0]
    values = [dict(t.partition(" = ")[::2] for t in box.lines).get(name, "?") for box in like]
    if len(set(values)) == 1:
        return line
    try:
        return f"{name} = {min(values, key=float)}…{max(values, key=float)}"
    except ValueError:
        return f"{name} varies"
