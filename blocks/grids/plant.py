"""A network whose loads wander."""

import math
from dataclasses import KW_ONLY
from functools import cached_property

import numpy as np

from gridloop.blocks.declaring import Derived, Facts, Holds, Noise, Output, Scratch, State
from gridloop.blocks.declaring.parameters import Probability
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import OnGrid, by_node, voltages
from gridloop.blocks.grids.factors import SparseLU
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import add, store
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.checks import Array
from gridloop.models.grids.power_flow import COLLAPSED

_ITERATIONS = 30
_NEAR = 1e-2  # after a step this small, the last Jacobian still serves
_LAST_STEP, _ACCURACY = 1e-6, 1e-11
_COLLAPSE = (
    "gives NaN if its voltages collapse: the power flow then has no solution for the loads. Lower "
    "its load_change, or raise its pull."
)


class GridPlant(OnGrid):
    """The voltages that solve a grid's AC power flow at each step, while its loads wander.

    Each load's P and Q are 1 + s times their nominal values, with an s of its own from s(0) = 0:

        s(k+1) = (1 - pull) s + load_change n,   n ~ N(0, 1)

    The slack supplies the difference. x is laid out as `grid.x`, and so is `loads`, with P in place
    of the real parts and Q of the imaginary ones, in per unit. If the flow has no solution, the
    run diverges. `grid` is from `load_grid`, or is what that takes, such as "case300".

    >>> x = respond(b.GridPlant("case14", load_change=0.05), 3)["x"]
    >>> np.hypot(x[:, 13], x[:, 27]).round(3)
    array([1.036, 1.035, 1.036])
    """

    load_change: float = 0.01
    _: KW_ONLY
    pull: Probability = 0.1

    x = Output(Real, voltages)
    loads = Output(Real, lambda b: by_node(b.grid, "P", "Q"))
    s = State(0, lambda b: len(b.nominal))
    n = Noise(lambda b: len(b.nominal))
    nominal = Derived(lambda b: b.grid._flow.loads.astype(complex))
    loaded = Derived(lambda b: b._pattern.place[b.grid._flow.loaded])
    shown = Derived(lambda b: b._pattern.place[b.grid._phasors.nodes])
    # By the nodes' places. In `given`, a 1 says that P or Q is; else the angle or the size of V is.
    start = Derived(lambda b: b._placed(b.grid._flow.V))
    generation = Derived(lambda b: b._placed(b._generation()))
    given = Derived(lambda b: b._placed(b._given()))
    Y = Derived(lambda b: b._entries[0])
    entries = Derived(lambda b: b._entries[1])
    V = Scratch(lambda b: b.start.shape)
    S = Scratch(lambda b: b.start.shape)
    demand = Scratch(lambda b: b.start.shape)
    lu = Holds(SparseLU, lambda b: (b._pattern,))
    facts = Facts(lanes=False, suspicion=_COLLAPSE)

    def output(self) -> None:
        fill(self.demand, 0.0)
        for load in range(len(self.s)):
            self.demand[self.loaded[load], 0] += self.nominal[load].real * (1 + self.s[load])
            self.demand[self.loaded[load], 1] += self.nominal[load].imag * (1 + self.s[load])
        solved, n = self.solve_flow(), len(self.shown)
        for i in range(n):
            for part in range(2):
                self.x[part * n + i] = self.V[self.shown[i], part] if solved else np.nan
                self.loads[part * n + i] = self.demand[self.shown[i], part]

    def update(self) -> None:
        for load in range(len(self.s)):
            self.s[load] = (1 - self.pull) * self.s[load] + self.load_change * self.n[load]

    def solve_flow(self) -> bool:
        """Newton's method from the nominal flow, in each angle and each relative size."""
        copy(self.V, self.start)
        before = step = 1.0
        for _ in range(_ITERATIONS):
            self.find_mismatch()
            fresh = step > _NEAR or step > before / 10
            if fresh:
                self.form_jacobian()
                self.lu.factor()
            self.lu.solve()
            before, (step, lowest) = step, self.move()
            # What is left is about the step times the rate of convergence.
            if step < _LAST_STEP and (fresh or step * step < _ACCURACY * before):
                return lowest > COLLAPSED
        return False

    def power(self, entry: int) -> tuple[int, complex]:
        """A node i, and one term V_i conj(Y_ij V_j) of the power that enters there."""
        i, j, V = self.entries[entry, 0], self.entries[entry, 1], self.V
        return i, complex(V[i, 0], V[i, 1]) * (
            self.Y[entry] * complex(V[j, 0], V[j, 1])
        ).conjugate()

    def find_mismatch(self) -> None:
        """S = V conj(Y V), and in z what it lacks."""
        S = self.S
        fill(S, 0.0)
        for entry in range(len(self.Y)):
            i, s = self.power(entry)
            S[i, 0], S[i, 1] = S[i, 0] + s.real, S[i, 1] + s.imag
        for k in range(len(S)):
            for part in range(2):
                wanted = self.generation[k, part] - self.demand[k, part]
                self.lu.z[k, part] = self.given[k, part] * (wanted - S[k, part])

    def form_jacobian(self) -> None:
        fill(self.lu.L, 0.0)
        fill(self.lu.U, 0.0)
        for entry in range(len(self.Y)):
            i, s = self.power(entry)
            p, q = self.given[i, 0], self.given[i, 1]
            half = self.lu.U if i < self.entries[entry, 1] else self.lu.L
            store(half, self.entries[entry, 2], (p * s.imag, p * s.real, -q * s.real, q * s.imag))
        for k in range(len(self.S)):
            p, q, P, Q = self.given[k, 0], self.given[k, 1], self.S[k, 0], self.S[k, 1]
            add(self.lu.L, k, 1.0, (1 - p - p * Q, p * P, q * P, 1 - q + q * Q))

    def move(self) -> tuple[float, float]:
        """Take the step in z. Returns its size and the lowest voltage, or 0 if any is astray."""
        V, step, lowest = self.V, 0.0, math.inf
        for k in range(len(V)):
            turn, growth = self.lu.z[k, 0], self.lu.z[k, 1]
            if not abs(turn) + abs(growth) < 1e6:
                return 0.0, 0.0
            v = complex(V[k, 0], V[k, 1]) * complex(math.cos(turn), math.sin(turn))
            V[k, 0], V[k, 1] = v.real * (1 + growth), v.imag * (1 + growth)
            step = max(step, abs(turn) + abs(growth))
            lowest = min(lowest, V[k, 0] ** 2 + V[k, 1] ** 2)
        return step, math.sqrt(lowest)

    def check(self) -> None:
        if self.load_change < 0:
            raise ValueError(f"load_change must not be negative, but is {self.load_change:g}")

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self.grid._flow.Y)

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """The admittances, with each one's row, column and slot. The lower half comes first."""
        Y, pattern = self.grid._flow.Y.tocsr().tocoo(), self._pattern
        i, j = pattern.place[Y.row], pattern.place[Y.col]
        slots = pattern.slots(i, j)
        order = [entry for entry in np.lexsort([slots, i < j]) if Y.data[entry]]
        return Y.data[order].astype(complex), indices(np.c_[i, j, slots][order])

    def _placed(self, values: Array) -> Array:
        return np.column_stack([values.real, values.imag])[np.argsort(self._pattern.place)]

    def _generation(self) -> Array:
        flow = self.grid._flow
        generation = np.array(flow.injection, complex)
        np.add.at(generation, flow.loaded, flow.loads)
        return generation

    def _given(self) -> Array:
        flow = self.grid._flow
        given = np.zeros(len(flow.V), complex)
        given[flow.pv], given[flow.pq] = 1, 1 + 1j
        return given
