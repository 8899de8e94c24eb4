"""A model's blocks that calculate, and which of them each one reads."""

from pathlib import Path

from gridloop.simulink import scopes
from gridloop.simulink.findings import Findings
from gridloop.simulink.matlab.evaluating import Scope
from gridloop.simulink.reading import Node
from gridloop.simulink.rules.context import Context, Timing
from gridloop.simulink.rules.library import rule_for
from gridloop.simulink.rules.table import Rule, objections, settings_of

Output = tuple[Node, int]

SINKS = {"Scope", "TimeScope", "ToWorkspace", "ToFile", "Display", "Record", "XY Graph"}
_INERT = {"Terminator", "powergui", "Simulation Pace", "DocBlock", "Model Info", "Floating Scope"}
_INERT |= {"GotoTagVisibility", "DashboardScope", "DisplayBlock", "Real-Time Synchronization"}
_INERT |= {"CustomCallbackButton", "CallbackButton"}
_CONDITIONS = {"TriggerPort", "EnablePort", "ActionPort", "ResetPort", "ForIterator"}
_CONDITIONS |= {"WhileIterator", "ForEach", "EventListener"}
_REPLACE = "Put a stand-in such as a Gain in its place in Simulink, and `replace` that here."


class Network:
    def __init__(self, root: Node, scope: Scope, folder: Path, findings: Findings) -> None:
        self.root, self.folder, self.findings, self.timing = root, folder, findings, Timing()
        self.blocks: dict[Node, tuple[Context, Rule]] = {}
        self.systems: dict[Node, Context] = {}
        self.sinks: list[Node] = []
        self.outports: dict[Node, dict[int, Node]] = {}
        self._gotos: dict[tuple[Node | None, str], Node] = {}
        self._sources: dict[Output, Output | None] = {}
        self._collect(root, scope, scope)

    def _collect(self, system: Node, outer: Scope, scope: Scope) -> None:
        self.systems[system] = Context(
            system, system.defaults | system.own, outer, self.findings, self.timing
        )
        self.outports[system] = {}
        for node in system.children:
            kind = node.type.rpartition("/")[2]
            if node.get("Commented", "off") != "off" or kind in _INERT or _is_decoration(node):
                continue
            if kind in SINKS or node.get("MaskType") == "XY scope.":
                self.sinks.append(node)
            elif node.type == "Outport":
                self.outports[system][self.number(node)] = node
            elif node.type == "Goto":
                self._enter_goto(node, system)
            elif node.type == "From" or (node.type == "Inport" and system.parent):
                self._check_port(node)
            elif reason := _unsupported(node):
                self.findings.refuse(node.path, reason)
            else:
                self._enter(node, scope, scopes.within(node, scope, self.folder, self.findings))

    def _enter(self, node: Node, outer: Scope, scope: Scope) -> None:
        if node.type == "SubSystem":
            self._collect(node, outer, scope)
        elif rule := rule_for(node):
            c = Context(node, settings_of(node, rule), scope, self.findings, self.timing)
            self.blocks[node] = c, rule
            for reason in objections(c, rule):
                self.findings.refuse(node.path, reason)

    def _check_port(self, node: Node) -> None:
        if node.get("IsBusElementPort") == "on" or node.get("Element"):
            self.findings.refuse(node.path, "Bus element ports are not supported. Use an Inport.")

    def _enter_goto(self, node: Node, system: Node) -> None:
        tag, visibility = node.get("GotoTag", "A"), node.get("TagVisibility", "local")
        owners: list[Node | None] = [system] + [None] * (visibility == "global")
        above: Node | None = system
        while visibility == "scoped" and above:
            marks = [child for child in above.children if child.type == "GotoTagVisibility"]
            if any(mark.get("GotoTag", "A") == tag for mark in marks) or not above.parent:
                owners.append(above)
                break
            above = above.parent
        for i, owner in enumerate(owners):
            if self._gotos.setdefault((owner, tag + "\0" * i), node) is not node:
                self.findings.refuse(node.path, "Another Goto has its tag. Rename one.")

    def goto(self, node: Node) -> Node | None:
        """That of a From: in its own system, else the nearest that is visible from there."""
        tag, system = node.get("GotoTag", "A"), node.parent
        found = self._gotos.get((system, tag))
        while not found:
            found = self._gotos.get((system, tag + "\0"))
            if system is None:
                break
            system = system.parent
        return found

    def number(self, port: Node) -> int:
        text = port.get("Port", "1").strip()
        if not (text.isascii() and text.isdigit() and len(text) < 7):
            self.findings.refuse(port.path, "Its Port must be a whole number.")
            return 0
        return int(text) - 1

    def behind(self, node: Node, port: int) -> Output | None:
        """What the output of a block that only routes shows. None stands for zero."""
        if node.get("Commented") == "through":
            return node.feeds.get(port)
        if node.get("Commented") == "on":
            return None
        if node.type == "From":
            return goto.feeds.get(0) if (goto := self.goto(node)) else None
        if node.type == "Inport" and node.parent:
            return node.parent.feeds.get(self.number(node))
        outport = self.outports.get(node, {}).get(port)
        return outport.feeds.get(0) if outport else None

    def source(self, output: Output | None) -> Output | None:
        """The output of a block that calculates."""
        passed: dict[Output, None] = {}
        while output and output[0] not in self.blocks:
            if output in self._sources or output in passed:
                output = self._sources.get(output)
                break
            passed[output] = None
            output = self.behind(*output)
        self._sources.update(dict.fromkeys(passed, output))
        return output

    def name_of(self, output: Output | None) -> str:
        """That of the nearest line with a name."""
        passed = set()
        while output and output not in passed:
            node, port = output
            if name := node.signals.get(port):
                return name[1:-1] if name[0] + name[-1] == "<>" else name
            if node.type == "BusSelector":
                return (node.get("OutputSignals").split(",")[port:] or [""])[0].rpartition(".")[2]
            passed.add(output)
            output = None if node in self.blocks else self.behind(node, port)
        return ""


