"""Stepping a diagram by hand, and checkpoints."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NoReturn, Self

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.feed import conform
from gridloop.blocks.declaring.signals import Packet
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.description import describe
from gridloop.diagrams.diagram import Address
from gridloop.diagrams.ports import Port, UnknownName
from gridloop.formats import storage
from gridloop.formats.atomic import FilePath
from gridloop.solver.checkpoints import differences, state_of, upgrade
from gridloop.solver.errors import warn
from gridloop.solver.planning.recent import netlist_of
from gridloop.solver.stepping import loop
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.machine import Machine
from gridloop.solver.stepping.preview import Preview
from gridloop.solver.stepping.tape import Tape

_ENDLESS = 1 << 62


class Simulation:
    """A diagram that is stepped by hand. It repeats run `run` of `simulate` with the same seed.

    >>> d = Diagram()
    >>> d.connect(d.input("u", b.Real(1)), d.add("gain", b.Gain(2)))
    >>> d.output("y", "gain.y")
    >>> Simulation(d).step(u=3)
    {'y': array([6.])}
    """

    def __init__(
        self,
        d: Diagram,
        *,
        seed: int = 0,
        run: int = 0,
        engine: Literal["compiled", "python"] = "compiled",
    ) -> None:
        self._seed, self._run = checks.index("seed", seed), _run_index(run)
        self._netlist = netlist = netlist_of(d)
        self._engine = prepare(netlist, engine)
        self._machine = Machine(self._engine, self._seed, Tape(range(0), _ENDLESS, {}))
        self._preview: Preview | None = None
        self._program = self._machine.program
        self._outputs = {p.name: netlist.find(p) for p in netlist.outputs() if not p.block}
        self._swamped: list[str] = []
        self._find_ports()
        self.reset()
        warn(self._program.cautions)

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return int(self._machine.cursor[loop.STEP])

    @property
    def t(self) -> float:
        """The time of the next step."""
        return self.steps * self._netlist.dt

    def step(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Array]:
        """Take one step and return the diagram's outputs. An input left out keeps its value."""
        self._feed({**inputs, **named} if inputs else named)
        self._advance(1)
        return {name: view.copy() for name, view in self._shown}

    def peek(self) -> dict[str, Array]:
        """The outputs that the coming step will give whatever its inputs, without taking it.

        So a controller outside the diagram can see x(k), and then choose u(k).
        """
        self._require_whole()
        self._program.require_steps(self.steps + 1)
        self._preview = self._preview or Preview(self._engine, self._machine, self._outputs)
        return self._preview.outputs()

    def advance(self, steps: int) -> None:
        """Take several steps, with the inputs held."""
        self._advance(checks.index("steps", steps))

    def _advance(self, steps: int) -> None:
        self._require_whole()
        if len(self._fed) < len(self._netlist.inputs):
            unfed = next(name for name in self._netlist.inputs if name not in self._fed)
            raise ValueError(f"Input {unfed!r} has no value yet. Give it one in step(...).")
        cursor = self._machine.place
        start, end = cursor[loop.STEP], cursor[loop.STEP] + steps
        self._program.require_steps(end)
        while cursor[loop.STEP] < end:
            for lost in self._machine.advance_briefly(end - cursor[loop.STEP]):
                raise lost.error
        if start // 16 != end // 16 and not self._swamped:  # a check takes as long as a step
            ceilings = self._program.ceilings
            values = self._machine.memory.view(float)[ceilings.offsets]
            self._swamped = ceilings.cautions(abs(values) > ceilings.levels)
            warn(self._swamped)

    def reset(self, *, seed: int | None = None, run: int | None = None) -> None:
        """Go back to before step 0. Another `seed` or `run` holds for later resets too."""
        seed = self._seed if seed is None else checks.index("seed", seed)
        self._run = self._run if run is None else _run_index(run)
        if seed != self._seed:
            self._seed = seed
            self._machine.reseed(seed)
        self._machine.begin(range(self._run, self._run + 1))
        self._fed: set[str] = set()
        self._swamped = []

    def copy(self) -> Self:
        """An independent simulation at the same point, which will draw the same noise."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _fed=set(self._fed), _preview=None)
        twin._machine = Machine(self._engine, self._seed, self._machine.tape)
        twin._machine.follow(self._machine)
        twin._find_ports()
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, _memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Simulation cannot be pickled, since it points to compiled code. Use save and "
            "Simulation.load, or send the diagram."
        )

    def __getitem__(self, port: Address) -> Array:
        """The value at any port in the latest step."""
        source = self._netlist.find(port)
        if not self.steps and not self._part_way():
            raise ValueError(f"{port} has no value before the first step. Call step() first.")
        return self._view(source).copy()

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, for `Simulation.load`."""
        self._require_whole()
        content = {"seed": self._seed, "run": self._run, "steps": self.steps}
        state = state_of(self._program, self._machine.memory)
        rest = {"fed": sorted(self._fed), "blocks": describe(self._netlist), "state": state}
        storage.write(path, "checkpoint", content | rest)

    @classmethod
    def load(
        cls, path: FilePath, d: Diagram, *, engine: Literal["compiled", "python"] = "compiled"
    ) -> "Simulation":
        """Continue from a checkpoint. It holds no code, so `d` must be the diagram that it ran."""
        with storage.reading(path, "checkpoint") as saved:
            seed, run, steps, blocks = (saved[name] for name in ("seed", "run", "steps", "blocks"))
            fed, values = set(saved["fed"]), dict(saved["state"])
        new = cls(d, seed=seed, run=run, engine=engine)
        new._machine.memory[: len(new._program.layout.initial)] = new._program.layout.initial
        state = state_of(new._program, new._machine.memory)
        if not (changed := differences(blocks, new._netlist)):
            upgrade(values, new._program.netlist, steps * new._netlist.dt)
        for name, value in values.items():
            if name not in state or state[name].shape != np.shape(value):
                changed.setdefault(name, "another size, or gone")
        for name, change in changed.items():
            raise ValueError(
                f"{path} is a checkpoint of another diagram ({name!r}: {change}). "
                "Load it with the diagram that made it."
            )
        for name, value in values.items():
            state[name][...] = value
        new._machine.cursor[loop.STEP], new._fed = steps, fed
        return new

    def _view(self, port: Port) -> Array:
        return self._program.layout.signals[port]._replace(writable=True).view(self._machine.memory)

    def _find_ports(self) -> None:
        self._shown = [(name, self._view(port)) for name, port in self._outputs.items()]
        self._inputs = {name: self._view(Port("", name)) for name in self._netlist.inputs}
        kinds = self._netlist.inputs.items()
        self._plain = {name for name, kind in kinds if isinstance(kind, Packet)}

    def _feed(self, inputs: Mapping[str, Any]) -> None:
        values = [self._checked(name, value) for name, value in inputs.items()]
        for name, value in zip(inputs, values, strict=True):
            self._inputs[name][...] = value
        self._fed.update(inputs)

    def _checked(self, name: str, value: Any) -> Any:
        if name in self._plain and _is_finite(value, self._inputs[name].shape):
            return value
        if name not in self._inputs:
            hint = checks.suggest(name, self._inputs)
            raise UnknownName(f"The diagram has no input {name!r}. {hint}")
        signal = self._program.layout.type_of(Port("", name))
        given = checks.array(name, value, nan=True, inf=True)
        row = given if given.ndim else np.full(signal.size, given)
        return conform(name, row[None], signal).reshape(signal.shape)

    def _part_way(self) -> bool:
        return self._machine.place[loop.ROW] != loop.BETWEEN_STEPS

    def _require_whole(self) -> None:
        if self._part_way():
            raise RuntimeError(
                f"Step {self.steps} failed or was interrupted part-way. "
                "Call reset(), or load a checkpoint."
            )


def _is_finite(value: Any, shape: tuple[int, ...]) -> bool:
    """A quick test, which the usual inputs pass: a float, or a short array or list of them."""
    if type(value) is np.ndarray and value.shape == shape and shape[0] < 200:
        return value.dtype.char == "d" and math.isfinite(sum(value.tolist()))
    if type(value) is list and len(value) == shape[0]:
        return set(map(type, value)) == {float} and math.isfinite(sum(value))
    return (isinstance(value, float) and math.isfinite(value)) or (
        type(value) is int and abs(value) < 2**53
    )


def _run_index(run: int) -> int:
    if (index := checks.index("run", run)) >= _ENDLESS:
        raise ValueError(f"run must be below 2**62, not {index}. A seed may be of any size.")
    return index
