"""Weighted least squares on the phasors that arrived, by the sparse normal equations."""

from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declarations import Derived, Scratch
from gridloop.blocks.grids.base import AtPMUs, padded
from gridloop.blocks.grids.factors import SparseCholesky
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import add, times
from gridloop.blocks.linalg import copy, fill
from gridloop.checks import Array

_STIFFEST = 1e10  # times the best voltage's weight. More would only swamp the others in rounding.
_ROUNDING = 2.0**-53
_ACCURACY = 1e-11  # per unit
_REFINEMENTS = 10


class SparseFit(AtPMUs, SparseCholesky):
    """Voltages are rows of two parts, in the order of the pattern."""

    place = Derived(lambda b: b._pattern.place)
    edges = Derived(lambda b: indices(np.cumsum([0, *b._meters.readings.groups]) // 2))
    columns = Derived(lambda b: indices(b._rows[0]))
    H = Derived(lambda b: b._rows[1])
    slots = Derived(lambda b: b._slots())
    weights = Derived(lambda b: b._weights())
    W = Scratch(lambda b: b.weights.shape)  # 0 for a reading that is lost or left out
    readings = Scratch(lambda b: b.weights.shape)
    r = Scratch(lambda b: b.weights.shape)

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
        fill(self.L, 0.0)
        H, pair = self.H, 0
        for i in range(len(H)):
            for j in range(i, len(H)):
                for row in range(H.shape[1]):
                    g, h, re, im = H[i, row], H[j, row], self.W[row, 0], self.W[row, 1]
                    weighted = re * g.real, im * g.imag, -re * g.imag, im * g.real
                    term = times(weighted, (h.real, -h.imag, h.imag, h.real))
                    add(self.L, self.slots[pair, row], 1.0, term)
                pair += 1

    def find_residuals(self, v: Array) -> None:
        """r = y - H v"""
        r = self.r
        copy(r, self.readings)
        for entry in range(len(self.H)):
            for row in range(len(r)):
                h, k = self.H[entry, row], self.columns[entry, row]
                change = h * complex(v[k, 0], v[k, 1])
                r[row, 0], r[row, 1] = r[row, 0] - change.real, r[row, 1] - change.imag

    def descend(self, v: Array, magnified: float) -> None:
        """v += (H' W H)^-1 H' W (y - H v), again until what rounding left in it does not matter."""
        z, r, W = self.z, self.r, self.W
        for _ in range(_REFINEMENTS):
            self.find_residuals(v)
            fill(z, 0.0)
            for entry in range(len(self.H)):
                for row in range(len(r)):
                    h, k = self.H[entry, row], self.columns[entry, row]
                    pull = h.conjugate() * complex(W[row, 0] * r[row, 0], W[row, 1] * r[row, 1])
                    z[k, 0], z[k, 1] = z[k, 0] + pull.real, z[k, 1] + pull.imag
            self.solve()
            step = 0.0
            for k in range(len(v)):
                v[k, 0], v[k, 1] = v[k, 0] + z[k, 0], v[k, 1] + z[k, 1]
                step = max(step, abs(z[k, 0]) + abs(z[k, 1]))
            if step * magnified * _ROUNDING < _ACCURACY:
                break

    def check(self) -> None:
        super().check()
        if not 1e-100 < self.R.min() <= self.R.max() < 1e100:
            raise ValueError(
                "R must lie between 1e-100 and 1e100, since its inverse is the weight. Give an "
                "exact reading a small variance of its own."
            )

    @cached_property
    def _pattern(self) -> Pattern:
        involved = abs(self._meters.H).sign()
        return Pattern(involved.T @ involved)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return padded(self._meters.H[:, np.argsort(self._pattern.place)])

    def _slots(self) -> Array:
        """For each two entries of a row, where their product goes."""
        columns = self._rows[0]
        i, j = np.triu_indices(len(columns))
        return indices(self._pattern.slots(columns[i], columns[j]))

    def _weights(self: Any) -> Any:
        weights = 1 / self._variances.reshape(-1, 2)
        most = _STIFFEST * weights[self.edges[:-1]].max()
        gains = np.maximum(abs(self.H).max(axis=0)[:, None], 1e-30)
        return np.minimum(weights, most / gains**2)
