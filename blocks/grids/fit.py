"""Weighted least squares on the phasors that arrived, and the voltages that they leave free.

The normal equations serve while every bus that has a reading has its pivots. A missing pivot
cannot be told from a small one, so any other frame is factored by rotations, with a tiny ridge:

    G = H' W H + D

G is regular, and G^-1 D projects onto the singular vectors of W^1/2 H that lie below the ridge.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, Part, Scratch
from gridloop.blocks.grids.base import padded
from gridloop.blocks.grids.fronts import SparseQR
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import add, times
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.checks import Array

STIFFEST = 1e10  # times the best voltage's weight. More would only swamp the others in rounding.
_ROUNDING = 2.0**-53
ACCURACY = 1e-11  # per unit
_REFINEMENTS = 10
_RIDGE = 1e-11  # of a bus's columns: far above rounding, and far below any singular value of use
_RIDGE_REFINEMENTS = 4
_PROJECTIONS = 3
_FREE = 1e-9  # a voltage that moves this much with an undetermined one is undetermined too


class SparseFit(Part):
    """Voltages are rows of two parts, in the order of the pattern."""

    meters: Any
    variances: Any
    flow: Any  # the voltages to start from, laid out as `grid.x`

    factors = Holds(SparseQR, lambda b: (b._pattern,))
    place = Derived(lambda b: b._pattern.place)
    edges = Derived(lambda b: indices(np.cumsum([0, *b.meters.readings.groups]) // 2))
    columns = Derived(lambda b: indices(b._rows[0]))
    H = Derived(lambda b: b._rows[1])
    slots = Derived(lambda b: b._slots())
    weights = Derived(lambda b: b._weights())
    W = Scratch(lambda b: b.weights.shape)  # 0 for a reading that is lost or left out
    readings = Scratch(lambda b: b.weights.shape)
    r = Scratch(lambda b: b.weights.shape)
    # Every fit starts from the power flow, so that a wild estimate cannot spoil the next frame's.
    nominal = Derived(lambda b: b.flow.reshape(2, -1).T[np.argsort(b.place)])
    generic = Derived(lambda b: np.random.default_rng(0).normal(size=b.nominal.shape))
    v = Scratch(lambda b: b.nominal.shape)
    D = Scratch(lambda b: len(b.place))
    magnified = Scratch(1)  # the rounding in L, or 0 if L holds the ridge

    def take(self, y: Array, pmu: int, wanted: bool) -> int:
        """Take in a PMU's readings, or leave them out. Returns how many now count."""
        count = 0
        for row in range(self.edges[pmu], self.edges[pmu + 1]):
            for part in range(2):
                used = wanted & (y[2 * row + part] == y[2 * row + part])
                self.W[row, part] = self.weights[row, part] if used else 0.0
                self.readings[row, part] = y[2 * row + part] if used else 0.0
                count += int(used)
        return count

    def form_gain(self) -> None:
        """H' W H, into L."""
        fill(self.factors.L, 0.0)
        H, pair = self.H, 0
        for i in range(len(H)):
            for j in range(i, len(H)):
                for row in range(H.shape[1]):
                    g, h, re, im = H[i, row], H[j, row], self.W[row, 0], self.W[row, 1]
                    weighted = re * g.real, im * g.imag, -re * g.imag, im * g.real
                    term = times(weighted, (h.real, -h.imag, h.imag, h.real))
                    add(self.factors.L, self.slots[pair, row], 1.0, term)
                pair += 1

    def solve(self, accuracy: float, ranked: bool) -> int:
        """Find v. Returns the rank, which is right only if `ranked` asks for it."""
        self.form_gain()
        rank, self.magnified[0] = self.factors.factor()
        touched = 0
        for k in range(len(self.factors.gross)):
            touched += int(self.factors.gross[k] != 0)
        if rank < 2 * touched:
            # Twice the ridge doubles the determinant of L for each free direction.
            free = 0.0
            for multiple in range(1 + int(ranked), 0, -1):
                logarithm = self.factor_with_ridge(multiple * _RIDGE)
                free += logarithm if multiple == 2 else -logarithm
            rank, self.magnified[0] = 2 * len(self.D) - round(free), 0.0
        self.descend(self.v, self.readings, accuracy)
        return int(rank)

    def factor_with_ridge(self, ridge: float) -> float:
        """Returns log2 of the determinant of L."""
        fill(self.D, 0.0)
        fill(self.factors.fronts, 0.0)
        fill(self.factors.incoming, 0.0)
        for row in range(len(self.W)):
            k = self.columns[-1, row]
            for part in range(2):
                if self.W[row, part]:
                    scale = math.sqrt(self.W[row, part]) * (-1j if part else 1 + 0j)
                    for entry in range(len(self.H)):
                        h = scale * self.H[entry, row]
                        self.factors.put(k, self.columns[entry, row], h.real, -h.imag)
                        self.D[self.columns[entry, row]] += h.real * h.real + h.imag * h.imag
                    self.factors.enter(k)
        logarithm = 0.0
        for k in range(len(self.D)):
            self.D[k] = ridge * ridge * (self.D[k] if self.D[k] else 1.0)
            for part in range(2):
                self.factors.incoming[part] = math.sqrt(self.D[k])
                self.factors.enter(k)
            logarithm += self.factors.eliminate(k)
        return logarithm

    def find_residuals(self, v: Array, y: Array) -> None:
        """r = y - H v"""
        r = self.r
        copy(r, y)
        for entry in range(len(self.H)):
            for row in range(len(r)):
                h, k = self.H[entry, row], self.columns[entry, row]
                change = h * complex(v[k, 0], v[k, 1])
                r[row, 0], r[row, 1] = r[row, 0] - change.real, r[row, 1] - change.imag

    def descend(self, v: Array, y: Array, accuracy: float) -> None:
        """Fit v to y, again until what rounding left in it is below `accuracy`."""
        z, start, magnified = self.factors.z, self.nominal, self.magnified[0]
        copy(v, start)
        for _ in range(_REFINEMENTS if magnified else _RIDGE_REFINEMENTS):
            step = self.refine(v, y)
            if not magnified:
                # Only the ridge holds the free directions, so rounding throws v far along them.
                for k in range(len(v)):
                    z[k, 0], z[k, 1] = v[k, 0] - start[k, 0], v[k, 1] - start[k, 1]
                self.project()
                for k in range(len(v)):
                    v[k, 0], v[k, 1] = v[k, 0] - z[k, 0], v[k, 1] - z[k, 1]
            elif step * magnified * _ROUNDING < accuracy:
                break

    def refine(self, v: Array, y: Array) -> float:
        """v += G^-1 H' W (y - H v). Returns the size of that step."""
        z, r, W = self.factors.z, self.r, self.W
        self.find_residuals(v, y)
        fill(z, 0.0)
        for entry in range(len(self.H)):
            for row in range(len(r)):
                h, k = self.H[entry, row], self.columns[entry, row]
                pull = h.conjugate() * complex(W[row, 0] * r[row, 0], W[row, 1] * r[row, 1])
                z[k, 0], z[k, 1] = z[k, 0] + pull.real, z[k, 1] + pull.imag
        self.factors.solve()
        step = 0.0
        for k in range(len(v)):
            v[k, 0], v[k, 1] = v[k, 0] + z[k, 0], v[k, 1] + z[k, 1]
            step = max(step, abs(z[k, 0]) + abs(z[k, 1]))
        return step

    def project(self) -> None:
        """Keep of z what no reading shows."""
        z = self.factors.z
        for _ in range(_PROJECTIONS):
            for k in range(len(z)):
                z[k, 0], z[k, 1] = self.D[k] * z[k, 0], self.D[k] * z[k, 1]
            self.factors.solve()

    def find_free(self) -> None:
        """Prepare `is_free`, with a change of the voltages that no reading shows."""
        if self.magnified[0]:
            for k in range(len(self.factors.z)):
                self.factors.z[k, 0] = self.factors.z[k, 1] = self.factors.gross[k] == 0
        else:
            copy(self.factors.z, self.generic)
            self.project()

    def is_free(self, k: int) -> bool:
        return bool(abs(self.factors.z[k, 0]) + abs(self.factors.z[k, 1]) > _FREE)

    @cached_property
    def _pattern(self) -> Pattern:
        involved = abs(self.meters.H).sign()
        return Pattern(involved.T @ involved)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return padded(self.meters.H[:, np.argsort(self._pattern.place)])

    def _slots(self) -> Array:
        """For each two entries of a row, where their product goes."""
        columns = self._rows[0]
        i, j = np.triu_indices(len(columns))
        return indices(self._pattern.slots(columns[i], columns[j]))

    def _weights(self: Any) -> Any:
        weights = 1 / self.variances.reshape(-1, 2)
        most = STIFFEST * weights[self.edges[:-1]].max()
        gains = np.maximum(abs(self.H).max(axis=0)[:, None], 1e-30)
        return np.minimum(weights, most / gains**2)
