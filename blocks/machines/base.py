"""What the blocks of machines and their controls share: their units, and their checks."""

import copy
import functools
from typing import Any, ClassVar

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Input, Output
from gridloop.blocks.declaring.declarations import WIRING
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import OnGrid
from gridloop.blocks.grids.pattern import indices
from gridloop.blocks.kernels.lanes import anywhere
from gridloop.blocks.kernels.linalg import copy as copy_array
from gridloop.models.grids.grid import Grid
from gridloop.models.grids.machines.catalogue import faults
from gridloop.models.grids.machines.units import Unit, describe

RESOLUTION = 1e-9  # per unit
_SLACK = 1e-7  # by which a level at rest may pass its limit, as the power flow's tolerance allows


@functools.lru_cache(64)
def by_machine(grid: Grid, *parts: str, unit: str = "pu") -> Real:
    """The type of a signal with these parts for one machine after another."""
    buses = [bus for bus, _ in grid.machines]
    shared = set(np.array(buses)[1:][np.diff(buses) == 0].tolist())
    labels = [f"G{bus}#{id}" if bus in shared else f"G{bus}" for bus, id in grid.machines]
    names = tuple(f"{part} {label}" for label in labels for part in parts)
    groups = (len(parts),) * len(labels) if len(parts) > 1 else ()
    return Real(len(names), names=names, units=(unit,) * len(names), groups=groups)


def each_machine(parts: int = 1, feedthrough: bool = True) -> Input:
    """An input with so many values for each of the grid's machines."""
    return Input(Real, lambda b: parts * len(b.grid.machines), feedthrough=feedthrough)


class Units(OnGrid):
    """`units` are some of `grid.machines`. The other parameters are named as in a `.dyr` file."""

    units: Any
    layout: ClassVar[str]  # the model whose rules the parameters obey

    at = Derived(lambda b: indices([b.grid._places[key] for key in b.units]))
    facts = Facts(caption=lambda b: [f"units = {len(b.units)}"])

    def check(self) -> None:
        listed = isinstance(self.units, tuple) and all(type(key) is tuple for key in self.units)
        if not (listed and self.units and self.grid._places.keys() >= set(self.units)):
            raise ValueError("units must be a tuple of grid.machines. Call power_system anew.")
        values = vars(self)
        for name in outline(self).per_element:
            values[name] = checks.vector(name, values[name], len(self.units))
        for broken, reason in faults(
            self.layout, {n: values[n] for n in outline(self).per_element}
        ):
            for i in np.flatnonzero(broken)[:1]:
                raise ValueError(f"for {describe(self.units[i])}, {reason}")

    @property
    def _own(self) -> list[Unit]:
        return [self.grid._units[self.grid._places[key]] for key in self.units]


class Control(Units):
    """y is u, which has a value for every machine, with those of its own units changed.

    So the controls of one role stand in a row, and one that is taken out leaves a constant.
    Their states and inner signals are deviations from rest, whose levels they get from the
    machines. So they start at rest whatever the machines' parameters are.
    """

    u = each_machine()
    y = Output(Real, lambda b: getattr(b, "u", len(b.grid.machines)))
    vt0 = Derived(lambda b: np.array([abs(unit.V) for unit in b._own]))
    facts = Facts(role="controller")

    def respond(self, i: int, k: int) -> Any:
        """The output of its unit i, which is machine k. It also sets the unit's rates."""
        raise NotImplementedError

    def require_rest(self, i: int, level: Any) -> None:
        """Raise unless the limits allow this output at rest."""
        raise NotImplementedError

    def level(self, k: int) -> Any:
        """The output at rest."""
        return 0.0

    def output(self) -> None:
        copy_array(self.y, self.u)
        for i in range(len(self.at)):
            self.y[self.at[i]] = self.respond(i, self.at[i])

    def update(self) -> None:
        """`check` knows only the file's machines, whose parameters may since have changed."""
        for i in range(len(self.at) if self.step == 0 else 0):
            self.require_rest(i, self.level(self.at[i]))

    def check(self) -> None:
        super().check()
        wired = copy.copy(self)
        vars(wired)[WIRING] = None  # so that it keeps what it derives
        for i, unit in enumerate(self._own):
            name, level = self._nominal(unit)
            try:
                wired.require_rest(i, level)
            except ValueError as error:
                raise ValueError(
                    f"{describe(unit.key)} cannot start at rest, with {name} = {level:.4g}: {error}"
                ) from None

    def _nominal(self, unit: Unit) -> tuple[str, float]:
        raise NotImplementedError


def outside(level: Any, low: Any, high: Any) -> bool:
    return anywhere((level < low - _SLACK) | (level > high + _SLACK))
