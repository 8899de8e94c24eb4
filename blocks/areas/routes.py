"""Dealing a grid's readings out to its areas, and gathering what the areas find."""

from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.areas.estimator import REBUILD
from gridloop.blocks.declaring import Derived, Facts, Input, Output
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.grids.base import (
    OnGrid,
    check_channels,
    listed_pmus,
    meters_of,
    one_each,
    voltages,
)


def _order(name: str, value: Any) -> checks.Array:
    return checks.frozen(checks.array(name, value, 1), np.int64)


class _Reordering(OnGrid):
    order: Annotated[Any, _order]  # for each value that goes out, its index among those that come

    positions = Derived(lambda b: b.order)

    def output(self: Any) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.u[self.positions[i]]

    def icon(self) -> Icon:
        return Icon(shape="bar")


class ByArea(_Reordering):
    """The readings of `pmus`, reordered and cut into `sizes`."""

    pmus: Annotated[Any, listed_pmus]
    sizes: Annotated[Any, _order]

    u = Input(Packet, lambda b: len(b.order), check=check_channels)
    y = Output(Packet, lambda b: b._parts(), count=lambda b: len(b.sizes))
    facts = Facts(routes=lambda b: b.order)

    def check(self) -> None:
        if self._meters.readings.size != len(self.order):
            raise ValueError(f"its PMUs have other channels than its areas. {REBUILD}")

    @property
    def _meters(self) -> Any:
        return meters_of(self.grid, self.pmus)

    def _parts(self) -> list[Packet]:
        """With their names, by which each area checks that it gets its own."""
        names = np.array(self._meters.readings.names)
        parts = np.split(names[self.order], self.sizes.cumsum()[:-1])
        return [Packet(len(part), names=tuple(part.tolist())) for part in parts]


class AllVoltages(_Reordering):
    """The areas' estimates, laid out as `grid.x`."""

    inputs: Count

    u = Input(Real, lambda b: None, count=lambda b: b.inputs)
    y = Output(Real, voltages)
    facts = Facts(routes=lambda b: b.order)

    def check(self) -> None:
        if voltages(self).size != len(self.order):
            raise ValueError(f"its grid has other buses than its areas. {REBUILD}")


class AllBuses(_Reordering):
    """The areas' `unseen`, in the order of `grid.buses`. The index -1, of no area, gives 0."""

    inputs: Count

    u = Input(Real, lambda b: None, count=lambda b: b.inputs)
    y = Output(Real, lambda b: one_each("bus", b.grid.buses.tolist()))
    facts = Facts(routes=lambda b: b.order)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.u[self.positions[i]] if self.positions[i] >= 0 else 0.0

    def check(self) -> None:
        if len(self.grid.buses) != len(self.order):
            raise ValueError(f"its grid has other buses than its areas. {REBUILD}")
