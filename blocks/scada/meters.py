"""The meters of a SCADA system."""

import itertools
import math
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Holds, Input, Noise, Output, Part, Scratch
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import OnGrid, check_grid, variances
from gridloop.blocks.grids.pattern import indices
from gridloop.checks import Array
from gridloop.models.grids.grid import Grid
from gridloop.models.grids.meters import PHASOR, POWER, SIZE, MeterSet, meter_set


def _names(name: str, value: Any) -> Any:
    if isinstance(value, str) and value == "all":
        return value
    listed = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not listed:
        raise ValueError(f"{name} is empty. List some of grid.meters(), or give 'all'.")
    return tuple(str(checks.text(f"each of {name}", meter)) for meter in listed)


@lru_cache(8)
def _resolved(grid: Grid, meters: Any) -> tuple[MeterSet, Real]:
    names = tuple(grid.meters()) if meters == "all" else meters
    try:
        found = meter_set(grid._phasors, names)
    except ValueError as error:
        raise ValueError(f"meters does not fit the grid. {error}") from None
    stations = itertools.groupby(zip(found.buses, found.kinds == PHASOR, strict=True))
    groups = tuple(len(list(run)) for _, run in stations)
    return found, Real(len(names), names=names, units=("pu",) * len(names), groups=groups)


class AtMeters(OnGrid):
    meters: Annotated[Any, _names]
    R: Annotated[Any, variances]
    facts = Facts(
        caption=lambda b: [f"buses = {len(b.grid.buses)}", f"meters = {b._readings.size}"]
    )

    def check(self) -> None:
        _ = self._variances

    @cached_property
    def _variances(self) -> Array:
        return checks.vector("R", self.R, self._readings.size)

    @property
    def _set(self) -> MeterSet:
        return _resolved(self.grid, self.meters)[0]

    @property
    def _readings(self) -> Real:
        return _resolved(self.grid, self.meters)[1]


class Measurement(Part):
    """h(V), and its slopes in each voltage's angle and relative size.

    A meter's entries are the voltages that it depends on, the last in `place` first.
    """

    meters: Any
    place: Any  # of each voltage in the rows of V

    kinds = Derived(lambda p: p.meters.kinds)
    c = Derived(lambda p: p.meters.c)
    at = Derived(lambda p: indices(p.place[p.meters.at]))
    first = Derived(lambda p: indices(p._entries[0]))
    nodes = Derived(lambda p: indices(p._entries[1]))
    admittances = Derived(lambda p: p._entries[2])
    H = Scratch(lambda p: (len(p.nodes), 2))

    def read(self, meter: int, V: Array) -> float:
        """It leaves the slopes in H."""
        H, kind, at = self.H, self.kinds[meter], self.at[meter]
        own = complex(V[at, 0], V[at, 1])
        if kind == SIZE:
            size = math.sqrt(own.real * own.real + own.imag * own.imag)
            H[self.first[meter], 0], H[self.first[meter], 1] = 0.0, size
            return size
        factor = self.c[meter] * own if kind == POWER else self.c[meter]
        S, own_entry = 0j, self.first[meter]
        for entry in range(self.first[meter], self.first[meter + 1]):
            k = self.nodes[entry]
            term = factor * (self.admittances[entry] * complex(V[k, 0], V[k, 1])).conjugate()
            H[entry, 0], H[entry, 1], S = term.imag, term.real, S + term
            own_entry = entry if k == at else own_entry
        if kind == POWER:
            H[own_entry, 0], H[own_entry, 1] = H[own_entry, 0] - S.imag, H[own_entry, 1] + S.real
        return float(S.real)

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        rows, count = self.meters.rows.tocoo(), len(self.meters.at)
        powers = np.flatnonzero(self.meters.kinds == POWER)
        meters = np.r_[rows.row, powers].astype(np.int64)
        nodes = self.place[np.r_[rows.col, self.meters.at[powers]]].astype(np.int64)
        keys, entry = np.unique(meters * len(self.place) + ~nodes + len(self.place), False, True)
        values = np.zeros(len(keys), complex)
        np.add.at(values, entry[: rows.nnz], rows.data)
        meters, back = np.divmod(keys, len(self.place))
        return np.searchsorted(meters, range(count + 1)), len(self.place) - 1 - back, values


class Meters(AtMeters):
    """y = h(x) + w, with w ~ N(0, R): voltages' sizes, and powers at buses and into branches.

    x is laid out as `grid.x`. `meters` lists names from `grid.meters()` and `grid.channels`, or
    is "all" for the former. Powers are per unit, and positive into the network or the branch. R is
    one variance, or one for each meter. Meters at one bus that follow each other are one of the
    `groups` of y, so a `LossyLink(per="sensor")` loses a station's readings together.

    >>> grid = models.load_grid("case14")
    >>> respond(b.Meters(grid, ["V4", "P4", "P1-2", "Im V1"], R=0), x=[grid.x])["y"].round(3) + 0
    array([[ 1.018, -0.478,  1.569,  0.   ]])
    """

    x = Input(Real, lambda b: None, check=check_grid)
    y = Output(Real, lambda b: b._readings)
    w = Noise(lambda b: b._readings.size)
    V = Scratch(lambda b: (len(b.grid._phasors.nodes), 2))
    h = Holds(Measurement, lambda b: (b._set, np.arange(len(b.grid._phasors.nodes))))
    deviation = Derived(lambda b: np.sqrt(b._variances))
    facts = Facts(lanes=False)

    def output(self) -> None:
        n = len(self.V)
        for i in range(n):
            self.V[i, 0], self.V[i, 1] = self.x[i], self.x[n + i]
        for meter in range(len(self.y)):
            self.y[meter] = self.h.read(meter, self.V) + self.deviation[meter] * self.w[meter]
