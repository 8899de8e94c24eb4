"""The network between the machines, with loads of constant impedance."""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring import Derived, Facts, Holds, Input, Output, Scratch
from gridloop.blocks.declaring.parameters import Count, Elements, first_step
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import OnGrid, listed_pmus, meters_of, padded, voltages
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import at, put
from gridloop.blocks.kernels.lanes import anywhere, where
from gridloop.blocks.kernels.linalg import fill
from gridloop.blocks.machines.base import by_machine
from gridloop.blocks.machines.factors import ComplexLU
from gridloop.blocks.machines.machines import SOURCE, STATOR
from gridloop.blocks.machines.switching import Switching
from gridloop.checks import Array
from gridloop.models.grids.grid import Grid
from gridloop.models.grids.machines.events import Event


def _events(name: str, value: Any) -> tuple[Event, ...]:
    events = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    for event in events:
        if not isinstance(event, Event):
            raise ValueError(f"{name} must list models.Fault, Trip and LoadStep, not {event!r}")
    return events


class _Tables(NamedTuple):
    """By the nodes' places in the pattern."""

    switching: Switching
    terms: Array  # the slot and the switch of each
    admittances: Array
    taps: Array  # for each phasor its switch, and the two nodes that it is made of
    weights: Array


@functools.lru_cache(8)
def _pattern(grid: Grid) -> Pattern:
    from scipy import sparse

    n, ends = len(grid._flow.V), grid._flow.ends
    return Pattern(sparse.coo_array((np.ones(len(ends)), ends.T), shape=(n, n)))


@functools.lru_cache(32)
def _tables(grid: Grid, events: tuple[Event, ...], pmus: tuple[int, ...]) -> _Tables:
    from scipy import sparse

    switching, pattern, flow = Switching(grid, events), _pattern(grid), grid._flow
    rows, columns, values, switches = switching.terms()
    i, j = pattern.place[rows], pattern.place[columns]
    terms = np.column_stack([pattern.slots(i, j) + len(pattern.rows) * (i < j), switches])
    taps, weights = np.zeros((0, 3)), np.zeros((0, 2), complex)
    if pmus:
        chosen = grid._phasors.of_nodes(pmus)
        whole = sparse.vstack([sparse.identity(len(flow.V)), flow.Yf, flow.Yt], "csr")
        nodes, weights = (np.resize(part, (2, len(chosen))).T for part in padded(whole[chosen]))
        weights[:, 1] *= nodes[:, 0] != nodes[:, 1]
        closed = np.r_[np.zeros(len(flow.V)), switching.branches, switching.branches]
        taps = np.column_stack([closed[chosen], pattern.place[nodes]])
    pairs = (np.ascontiguousarray(a, complex).view(float) for a in (values[:, None], weights))
    return _Tables(switching, indices(terms), next(pairs), indices(taps), next(pairs))


