"""One area's share of a grid's least-squares estimate."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.areas.borders import Borders
from gridloop.blocks.areas.readings import OwnReadings
from gridloop.blocks.declaring import Current, Derived, Facts, Holds, Input, Output, Scratch, State
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.grids.base import AtPMUs, check_channels, one_each
from gridloop.blocks.grids.factors import SparseCholesky
from gridloop.blocks.grids.fit import STIFFEST
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.checks import Array

REBUILD = "Areas are designed together, so call area_network again to change the grid or the PMUs."


def _buses(name: str, value: Any) -> Array:
    return checks.frozen([checks.integer(f"each bus in {name}", bus) for bus in value], np.int64)


def _borders(name: str, value: Any) -> tuple[tuple[Array, tuple[Array, ...]], ...]:
    borders = tuple(
        (_buses(name, buses), tuple(checks.frozen(block, complex) for block in rho))
        for buses, rho in value
    )
    for buses, rho in borders:
        if sum(map(len, rho)) != len(buses) or any(M.shape != (len(M),) * 2 for M in rho):
            raise ValueError(f"{name} must pair buses with a penalty of their size. {REBUILD}")
    return borders


class AreaEstimator(AtPMUs):
    """One round of relaxed ADMM at each step, in wave variables. It finds the v that minimises

        (y - H v)' R^-1 (y - H v) + sum over borders of (v - w)' rho (v - w)

    and sends q = 2 v - w over each border. A q that arrives gives w += 0.9 (q - w). That map is
    averaged, so it converges whatever is lost, and where it rests v is the central estimate.

    `borders` has the shared buses and the diagonal blocks of rho, for each of `heard1`, `heard2`,
    ... and `sent1`, `sent2`, ... Both ends need the same. `x` and `unseen` are of its own `buses`.
    """

    buses: Annotated[Any, _buses]
    borders: Annotated[Any, _borders] = ()

    y = Current(Packet, lambda b: b._weights.size, check=check_channels)
    heard = Input(Packet, lambda b: b._messages, count=lambda b: len(b.borders), feedthrough=False)
    x = Output(Real, lambda b: b._voltages())
    unseen = Output(Real, lambda b: one_each("bus", b.buses.tolist()))
    sent = Output(Real, lambda b: b._messages, count=lambda b: len(b.borders))

    readings = Holds(OwnReadings, lambda b: (b._pattern, b._by_place(), b._weights, b._nominal))
    sides = Holds(Borders, lambda b: (b._pattern, b._border_places(), b._penalties))
    factors = Holds(SparseCholesky, lambda b: (b._pattern,))
    place_of_bus = Derived(lambda b: b._places(b.nodes))
    place_of_x = Derived(lambda b: b._places(b._own))
    nominal = Derived(lambda b: b._nominal[b.place_of_x])
    d = State(0, lambda b: (len(b._held), 2))  # v less the power flow
    last = State(0, lambda b: (len(b._own), 2))  # d, when each was last seen
    seen_alone = Scratch(lambda b: len(b._held))
    seen = Scratch(lambda b: len(b._held))
    facts = Facts(
        role="estimator",
        lanes=False,
        caption=lambda b: [f"buses = {len(b.buses)}", f"PMUs = {len(b.pmus)}"],
    )

    def output(self) -> None:
        if self.readings.keep(self.y):
            self.sides.age()
        if self.readings.review() | self.sides.review() | (self.step == 0):
            self.factor()
        # A step from the last round's v, so that the rounds also refine away the rounding.
        d, z = self.d, self.factors.z
        fill(z, 0.0)
        self.readings.pull(z, d)
        self.sides.pull(z)
        self.factors.solve()
        for k in range(len(d)):
            d[k, 0], d[k, 1] = d[k, 0] + z[k, 0], d[k, 1] + z[k, 1]
        self.sides.tell(self.sent, d, self.seen_alone)
        self.report()

    def update(self) -> None:
        self.sides.hear(self.heard)

    def factor(self) -> None:
        L, sides = self.factors.L, self.sides
        fill(self.seen_alone, 0.0)
        self.readings.determine(self.seen_alone)
        copy(self.seen, self.seen_alone)
        for i in range(len(sides.place)):
            if sides.vouched[i]:
                self.seen[sides.place[i]] = 1
        self.readings.determine(self.seen)
        fill(L, 0.0)
        self.readings.add_gain(L, self.seen)
        sides.add_penalties(L)
        involved = 0
        for k in range(len(self.seen)):
            involved += int(L[k, 0] != 0)
        rank, _ = self.factors.factor()
        if rank < 2 * involved:  # rounding has swallowed a pivot, so no voltage can be trusted
            fill(self.seen, 0.0)
            fill(self.seen_alone, 0.0)

    def report(self) -> None:
        n, last = len(self.last), self.last
        for i in range(n):
            k = self.place_of_x[i]
            if self.seen[k]:
                last[i, 0], last[i, 1] = self.d[k, 0], self.d[k, 1]
            self.x[i] = self.nominal[i].real + last[i, 0]
            self.x[n + i] = self.nominal[i].imag + last[i, 1]
        for bus in range(len(self.unseen)):
            self.unseen[bus] = 1 - self.seen[self.place_of_bus[bus]]

    def check(self) -> None:
        if not 1e-100 < self.R.min() <= self.R.max() < 1e100:
            raise ValueError(
                "R must lie between 1e-100 and 1e100, since its inverse is the weight. Give an "
                "exact reading a small variance of its own."
            )
        if isinstance(self.pmus, str) or not np.isin(self.pmus, self.buses).all():
            raise ValueError(f"pmus must be among the area's own buses. {REBUILD}")
        if not np.isin(self._H.indices, self._held).all():
            raise ValueError(f"its PMUs read a bus that no border shares. {REBUILD}")
        _ = self._weights

    @cached_property
    def nodes(self) -> Array:
        """Where the voltage of each of its `buses` lies in each half of `grid.x`."""
        return checks.frozen(self._nodes(self.buses), np.int64)

    @cached_property
    def _own(self) -> Array:
        return np.unique(self.nodes)

    @cached_property
    def _H(self) -> Any:
        """H, with a column for each voltage of the grid."""
        return self.grid._phasors.measured(self.pmus.tolist())

    @cached_property
    def _weights(self) -> Array:
        return weights(self.grid._phasors, self.pmus.tolist(), self._H, self.R)

    @cached_property
    def _held(self) -> Array:
        return np.unique(self._nodes(np.concatenate([self.buses, *(b for b, _ in self.borders)])))

    @cached_property
    def _pattern(self) -> Pattern:
        from scipy import sparse

        nodes = [node for buses, _ in self.borders for node in self._nodes(buses)]
        starts = np.cumsum([0, *map(len, self._penalties)])
        entries = np.ones(len(nodes)), np.searchsorted(self._held, nodes), starts
        shared = sparse.csr_array(entries, (len(starts) - 1, len(self._held)))
        involved = sparse.vstack([abs(self._H[:, self._held]).sign(), shared], "csr")
        return Pattern(involved.T @ involved)

    @cached_property
    def _nominal(self) -> Array:
        re, im = self.grid.x.reshape(2, -1)[:, self._held[np.argsort(self._pattern.place)]]
        return np.asarray(re + 1j * im)

    @property
    def _penalties(self) -> list[Array]:
        return [block for _, rho in self.borders for block in rho]

    @property
    def _messages(self) -> list[int]:
        return [3 * len(buses) + 1 for buses, _ in self.borders]

    def _nodes(self, buses: Array) -> Array:
        nodes = np.array([self.grid._phasors.voltage.get(bus, -1) for bus in buses.tolist()], int)
        if (nodes < 0).any():
            raise ValueError(f"its grid has no bus {buses[nodes.argmin()]} in service. {REBUILD}")
        return nodes

    def _places(self, nodes: Array) -> Array:
        return indices(self._pattern.place[np.searchsorted(self._held, nodes)])

    def _border_places(self) -> list[Array]:
        return [self._places(self._nodes(buses)) for buses, _ in self.borders]

    def _by_place(self) -> Any:
        return self._H[:, self._held[np.argsort(self._pattern.place)]]

    def _voltages(self) -> Real:
        labels = self.grid._phasors.labels[self._own].tolist()
        names = tuple(f"{part} V{bus}" for part in ("Re", "Im") for bus in labels)
        return Real(len(names), names=names, units=("pu",) * len(names))


def weights(phasors: Any, pmus: list[int], H: Any, R: Array) -> Array:
    """Two for each row of H, and no stiffer than `GridEstimator` allows."""
    if not pmus:
        return np.zeros((0, 2))
    found = 1 / checks.vector("R", R, 2 * H.shape[0]).reshape(-1, 2)
    counts = phasors.counts(pmus)
    most = STIFFEST * found[counts.cumsum() - counts].max()
    gains = np.maximum(abs(H).max(axis=1).toarray().reshape(-1, 1), 1e-30)
    return np.asarray(np.minimum(found, most / gains**2))
