"""What a model's file says: its systems, blocks, lines and settings, all still as text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from gridloop.simulink.containers import MAIN, Parts

MOST_BLOCKS, DEEPEST = 100_000, 50

_END = re.compile(r"(.*)#(\w+)(?::(\d{1,6}))?", re.DOTALL)


@dataclass(eq=False)
class Mask:
    expressions: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)  # those that are not evaluated
    code: str = ""
    promotes: bool = False


@dataclass(eq=False)
class Node:
    """A block. The model itself is one with no parent. Ports count from 0."""

    type: str
    name: str
    parent: "Node | None"
    own: dict[str, str]
    defaults: dict[str, str] = field(default_factory=dict)  # of the file
    mask: Mask | None = None
    children: list["Node"] = field(default_factory=list)
    feeds: dict[int, tuple["Node", int]] = field(default_factory=dict)
    signals: dict[int, str] = field(default_factory=dict)  # the names of its outputs' lines
    logged: list[int] = field(default_factory=list)
    physical: bool = False

    @property
    def path(self) -> str:
        name = self.name.replace("/", "//")
        return f"{self.parent.path}/{name}" if self.parent and self.parent.parent else name

    def get(self, key: str, default: str = "") -> str:
        return self.own.get(key, self.defaults.get(key, default))

    def descendants(self) -> Iterator["Node"]:
        for child in self.children:
            yield child
            yield from child.descendants()


def settings(element: Element) -> dict[str, str]:
    found = dict(element.attrib)
    for setting in *element.findall("P"), *element.findall("InstanceData/P"):
        found[setting.get("Name", "")] = setting.text or ""
    return found


class Reader:
    """`root.own` has the settings of the model, of its solver and of its workspace."""

    def __init__(self, path: str, name: str) -> None:
        self.parts = parts = Parts(path)
        self.count = 0
        self.visited: set[str] = set()
        whole = parts[MAIN]
        if whole.find("Library") is not None:
            raise ValueError(f"{path} is a library, which does not run. Give a model that uses it.")
        model = next(iter(whole.findall("Model") + whole.findall("Subsystem")), None)
        if model is None or (system := model.find("System")) is None:
            raise parts.damaged("it holds no model")
        holder = "simulink/bddefaults.xml"
        listed = (parts[holder] if holder in parts.names else model).iter("BlockParameterDefaults")
        found = [settings(block) for section in listed for block in section.findall("Block")]
        self.defaults = {block.get("BlockType", ""): block for block in found}
        self.root = Node("SubSystem", name, None, settings(model) | self._configuration(model))
        for workspace in model.findall("ModelWorkspace"):
            self.root.own |= settings(workspace)
        if any("modelworkspace" in name.lower() for name in parts.names):
            self.root.own["WSBinary"] = "on"
        self._fill(self.root, system, 0)
        numbered = {node.own.get("SID"): node for node in self.root.descendants()}
        for entry in model.iterfind(".//*[@PropName='InstrumentedSignals']//MATStruct"):
            fields = {field.get("Name"): field.text or "" for field in entry}
            port = re.match(r"[1-9]\d{0,5}", fields.get("OutputPortIndex_", ""))
            if port and fields.get("SID_", "") in numbered:
                numbered[fields["SID_"]].logged.append(int(port[0]) - 1)

    def _configuration(self, model: Element) -> dict[str, str]:
        if (index := "simulink/configSetInfo.xml") in self.parts.names:
            sets = sorted(
                self.parts[index].iter("ConfigSet"), key=lambda e: "Active" not in e.attrib
            )
            model = self.parts[sets[0].get("PartName", "").lstrip("/")] if sets else model
        sets = [e for e in model.iter() if _class(e) in ("ConfigSet", "ConfigSetRef")]
        listed = [(element, settings(element)) for element in sets]
        active = [s for _, s in listed if "ActiveConfigurationSet" in s.values()]
        full = [e for e, s in listed if "ActiveConfigurationSet" not in s.values()]
        chosen = [e for e in full if active and _identity(settings(e)) == _identity(active[0])]
        found: dict[str, str] = {}
        for element in (chosen or full or [model])[0].iter():
            found |= settings(element) if _class(element) in ("SolverCC", "DataIOCC") else {}
        return found

    def _fill(self, parent: Node, system: Element, depth: int) -> None:
        if depth > DEEPEST:
            raise ValueError(
                f"{self.parts.path} nests subsystems more than {DEEPEST} deep. Expand some of them."
            )
        if reference := system.get("Ref"):
            if reference in self.visited:
                raise self.parts.damaged(f"the system {reference[:80]!r} is used twice")
            self.visited.add(reference)
            system = self.parts[f"simulink/systems/{reference}.xml"]
        parent.children = [self._node(parent, block, depth) for block in system.findall("Block")]
        named = {child.name: child for child in parent.children}
        if len(named) < len(parent.children):
            raise self.parts.damaged(f"two blocks in {parent.path[:80]!r} have one name")
        numbered = {child.own.get("SID", ""): child for child in parent.children}
        for line in system.findall("Line"):
            self._connect(line, named, numbered)

    def _node(self, parent: Node, block: Element, depth: int) -> Node:
        self.count += 1
        if self.count > MOST_BLOCKS:
            raise ValueError(f"{self.parts.path} has more than {MOST_BLOCKS:,} blocks. Split it.")
        own = settings(block)
        kind = own.get("BlockType", "")
        node = Node(kind, own.get("Name", ""), parent, own, self.defaults.get(kind, {}))
        if kind == "Reference":
            node.type = " ".join(own.get("SourceBlock", "").split())
        else:
            node.mask = _mask(block, own)
        for port in map(settings, block.findall("Port") + block.findall("PortProperties/Port")):
            number = port.get("PortNumber", port.get("Index", "1"))
            if port.get("DataLogging") == "on" and re.fullmatch(r"[1-9]\d{0,5}", number):
                node.logged.append(int(number) - 1)
        if (system := block.find("System")) is not None and kind == "SubSystem":
            self._fill(node, system, depth + 1)
        return node

    def _connect(self, line: Element, named: dict[str, Node], numbered: dict[str, Node]) -> None:
        def end(given: dict[str, str], side: str) -> tuple[Node, int] | None:
            if side in given and (match := _END.fullmatch(given[side])):
                node, kind, number = numbered.get(match[1]), match[2], match[3] or "1"
            elif f"{side}Block" in given:
                node, number = named.get(given[f"{side}Block"]), given.get(f"{side}Port", "1")
                kind = "in" if re.fullmatch(r"\d{1,6}", number) else number.lower()
            elif side not in given:
                return None
            else:
                node = None
            if node is None or (kind in ("in", "out") and int(number) < 1):
                raise self.parts.damaged("a line ends at a port that is not there")
            node.physical |= "conn" in kind
            return (node, int(number) - 1) if kind in ("in", "out") else None

        source = end(own := settings(line), "Src")
        if source and own.get("Name", "").strip():
            source[0].signals[source[1]] = own["Name"]
        for branch in line, *line.iter("Branch"):
            target = end(settings(branch), "Dst")
            if target and source and target[0].feeds.setdefault(target[1], source) != source:
                raise self.parts.damaged(f"two lines end at one input of {target[0].path!r}")


def _class(element: Element) -> str:
    return element.get("ClassName", element.tag).removeprefix("Simulink.")


def _identity(found: dict[str, str]) -> str:
    return found.get("Reference") or found.get("ObjectID") or found.get("$ObjectID", "")


def _mask(block: Element, own: dict[str, str]) -> Mask | None:
    if "MaskVariables" in own or "MaskInitialization" in own:
        return _old_mask(own)
    for element in block:
        found = settings(element) if element.tag in ("Mask", "Object") else {}
        if element.tag == "Mask" or "Simulink.Mask" in found.values():
            mask = Mask(code=element.findtext("Initialization") or found.get("Initialization", ""))
            for member in element.iter():
                given = settings(member) | {e.tag: e.text or "" for e in member if e.tag == "Value"}
                if member is not element and "Name" in given and "Value" in given:
                    options = [e.text or "" for e in member.iter() if e.tag in ("Option", "Cell")]
                    options += [e.text or "" for e in member.iter("P") if e.get("Name") == "Cell"]
                    _add(mask, given, options)
            return mask
    return None


def _old_mask(own: dict[str, str]) -> Mask:
    mask = Mask(code=own.get("MaskInitialization", ""))
    values = dict(enumerate(own.get("MaskValueString", "").split("|"), 1))
    styles = dict(
        enumerate(re.findall(r"(\w+)(?:\((.*?)\))?(?:,|$)", own.get("MaskStyleString", "")), 1)
    )
    for name, sign, at in re.findall(r"(\w+)=([@&])(\d{1,6})", own.get("MaskVariables", "")):
        style, options = styles.get(int(at), ("edit", ""))
        given = {"Name": name, "Value": values.get(int(at), ""), "Type": style}
        _add(mask, given | {"Evaluate": "on" if sign == "@" else "off"}, options.split("|"))
    return mask


def _add(mask: Mask, given: dict[str, str], options: list[str]) -> None:
    """A popup is evaluated to the number of its choice, and a check box to 0 or 1."""
    name, value, kind = given["Name"], given["Value"], given.get("Type", "edit")
    mask.promotes |= kind == "promote"
    if given.get("Evaluate") == "off" or (
        kind in ("popup", "radiobutton") and value not in options
    ):
        mask.texts[name] = value
    elif kind in ("popup", "radiobutton"):
        mask.expressions[name] = str(options.index(value) + 1)
    else:
        mask.expressions[name] = str(int(value == "on")) if kind == "checkbox" else value
