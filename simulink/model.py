"""A Simulink model as a diagram."""

import copy
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridloop import checks
from gridloop.diagrams import Diagram
from gridloop.diagrams.pause import without_collections
from gridloop.formats.atomic import FilePath, write_text
from gridloop.simulink.findings import Findings
from gridloop.simulink.matlab.evaluating import Scope
from gridloop.simulink.matlab.values import Value
from gridloop.simulink.network import Network, Output, require_signals_only
from gridloop.simulink.rates import Rates
from gridloop.simulink.reading import Reader
from gridloop.simulink.scopes import workspace
from gridloop.simulink.sheets import solved
from gridloop.simulink.sizing import element_graph, flow_graph, translate
from gridloop.simulink.wiring import Wiring
from gridloop.simulink.writing import Writer


class Model:
    """What `load` returns.

    Attributes:
        diagram: An ordinary diagram, with the model's subsystems and names.
        steps: Enough to reach the stop time.
        record: The ports that its scopes, logs and own outputs see.
    """

    def __init__(self, wiring: Wiring, scope: Scope) -> None:
        self._wiring, self._scope, self._root = wiring, scope, wiring.network.root
        self.diagram: Diagram = solved(wiring.sheets[self._root], wiring.rates.dt)
        self.steps: int = wiring.rates.steps
        self.record: list[str] = list(
            dict.fromkeys(filter(None, map(wiring.full, self._watched())))
        )
        self._nodes = {node.path: node for node in self._root.descendants()}

    def port(self, path: str, number: int = 1) -> str:
        """The address of a block's output, from its path in Simulink, without the model's name.

        For a scope, a log, a Goto or an Outport, it is that of what the block reads.
        """
        at = checks.count("number", number) - 1
        words = str(path).split()
        alike = [path] if path in self._nodes else [p for p in self._nodes if p.split() == words]
        if len(alike) != 1:
            raise ValueError(
                f"The model has no block {path!r}. {checks.suggest(path, self._nodes)}"
            )
        node = self._nodes[alike[0]]
        reads = node in self._wiring.network.sinks or node.type in ("Outport", "Goto")
        if found := self._wiring.full(node.feeds.get(at) if reads else (node, at)):
            return found
        raise ValueError(f"{path!r} has no output {number}, or nothing drives it.")

    def to_python(self, path: FilePath | None = None) -> str:
        """Return a study file that builds this diagram, and write it to `path` if one is given.

        Its function `diagram` has the variables as keywords.
        """
        wiring = self._wiring
        values = dict(
            _members("", {n: v.data for n, v in self._scope.items() if isinstance(v, Value)})
        )
        writer = Writer(wiring.sheets[self._root], values, wiring.network.timing.fixed)
        text = writer.study(wiring.rates.dt, wiring.rates.steps, self.record)
        if path is not None:
            write_text(path, text)
        return text

    def __repr__(self) -> str:
        return f"<Simulink model {self._root.name!r}: {self.steps} steps of {self.diagram.dt:g} s>"

    def _watched(self) -> Iterator[Output]:
        network = self._wiring.network
        for node in *network.sinks, *network.outports[self._root].values():
            yield from (node.feeds[number] for number in sorted(node.feeds))
        for node in self._root.descendants():
            yield from ((node, number) for number in node.logged)


def _members(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, data in struct.items():
        yield from (
            _members(f"{prefix}{name}.", data)
            if isinstance(data, dict)
            else [(prefix + name, data)]
        )


def load(path: FilePath, variables: Any = None, *, dt: float | None = None) -> Model:
    """Read an .slx or an .mdl file. Nothing in it is executed.

    Args:
        variables: A dict, the path of an .m or a .mat file, or a list of those. Later ones win,
            and all win over the model's callbacks.
        dt: When to sample. By default it is the model's fixed step, or else a round number that
            divides its sample times.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be that of an .slx or an .mdl file, not {path!r:.60}.")
    file, findings = Path(path), Findings()
    with without_collections():
        root = Reader(str(file), file.stem).root
        require_signals_only(root, str(file))
        scope = workspace(root, variables, file.parent, findings)
        network = Network(root, scope, file.parent, findings)
        graph, notes = flow_graph(network), copy.deepcopy(findings.notes)
        rates = Rates(network, graph, dt := None if dt is None else checks.positive("dt", dt))
        made = translate(network, graph)
        findings.require_none(str(file))
        if rates.periods:  # only now is it known which elements each block reads
            findings.notes = notes
            rates = Rates(network, element_graph(network, made), dt)
            made = translate(network, graph)
            findings.require_none(str(file))
        wiring = Wiring(network, made, rates)
        findings.require_none(str(file))
        model = Model(wiring, scope)
    findings.warn(str(file))
    return model
