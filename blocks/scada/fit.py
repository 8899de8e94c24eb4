"""Weighted least squares on the meters that count, by Gauss and Newton's method.

The unknowns are each voltage's angle and relative size. Each step solves

    (H' W H + D) z = H' W (y - h(V))

D is a tiny ridge, so the matrix is regular however little is seen. It only damps the steps, and
does not move the solution. (H' W H + D)^-1 D projects onto the directions that no meter shows.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, Part, Scratch
from gridloop.blocks.grids.factors import InvertedCholesky
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import add, applied, at, tile
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.blocks.scada.meters import Measurement
from gridloop.checks import Array
from gridloop.models.grids.meters import PHASOR, POWER, MeterSet
from gridloop.models.grids.power_flow import COLLAPSED, islands

# Weights, as multiples of a typical voltmeter's
_STIFFEST, _REFERENCE, _LEAST_RIDGE, _UNSEEN_DAMPING = 1e9, 1e4, 1e-8, 1e-2
_RIDGE = 1e-13  # of a bus's own entries, and so above their rounding
_PROJECTIONS, _FREE = 4, 1e-6  # a voltage that moves this much with an undetermined one is so too
_VAGUEST = 0.1  # per unit: a voltage with a larger deviation is not seen
_HIGHEST = 2.5  # per unit: no grid is in such a state
_POOR = 20  # by which J exceeds the number of readings
_ITERATIONS, _PATIENCE = 40, 8
_LONGEST, _NEAR = 0.4, 2e-3  # steps, per unit. After a near one the last factors still serve.
_SETTLED, _CREEPING = 1e-11, 1e-2  # what is left to gain in J, in a quick fit and in a slow one


class GaussNewton(Part):
    """Voltages are rows of two parts, in the order of the pattern.

    After the given meters comes one for each island, which holds its slack at the angle of the
    power flow while no phasor counts there.
    """

    grid: Any
    given: Any
    variances: Any

    h = Holds(Measurement, lambda p: (p._meters, p._pattern.place))
    factors = Holds(InvertedCholesky, lambda p: (p._pattern,))
    place = Derived(lambda p: p._pattern.place)
    slots = Derived(lambda p: p._slots())
    first_slot = Derived(lambda p: indices(np.cumsum([0, *p._widths * (p._widths + 1) // 2])))
    typical = Derived(lambda p: p._typical())
    gains = Derived(lambda p: np.maximum(abs(p.given.rows).sum(axis=1), 1e-30))
    weights = Derived(lambda p: np.minimum(1 / p.variances, _STIFFEST * p.typical / p.gains**2))
    reference = Derived(lambda p: len(p.variances) + p._islands[0][p.given.at])  # of each meter
    nominal = Derived(lambda p: p.grid.x.reshape(2, -1).T[np.argsort(p.place)])
    generic = Derived(lambda p: np.random.default_rng(0).normal(size=p.nominal.shape))
    W = Scratch(lambda p: len(p._widths))  # 0 for a reading that is lost or left out
    readings = Scratch(W.size)
    r = Scratch(W.size)
    V = Scratch(lambda p: p.nominal.shape)
    gradient = Scratch(V.size)
    last_step = Scratch(V.size)
    D = Scratch(lambda p: len(p.place))
    damping = Scratch(D.size)  # beyond the ridge
    variance = Scratch(D.size)
    unseen = Scratch(D.size)

    def take(self, y: Array, left_out: Array) -> None:
        fill(self.W[len(y) :], _REFERENCE * self.typical)
        for meter in range(len(y)):
            used = y[meter] == y[meter] and not left_out[meter]
            self.W[meter] = self.weights[meter] if used else 0.0
            self.readings[meter] = y[meter] if used else 0.0
            if used and self.h.kinds[meter] == PHASOR:
                self.W[self.reference[meter]] = 0.0

    def solve_from_either(self, start: Array, judged: bool, doubt: bool) -> bool:
        """If in `doubt` a fit is poor, try the power flow as the start, and keep the better one.

        With few readings, a stale start may lead to a false minimum.
        """
        own = math.inf
        for attempt in range(3):
            converged = self.solve(self.nominal if attempt == 1 else start, judged, False)
            cost, count = 0.0 if converged else math.inf, 0
            for meter in range(len(self.r)):
                cost += self.W[meter] * self.r[meter] ** 2
                count += int(self.W[meter] > 0)
            if attempt == 1 and cost < own - 1:
                copy(start, self.nominal)
            if not doubt or attempt == 2 or cost < (own - 1 if attempt else count + _POOR):
                return converged
            own = cost
        return False

    def solve(self, start: Array, judged: bool, linear: bool) -> bool:
        """Find V, r and which buses are unseen. Returns whether it converged.

        If it is to be `judged`, it leaves the inverse at the solution. If there is none, or with
        `linear`, it leaves that of the problem linearised at the start, and its residuals.
        """
        copy(self.V, start)
        fill(self.damping, 0.0)
        fill(self.last_step, 0.0)
        steps, unseen, before = 0, 0, math.inf
        fresh, surveyed, converged, failed = True, False, False, linear
        while True:
            if converged and not judged:
                return True
            self.find_residuals()
            if fresh or converged or failed:
                regular = self.factor()
                if converged or failed or not surveyed:
                    self.factors.invert()
                failed = failed or not regular
            if not surveyed:
                surveyed, unseen = True, self.survey()
                if unseen:
                    continue
            gain, longest = self.find_step()
            if converged or failed:  # the residuals must be those of the linear problem
                for meter in range(len(self.r)):
                    self.r[meter] -= self.change(meter, self.factors.z)
                return not failed
            steps, slow = steps + 1, gain > before / 100
            least = _CREEPING * (1 + unseen * (steps > 2 * _PATIENCE))
            left = gain * (min(max(gain / before, 1e-3), 1.0) if steps > 1 else 1.0)
            enough = left < (least if steps > _PATIENCE else _SETTLED) or longest < 1e-12
            self.move(min(1.0, _LONGEST / (longest + 1e-300)), steps > 2 and slow)
            converged, fresh, before = enough and self.is_plausible(), longest > _NEAR or slow, gain
            if not converged and (enough or steps == _ITERATIONS or not longest < 1e30):
                failed = True
                copy(self.V, start)

    def prepare_start(self, start: Array) -> None:
        """This fit if it sees all buses. Else the power flow, turned as the buses seen have.

        Unseen buses wander, and a patchwork of old and new voltages strains the short lines.
        """
        turn, whole = 1e-300 + 0j, True
        for k in range(len(start)):
            if not self.unseen[k]:
                turn += at(self.V, k) * at(self.nominal, k).conjugate()
            whole = whole and not self.unseen[k]
        angle = math.atan2(turn.imag, turn.real)
        turn = complex(math.cos(angle), math.sin(angle))
        for k in range(len(start)):
            V = at(self.V, k) if whole else turn * at(self.nominal, k)
            start[k, 0], start[k, 1] = V.real, V.imag

    def find_residuals(self) -> None:
        for meter in range(len(self.r)):
            self.r[meter] = self.readings[meter] - self.h.read(meter, self.V)

    def factor(self) -> bool:
        """Returns whether every pivot was there."""
        L, H, first = self.factors.L, self.h.H, self.h.first
        fill(L, 0.0)
        for meter in range(len(self.W)):
            slot = self.first_slot[meter]
            for i in range(first[meter], first[meter + 1] if self.W[meter] else first[meter]):
                a, b = self.W[meter] * H[i, 0], self.W[meter] * H[i, 1]
                for j in range(i, first[meter + 1]):
                    add(
                        L,
                        self.slots[slot],
                        1.0,
                        (a * H[j, 0], a * H[j, 1], b * H[j, 0], b * H[j, 1]),
                    )
                    slot += 1
        for k in range(len(self.D)):
            self.D[k] = _RIDGE * (L[k, 0] + L[k, 3]) + _LEAST_RIDGE * self.typical
            add(L, k, self.D[k] + self.damping[k], (1.0, 0.0, 0.0, 1.0))
        return bool(self.factors.factor()[0] == 2 * len(self.D))

    def survey(self) -> int:
        """Find the unseen buses, and damp them. Returns how many there are."""
        z, found = self.factors.z, 0
        copy(z, self.generic)
        for _ in range(_PROJECTIONS):
            moved = 0.0
            for k in range(len(z)):
                moved = max(moved, abs(z[k, 0]) + abs(z[k, 1]))
                z[k, 0], z[k, 1] = self.D[k] * z[k, 0], self.D[k] * z[k, 1]
            if moved < _FREE:
                fill(z, 0.0)
                break
            self.factors.solve()
        for k in range(len(z)):
            self.variance[k] = self.factors.Z[k, 0] + self.factors.Z[k, 3]
            seen = abs(z[k, 0]) + abs(z[k, 1]) < _FREE and self.variance[k] < _VAGUEST**2
            self.unseen[k], found = not seen, found + int(not seen)
            self.damping[k] = 0.0 if seen else _UNSEEN_DAMPING * self.typical
        return found

    def find_step(self) -> tuple[float, float]:
        """Into z. Returns what it should gain in J, and its largest part."""
        z, gain, longest = self.factors.z, 0.0, 0.0
        fill(z, 0.0)
        for meter in range(len(self.r)):
            self.pull(meter, self.W[meter] * self.r[meter])
        copy(self.gradient, z)
        self.factors.solve()
        for k in range(len(z)):
            gain += z[k, 0] * self.gradient[k, 0] + z[k, 1] * self.gradient[k, 1]
            longest = max(longest, abs(z[k, 0]) + abs(z[k, 1]))
        return gain, longest if gain == gain else math.inf

    def move(self, share: float, wary: bool) -> None:
        """A bus that swings to and fro gets damping."""
        V, z, last = self.V, self.factors.z, self.last_step
        for k in range(len(V)):
            turn, growth = share * z[k, 0], share * z[k, 1]
            back = -(turn * last[k, 0] + growth * last[k, 1])
            squared = last[k, 0] * last[k, 0] + last[k, 1] * last[k, 1]
            if wary and back > 0.5 * squared > 1e-4 * min(self.variance[k], _VAGUEST**2):
                self.damping[k] = 4 * self.damping[k] + 0.5 / self.variance[k]
            last[k, 0], last[k, 1] = turn, growth
            v = at(V, k) * complex(math.cos(turn), math.sin(turn))
            V[k, 0], V[k, 1] = v.real * (1 + growth), v.imag * (1 + growth)

    def is_plausible(self) -> bool:
        """Powers also fit collapsed voltages, across which no angle is determined."""
        for k in range(len(self.V)):
            squared = self.V[k, 0] ** 2 + self.V[k, 1] ** 2
            if not (self.unseen[k] or COLLAPSED**2 < squared < _HIGHEST**2):
                return False
        return True

    def pull(self, meter: int, weight: float) -> None:
        """z += weight times the meter's row of H."""
        z, H = self.factors.z, self.h.H
        for entry in range(self.h.first[meter], self.h.first[meter + 1]):
            k = self.h.nodes[entry]
            z[k, 0], z[k, 1] = z[k, 0] + weight * H[entry, 0], z[k, 1] + weight * H[entry, 1]

    def change(self, meter: int, z: Array) -> float:
        """The meter's row of H, times z."""
        total, H = 0.0, self.h.H
        for entry in range(self.h.first[meter], self.h.first[meter + 1]):
            k = self.h.nodes[entry]
            total += H[entry, 0] * z[k, 0] + H[entry, 1] * z[k, 1]
        return total

    def redundancy(self, meter: int) -> float:
        """The share of an error in it that stays in its residual."""
        H, first, slot, total = self.h.H, self.h.first, self.first_slot[meter], 0.0
        for i in range(first[meter], first[meter + 1]):
            for j in range(i, first[meter + 1]):
                a, b = applied(tile(self.factors.Z, self.slots[slot]), H[j, 0], H[j, 1])
                total += (1.0 if i == j else 2.0) * (H[i, 0] * a + H[i, 1] * b)
                slot += 1
        return min(max(1 - self.W[meter] * total, 0.0), 1.0)

    @cached_property
    def _islands(self) -> tuple[Array, Array]:
        """The island of each voltage, and the voltage of each island's first slack."""
        flow, nodes = self.grid._flow, self.grid._phasors.nodes
        island = np.unique(islands(len(flow.V), flow.ends)[nodes], return_inverse=True)[1]
        slacks = np.flatnonzero(~np.isin(nodes, np.r_[flow.pv, flow.pq]))
        return island, slacks[np.unique(island[slacks], return_index=True)[1]]

    @cached_property
    def _meters(self) -> MeterSet:
        from scipy import sparse

        given, slacks = self.given, self._islands[1]
        V, count = [1, 1j] @ self.grid.x.reshape(2, -1), len(slacks)
        turned = sparse.csr_array((1 / V[slacks], (range(count), slacks)), (count, len(V)))
        kinds, c = np.r_[given.kinds, [PHASOR] * count], np.r_[given.c, [1j] * count]
        rows = sparse.vstack([given.rows, turned], "csr")
        return MeterSet(kinds, c, np.r_[given.at, slacks], rows, [])

    @cached_property
    def _pattern(self) -> Pattern:
        from scipy import sparse

        rows, at = self._meters.rows, self._meters.at
        own = sparse.csr_array(
            (1.0 * (self._meters.kinds == POWER), (range(len(at)), at)), rows.shape
        )
        involved = abs(rows).sign() + own
        return Pattern(involved.T @ involved)

    @cached_property
    def _widths(self) -> Array:
        return np.asarray(np.diff(self.h.first.astype(np.int64)))

    def _slots(self) -> Array:
        """For each two entries of a meter, where their product goes."""
        entries = np.arange(len(self.h.nodes))
        partners = np.repeat(self.h.first[1:].astype(np.int64), self._widths) - entries
        i = np.repeat(entries, partners)
        j = i + np.arange(len(i)) - np.repeat(np.cumsum(partners) - partners, partners)
        return indices(self._pattern.slots(self.h.nodes[i], self.h.nodes[j]))

    def _typical(self) -> float:
        """With no voltmeter, the meter that says least about a voltage stands for one."""
        weights = self.gains**2 / self.variances
        direct = (self.given.kinds != POWER) & (self.gains == 1)
        return float(np.median(weights[direct]) if direct.any() else np.quantile(weights, 0.1))