class Network(OnGrid):
    """(Y + the machines' admittances) V = their currents E'' / Z, factored once for each topology.

    `order` has each machine's place among the units of `source`. A tripped machine has no current,
    and its stator shows its own E''. A bus that no machine reaches has no voltage.
    """

    kinds: Count
    order: Elements
    events: Annotated[Any, _events] = ()
    pmus: Annotated[Any, listed_pmus] | None = None

    source = Input(Real, lambda b: None, count=lambda b: b.kinds)
    x = Output(Real, voltages)
    stator = Output(Real, lambda b: by_machine(b.grid, "Re V", "Im V", "Re I", "Im I"))
    phasors = Output(Real, lambda b: b._meters.readings if b._meters else 0)
    lu = Holds(ComplexLU, lambda b: (_pattern(b.grid),))
    spans = Derived(lambda b: np.array(b._tables.switching.spans))
    first_steps = Derived(lambda b: first_step(b.spans, b.dt))
    terms = Derived(lambda b: b._tables.terms)
    admittances = Derived(lambda b: b._tables.admittances)
    taps = Derived(lambda b: b._tables.taps)
    weights = Derived(lambda b: b._tables.weights)
    shown = Derived(lambda b: _pattern(b.grid).place[b.grid._phasors.nodes])
    nodes = Derived(lambda b: _pattern(b.grid).place[[unit.node for unit in b.grid._units]])
    sizes = Derived(lambda b: np.array([unit.size for unit in b.grid._units]))
    breakers = Derived(lambda b: indices(b._tables.switching.machines))
    # What the factors were made for: the switches, and each machine's Z. Then its 1 / Z.
    closed = Scratch(lambda b: len(b.events) + 1)
    Z = Scratch(lambda b: (len(b.order), 2))
    y = Scratch(lambda b: (len(b.order), 2))
    facts = Facts(
        caption=lambda b: [f"buses = {len(b.grid.buses)}", f"events = {len(b.events)}"],
        corners=lambda b: b.spans[np.isfinite(b.spans)],
        misfit=lambda b, steps: b._idle(steps),
    )

    def output(self) -> None:
        if self.notice_changes():
            self.assemble()
            self.lu.factor()
        V = self.lu.z
        fill(V, 0.0)
        for k in range(len(self.nodes)):
            current = self.sizes[k] * at(self.y, k) * self.inner(k)
            put(V, self.nodes[k], at(V, self.nodes[k]) + current)
        self.lu.solve()
        self.show(V)

    def inner(self, k: int) -> Any:
        source = self.source[SOURCE * self.order[k] :]
        return complex(source[0], source[1])

    def notice_changes(self) -> bool:
        changed = False
        for s in range(len(self.closed)):
            begun = (self.step >= self.first_steps[s, 0]) | (self.t >= self.spans[s, 0])
            ended = (self.step >= self.first_steps[s, 1]) | (self.t >= self.spans[s, 1])
            closed = where(begun & (not ended), 1.0, 0.0)
            changed, self.closed[s] = changed | (closed != self.closed[s]), closed
        for k in range(len(self.nodes)):
            for part in range(2):
                value = self.source[SOURCE * self.order[k] + 2 + part]
                changed, self.Z[k, part] = changed | (value != self.Z[k, part]), value
        return anywhere(changed)

    def assemble(self) -> None:
        M = self.lu.M
        fill(M, 0.0)
        for term in range(len(self.terms)):
            slot, closed = self.terms[term, 0], self.closed[self.terms[term, 1]]
            put(M, slot, at(M, slot) + closed * at(self.admittances, term))
        for k in range(len(self.nodes)):
            put(self.y, k, self.closed[self.breakers[k]] / at(self.Z, k))
            put(M, self.nodes[k], at(M, self.nodes[k]) + self.sizes[k] * at(self.y, k))

    def show(self, V: Array) -> None:
        n = len(self.shown)
        for i in range(n):
            self.x[i], self.x[n + i] = V[self.shown[i], 0], V[self.shown[i], 1]
        for k in range(len(self.nodes)):
            E, bus, stator = self.inner(k), at(V, self.nodes[k]), self.stator[STATOR * k :]
            current, on = at(self.y, k) * (E - bus), self.closed[self.breakers[k]] == 1
            stator[0], stator[1] = where(on, bus.real, E.real), where(on, bus.imag, E.imag)
            stator[2], stator[3] = current.real, current.imag
        for row in range(len(self.taps)):
            taps, w = self.taps[row], self.weights[row]
            value = complex(w[0], w[1]) * at(V, taps[1]) + complex(w[2], w[3]) * at(V, taps[2])
            value = self.closed[taps[0]] * value
            self.phasors[2 * row], self.phasors[2 * row + 1] = value.real, value.imag

    def check(self) -> None:
        if np.size(self.order) != len(self.grid.machines):
            raise ValueError("its grid has other machines than its order. Call power_system anew.")
        _ = self._tables

    @functools.cached_property
    def _meters(self) -> Any:
        return None if self.pmus is None else meters_of(self.grid, self.pmus)

    @functools.cached_property
    def _tables(self) -> _Tables:
        return _tables(self.grid, self.events, tuple(self._meters.buses) if self._meters else ())

    def _idle(self, steps: int) -> str:
        end = (steps - 1) * self.dt
        late = self.events and first_step(min(e.start for e in self.events), self.dt) >= steps
        return f"has events, but the run ends before them, at {end:g} s. Run more steps." * bool(
            late
        )
