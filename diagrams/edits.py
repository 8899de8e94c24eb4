"""Swapping, removing and retuning blocks. Each edit returns a new structure."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

from gridloop.blocks.declaring.signals import Packet, Signal
from gridloop.diagrams.addresses import by_block, changed, matches, value_of
from gridloop.diagrams.ports import Port, UnknownName, WiringError, check_name
from gridloop.diagrams.structure import Element, Structure


def replace(root: Structure, path: str, new: Element) -> Structure:
    old = root.find(path)
    inputs = _match(old.inputs, new.inputs, _outgrows_namesake(old, new))
    outputs = _match(old.outputs, new.outputs)

    def swap(level: Structure, name: str) -> None:
        level.elements[name] = new
        feeds = {port: level.wires.pop(Port(name, port), None) for port in old.inputs}
        for port, source in feeds.items():
            if source is not None and port in inputs:
                level.wires[Port(name, inputs[port])] = source

    def moved(source: Port, reader: str, relative: str) -> Port:
        if source.name not in outputs:
            raise WiringError(
                f"Cannot replace {path!r}: {reader} reads {source}, and the new block has only "
                f"the outputs {', '.join(new.outputs) or '(none)'}."
            )
        return Port(relative, outputs[source.name])

    return _edit(root, path, swap, moved)


def without(root: Structure, paths: list[str]) -> Structure:
    for path in paths:
        root.find(path)
    gone = set(paths)
    outermost = [p for p in dict.fromkeys(paths) if not any(p.startswith(f"{q}/") for q in gone)]
    # Readers go before what they read, so that only a reader that stays can object.
    pending = outermost
    while pending:
        refused: dict[str, WiringError] = {}
        for path in pending:
            try:
                root = _bypass(root, path)
            except WiringError as error:
                refused[path] = error
        if len(refused) == len(pending):
            raise refused[pending[0]]
        pending = list(refused)
    return root


def insert(root: Structure, name: str, new: Element, address: str, after: bool) -> Structure:
    parent, slash, local = address.rpartition("/")
    level = root.find(parent).content if slash else root
    if not isinstance(level, Structure):
        raise UnknownName(f"There is no port {address!r}: {parent!r} is no subsystem.")
    name = check_name(name.removeprefix(parent + slash) if isinstance(name, str) else name)
    if name in level.elements or name in level.inputs:
        raise WiringError(f"The name {name!r} is taken. Choose another, or use replace.")
    if not new.inputs or not new.outputs:
        raise WiringError(f"Cannot insert {name!r}: it needs an input and an output. Use add.")
    target = None if after else level.target(local, Port(name, new.outputs[0]))
    source = level.wires.get(target) if target else level.source(local, name)
    if source is None:
        raise WiringError(f"Cannot insert {name!r} before {address}, which is not wired.")

    def place(level: Structure, _: str) -> None:
        feed = Port(name, new.outputs[0])
        level.outputs = {
            key: feed if after and port == source else port for key, port in level.outputs.items()
        }
        for reader, port in level.wires.items():
            level.wires[reader] = feed if (port == source if after else reader == target) else port
        level.wires[Port(name, new.inputs[0])] = source
        names = list(level.elements)  # in their order, so that chain(*d) and drawings follow it
        level.elements[name] = new
        names.insert(names.index(source.block) + 1 if source.block in names else 0, name)
        level.elements = {key: level.elements[key] for key in names}

    def moved(port: Port, reader: str, relative: str) -> Port:
        """A wire that reaches into the subsystem. Those of its own level are already moved."""
        outer = relative.removesuffix(source.block)
        reaches = after and outer and port.name == source.name
        return Port(outer + name, new.outputs[0]) if reaches else port

    path = parent + slash + (source.block if after and source.block else name)
    return _edit(root, path, place, moved, keep_labels=True)


def with_params(root: Structure, params: Mapping[str, Any]) -> Structure:
    values = {match: value for address, value in params.items() for match in matches(root, address)}
    for path, changes in by_block(values).items():
        block, period = root.find(path)
        root = replace(root, path, Element(changed(block, changes, path), period))
    return root


def values_at(root: Structure, address: str) -> list[Any]:
    """The parameters that an address of `with_params` names, if there are any."""
    try:
        found = (match.partition(".") for match in matches(root, str(address)))
        return [value_of(root.find(path).content, name, path) for path, _, name in found]
    except ValueError:
        return []


def _outgrows_namesake(old: Element, new: Element) -> bool:
    """Whether the old first input's namesake is of a narrower kind, and the new first is not.

    So it is where a filter, whose `u` is the control, replaces a link or a hold.
    """
    if not old.inputs or (name := old.inputs[0]) not in new.inputs:
        return False
    kind = Packet if old.kind(name) is Signal else old.kind(name)
    return issubclass(kind, new.kind(new.inputs[0])) and not issubclass(kind, new.kind(name))


def _match(old: list[str], new: list[str], firsts: bool = False) -> dict[str, str]:
    """Ports pair up by name, except that a first port with no namesake takes the first port."""
    pairs = {name: name for name in old if name in new}
    if old and new and (firsts or old[0] not in pairs):
        pairs.pop(new[0], None)
        pairs[old[0]] = new[0]
    return pairs


def _bypass(root: Structure, path: str) -> Structure:
    element = root.find(path)
    parent, _, name = path.rpartition("/")
    level = root.find(parent).content if parent else root
    assert isinstance(level, Structure)
    feed = level.wires.get(Port(name, element.inputs[0])) if element.inputs else None

    def remove(level: Structure, name: str) -> None:
        del level.elements[name]
        for port in element.inputs:
            level.wires.pop(Port(name, port), None)

    def moved(source: Port, reader: str, relative: str) -> Port:
        prefix = relative.removesuffix(name)
        usable = feed is not None and feed.block != name and (feed.block or not prefix)
        if feed is None or not usable or source.name != element.outputs[0]:
            raise WiringError(
                f"Cannot remove {path!r}: {reader} reads {source}, and only a first output can be "
                "joined to a wired first input. Remove the reader too, or use replace."
            )
        return Port(prefix + feed.block, feed.name)

    return _edit(root, path, remove, moved)


def _edit(
    level: Structure,
    path: str,
    change: Callable[[Structure, str], None],
    moved: Callable[[Port, str, str], Port],
    keep_labels: bool = False,
) -> Structure:
    """Copy the levels down to `path`, change the last, and redirect what read the element."""
    level = level.copy()
    name, _, rest = path.partition("/")
    if rest:
        inner, period = level.elements[name]
        assert isinstance(inner, Structure)
        level.elements[name] = Element(_edit(inner, rest, change, moved, keep_labels), period)
    else:
        change(level, name)
    readers: list[dict[Any, Port]] = [level.wires, level.outputs]
    for table in readers:
        for reader, source in table.items():
            if source.block == path:
                table[reader] = moved(source, str(reader), path)
    for source in [source for source in level.labels if source.block == path and not keep_labels]:
        label = level.labels.pop(source)
        with contextlib.suppress(WiringError):  # its signal is gone
            level.labels.setdefault(moved(source, label.name, path), label)
    return level