def require_signals_only(root: Node, path: str) -> None:
    pending, physical = list(root.children), []
    for node in pending:
        if node.get("Commented") != "on":
            pending += node.children
            physical += [node] * (node.physical or node.type in ("PMIOPort", "SimscapeBlock"))
    if physical:
        raise ValueError(
            f"{path} holds a physical network, at {physical[0].path!r} and {len(physical) - 1} "
            "other blocks. gridloop runs only signal flow: write the network as a State-Space "
            "block, or take a grid from models.load_grid."
        )


def _is_decoration(node: Node) -> bool:
    """A subsystem with nothing that could be read, such as a button or a dashboard's scope."""
    shown = node.mask.texts.get("webBlockType", "sdiscope") if node.mask else "sdiscope"
    return node.type == "SubSystem" and not node.children and shown in ("sdiscope", "displayblock")


def _unsupported(node: Node) -> str:
    if node.type != "SubSystem":
        return (
            "" if rule_for(node) else f"The block {node.type[:80]!r} is not supported. {_REPLACE}"
        )
    if node.get("SFBlockType", "NONE") != "NONE" or node.get("MaskType") == "Stateflow":
        return f"A MATLAB Function or a chart is code, which is never run. {_REPLACE}"
    if any(child.type in _CONDITIONS and child.get("Commented") != "on" for child in node.children):
        return f"A subsystem that runs on a condition or in a loop is not supported. {_REPLACE}"
    if node.get("Variant") == "on" or node.get("TemplateBlock") or node.get("ReferencedSubsystem"):
        return (
            "A variant or referenced subsystem is not supported. Paste its contents in its place."
        )
    if node.get("IsWebBlock") == "on" or (node.mask and node.mask.promotes):
        return "Its mask or dial sets other blocks' parameters. Remove it, and set them in those."
    return ""
