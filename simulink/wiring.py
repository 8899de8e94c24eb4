"""From the rules' parts to sheets, with the model's own subsystems and names."""

from gridloop.blocks.declaring.binding import ports_of
from gridloop.simulink.matlab.values import calculated
from gridloop.simulink.network import Network, Output
from gridloop.simulink.rates import Rates
from gridloop.simulink.reading import Node
from gridloop.simulink.rules.context import Part, Signal
from gridloop.simulink.sheets import Call, Sheet

_NEVER = 10**12  # steps, after which a block that samples at the start would sample again


class Wiring:
    """An address is that within the sheet of the block's own system, unless it is `full`."""

    def __init__(self, network: Network, made: dict[Node, list[Signal]], rates: Rates) -> None:
        self.network, self.made, self.rates = network, made, rates
        self.sheets = {system: Sheet(system.name) for system in network.systems}
        self.names: dict[Node, str] = {}
        self.addresses: dict[Output, str] = {}
        self._reads: list[tuple[Node, str, int]] = []  # a block, an input's address, its number
        self._brought: dict[tuple[Node, Node], str] = {}
        self._zeros: dict[Node, str] = {}
        for system in network.systems:
            self._place_all(system)
        if network.findings.problems:
            return
        for node, target, number in self._reads:
            self._sheet(node).wires[target] = self._read(node, number)
        for system, outports in network.outports.items():
            for _, outport in sorted(outports.items()):
                self.sheets[system].outputs[self.names[outport]] = self._read(outport, 0)
        for system, sheet in self.sheets.items():  # a Goto's outputs come after the model's own
            own = [self.names[node] for _, node in sorted(network.outports[system].items())]
            sheet.outputs = {name: sheet.outputs[name] for name in [*own, *sheet.outputs]}
        self._label()

    def full(self, output: Output | None) -> str | None:
        """None for a signal that nothing drives."""
        if output and output[0] not in self.network.systems:
            output = self.network.source(output)
        if output is None or output not in self.addresses:
            return None
        outer = [self.names[system] for system in _ancestors(output[0])[-2::-1]]
        return "/".join([*outer, self.addresses[output]])

    def _sheet(self, node: Node) -> Sheet:
        assert node.parent is not None
        return self.sheets[node.parent]

    def _size(self, output: Output | None) -> int:
        source = self.network.source(output)
        return self.made[source[0]][source[1]].size if source else 1

    def _place_all(self, system: Node) -> None:
        network, sheet = self.network, self.sheets[system]
        live = [node for node in system.children if node.get("Commented", "off") == "off"]
        inports = [node for node in live if node.type == "Inport" and system.parent]
        placed = [node for node in live if node in network.blocks or node in network.systems]
        ported = [*placed, *inports, *network.outports[system].values()]
        for node in sorted(ported, key=lambda node: not node.name.replace(" ", "_").isidentifier()):
            self.names[node] = sheet.name(node.name)
        for node in sorted(inports, key=network.number):
            name, number = self.names[node], network.number(node)
            sheet.inputs[name], self.addresses[node, 0] = self._size((node, 0)), name
            self._reads.append((system, f"{self.names[system]}.{name}", number))
        for number, node in network.outports[system].items() if system.parent else ():
            self.addresses[system, number] = f"{self.names[system]}.{self.names[node]}"
        for node in placed:
            if node in network.systems:
                sheet.elements[self.names[node]] = self.sheets[node], None
                continue
            try:
                self._place(node)
            except ValueError as error:
                network.findings.refuse(node.path, str(error))

    def _place(self, node: Node) -> None:
        """As one block if it can be, and else as a subsystem."""
        c, name = self.network.blocks[node][0], self.names[node]
        outputs = [
            c.block("Gain(1)", y) if isinstance(y.origin, int) else y for y in self.made[node]
        ]
        calls = {part: _call(part) for part in _parts(outputs)}
        numbers = [u.origin for part in calls for u in part.inputs if isinstance(u.origin, int)]
        if len(calls) == 1:
            (call,) = calls.values()
            content: Call | Sheet = call
            inputs = list(zip(ports_of(call.block).inputs, numbers, strict=True))
            ports = [list(ports_of(call.block).outputs)[y.port] for y in outputs]
        else:
            named = {n: "u" if len(set(numbers)) == 1 else f"u{n + 1}" for n in sorted(numbers)}
            sizes = {port: self._size(node.feeds.get(number)) for number, port in named.items()}
            content = self._expansion(
                Sheet(node.type.rpartition("/")[2], sizes), calls, named, outputs
            )
            inputs, ports = [(port, n) for n, port in named.items()], list(content.outputs)
        self._sheet(node).elements[name] = content, self.rates.periods.get(node)
        self._reads += [(node, f"{name}.{port}", number) for port, number in inputs]
        self.addresses |= {(node, i): f"{name}.{port}" for i, port in enumerate(ports)}

    def _expansion(
        self, sheet: Sheet, calls: dict[Part, Call], inputs: dict[int, str], outputs: list[Signal]
    ) -> Sheet:
        def address(signal: Signal) -> str:
            if isinstance(part := signal.origin, int):
                return inputs[part]
            return f"{names[part]}.{list(ports_of(calls[part].block).outputs)[signal.port]}"

        kinds = {p: "at start" if p.once else type(c.block).__name__ for p, c in calls.items()}
        names = {
            part: sheet.name(kind.removeprefix("Continuous").lower())
            for part, kind in kinds.items()
        }
        for part, call in calls.items():
            sheet.elements[names[part]] = call, _NEVER * self.rates.dt if part.once else None
            for port, u in zip(ports_of(call.block).inputs, part.inputs, strict=True):
                sheet.wires[f"{names[part]}.{port}"] = address(u)
        for i, y in enumerate(outputs, 1):
            sheet.outputs["y" if len(outputs) == 1 else f"y{i}"] = address(y)
        return sheet

    def _read(self, node: Node, number: int) -> str:
        """The address of what feeds an input, in the block's own system."""
        assert node.parent is not None
        feed = node.feeds.get(number)
        if self.network.source(feed) is None and not (feed and feed in self.addresses):
            return self._zero(node.parent)
        while feed and feed not in self.addresses:
            goto = self.network.goto(feed[0]) if feed[0].type == "From" else None
            if goto and goto.parent is not node.parent:
                return self._bring(goto, node.parent)
            feed = self.network.behind(*feed)
        return self.addresses[feed] if feed else self._zero(node.parent)

    def _zero(self, system: Node) -> str:
        if system not in self._zeros:
            name = self.sheets[system].name("ground")
            self.sheets[system].elements[name] = _call(Part("b.Constant(0)", (), [])), None
            self._zeros[system] = f"{name}.y"
        return self._zeros[system]

    def _bring(self, goto: Node, system: Node) -> str:
        """A Goto's signal in another system, through new ports of the subsystems between."""
        if (goto, system) not in self._brought:
            self._brought[goto, system] = self._through_ports(goto, system)
        return self._brought[goto, system]

    def _through_ports(self, goto: Node, system: Node) -> str:
        chain, tag = _ancestors(goto), goto.get("GotoTag", "A")
        if system is goto.parent:
            return self._read(goto, 0)
        if system in chain:
            inner = chain[chain.index(system) - 1]
            name = self.sheets[inner].name(tag)
            self.sheets[inner].outputs[name] = self._bring(goto, inner)
            return f"{self.names[inner]}.{name}"
        assert system.parent is not None
        name = self.sheets[system].name(tag)
        self.sheets[system].inputs[name] = self._size(goto.feeds.get(0))
        self._sheet(system).wires[f"{self.names[system]}.{name}"] = self._bring(goto, system.parent)
        return name

    def _label(self) -> None:
        """Lines keep their names. One with none takes that of the variable that it is logged to."""
        named = [((n, port), text) for n in self.names for port, text in n.signals.items()]
        logs = [node for node in self.network.sinks if node.type == "ToWorkspace" and node.feeds]
        named += [(log.feeds[0], log.get("VariableName")) for log in logs if 0 in log.feeds]
        for output, text in named:
            address = self.addresses.get(output, "")
            if (
                "." in address
                and text.strip("<> ")
                and address not in self._sheet(output[0]).labels
            ):
                sheet = self._sheet(output[0])
                shown = sheet.outputs.get(text) == address
                sheet.labels[address] = text if shown else sheet.name(text)


def _ancestors(node: Node) -> list[Node]:
    """The systems round a block, from the inside out."""
    return [node.parent, *_ancestors(node.parent)] if node.parent else []


def _parts(outputs: list[Signal]) -> list[Part]:
    """Those that the outputs need, sources first."""
    found: dict[Part, None] = {}
    pending = list(outputs)
    while pending:
        if isinstance(part := pending.pop().origin, Part) and part not in found:
            found[part] = None
            pending += part.inputs
    return list(found)[::-1]


def _call(part: Part) -> Call:
    return Call(part.template, part.values, calculated(part.template, part.values))
