"""One block's kernels as a function, on a memory of their own."""

import contextlib

import numpy as np

from gridloop.blocks import estimators
from gridloop.blocks.declaring import Ages, Derivative, Input, Output
from gridloop.blocks.declaring.declarations import History
from gridloop.blocks.declaring.outline import declared, same_equations
from gridloop.blocks.declaring.signals import Matrix
from gridloop.blocks.declaring.traits import lasting
from gridloop.blocks.grids.base import OnGrid
from gridloop.checks import Array
from gridloop.solver.compiling.kernel import Kernel, Slot
from gridloop.solver.compiling.reach import in_library
from gridloop.solver.planning.program import Program
from gridloop.solver.stepping.engines import on_its_own

_ESTIMATES = "prior_x", "next_x", "estimate", "last", "fX"  # among the library's filters' states
_GATE = "chi_square.thresholds"


class Probe:
    """From [states; inputs] to [the states' rates or next values; outputs].

    Attributes:
        states: The name of each, with the `flowing` ones first.
        point: The states in the memory that it was given, and the inputs.
        varied: Whether each of those can change by a little.
        is_large: Whether it is one of a grid's blocks, whose many slopes are taken compiled.
        words: Where each state lies in the diagram's memory.
    """

    def __init__(
        self, program: Program, path: str, memory: Array, inputs: Array, step: int, t: float
    ) -> None:
        self.block = block = program.netlist.bindings[path].block
        shared = program.layout.slots[path]
        # In the diagram's memory, two inputs that read one signal are one array.
        offsets = np.cumsum([2, *(slot.size for slot in shared.values())])
        own = {
            n: s._replace(offset=int(o)) for (n, s), o in zip(shared.items(), offsets, strict=False)
        }
        self._start = np.concatenate(
            [[step, np.float64(t).view(np.int64)], *(memory[_words(s)] for s in shared.values())]
        )
        self._memory, self._kernels, self.reads_step = self._start.copy(), {}, False
        self.is_large = isinstance(block, OnGrid) and in_library(type(block))
        places = own | {"step": Slot(0, (), np.int64), "t": Slot(1, ())}
        for _, owner, phase, kernel in program.calls:
            if owner == path and phase in ("output", "derivative", "update"):
                values, others = (
                    {
                        n: v._replace(offset=places[n].offset) if isinstance(v, Slot) else v
                        for n, v in table.items()
                    }
                    for table in (kernel.values, kernel.other_slots)
                )
                if _GATE in values:  # it is taken as open, or a nudge to a reading might shut it
                    values[_GATE] = np.full_like(values[_GATE], np.inf)
                moved = Kernel(kernel.code, values, kernel.holder, others)
                self._kernels[phase] = moved.as_python(self._memory)
                if self.is_large:
                    self._kernels[phase] = on_its_own(moved, self._memory)
                self.reads_step |= "step" in values

        rates = declared(block, Derivative)
        flowing = [rate.state.name for rate in rates]
        kept = [s.name for s in lasting(block) if s.dtype is float and not isinstance(s, History)]

        def words(chosen: list[str], slots: dict[str, Slot] = own) -> Array:
            return np.concatenate([np.zeros(0, int), *(_words(slots[name]) for name in chosen)])

        self._inputs = words([port.name for port in declared(block, Input)])
        self._outputs = words([port.name for port in declared(block, Output)])
        if not in_library(type(block)):
            outputs = [p.name for p in declared(block, Output) if own[p.name].dtype is np.float64]
            kept += [name for name in outputs if self._remembers(words([name]), inputs)]
        names = flowing + [name for name in kept if name not in flowing]
        self._states, self._rates = words(names), words([rate.name for rate in rates])
        self.words, self.flowing = words(names, shared), len(self._rates)
        self.states = [label for name in names for label in _labels(name, own[name])]
        self.point = np.concatenate([self._start.view(float)[self._states], inputs])
        fixed = [p.name for p in declared(block, Input) if isinstance(p, Ages) or p.kind is Matrix]
        filters = [k for k in type(block).__mro__ if k.__module__.startswith(estimators.__name__)]
        self.is_filter = any(same_equations(type(block), kind) for kind in filters)
        # Its covariances and flags only set its gain, which multiplies an innovation of 0.
        fixed += [name for name in names if self.is_filter and name not in _ESTIMATES]
        places_varied = np.concatenate([self._states, self._inputs])
        self.varied = np.isfinite(self.point) & ~np.isin(places_varied, words(fixed))
        self.failure: Exception | None = None
        self.resets = False  # whether `update` has changed a continuous state

    def __call__(self, point: Array) -> Array:
        """All is NaN where a kernel fails."""
        values, n = self._memory.view(float), len(self.states)
        self._memory[:] = self._start
        values[self._states], values[self._inputs] = point[:n], point[n:]
        try:
            self._call("output")
            outputs = values[self._outputs]
            self._call("derivative")
            self._call("update")
            following = values[self._states]
        except Exception as error:
            self.failure = error
            return np.full(n + len(self._outputs), np.nan)
        self.resets |= bool((following != point[:n])[: self.flowing].any())
        return np.concatenate([values[self._rates], following[self.flowing :], outputs])

    def _remembers(self, words: Array, inputs: Array) -> bool:
        """Whether these outputs' last values count, in this step or in the next."""
        values = self._memory.view(float)

        def after(later: int, shift: float) -> Array:
            self._memory[:] = self._start
            self._memory[0] += later
            values[self._inputs] = inputs
            values[words] += shift * (1 + abs(values[words]))
            with contextlib.suppress(Exception):  # a failure is reported when the slopes are taken
                self._call("output")
            return values[self._outputs]

        return not all(np.array_equal(after(k, 0), after(k, 0.1), equal_nan=True) for k in (0, 1))

    def _call(self, phase: str) -> None:
        if phase in self._kernels:
            with np.errstate(all="ignore"):
                self._kernels[phase]()


def _words(slot: Slot) -> Array:
    return np.arange(slot.offset, slot.offset + slot.size)


def _labels(name: str, slot: Slot) -> list[str]:
    if slot.size == 1:
        return [name]
    return [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(slot.shape)]
