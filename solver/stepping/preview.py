"""The part of a step that needs none of the diagram's inputs, taken on a copy of the memory."""

from collections.abc import Mapping

from gridloop.checks import Array
from gridloop.diagrams.ports import Port, UnknownName
from gridloop.diagrams.timing import needed_at_once
from gridloop.solver.planning.iterations import BEFORE, loop_name
from gridloop.solver.stepping.engines import Engine
from gridloop.solver.stepping.machine import Machine


class Preview:
    """Evaluates only the blocks that those outputs need, so no other can fail on a stale input."""

    def __init__(self, engine: Engine, followed: Machine, outputs: Mapping[str, Port]) -> None:
        program = engine.program
        needs = {name: needed_at_once(program.netlist, port) for name, port in outputs.items()}
        self._outputs = {name: port for name, port in outputs.items() if "" not in needs[name]}
        wanted = {*program.iterations.islands, BEFORE}.union(
            *(needs[name] for name in self._outputs)
        )
        wanted |= {loop_name(group) for group in program.iterations.groups if group[0] in wanted}
        self._followed, self._machine = followed, Machine(engine, 0, followed.tape)
        rows = enumerate(program.owners)
        self._machine.skip(
            [i for i, path in rows if i >= program.first_update or path not in wanted]
        )

    def outputs(self) -> dict[str, Array]:
        machine = self._machine
        machine.follow(self._followed)
        for lost in machine.advance_briefly(1):
            raise lost.error
        signals = machine.program.layout.signals
        return _Known({n: signals[p].view(machine.memory).copy() for n, p in self._outputs.items()})


class _Known(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise UnknownName(
            f"peek gives only the diagram's outputs that need no input in the same step: "
            f"{', '.join(self) or 'here none'}. If {name!r} is no output yet, make it one with "
            "d.output. If it needs an input, only step() can give it."
        )
